"""A Galerkin solution written out in the Bernstein polynomials themselves."""

from __future__ import annotations

from math import comb
from numbers import Integral

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.expansions.bases import Bernstein, Ends, legendre_coefficients
from fokkerplanck.solvers.expansions.budget import require_affordable
from fokkerplanck.solvers.expansions.system import System
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.problem.statement import Problem, extensions


def bernstein_coefficients(problem: Problem, t: float, *, terms: int) -> Array:
    """The Galerkin solution at one time, as coefficients of Bernstein polynomials.

    With u = (x - low) / (high - low), and the degree n = terms - 1 + the number of absorbing walls::

        density(x, t) = sum over v from 0 to n of C[v] binomial(n, v) u^v (1 - u)^(n - v)

    The coefficients grow like 2^n and alternate, so this sum loses digits that ``Solution.density`` keeps.

    Parameters
    ----------
    problem : Problem
        A plain problem, as `~fokkerplanck.solve` defines it.
    t : float
        A positive time.
    terms : int
        The number of basis functions on each axis.

    Returns
    -------
    ndarray
        C, of shape (n + 1,). In two dimensions it has one such index for each axis.

    Examples
    --------
    >>> from fokkerplanck.solvers import bernstein_coefficients
    >>> coefficients = bernstein_coefficients(fp.Problem((-1, 1), start=0), 1.0, terms=3)
    >>> abs(coefficients).round(3).tolist()
    [0.0, 0.226, 0.473, 0.226, 0.0]
    """
    if not (0 < t < np.inf and isinstance(terms, Integral) and terms > 0):
        raise ValueError(f"t must be positive and terms a positive integer, not {t!r} and {terms!r}")
    if found := extensions(problem):
        raise UnsupportedError(f"one polynomial is not the solution of a problem with {found[0]}")
    basis, resolution = _PlainBernstein(), (terms,) * problem.dimension
    require_affordable(basis, resolution)
    system = System(problem, basis, resolution)
    table = system.states(np.array([float(t)]))[0].reshape(resolution) / problem.widths.prod()
    for axis in system.axes:
        table = (_conversion(terms, axis.absorbing) @ (axis.to_basis @ table)).T
    return table


class _PlainBernstein(Bernstein):
    """Without the drift transform, so that the density itself is the polynomial."""

    _peclet_limit = 0.0


def _conversion(terms: int, absorbing: Ends) -> Array:
    """Column k holds the coefficients of the basis's function k in B(0, n), ..., B(n, n)."""
    columns = legendre_coefficients(terms, absorbing, 0)
    indices = range(len(columns))
    return np.array([[_elevated(k, v, len(columns) - 1) for k in indices] for v in indices]) @ columns


def _elevated(k: int, v: int, degree: int) -> float:
    """The coefficient of B(v, degree) in P_k(2x - 1). The sum alternates, so it is taken in integers."""
    total = sum((-1) ** (k + i) * comb(k, i) ** 2 * comb(degree - k, v - i) for i in range(min(k, v) + 1))
    return total / comb(degree, v)
