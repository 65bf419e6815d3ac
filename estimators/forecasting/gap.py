"""The overnight gap, ln(open / previous close).

    gap(t) = slope * close(t) + exp(h(t)) * residual(t)

The slope is the part of a gap that the day takes back or carries on. The residuals' law is empirical.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.data import Bars

# About three years of daily bars: recent enough to follow changes in how opens are recorded.
WINDOW = 750
_FEWEST_GAPS = 20
_OUTLIER = 6.0
_SD_PER_NINTH_DECILE = 1 / 1.6449  # the 90% quantile of |z| for a normal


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
