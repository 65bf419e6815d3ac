import numpy as np
import pytest
import sympy

import fokkerplanck as fp
from symbolic import to_callable

x, y, theta = sympy.symbols("x y theta")


def test_an_expression_drives_a_solve():
    drift = to_callable(-theta * x, x, parameters={theta: 2})
    problem = fp.Problem((-5, 5), start=0, drift=drift, diffusion=to_callable(1, x), walls="reflecting")
    assert fp.solve(problem).density(0, 20).value == pytest.approx(np.sqrt(2 / np.pi), abs=1e-9)


def test_vectors_and_matrices_may_mix_constants_with_functions():
    drift = to_callable(sympy.Matrix([1, sympy.erf(y)]), x, y)
    diffusion = to_callable(sympy.Matrix([[1, x / 4], [x / 4, 2]]), x, y)
    problem = fp.Problem(((0, 1), (0, 1)), start=(0.5, 0.5), drift=drift, diffusion=diffusion)
    grid = [np.array([1.0]), np.array([0.0])]
    assert problem.drift_on(grid).ravel().tolist() == [1, 0]
    assert problem.diffusion_on(grid).ravel().tolist() == [1, 0.25, 0.25, 2]


def test_a_symbol_without_a_value_is_named():
    with pytest.raises(ValueError, match="theta"):
        to_callable(theta * x, x)


def test_a_string_is_not_an_expression():
    with pytest.raises(ValueError, match="not the string"):
        to_callable("x", sympy.Symbol("x"))
