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

CLOSE, LOW, HIGH, MU = sympy.symbols("close low high mu", real=True)
SIGMA, T = sympy.symbols("sigma t", positive=True)
_SCALE, _WIDTH = sympy.symbols("scale width", positive=True)
_LEAST_DIGITS = 30

Expansion = Literal["images", "sine"]


@cache
def driftless_series(by_low: int, by_high: int, expansion: Expansion) -> Series:
    """A wall derivative without drift, in the variables (close, low, high, high - low, sigma sqrt(t))."""
    head, term = (_images if expansion == "images" else _sines)(by_low, by_high)
    return Series(term, (CLOSE, LOW, HIGH, _WIDTH, _SCALE), head)


def _images(by_low: int, by_high: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Term 0, and terms n and -n. An image moves linearly with the walls, so it gains a Hermite polynomial.

    The slopes stay factored: where one is zero, the image must vanish exactly, however near it is.
    """
    order = by_low + by_high

    def image(position: sympy.Expr) -> sympy.Expr:
        with_high = position.diff(_WIDTH)
        with_low = position.diff(LOW) - with_high
        shape = (-1) ** order * sympy.hermite_prob(order, position / _SCALE) * bell(position / _SCALE)
        return (
            with_low**by_low * with_high**by_high * shape / (sympy.sqrt(2 * sympy.pi) * _SCALE ** (order + 1))
        )

    def pair(n: sympy.Expr, sign: int) -> sympy.Expr:
        return image(2 * n * _WIDTH - sign * CLOSE) - image(2 * n * _WIDTH + sign * (CLOSE - 2 * LOW))

    return pair(sympy.S.Zero, 1), pair(INDEX, 1) + pair(INDEX, -1)


def _sines(by_low: int, by_high: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Differentiate in a polynomial ring, where high orders stay quick.

    ``inverse`` is 1 / L, ``turns`` is n pi, and x and y place the start and the close between the walls.
    """
    k = INDEX * sympy.pi / _WIDTH
    start, end = -LOW / _WIDTH, (CLOSE - LOW) / _WIDTH
    angles = -k * LOW, k * (CLOSE - LOW)
    waves = [wave(angle) for angle in angles for wave in (sympy.sin, sympy.cos)]
    _, inverse, turns, variance, x, y, sin_x, cos_x, sin_y, cos_y = sympy.ring("a:i", sympy.ZZ)
    term = 2 * inverse * sin_x * sin_y
    for outwards, carries_origin in [(-1, 1)] * by_low + [(1, 0)] * by_high:
        dx, dy = (-inverse * (outwards * share + carries_origin) for share in (x, y))
        rates = {inverse: -outwards * inverse**2, x: dx, y: dy}
        rates |= {sin_x: turns * dx * cos_x, cos_x: -turns * dx * sin_x}
        rates |= {sin_y: turns * dy * cos_y, cos_y: -turns * dy * sin_y}
        from_decay = outwards * variance * turns**2 * inverse**3 * term
        term = sum((term.diff(variable) * rate for variable, rate in rates.items()), from_decay)
    meanings = 1 / _WIDTH, INDEX * sympy.pi, _SCALE**2, start, end, *waves
    return sympy.S.Zero, term.as_expr(*meanings) * bell(k * _SCALE)


@dataclass(frozen=True)
class WallDerivative:
    """Any derivative by its walls of the density of a Brownian motion between two walls, as a series.

    Let q be the density at ``close`` of the paths from 0 that have stayed between ``low`` and ``high``. Then
    ``WallDerivative()`` is q, and ``WallDerivative(by_low=1, by_high=1)`` is minus the joint density of the
    close, the low and the high.

    Parameters
    ----------
    by_low, by_high : int
        The orders of the derivative by the low wall and by the high wall.
    series : {"images", "sine"}
        The expansion. Images converge quickly on a wide bar, and sines on a narrow one.

    Attributes
    ----------
    symbols : tuple of sympy.Symbol
        The symbols of `expression`: close, low, high, sigma, mu and t.

    Notes
    -----
    With L = high - low, k = n pi / L, g the density of N(0, sigma^2 t) and G the `drift_factor`, the first
    N terms of q are::

        images:  G sum over -N <= n <= N of  g(close - 2 n L) - g(close - 2 low + 2 n L)
        sine:    G sum over 1 <= n <= N of  (2/L) sin(-k low) sin(k (close - low)) exp(-k^2 sigma^2 t / 2)

    The numerical methods work at mpmath's current precision, or at 30 digits if that is more. Images cancel
    on a narrow bar and sines on a wide one, so raise the precision there with ``mpmath.workdps``.

    Examples
    --------
    >>> import mpmath, symbolic
    >>> mixed, bar = symbolic.WallDerivative(by_low=1, by_high=1), (0.25, -0.5, 0.75, 1.0)
    >>> mixed.terms_needed(*bar, tolerance=1e-12)
    3
    >>> mpmath.nstr(-mixed.partial_sum(*bar, terms=4), 12)
    '0.682691102665'
    """

    _: KW_ONLY
    by_low: int = 0
    by_high: int = 0
    series: Expansion = "images"

    symbols = (CLOSE, LOW, HIGH, SIGMA, MU, T)

    def __post_init__(self) -> None:
        _check_count("by_low", self.by_low)
        _check_count("by_high", self.by_high)
        if self.series not in ("images", "sine"):
            raise ValueError(f"series must be 'images' or 'sine', got {self.series!r}")

    def expression(self, terms: int | None = None) -> sympy.Expr:
        """The series as a formula in `symbols`.

        Parameters
        ----------
        terms : int, optional
            The number of terms to write out. By default the result holds an infinite ``Sum``.

        Returns
        -------
        sympy.Expr
            The derivative, with its drift factor.
        """
        plain = {_WIDTH: HIGH - LOW, _SCALE: SIGMA * sympy.sqrt(T)}
        parts = self._series.head, self._series.term
        head, term = (part.rewrite(bell, sympy.exp).xreplace(plain) for part in parts)
        if terms is None:
            rest = sympy.Sum(term, (INDEX, 1, sympy.oo))
        else:
            _check_count("terms", terms)
            rest = sympy.Add(*(term.xreplace({INDEX: sympy.Integer(n)}) for n in range(1, terms + 1)))
        return drift_factor(CLOSE, SIGMA, MU, T) * (head + rest)

    def partial_sum(
        self, close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, terms: int
    ) -> mpmath.mpf:
        """The value of the truncated series at one bar.

        Parameters
        ----------
        close, low, high : float, str or mpmath.mpf
            The end of the path and the two walls, each minus the start. A float is taken exactly.
        sigma, mu, t : float, str or mpmath.mpf
            The standard deviation over one unit of time, the drift per unit of time, and the time.
        terms : int
            The number of terms, N.

        Returns
        -------
        mpmath.mpf
            The sum, not its logarithm.
        """
        _check_count("terms", terms)
        with mpmath.workdps(max(mpmath.mp.dps, _LEAST_DIGITS)):
            point, drift = _point_and_drift(close, low, high, sigma, mu, t)
            return drift * self._series.partial_sum(point, terms)

    def truncation_bound(
        self, close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, terms: int
    ) -> mpmath.mpf:
        """A rigorous bound on the absolute error of `partial_sum`, for any number of terms and any width.

        Parameters
        ----------
        close, low, high, sigma, mu, t : float, str or mpmath.mpf
            The bar and its parameters, as for `partial_sum`.
        terms : int
            The number of terms that are kept.

        Returns
        -------
        mpmath.mpf
            The size of the next two terms, plus a geometric bound on all that follow them.
        """
        _check_count("terms", terms)
        with mpmath.workdps(max(mpmath.mp.dps, _LEAST_DIGITS)):
            point, drift = _point_and_drift(close, low, high, sigma, mu, t)
            margin = 1 + mpmath.sqrt(mpmath.eps)  # for the rounding of large exponents
            return margin * drift * self._series.tail_bound(point, terms)

    def terms_needed(
        self, close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, tolerance: Any
    ) -> int:
        """The number of terms that a given accuracy needs at one bar.

        Parameters
        ----------
        close, low, high, sigma, mu, t : float, str or mpmath.mpf
            The bar and its parameters, as for `partial_sum`.
        tolerance : float, str or mpmath.mpf
            The absolute error that is allowed. It must be positive.

        Returns
        -------
        int
            The count at which `truncation_bound` falls to ``tolerance``.
        """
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
        return driftless_series(int(self.by_low), int(self.by_high), self.series)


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
    drift = mpmath.exp(mu * (close - mu * t / 2) / sigma**2)
    return (close, low, high, high - low, sigma * mpmath.sqrt(t)), drift
