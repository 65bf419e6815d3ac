"""Estimates that need no likelihood: crude volatilities for starts and grids, and the shortfall delta."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, roots_legendre

import fokkerplanck as fp
from estimators.core.arrays import Floats, Mask, Values
from estimators.data import Moves

# E ln(range / sigma) and E ln|close / sigma| of a Brownian bar.
MEAN_LOG_RANGE = 0.425676
MEAN_LOG_RETURN = -0.635181
# Of ln(range) given sigma. In theory it is 0.082, but with this value omega starts nearer on real markets.
_PATH_VARIANCE = 0.075
_USUAL_DECAY = 0.96  # of the state, over one or two bars
_LARGEST_DELTA = 3.0  # by then every extreme is tied
# Ties have no likelihood at delta = 0, so the estimate is kept above this share of what they imply.
_LEAST_SHARE = 0.1
_NODES, _WEIGHTS = roots_legendre(24)  # along each of the body and the two wicks
_WEEK = 5  # bars: enough to average the proxy's noise, and short beside a shock's half-life
_FEWEST_BARS = 2  # for a variance
# A nearer knee has less variance, but weighs the short wicks that a constant shortfall describes badly.
_LEAST_KNEE, _KNEE_PER_DELTA = 0.02, 3.0
# Rounding keeps a wick's mean length, so it cancels where the credit is straight over many ticks.
_KNEE_PER_TICK = 30.0


def moved(moves: Moves) -> Mask:
    """Which bars have a range or a return."""
    return (moves.high > moves.low) | (np.abs(moves.close) > 0)


def log_sigma_proxy(moves: Moves) -> Floats:
    """An unbiased, noisy ln(sigma) for each bar that moved: from its range, or else from its return."""
    width = moves.high - moves.low
    has_range = width > 0
    size = np.where(has_range, width, np.abs(moves.close)) / np.sqrt(moves.length)
    return np.log(size[moved(moves)]) - np.where(has_range, MEAN_LOG_RANGE, MEAN_LOG_RETURN)[moved(moves)]


def autoregression_by_moments(log_sigma: Floats) -> tuple[float, float, float]:
    """The mean, persistence and innovation sd of an AR(1) seen through white noise, by autocovariances."""
    mean = float(log_sigma.mean())
    centred = log_sigma - mean
    lags = min(10, len(centred) // 4)
    if lags == 0:
        return mean, 0.9, 0.15
    covariance = np.array([centred[k:] @ centred[:-k] for k in range(1, 2 * lags + 1)]) / len(centred)
    near, far = covariance[:lags].mean(), covariance[lags:].mean()
    # Only a starting point, so kept to where a search moves freely.
    phi = float(np.clip((far / near) ** (1 / lags), 0.7, 0.98)) if near > 0 and far > 0 else 0.7
    variance = max(near / phi ** (lags / 2), 0.02)
    return mean, phi, float(np.sqrt(variance * (1 - phi**2)))


def range_share(delta: float) -> float:
    """Roughly how much of a range is seen: its 1.6 sigmas lose 2 delta, until little but the body is left."""
    return max(1 - 1.25 * delta, 0.45)


def noise_by_moments(moves: Moves, delta: float) -> float:
    """omega, from the variance of ln(range) that neither the state nor the Brownian path explains."""
    centred = log_sigma_proxy(moves[moves.high > moves.low])
    centred -= centred.mean()
    total, first, second = (centred[lag:] @ centred[: len(centred) - lag] / len(centred) for lag in range(3))
    white = total - (first + second) / 2 / _USUAL_DECAY
    # Only a starting point, so kept to where a search moves freely.
    return math.sqrt(np.clip(white - _PATH_VARIANCE / range_share(delta) ** 2, 0.1**2, 0.5**2))


def leverage_by_moments(moves: Moves, tau: float) -> float:
    """rho, from how ln(sigma) changes across each return, over a week of bars on either side."""
    moves = moves[moved(moves) & np.isfinite(moves.close)]
    weeks = np.convolve(log_sigma_proxy(moves), np.full(_WEEK, 1 / _WEEK), "valid")
    before, after = weeks[: -_WEEK - 1], weeks[_WEEK + 1 :]
    news = surprise(moves, 0.0)[_WEEK:-_WEEK] * np.exp(-before)
    news = (news - news.mean()).clip(-3, 3)
    # Only a starting point, so kept to where a search moves freely.
    return float(np.clip(news @ (after - before) / (news @ news) / tau, -0.7, 0.7))


def surprise(moves: Moves, mu: Values) -> Floats:
    """The return less its drift, scaled to a bar of length 1: its standard deviation is sigma."""
    return (moves.close - mu * moves.length) / np.sqrt(moves.length)


def return_sd(moves: Moves, mu: float) -> float:
    seen = moves[np.isfinite(moves.close)]
    return math.sqrt(np.mean(surprise(seen, mu) ** 2)) if len(seen) else math.nan


def disagreeing_sd(moves: Moves, mu: float, sigma: float) -> float | None:
    """The sd of the returns, if it differs from ``sigma`` by five standard errors and by 5%."""
    spread, count = return_sd(moves, mu), np.isfinite(moves.close).sum()
    return spread if abs(spread / sigma - 1) > max(0.05, 5 / math.sqrt(2 * count + 1)) else None


def shortfall_from_shapes(moves: Moves, drift: float = 0.0) -> tuple[float, float] | None:
    """delta and its variance, or None without whole bars. ``drift`` is mu / sigma.

    Maximum likelihood has two faults here. Evenly spaced trades tie with the open as often as a shortfall of
    0.707 / sqrt(n) would, though theirs is 0.583 / sqrt(n), and the likelihood follows the ties. And where
    sigma is wrongly constant, it explains quiet bars by a large delta. The wicks' mean `_credit` has neither
    fault: it has no scale, and it depends on little but the mean shortfall. The estimate matches that mean,
    and is at most what the count of ties implies.
    """
    bars = moves[(moves.high - moves.low > 0) & np.isfinite(moves.close)]
    if len(bars) < _FEWEST_BARS:
        return None
    most, most_variance = _from_ties(bars)
    if most == 0:
        return 0.0, 0.0
    knee = _LEAST_KNEE + _KNEE_PER_DELTA * most + _KNEE_PER_TICK * np.mean(bars.tick / (bars.high - bars.low))
    wicks = np.array([bars.high - bars.close.clip(min=0), bars.close.clip(max=0) - bars.low])
    shares = _credit(wicks, bars.high - bars.low, knee).mean(axis=0)
    drift *= math.sqrt(bars.length.mean())

    def miss(delta: float) -> float:
        return mean_credit(delta, knee, drift) - float(shares.mean())

    if miss(most) >= 0:
        return most, most_variance
    least = _LEAST_SHARE * most
    delta = least if miss(least) <= 0 else brentq(miss, least, most, xtol=1e-9)
    derivative = (miss(delta + 1e-5) - miss(delta)) / 1e-5
    # Confined to its bracket, it cannot vary by more than a fair coin tossed between the ends.
    return delta, min(float(shares.var(ddof=1)) / len(bars) / derivative**2, most**2 / 4)


def _from_ties(bars: Moves) -> tuple[float, float]:
    """By reflection, an extreme ties with the open or the close with probability 2 Phi(2 delta) - 1."""
    tied = ((bars.high == bars.close.clip(min=0)) * 1.0 + (bars.low == bars.close.clip(max=0))) / 2
    if tied.mean() == 1:
        return _LARGEST_DELTA, 0.0
    delta = float(ndtri((1 + tied.mean()) / 2)) / 2
    derivative = 4 * math.exp(-2 * delta**2) / math.sqrt(2 * math.pi)
    return delta, float(tied.var(ddof=1)) / len(bars) / derivative**2


def _credit(wick: Floats, width: Floats, knee: float) -> Floats:
    """It rises with the wick's share of the range, and levels off past ``knee``: long wicks say little."""
    return -np.expm1(-wick / (knee * width))


def mean_credit(delta: float, knee: float, drift: float = 0.0) -> float:
    """The mean `_credit` of a wick of a censored bar with sigma 1. By symmetry the upper wick will do."""
    unit = (_NODES + 1) / 2
    points, weights = unit**2, unit * _WEIGHTS  # crowded towards zero, where the credit turns quickly
    nearest, reach = max(abs(drift) - 6, 0), min(abs(drift), 6) + 6
    body, upper, lower = np.ix_(nearest + reach * points, 4 * points, np.append(0, 4 * points))
    by_body, by_upper, by_lower = np.ix_(reach * weights, 4 * weights, np.append(1, 4 * weights))  # 1: a tie
    rising = np.exp(fp.censored_ochl_logpdf(body, -lower, body + upper, 1, delta, abs(drift)))
    density = rising * (1 + np.exp(-2 * abs(drift) * body))
    return float(np.sum(by_body * by_upper * by_lower * density * _credit(upper, body + upper + lower, knee)))
