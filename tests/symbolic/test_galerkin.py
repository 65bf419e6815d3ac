import mpmath
import numpy as np
import pytest
import sympy

import fokkerplanck as fp
from symbolic import basis_functions, galerkin_matrix, galerkin_ochl2_density

x = sympy.Symbol("x")


@pytest.mark.parametrize("basis", ["sine", "bernstein"])
@pytest.mark.parametrize(("test", "trial", "power"), [(0, 0, 0), (1, 1, 0), (0, 1, 0), (1, 2, 3)])
def test_entries_equal_their_integrals(basis, test, trial, power):
    functions, matrix = (
        basis_functions(basis, 3, x),
        galerkin_matrix(basis, 3, test=test, trial=trial, power=power),
    )
    for i, j in [(0, 0), (0, 1), (2, 0), (1, 2)]:
        integrand = sympy.lambdify(
            x, x**power * functions[i].diff(x, test) * functions[j].diff(x, trial), "mpmath"
        )
        assert float(matrix[i, j]) == pytest.approx(float(mpmath.quad(integrand, [0, 1])), abs=1e-11)


def test_bernstein_matrices_are_dense():
    assert all(galerkin_matrix("bernstein", 7))


def test_the_two_asset_derivative_factorises_without_correlation():
    bars = {
        "close": (0.3, -0.2),
        "low": (-0.3, -0.5),
        "high": (0.5, 0.2),
        "sigma": (1, 0.9),
        "mu": (0.2, -0.3),
    }
    product = np.exp(fp.ochl_logpdf(**bars).sum())
    assert float(galerkin_ochl2_density(**bars, rho=0, terms=2, digits=14)) == pytest.approx(
        product, 1e-11, 0
    )


def test_the_digits_asked_for_are_right():
    bars = ((0.3, -0.2), (-0.6, -0.8), (0.9, 0.5), (1, 0.8), 0.6)
    short, long = (galerkin_ochl2_density(*bars, basis="bernstein", terms=2, digits=n) for n in (30, 50))
    assert abs(short - long) < 1e-30 * abs(long)


def test_a_large_basis_is_refused():
    with pytest.raises(ValueError, match="at most"):
        galerkin_ochl2_density((0, 0), (-1, -1), (1, 1), (1, 1), 0.5, terms=32)


def test_terms_must_be_whole():
    with pytest.raises(ValueError, match="positive integer"):
        galerkin_matrix("sine", 2.5)
