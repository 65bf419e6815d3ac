"""Densities of the close, low and high of a continuous path: Brownian motion with drift, started at zero.

``close``, ``low`` and ``high`` are log prices minus the log open, and ``width`` is high - low. ``sigma`` and
``mu`` are per unit of time, and ``t`` is the bar's length. Arguments broadcast. Outside the support the
result is -inf, NaN in gives NaN out, and a ``sigma`` or ``t`` that is not positive raises ValueError.
"""

from typing import NamedTuple

from numpy.typing import ArrayLike

from fokkerplanck.one_asset import ordinary, sums
from fokkerplanck.one_asset.arguments import Array, real, scale_and_shift
from fokkerplanck.one_asset.blocks import evaluate
from fokkerplanck.one_asset.high_low import NODES, integrate_close


class LogDensityDerivatives(NamedTuple):
    """A log density, with its first and second derivatives in ln(sigma)."""

    value: Array
    first: Array
    second: Array


def ochl_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """Log joint density of the close, low and high: ln(-d2q / (dlow dhigh)), q being killed at both.

    Prices are logs relative to the open, ``sigma`` and ``mu`` are per unit of time, and arguments broadcast.
    The support is low <= min(0, close) and high >= max(0, close). The density is zero where the open and
    the close both lie on one extreme; `censored_ochl_logpdf` gives such bars a probability.
    """
    bar = real("close", close), real("low", low), real("high", high)
    return ordinary.log_density(*bar, *scale_and_shift(sigma, mu, t))


def ochl_logpdf_derivatives(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> LogDensityDerivatives:
    """`ochl_logpdf` with its first two derivatives in ln(sigma), at fixed ``mu``.

    Where the log density is not finite, the derivatives are NaN.
    """
    bar = real("close", close), real("low", low), real("high", high)
    parameters = *scale_and_shift(sigma, mu, t), sums.NO_CENSORING
    return LogDensityDerivatives(*evaluate(sums.bar_with_derivatives, *bar, *parameters, outputs=3))


def range_close_logpdf(
    close: ArrayLike, width: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """Log joint density of the close and the range ``width`` = high - low, on width > |close|."""
    observed = real("close", close), real("width", width)
    return evaluate(sums.range_and_close, *observed, *scale_and_shift(sigma, mu, t), sums.NO_CENSORING)[0]


def range_logpdf(width: ArrayLike, sigma: ArrayLike, t: ArrayLike = 1.0) -> Array:
    """Log density of the range without drift.

    The density is 8 sum (-1)^(n-1) n^2 g(n width), with g that of N(0, sigma^2 t).
    """
    scale, _ = scale_and_shift(sigma, 0.0, t)
    return evaluate(sums.range_alone, real("width", width), scale, sums.NO_CENSORING)[0]


def high_low_logpdf(
    low: ArrayLike, high: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """Log joint density of the low and the high, on low <= 0 <= high: `ochl_logpdf` over all closes."""
    extremes = real("low", low), real("high", high)
    return evaluate(integrate_close, *extremes, *scale_and_shift(sigma, mu, t), cost=NODES)[0]


def high_close_logpdf(
    close: ArrayLike, high: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """Log joint density of the close and the high, on high >= max(0, close).

    Without drift it is 2 x g(x) / (sigma^2 t), for x = 2 high - close and g as in `range_logpdf`.
    """
    observed = real("close", close), real("high", high)
    return evaluate(sums.high_and_close, *observed, *scale_and_shift(sigma, mu, t), sums.NO_CENSORING)[0]


def low_close_logpdf(
    close: ArrayLike, low: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """Log joint density of the close and the low, on low <= min(0, close): `high_close_logpdf` reflected."""
    observed = real("close", close), real("low", low)
    return evaluate(sums.low_and_close, *observed, *scale_and_shift(sigma, mu, t), sums.NO_CENSORING)[0]
