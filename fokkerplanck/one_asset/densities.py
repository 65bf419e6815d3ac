"""Densities of the close, low and high of a continuous path: Brownian motion with drift, started at zero."""

from __future__ import annotations

from typing import NamedTuple

from numpy.typing import ArrayLike

from fokkerplanck.docstrings import documented_with
from fokkerplanck.one_asset import ordinary, sums
from fokkerplanck.one_asset.arguments import LOG_DENSITY, PARAMETERS, Array, real, scale_and_shift
from fokkerplanck.one_asset.blocks import evaluate
from fokkerplanck.one_asset.high_low import NODES, integrate_close


class LogDensityDerivatives(NamedTuple):
    """A log density, with its first and second derivatives in ln(sigma)."""

    value: Array
    first: Array
    second: Array


@documented_with(PARAMETERS + LOG_DENSITY)
def ochl_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """The log joint density of the close, the low and the high of a Brownian bar, given its open.

    The log price is a Brownian motion with drift, watched continuously. The support is
    ``low <= min(0, close)`` and ``high >= max(0, close)``. The density is zero where the open and the close
    both lie on one extreme, as in a flat bar. `censored_ochl_logpdf` gives such bars a probability.

    Notes
    -----
    Let q be the density of the close among the paths that stay between the low and the high. With
    L = high - low, and g the density of N(0, sigma^2 t)::

        density = -d2q / (dlow dhigh)
        q = G * sum over all integers n of [g(close - 2 n L) - g(close - 2 low + 2 n L)]
        G = exp(mu close / sigma^2 - mu^2 t / (2 sigma^2))

    Narrow bars take a sine series instead, so there is no number of terms to choose. Large arrays use all
    cores, unless ``NUMBA_NUM_THREADS`` says fewer. `symbolic.precise` gives any number of digits.

    References
    ----------
    ter Horst, Rodriguez, Gzyl and Molina (2012). Stochastic volatility models including open, close, high
    and low prices. Quantitative Finance 12, 199-212.

    Examples
    --------
    A bar that opened at 100, at three volatilities:

    >>> close, low, high = np.log(np.array([101.2, 99.4, 101.9]) / 100)
    >>> fp.ochl_logpdf(close, low, high, sigma=[0.01, 0.015, 0.02]).round(3).tolist()
    [9.741, 11.587, 11.428]
    """
    bar = real("close", close), real("low", low), real("high", high)
    return ordinary.log_density(*bar, *scale_and_shift(sigma, mu, t))


@documented_with(PARAMETERS)
def ochl_logpdf_derivatives(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> LogDensityDerivatives:
    """`ochl_logpdf` with its first two derivatives in ln(sigma), at a fixed ``mu``.

    Returns
    -------
    value, first, second : ndarray or float
        A named tuple of the log density and its two analytic derivatives, each in the shape to which the
        arguments broadcast. Where the log density is not finite, the derivatives are NaN.

    Examples
    --------
    Newton's method finds the volatility of simulated bars:

    >>> bars, sigma = fp.sample_ochl(0.015, size=2000, seed=0), 0.01
    >>> for _ in range(8):
    ...     value, first, second = fp.ochl_logpdf_derivatives(*bars, sigma)
    ...     sigma *= np.exp(-first.sum() / second.sum())
    >>> print(f"{sigma:.3f}")
    0.015
    """
    bar = real("close", close), real("low", low), real("high", high)
    parameters = *scale_and_shift(sigma, mu, t), sums.NO_CENSORING
    return LogDensityDerivatives(*evaluate(sums.bar_with_derivatives, *bar, *parameters, outputs=3))


@documented_with(PARAMETERS + LOG_DENSITY)
def range_close_logpdf(
    close: ArrayLike, width: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """The log joint density of the close and the range of a Brownian bar.

    It is the density of `ochl_logpdf` integrated over the low. The support is ``width > abs(close)``.

    Examples
    --------
    >>> print(f"{fp.range_close_logpdf(close=0.01, width=0.025, sigma=0.015):.4f}")
    7.1347
    """
    observed = real("close", close), real("width", width)
    return evaluate(sums.range_and_close, *observed, *scale_and_shift(sigma, mu, t), sums.NO_CENSORING)[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def range_logpdf(width: ArrayLike, sigma: ArrayLike, t: ArrayLike = 1.0) -> Array:
    """The log density of the range of a Brownian bar without drift, on ``width > 0``.

    Notes
    -----
    With g the density of N(0, sigma^2 t)::

        density = 8 * sum over n >= 1 of (-1)^(n - 1) n^2 g(n width)

    References
    ----------
    Feller (1951). The asymptotic distribution of the range of sums of independent random variables.
    Annals of Mathematical Statistics 22, 427-432.

    Examples
    --------
    >>> print(f"{fp.range_logpdf(width=0.025, sigma=0.015):.4f}")
    3.9074
    """
    scale, _ = scale_and_shift(sigma, 0.0, t)
    return evaluate(sums.range_alone, real("width", width), scale, sums.NO_CENSORING)[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def high_low_logpdf(
    low: ArrayLike, high: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """The log joint density of the low and the high of a Brownian bar, on ``low <= 0 <= high``.

    It integrates the density of `ochl_logpdf` over the close by quadrature, so it costs far more than the
    other one-asset densities.

    Examples
    --------
    >>> print(f"{fp.high_low_logpdf(low=-0.005, high=0.02, sigma=0.015):.4f}")
    7.6307
    """
    extremes = real("low", low), real("high", high)
    return evaluate(integrate_close, *extremes, *scale_and_shift(sigma, mu, t), cost=NODES)[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def high_close_logpdf(
    close: ArrayLike, high: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """The log joint density of the close and the high of a Brownian bar, on ``high >= max(0, close)``.

    Notes
    -----
    With x = 2 high - close, and g the density of N(0, sigma^2 t)::

        density = 2 x g(x) / (sigma^2 t) * exp(mu close / sigma^2 - mu^2 t / (2 sigma^2))

    Examples
    --------
    >>> print(f"{fp.high_close_logpdf(close=0.01, high=0.02, sigma=0.015):.4f}")
    6.8668
    """
    observed = real("close", close), real("high", high)
    return evaluate(sums.high_and_close, *observed, *scale_and_shift(sigma, mu, t), sums.NO_CENSORING)[0]


@documented_with(PARAMETERS + LOG_DENSITY)
def low_close_logpdf(
    close: ArrayLike, low: ArrayLike, sigma: ArrayLike, mu: ArrayLike = 0.0, t: ArrayLike = 1.0
) -> Array:
    """The log joint density of the close and the low of a Brownian bar, on ``low <= min(0, close)``.

    It equals `high_close_logpdf` with the signs of the prices and of the drift reversed.

    Examples
    --------
    >>> print(f"{fp.low_close_logpdf(close=-0.01, low=-0.02, sigma=0.015):.4f}")
    6.8668
    """
    observed = real("close", close), real("low", low)
    return evaluate(sums.low_and_close, *observed, *scale_and_shift(sigma, mu, t), sums.NO_CENSORING)[0]
