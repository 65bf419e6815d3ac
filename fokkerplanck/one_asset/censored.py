"""Likelihoods of bars whose extremes fall short of the path's, as they do when trades are discrete.

With d = delta sigma sqrt(t), the observed high is max(true high - d, 0, close) and the observed low is
min(true low + d, 0, close). An extreme that equals the open or the close exactly is a tie: it contributes a
probability, where any other contributes a density. For n trades in a bar, delta is near 0.5826 / sqrt(n).
At delta = 0 ties are impossible. Other conventions are those of `fokkerplanck.one_asset.densities`.
"""

from numpy.typing import ArrayLike

from fokkerplanck.one_asset import sums
from fokkerplanck.one_asset.arguments import Array, margin, real, scale_and_shift
from fokkerplanck.one_asset.blocks import evaluate


def censored_ochl_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """Log-likelihood of a bar whose extremes fall short of the true ones by d = delta sigma sqrt(t).

    It is the density killed at low - d and high + d, differentiated by each wall that does not tie. A tie is
    an extreme exactly equal to 0 or to ``close``. ``delta`` >= 0 has no units, and arguments broadcast.
    """
    bar = real("close", close), real("low", low), real("high", high)
    return evaluate(sums.bar, *bar, *scale_and_shift(sigma, mu, t), margin(delta))[0]


def censored_high_close_logpdf(
    close: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The marginal of `censored_ochl_logpdf` without the low. high == max(0, close) is a tie."""
    observed = real("close", close), real("high", high)
    return evaluate(sums.high_and_close, *observed, *scale_and_shift(sigma, mu, t), margin(delta))[0]


def censored_low_close_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The marginal of `censored_ochl_logpdf` without the high. low == min(0, close) is a tie."""
    observed = real("close", close), real("low", low)
    return evaluate(sums.low_and_close, *observed, *scale_and_shift(sigma, mu, t), margin(delta))[0]


def censored_range_close_logpdf(
    close: ArrayLike,
    width: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The marginal of `censored_ochl_logpdf` for the close and the observed high - low.

    width == |close| means that both extremes tie. A wider bar may have one tie or none.
    """
    observed = real("close", close), real("width", width)
    return evaluate(sums.range_and_close, *observed, *scale_and_shift(sigma, mu, t), margin(delta))[0]


def censored_range_logpdf(width: ArrayLike, sigma: ArrayLike, delta: ArrayLike, t: ArrayLike = 1.0) -> Array:
    """The marginal of `censored_ochl_logpdf` for the observed high - low, without drift.

    It is a density on width >= 0 with no atom, because the observed range is at least |close|.
    """
    scale, _ = scale_and_shift(sigma, 0.0, t)
    return evaluate(sums.range_alone, real("width", width), scale, margin(delta))[0]
