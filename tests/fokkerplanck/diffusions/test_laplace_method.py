"""The bar densities as a method of the solver layer, and the elements behind them."""

import numpy as np
import pytest
import sympy

import fokkerplanck as fp
import symbolic
from fokkerplanck.diffusions import elements
from fokkerplanck.solvers import UnsupportedError
from fokkerplanck.solvers.methods.laplace import Laplace
from symbolic.perturbation import transfer_coefficients

PROBLEM = fp.Problem((0.5, 1.6), start=1.0, drift=lambda x: 2 * (1.2 - x), diffusion=lambda x: 0.4 * x**1.5)


@pytest.mark.parametrize("walls", [(), ("low",), ("high",), ("low", "high")])
def test_it_agrees_with_the_polynomial_expansion(walls):
    x, t = np.array([0.5, 0.7, 1.0, 1.5])[:, None], [0.4, 1.5]
    ours, theirs = (
        solution.wall_derivative(x, t, walls) if walls else solution.density(x, t)
        for solution in (
            fp.solve(PROBLEM, Laplace()),
            fp.solve(PROBLEM, "bernstein", terms=40, tolerance=np.inf),
        )
    )
    assert ours.value == pytest.approx(theirs.value, rel=1e-7, abs=1e-9)


@pytest.mark.filterwarnings("error")
def test_it_keeps_relative_accuracy_in_the_tails():
    problem = fp.Problem((-1, 1.5), start=0, drift=0.3)
    joint = fp.solve(problem, Laplace()).joint_density(0.2, [0.02, 300]).log()
    assert joint.value == pytest.approx(fp.ochl_logpdf(0.2, -1, 1.5, 1, 0.3, [0.02, 300]), abs=1e-9)


def test_convergence_sets_it_beside_the_expansions_and_its_order_is_eight():
    table = fp.convergence(PROBLEM, t=0.4, x=1.2, methods=("bernstein", Laplace()), halvings=(2,))
    assert "laplace" in str(table)
    problem = fp.Problem((-2, 2), start=0.1, drift=lambda x: np.sin(2 * x) - x)
    values = [
        fp.solve(problem, Laplace(), terms=n, tolerance=np.inf).joint_density(0.3, 2) for n in (8, 16, 64)
    ]
    coarse, fine = (abs(value.value - values[-1].value) for value in values[:2])
    assert coarse / fine > 2**7.5
    assert coarse < values[0].error
    assert fine < values[1].error


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda m: fp.solve(fp.Problem([(0, 1), (0, 1)], start=(0.5, 0.5)), m), "needs one dimension"),
        (lambda m: fp.solve(fp.Problem((0, 1), start=0.5, walls="reflecting"), m), "two absorbing walls"),
        (lambda m: fp.solve(fp.Problem((0, 1), start=np.ones_like), m), "needs a point start"),
        (lambda m: fp.solve(PROBLEM, m).survival(1), "gives only the density"),
        (lambda m: fp.solve(PROBLEM, m).wall_derivative(1, 1, ["low", "low"]), "at most once"),
        (
            lambda m: fp.solve(fp.Problem((0, 1), start=0.5, diffusion=np.sqrt), m).density(0.5, 1),
            "is 0 at 0",
        ),
    ],
)
def test_it_refuses_what_it_cannot_solve(ask, reason):
    with pytest.raises(UnsupportedError, match=reason):
        ask(Laplace())


def test_an_element_holds_the_derived_potential():
    x = sympy.Symbol("x", positive=True)
    change = symbolic.Lamperti(2 - x, x**3, x)
    z, big_b, potential = (
        symbolic.to_callable(f, x) for f in (change.coordinate, change.exponent, change.potential)
    )
    levels, work = 1 + 0.05 * elements.FRACTIONS, np.empty((elements.SCRATCH_ROWS, elements.POINTS))
    work[0], work[1] = levels**1.5, 2 - levels
    element, _ = elements.fit.py_func(work, 1.0, 1.05)
    assert (element.length, element.rise) == pytest.approx((z(1.05) - z(1.0), big_b(1.05) - big_b(1.0)))
    moments = [getattr(element, f"v{k}") for k in range(6)]
    fitted = np.polynomial.Legendre(moments, domain=(z(1.0), z(1.05)))(z(levels)) / (2 * element.length**2)
    assert fitted == pytest.approx(potential(levels), abs=1e-7)


def test_the_matrix_has_the_derived_terms_up_to_the_eighth_power_of_the_length():
    h, moments = sympy.Symbol("h"), [sympy.Rational(k, 7) for k in (3, -2, 5, 1, -4)]
    derived = transfer_coefficients([v * h ** (k + 2) for k, v in enumerate(moments, 1)], order=3)
    element = elements.Element(1.0, 0.0, 0.0, 0.0, 0.0, *map(float, moments), 0.0, 0.0)
    for m, etas in enumerate(np.eye(6, dtype=complex)):
        expected = [float(sum(entry[m].coeff(h, power) for power in range(9))) for entry in derived]
        cubic = float(moments[0]) ** 3 / 48 * (m == 5) * np.array([1, 0, 0, -1])  # the one term kept beyond
        assert elements._perturbed.py_func(element, 0j, tuple(etas)) == pytest.approx(expected + cubic)
