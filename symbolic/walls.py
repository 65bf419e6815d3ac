"""Derivatives of the killed density by its walls, to any order, with bounds on their truncation error."""

from bisect import bisect_left
from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Integral
from typing import Any, Literal

import mpmath
import sympy

from symbolic.drift import drift_factor
from symbolic.series import INDEX, Series, bell

CLOSE, LOW, HIGH = sympy.symbols("close low high", real=True)
SIGMA, MU, T = (
    sympy.Symbol("sigma", positive=True),
    sympy.Symbol("mu", real=True),
    sympy.Symbol("t", positive=True),
)
_SCALE, _WIDTH = sympy.symbols("scale width", positive=True)
_LEAST_DIGITS = 30

Expansion = Literal["images", "sine"]


@cache
def driftless_series(by_low: int, by_high: int, expansion: Expansion) -> Series:
    """A wall derivative without drift, in the variables (close, low, high, high - low, sigma sqrt(t))."""
    if expansion == "images":

        def pair(n: sympy.Expr, sign: int) -> sympy.Expr:
            source, mirror = (2 * n * _WIDTH + sign * offset for offset in (-CLOSE, CLOSE - 2 * LOW))
            return (bell(source / _SCALE) - bell(mirror / _SCALE)) / (sympy.sqrt(2 * sympy.pi) * _SCALE)

        head, term = pair(sympy.S.Zero, 1), pair(INDEX, 1) + pair(INDEX, -1)
    else:
        k = INDEX * sympy.pi / _WIDTH
        head, term = (
            sympy.S.Zero,
            2 / _WIDTH * sympy.sin(-k * LOW) * sympy.sin(k * (CLOSE - LOW)) * bell(k * _SCALE),
        )
    for wall, outwards in [(LOW, -1)] * by_low + [(HIGH, 1)] * by_high:
        head, term = (
            _expand_factors(part.diff(wall) + outwards * part.diff(_WIDTH)) for part in (head, term)
        )
    return Series(term, (CLOSE, LOW, HIGH, _WIDTH, _SCALE), head)


def _expand_factors(expression: sympy.Expr) -> sympy.Expr:
    """Multiply out, so that repeated derivatives do not grow exponentially, but leave arguments alone."""
    hidden = {function: sympy.Dummy() for function in expression.atoms(sympy.Function)}
    return sympy.expand(expression.xreplace(hidden)).xreplace({dummy: f for f, dummy in hidden.items()})


@dataclass(frozen=True)
class WallDerivative:
    """The derivative d^(low + high) q / (d low^low d high^high), as one of two series.

    q is the density at ``close`` of a Brownian motion that starts at 0 and is killed at ``low`` and ``high``.
    So ``WallDerivative()`` is q, and ``WallDerivative(low=1, high=1)`` is minus the OCHL density. With
    L = high - low, g the N(0, sigma^2 t) density and G the `drift_factor`, N ``terms`` of q are

        images:  G sum over |n| <= N of  g(close - 2nL) - g(close - 2 low + 2nL)
        sine:    G sum over 1 <= n <= N of  (2/L) sin(-k low) sin(k (close - low)) exp(-k^2 sigma^2 t / 2)

    where k = n pi / L. Numerical methods take scalars (floats, strings or mpmath numbers) and return mpmath
    numbers. They work at mpmath's current precision, or at 30 digits if that is more.
    """

    _: KW_ONLY
    low: int = 0
    high: int = 0
    series: Expansion = "images"

    symbols = (CLOSE, LOW, HIGH, SIGMA, MU, T)
    """The symbols of `expression`: close, low, high, sigma, mu, t."""

    def __post_init__(self) -> None:
        _check_count("the order in low", self.low)
        _check_count("the order in high", self.high)
        if self.series not in ("images", "sine"):
            raise ValueError(f"series must be 'images' or 'sine', got {self.series!r}")

    def expression(self, terms: int | None = None) -> sympy.Expr:
        """The whole series as a sympy ``Sum``, or its first ``terms`` terms written out."""
        plain = {_WIDTH: HIGH - LOW, _SCALE: SIGMA * sympy.sqrt(T)}
        head, term = (
            sympy.collect(part, sorted(part.atoms(bell), key=str), sympy.factor_terms)
            .rewrite(bell, sympy.exp)
            .subs(plain)
            for part in (self._series.head, self._series.term)
        )
        if terms is None:
            rest = sympy.Sum(term, (INDEX, 1, sympy.oo))
        else:
            _check_count("terms", terms)
            rest = sympy.Add(*(term.subs(INDEX, n) for n in range(1, terms + 1)))
        return drift_factor(CLOSE, SIGMA, MU, T) * (head + rest)

    def partial_sum(
        self, close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, terms: int
    ) -> mpmath.mpf:
        """The value of the first ``terms`` terms."""
        _check_count("terms", terms)
        with mpmath.workdps(max(mpmath.mp.dps, _LEAST_DIGITS)):
            point, drift = _point_and_drift(close, low, high, sigma, mu, t)
            return drift * self._series.partial_sum(point, terms)

    def truncation_bound(
        self, close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, terms: int
    ) -> mpmath.mpf:
        """An upper bound on |whole series - `partial_sum`|, for any number of terms and any width.

        It is the size of the next two terms plus a geometric majorant of all that follow them.
        """
        _check_count("terms", terms)
        with mpmath.workdps(max(mpmath.mp.dps, _LEAST_DIGITS)):
            point, drift = _point_and_drift(close, low, high, sigma, mu, t)
            margin = 1 + mpmath.sqrt(mpmath.eps)  # for the rounding of large exponents
            return margin * drift * self._series.tail_bound(point, terms)

    def terms_needed(
        self, close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, tolerance: Any
    ) -> int:
        """The count of terms at which `truncation_bound` falls to the absolute ``tolerance``."""
        if not mpmath.mpmathify(tolerance) > 0:
            raise ValueError(f"tolerance must be positive, got {tolerance}")

        def enough(terms: int) -> bool:
            return bool(
                self.truncation_bound(close, low, high, sigma, mu, t, terms=terms)
                <= mpmath.mpmathify(tolerance)
            )

        ceiling = 1
        while not enough(ceiling):
            ceiling *= 2
        return bisect_left(range(ceiling), True, key=enough)

    @property
    def _series(self) -> Series:
        return driftless_series(int(self.low), int(self.high), self.series)


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 0:
        raise ValueError(f"{name} must be a whole number and not negative, got {value!r}")


def _point_and_drift(*arguments: Any) -> tuple[tuple[mpmath.mpf, ...], mpmath.mpf]:
    close, low, high, sigma, mu, t = values = [mpmath.mpmathify(value) for value in arguments]
    if not all(mpmath.isfinite(value) for value in values):
        raise ValueError("the arguments must be finite")
    if sigma <= 0 or t <= 0:
        raise ValueError(f"sigma and t must be positive, got {sigma} and {t}")
    if not (low <= min(close, 0) and high >= max(close, 0) and low < high):
        raise ValueError("the walls must be apart, and enclose both the start at 0 and the close")
    return (close, low, high, high - low, sigma * mpmath.sqrt(t)), mpmath.exp(
        mu * (close - mu * t / 2) / sigma**2
    )
