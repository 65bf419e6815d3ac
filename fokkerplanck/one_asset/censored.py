"""Likelihoods of bars whose extremes fall short of the path's, as they do when trades are discrete."""

from __future__ import annotations

from numpy.typing import ArrayLike

from fokkerplanck.docstrings import documented_with
from fokkerplanck.one_asset import sums
from fokkerplanck.one_asset.arguments import LOG_DENSITY, PARAMETERS, Array, margin, real, scale_and_shift
from fokkerplanck.one_asset.blocks import evaluate


@documented_with(PARAMETERS + LOG_DENSITY)
def censored_ochl_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The log-likelihood of a Brownian bar whose extremes fall short of the path's, as traded ones do.

    An extreme that exactly equals the open (0) or the close is called a tie. It contributes a probability,
    where any other extreme contributes a density. At ``delta = 0`` a tie is impossible, and other bars have
    the density of `ochl_logpdf`.

    Notes
    -----
    With d = delta sigma sqrt(t), what is observed is::

        high = max(true high - d, 0, close)        low = min(true low + d, 0, close)

    Let q be the density of the close among the paths that stay between low - d and high + d::

        no tie:         -d2q / (dlow dhigh)
        the high ties:  -dq / dlow
        the low ties:    dq / dhigh
        both tie:        q

    These have different units, so on bars with ties a censored log-likelihood cannot be compared with a
    continuous one.

    Examples
    --------
    A bar that opened and closed at its high is impossible for a continuous path, but not for 100 trades:

    >>> print(fp.ochl_logpdf(0.0, -0.01, 0.0, sigma=0.015))
    -inf
    >>> print(f"{fp.censored_ochl_logpdf(0.0, -0.01, 0.0, sigma=0.015, delta=0.058):.4f}")
    1.1698
    """
    bar = real("close", close), real("low", low), real("high", high)
    return evaluate(sums.bar, *bar, *scale_and_shift(sigma, mu, t), margin(delta))[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def censored_high_close_logpdf(
    close: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The log-likelihood of the close and the observed high: `censored_ochl_logpdf` without the low.

    A high that equals ``max(0, close)`` is a tie, and contributes a probability instead of a density.

    Examples
    --------
    >>> fp.censored_high_close_logpdf(0.01, [0.01, 0.02], sigma=0.015, delta=0.05).round(3).tolist()
    [0.387, 6.711]
    """
    observed = real("close", close), real("high", high)
    return evaluate(sums.high_and_close, *observed, *scale_and_shift(sigma, mu, t), margin(delta))[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def censored_low_close_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The log-likelihood of the close and the observed low: `censored_ochl_logpdf` without the high.

    A low that equals ``min(0, close)`` is a tie, and contributes a probability instead of a density.

    Examples
    --------
    >>> fp.censored_low_close_logpdf(0.01, [0.0, -0.01], sigma=0.015, delta=0.05).round(3).tolist()
    [0.387, 6.711]
    """
    observed = real("close", close), real("low", low)
    return evaluate(sums.low_and_close, *observed, *scale_and_shift(sigma, mu, t), margin(delta))[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def censored_range_close_logpdf(
    close: ArrayLike,
    width: ArrayLike,
    sigma: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The log-likelihood of the close and the observed range, in the model of `censored_ochl_logpdf`.

    A ``width`` that equals ``abs(close)`` means that both extremes tie with the open and the close, and
    contributes a probability instead of a density. A wider bar may have one tie or none.

    Examples
    --------
    >>> fp.censored_range_close_logpdf(0.01, [0.01, 0.025], sigma=0.015, delta=0.05).round(3).tolist()
    [-6.422, 6.85]
    """
    observed = real("close", close), real("width", width)
    return evaluate(sums.range_and_close, *observed, *scale_and_shift(sigma, mu, t), margin(delta))[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def censored_range_logpdf(width: ArrayLike, sigma: ArrayLike, delta: ArrayLike, t: ArrayLike = 1.0) -> Array:
    """The log density of the observed range, in the model of `censored_ochl_logpdf` without drift.

    It is a plain density on ``width >= 0``. No width has a probability of its own, because the observed
    range is at least ``abs(close)``.

    Examples
    --------
    >>> print(f"{fp.censored_range_logpdf(width=0.025, sigma=0.015, delta=0.05):.4f}")
    3.7663
    """
    scale, _ = scale_and_shift(sigma, 0.0, t)
    return evaluate(sums.range_alone, real("width", width), scale, margin(delta))[0]
