"""The two-asset density of a truncated Galerkin expansion, in arbitrary precision.

This shares nothing with the solver: it uses the papers' own bases, exact matrices, and differences with a
step so small that their error is below the digits asked for.
"""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import mpmath
import sympy

from symbolic.galerkin_matrices import basis_functions, galerkin_matrix

_MOST_UNKNOWNS = 100


def galerkin_ochl2_density(
    close: Sequence[float],
    low: Sequence[float],
    high: Sequence[float],
    sigma: Sequence[float],
    rho: float,
    mu: Sequence[float] = (0, 0),
    t: float = 1,
    *,
    basis: str = "sine",
    terms: int | tuple[int, int] = 4,
    digits: int = 20,
) -> mpmath.mpf:
    """The joint density of two correlated Brownian bars, from a small Galerkin expansion in mpmath.

    It is the fourth derivative, once by each wall, of the truncated expansion. So it checks the solver's
    arithmetic at the same ``terms``. For the converged density, use `fokkerplanck.ochl2_logpdf`.

    Parameters
    ----------
    close, low, high : pair of floats
        Each asset's log prices minus its log open.
    sigma : pair of floats
        Each asset's standard deviation over one unit of time.
    rho : float
        The correlation, strictly between -1 and 1.
    mu : pair of floats
        Each asset's drift per unit of time.
    t : float
        The length of the bar.
    basis : {"sine", "bernstein"}
        The functions of `basis_functions`.
    terms : int or pair of int
        The number of functions on each axis, with at most 100 in all. The cost grows as ``terms**6``.
    digits : int
        The number of correct digits of the truncated expansion.

    Returns
    -------
    mpmath.mpf
        The density, not its logarithm. Truncation can make it negative.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> bars = (0.3, -0.2), (-0.6, -0.8), (0.9, 0.5)
    >>> mpmath.nstr(symbolic.galerkin_ochl2_density(*bars, sigma=(1, 1), rho=0.5, terms=2, digits=10), 8)
    '0.19897754'
    """
    counts = (terms, terms) if isinstance(terms, int) else terms
    if counts[0] * counts[1] > _MOST_UNKNOWNS:
        raise ValueError(
            f"at most {_MOST_UNKNOWNS} basis functions in all are practical in arbitrary precision"
        )
    if not (abs(rho) < 1 and min(*sigma, t) > 0):
        raise ValueError("sigma and t must be positive, and |rho| below 1")
    if not all(a <= min(0, y) and max(0, y) <= b and a < b for y, a, b in zip(close, low, high, strict=True)):
        raise ValueError("each low and high must differ, and enclose the open (0) and the close")
    # The step needs half the digits, and a fourth difference loses four times those.
    step_digits = digits // 2 + 3
    with mpmath.workdps(digits + 4 * step_digits + 10 + 2 * max(counts)):
        y, a, b, scale, drift = (mpmath.matrix(list(pair)) for pair in (close, low, high, sigma, mu))
        covariance = mpmath.diag(scale) * mpmath.matrix([[1, rho], [rho, 1]]) * mpmath.diag(scale)
        step = min(b - a) / 10**step_digits
        expansion, total = _Expansion(basis, counts, covariance * t), mpmath.mpf(0)
        for signs in itertools.product((1, -1), repeat=4):
            lows, highs = mpmath.matrix(signs[:2]), mpmath.matrix(signs[2:])
            widths = tuple((b - a) + step * (highs - lows))
            total += mpmath.fprod(signs) * expansion.density(y, a + step * lows, widths)
        tilt = mpmath.lu_solve(covariance, drift)
        return total / (2 * step) ** 4 * mpmath.exp(mpmath.fdot(tilt, y - drift * t / 2))


class _Expansion:
    """The driftless killed density at time 1, from M c' = -K c and M c(0) = the functions at the open."""

    def __init__(self, basis: str, counts: Sequence[int], covariance: Any) -> None:
        x = sympy.Symbol("x")
        self.functions = [sympy.lambdify(x, basis_functions(basis, count, x), "mpmath") for count in counts]

        def product(first: tuple[int, int], second: tuple[int, int]) -> Any:
            pairs = zip(counts, (first, second), strict=True)
            exact = sympy.kronecker_product(
                *(galerkin_matrix(basis, n, test=i, trial=j) for n, (i, j) in pairs)
            )
            return mpmath.matrix(exact.evalf(mpmath.mp.dps).tolist())

        self.inverse_mass = product((0, 0), (0, 0)) ** -1
        self.parts = [
            self.inverse_mass * product((1, 1), (0, 0)) * covariance[0, 0] / 2,
            self.inverse_mass * product((1, 0), (0, 1)) * covariance[0, 1],
            self.inverse_mass * product((0, 0), (1, 1)) * covariance[1, 1] / 2,
        ]
        self.propagator = cache(self._propagator)

    def _propagator(self, first: Any, second: Any) -> Any:
        rate = self.parts[0] / first**2 + self.parts[1] / (first * second) + self.parts[2] / second**2
        return mpmath.expm(-rate)

    def _values(self, position: Any, lows: Any, widths: Sequence[Any]) -> Any:
        first, second = (f((position[i] - lows[i]) / widths[i]) for i, f in enumerate(self.functions))
        return mpmath.matrix([u * v for u in first for v in second])

    def density(self, close: Any, lows: Any, widths: Sequence[Any]) -> Any:
        state = self.propagator(*widths) * (self.inverse_mass * self._values((0, 0), lows, widths))
        return mpmath.fdot(self._values(close, lows, widths), state) / mpmath.fprod(widths)
