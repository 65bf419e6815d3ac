"""Where a fit to one asset leaves off: its state, its overnight gaps, and how thinly it trades.

    gap(t) = ln(open / previous close) = slope * close(t) + persistent(t) * residual(t)

The slope is the part of a gap that the day takes back or carries on. The residuals' law is empirical.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.components.dynamics import Constant
from estimators.components.moments import surprise
from estimators.components.returns import NormalReturns
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.data import Bars

# About three years of daily bars: recent enough to follow changes in how opens are recorded.
WINDOW = 750
_FEWEST_GAPS, _FEWEST_RETURNS = 20, 30  # with fewer, a size is known no better than to a sixth
_OUTLIER = 6.0  # typical sizes, beyond which a gap is more likely a fault in the data
_SD_PER_NINTH_DECILE = 1 / 1.6449  # the 90% quantile of |z| for a normal

_THIN = 0.1  # the delta of about 34 trades a bar
RECENT_BARS = 250
"""The share of flat bars in a forecast is that among this many of the latest."""


@dataclass(frozen=True)
class GapModel:
    slope: float
    residuals: Floats
    """Centred, in units of exp(h)."""

    def close_to_close(self, sigma: Floats, persistent: Floats) -> Floats:
        """The sd of a close-to-close return, given a bar's sigma and its exp(h)."""
        return np.sqrt(((1 + self.slope) * sigma) ** 2 + np.mean(self.residuals**2) * persistent**2)

    def residuals_at(self, levels: Floats) -> Floats:
        """The residuals' quantiles."""
        return np.sort(self.residuals)[(levels * len(self.residuals)).astype(int)]


@dataclass(frozen=True)
class Outlook:
    """All that a forecast starts from."""

    space: StateSpace
    params: dict[str, float]
    next_state: pd.DataFrame
    gap: GapModel
    active_share: float
    """Of the recent bars, those that moved."""
    scale: float
    """See `return_scale`."""

    @property
    def notes(self) -> tuple[str, ...]:
        notes = list(self.space.notes)
        if self.scale != 1:
            notes.append(
                f"thin trading: returns run at {self.scale:.2f} times what sigma implies, "
                "which forecasts allow for"
            )
        return tuple(notes)


def fit_gap(bars: Bars, persistent: Floats) -> GapModel:
    """Fit the latest gaps, given each bar's exp(h).

    A split that the reader missed is one huge gap, and is cut back to six typical sizes. A bad open is a huge
    gap that the same bar undoes, and is left out. With too few gaps to go on, the result is NaN.
    """
    gap, move = bars._overnight_gaps() / persistent, bars.moves.close / persistent
    known = np.isfinite(gap) & np.isfinite(move)
    gap, move = gap[known][-WINDOW:], move[known][-WINDOW:]
    if len(gap) < _FEWEST_GAPS and (gap.any() or len(gap) == 0):
        return GapModel(np.nan, np.full(1, np.nan))
    cap = _OUTLIER * max(1.0, _SD_PER_NINTH_DECILE * np.quantile(np.abs(gap), 0.9))
    bad_open = (np.abs(gap) > cap) & (np.abs(gap + move) < np.abs(gap) / 2)
    gap, move = np.clip(gap[~bad_open], -cap, cap), np.clip(move[~bad_open], -cap, cap)
    slope = float(np.linalg.lstsq(move[:, None], gap)[0][0])
    residuals = gap - slope * move
    return GapModel(slope, residuals - residuals.mean())


def return_scale(space: StateSpace, params: Params, predicted: Floats) -> float:
    """The latest returns' mean size over what the ``predicted`` sigmas imply; 1 unless trading is thin.

    A fit reads sigma mostly from ranges. With few trades the bounce between bid and ask widens a range by
    more than it moves the close, and the shortfall delta overstates what the trades missed. Sigma then tracks
    the volatility but exceeds the sd of the returns. The logarithm of the ratio is shrunk towards 0 by its
    sampling error, in the manner of James and Stein.
    """
    if params["delta"] <= _THIN or "alpha" in space.fixed or isinstance(space.dynamics, Constant):
        return 1.0
    typical = np.nanmedian(predicted, keepdims=True)
    law = space.observation.return_law(replace(space.moves[-1:], length=np.ones(1)), typical, params)
    size = math.sqrt(2 / math.pi)
    if not isinstance(law, NormalReturns):
        size = np.abs(law.ppf((np.arange(1000) + 0.5) / 1000) - params["mu"]).mean() / typical[0]
    ratios = np.abs(surprise(space.moves, params["mu"])) / (size * predicted)
    ratios = ratios[np.isfinite(ratios)][-WINDOW:]
    if len(ratios) < _FEWEST_RETURNS or not ratios.any():
        return 1.0
    log_ratio, variance = np.log(ratios.mean()), ratios.var() / ratios.mean() ** 2 / len(ratios)
    return float(np.exp(log_ratio - variance / log_ratio)) if log_ratio**2 > variance else 1.0
