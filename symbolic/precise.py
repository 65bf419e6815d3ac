"""The one-asset log densities of `fokkerplanck`, to any number of digits.

Each has the arguments of its namesake, as scalars: floats (taken exactly), decimal strings or mpmath numbers.
The result is an mpmath number with an error below 10^-digits max(1, |result|), at any width.
"""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
from mpmath import mpf

from symbolic import standard_densities as standard

__all__ = [
    "censored_high_close_logpdf",
    "censored_low_close_logpdf",
    "censored_ochl_logpdf",
    "censored_range_close_logpdf",
    "censored_range_logpdf",
    "high_close_logpdf",
    "high_low_logpdf",
    "low_close_logpdf",
    "ochl_logpdf",
    "ochl_logpdf_derivatives",
    "range_close_logpdf",
    "range_logpdf",
]

_GUARD_DIGITS = 20
_ATTEMPTS = 6

_Density = Callable[..., tuple[mpf, int]]
"""From standardised lengths, drift and delta to the density and the number of its continuous coordinates."""


def ochl_logpdf(
    close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """Log joint density of the close, low and high."""
    return _log_density(_ochl, (close, low, high), sigma, mu, t, None, digits)


def ochl_logpdf_derivatives(
    close: Any, low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> tuple[mpf, mpf, mpf]:
    """`ochl_logpdf` and its first two derivatives in ln(sigma), by central differences with extra digits."""
    working = 2 * digits + 2 * _GUARD_DIGITS
    value = ochl_logpdf(close, low, high, sigma, mu, t, digits=working)
    with mpmath.workdps(working):
        step = mpf(10) ** (-working // 4)
        below, above = (
            ochl_logpdf(close, low, high, mpmath.mpmathify(sigma) * mpmath.exp(move), mu, t, digits=working)
            for move in (-step, step)
        )
        return value, (above - below) / (2 * step), (above - 2 * value + below) / step**2


def range_close_logpdf(
    close: Any, width: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """Log joint density of the close and the range."""
    return _log_density(_range_close, (close, width), sigma, mu, t, None, digits)


def range_logpdf(width: Any, sigma: Any, t: Any = 1, *, digits: int = 50) -> mpf:
    """Log density of the range, without drift."""
    return _log_density(_range, (width,), sigma, 0, t, None, digits)


def high_low_logpdf(low: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50) -> mpf:
    """Log joint density of the low and the high."""
    return _log_density(_high_low, (low, high), sigma, mu, t, None, digits)


def high_close_logpdf(close: Any, high: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50) -> mpf:
    """Log joint density of the close and the high."""
    return _log_density(_high_close, (close, high), sigma, mu, t, None, digits)


def low_close_logpdf(close: Any, low: Any, sigma: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50) -> mpf:
    """Log joint density of the close and the low."""
    return _log_density(_low_close, (close, low), sigma, mu, t, None, digits)


def censored_ochl_logpdf(
    close: Any, low: Any, high: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """Log-likelihood of a bar whose extremes fall short by delta sigma sqrt(t)."""
    return _log_density(_ochl, (close, low, high), sigma, mu, t, delta, digits)


def censored_range_close_logpdf(
    close: Any, width: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The marginal of `censored_ochl_logpdf` for the close and the observed range."""
    return _log_density(_range_close, (close, width), sigma, mu, t, delta, digits)


def censored_range_logpdf(width: Any, sigma: Any, delta: Any, t: Any = 1, *, digits: int = 50) -> mpf:
    """The marginal of `censored_ochl_logpdf` for the observed range, without drift."""
    return _log_density(_range, (width,), sigma, 0, t, delta, digits)


def censored_high_close_logpdf(
    close: Any, high: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The marginal of `censored_ochl_logpdf` without the low."""
    return _log_density(_high_close, (close, high), sigma, mu, t, delta, digits)


def censored_low_close_logpdf(
    close: Any, low: Any, sigma: Any, delta: Any, mu: Any = 0, t: Any = 1, *, digits: int = 50
) -> mpf:
    """The marginal of `censored_ochl_logpdf` without the high."""
    return _log_density(_low_close, (close, low), sigma, mu, t, delta, digits)


def _ochl(close: mpf, low: mpf, high: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    ties = 0 if delta is None else (low == min(close, 0)) + (high == max(close, 0))
    return standard.ochl(close, low, high, mu, delta), 3 - ties


def _range_close(close: mpf, width: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    return standard.range_close(close, width, mu, delta), 1 if width == abs(close) else 2


def _range(width: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    return standard.range_only(width, delta), 1


def _high_low(low: mpf, high: mpf, mu: mpf, delta: None) -> tuple[mpf, int]:
    return standard.high_low(low, high, mu), 2


def _high_close(close: mpf, high: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    tied = delta is not None and high == max(close, 0)
    return standard.high_close(close, high, mu, delta), 1 if tied else 2


def _low_close(close: mpf, low: mpf, mu: mpf, delta: mpf | None) -> tuple[mpf, int]:
    return _high_close(-close, -low, -mu, delta)


def _log_density(
    density: _Density, lengths: Sequence[Any], sigma: Any, mu: Any, t: Any, delta: Any, digits: int
) -> mpf:
    """Evaluate at rising precision until two results agree."""
    if digits < 1:
        raise ValueError(f"digits must be at least 1, got {digits}")
    with mpmath.workdps(digits + _GUARD_DIGITS):
        *lengths, sigma, mu, t = values = [mpmath.mpmathify(value) for value in (*lengths, sigma, mu, t)]
        delta = None if delta is None else mpmath.mpmathify(delta)
        _check(sigma, t, delta or 0)
        if any(mpmath.isnan(value) for value in (*values, delta or 0)):
            return mpmath.nan
        if any(mpmath.isinf(value) for value in values):
            return -mpmath.inf
        sizes = [value / (sigma * mpmath.sqrt(t)) for value in (*lengths, mu * t)] + [delta or 0]
        # Cancellation grows as the square of the smallest length, and exponents as that of the largest.
        working = mpmath.mp.dps + int(
            2 * max((abs(mpmath.log10(abs(size))) for size in sizes if size), default=0)
        )
    previous = mpmath.nan
    for _ in range(_ATTEMPTS):
        with mpmath.workdps(working):
            scale = sigma * mpmath.sqrt(t)
            value, dimensions = density(*(length / scale for length in lengths), mu * t / scale, delta)
            result = mpmath.log(value / scale**dimensions) if value >= 0 else mpmath.nan
            if result == previous or abs(result - previous) < mpf(10) ** -digits * max(1, abs(result)):
                return result
        previous, working = result, working * 3 // 2
    raise ArithmeticError(f"the series still cancels at {working} digits")


def _check(sigma: mpf, t: mpf, delta: mpf) -> None:
    if sigma <= 0:
        raise ValueError(f"sigma must be positive, got {sigma}")
    if t <= 0 or mpmath.isinf(t):
        raise ValueError(f"t must be positive and finite, got {t}")
    if delta < 0 or mpmath.isinf(delta):
        raise ValueError(f"delta must be finite and not negative, got {delta}")
