"""The GARCH models that the forecasts are scored against.

Each is fitted by maximum likelihood to the first ``training`` bars and then held. With r a bar's return less
the constant mean, and G its Garman-Klass variance,

    v(t+1) = w + (a + c [r(t) < 0]) r(t)^2 + d G(t) + b v(t)

Range GARCH has Hansen's skewed t errors. GJR-GARCH-t has d = 0, no mean and no skew.
"""

import math
from typing import Literal

import numpy as np
import pandas as pd
from scipy import optimize, special

import estimators as est
from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel

Span = Literal["open_to_close", "close_to_close"]

# The search is over w, a, a + c, d, b, the mean, 1 / nu and the skew, for returns of unit variance.
_BOUNDS = np.array([(1e-8, 2), (0, 1), (0, 1), (0, 3), (0, 0.9999), (-1, 1), (0.002, 0.49), (-0.9, 0.9)])
_RANGE_ONLY = [3, 5, 7]
# The likelihood can have a quick mode and a slow one.
_STARTS = (
    (0.01, 0.02, 0.05, 0.03, 0.93, 0.0, 0.15, 0.0),
    (0.08, 0.03, 0.10, 0.20, 0.70, 0.0, 0.15, 0.0),
)
_FEWEST_RETURNS = 30
# The first variance is the mean square of this many returns, all of them training bars.
_FIRST_RETURNS = 30


def range_garch(bars: est.Bars, training: int, span: Span = "open_to_close") -> pd.Series:
    """Each log return's density given earlier bars, as a logarithm; NaN where the bar stands still.

    Intraday returns are first divided by `time_of_day_profile`.
    """
    return range_garch_laws(bars, training, span)["logpdf"].rename(None)


def range_garch_laws(bars: est.Bars, training: int, span: Span) -> pd.DataFrame:
    """The ``logpdf`` of `range_garch`, with each return's predicted ``mean`` and ``sd``."""
    return _laws(bars, training, span, time_of_day_profile(bars, training), ranges=True)


def gjr_garch(bars: est.Bars, training: int, span: Span = "open_to_close") -> pd.Series:
    """As `range_garch`, for GJR-GARCH-t, which has no profile."""
    return _laws(bars, training, span, np.ones(len(bars)), ranges=False)["logpdf"].rename(None)


def log_returns(bars: est.Bars, span: Span) -> Floats:
    """NaN where a price is missing, or a split lies between the closes."""
    if span == "open_to_close":
        return bars.moves.close
    return bars.moves.close + bars._overnight_gaps()


def time_of_day_profile(bars: est.Bars, training: int) -> Floats:
    """Each bar's factor: exp of its slot's mean log range, less its day's mean, in the training bars.

    It is 1 for daily bars, and for a slot that the training bars lack.
    """
    index = bars.index
    if not isinstance(index, pd.DatetimeIndex) or index[:training].normalize().is_unique:
        return np.ones(len(bars))
    moves = bars.moves
    width = np.where(np.isnan(moves.high - moves.low), np.abs(moves.close), moves.high - moves.low)
    size = pd.Series(np.log(np.where(width > 0, width, np.nan))[:training])
    slots = index.hour * 3600 + index.minute * 60 + index.second
    relative = size - size.groupby(index[:training].normalize()).transform("mean")
    return np.exp(relative.groupby(slots[:training]).mean().reindex(slots).fillna(0.0).to_numpy())


def skewed_t_logpdf(z: Floats, nu: float, skew: float) -> Floats:
    """Hansen's (1994) law, with mean 0 and variance 1."""
    log_c = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    a = 4 * skew * math.exp(log_c) * (nu - 2) / (nu - 1)
    b = math.sqrt(1 + 3 * skew**2 - a**2)
    centred = b * z + a
    stretched = centred / (1 + skew * np.sign(centred))
    return math.log(b) + log_c - (nu + 1) / 2 * np.log1p(stretched**2 / (nu - 2))


@kernel
def variances(
    r: Floats, ranges: Floats, first: float, w: float, rise: float, fall: float, d: float, b: float
) -> Floats:
    """v(t), with ``rise`` for a and ``fall`` for a + c. A bar without a return leaves it as it was."""
    v = np.empty(len(r))
    now = first
    for t in range(len(r)):
        v[t] = now
        if not math.isnan(r[t]):
            now = w + (fall if r[t] < 0 else rise) * r[t] ** 2 + d * ranges[t] + b * now
    return v


def _laws(bars: est.Bars, training: int, span: Span, profile: Floats, ranges: bool) -> pd.DataFrame:
    moves, r = bars.moves, log_returns(bars, span) / profile
    still = (moves.high == moves.low) & (moves.close == 0)
    r = np.where(still & (r == 0), np.nan, r)
    scored = np.isfinite(r) & ~still
    fitted = scored[:training]
    if np.count_nonzero(r[:training][fitted]) < _FEWEST_RETURNS:
        raise ValueError(f"a GARCH fit needs {_FEWEST_RETURNS} training bars that move")
    unit = math.sqrt(np.mean(r[:training][fitted] ** 2))
    r, scale = r / unit, unit * profile
    garman_klass = ((moves.high - moves.low) ** 2 / 2 - (2 * math.log(2) - 1) * moves.close**2) / scale**2
    garman_klass = np.where(garman_klass > 0, garman_klass, r**2)  # the return stands in for a missing range
    first = float(np.mean(r[np.abs(r) > 0][:_FIRST_RETURNS] ** 2))

    def logpdf(x: Floats, rows: slice) -> Floats:
        surprise = r[rows] - x[5]
        v = variances(surprise, garman_klass[rows], first, *x[:5])
        return skewed_t_logpdf(surprise / np.sqrt(v), 1 / x[6], x[7]) - np.log(v) / 2

    def loss(x: Floats) -> float:
        return -float(np.mean(logpdf(x, slice(training))[fitted]))

    bounds = _BOUNDS.copy()
    if not ranges:
        bounds[_RANGE_ONLY] = 0.0
    searches = [
        optimize.minimize(loss, np.clip(start, *bounds.T), method="SLSQP", bounds=bounds, tol=1e-10)
        for start in _STARTS
    ]
    if not (found := [search for search in searches if search.success]):
        raise RuntimeError(f"the GARCH search failed: {searches[0].message}")
    best = min(found, key=lambda search: search.fun).x
    scores = np.where(scored, logpdf(best, slice(None)) - np.log(scale), np.nan)
    sd = scale * np.sqrt(variances(r - best[5], garman_klass, first, *best[:5]))
    return pd.DataFrame({"logpdf": scores, "mean": scale * best[5], "sd": sd}, bars.index)
