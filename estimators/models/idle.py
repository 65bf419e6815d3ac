"""Bars in which the market was shut or all but shut, and which so say nothing of its volatility.

Their likelihood keeps growing as sigma falls, so a few of them would decide the whole fit. Each is judged
against earlier bars alone, so that later bars never change the verdict.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.arrays import Floats
from estimators.data import Moves

_RECENT = 21
# Where a typical return is this many ticks, rounding leaves under 3% of closes unchanged.
_TICKS_IN_A_RETURN = 10
_SMALLEST_RANGE = 1 / 50


def flat(moves: Moves) -> NDArray[np.bool_]:
    """The bars with one price throughout."""
    return (moves.high == moves.low) & ~(np.abs(moves.close) > 0)


def nearly_flat(moves: Moves) -> NDArray[np.bool_]:
    """The bars whose range is under a fiftieth of the recent ones."""
    width = (moves.high - moves.low) / np.sqrt(moves.length)
    return (width > 0) & (width < _SMALLEST_RANGE * _recent_median(width))


def stale(moves: Moves) -> NDArray[np.bool_]:
    """The bars without extremes whose close is unchanged, though the tick is too fine to account for that."""
    unchanged = (moves.close == 0) & np.isnan(moves.high) & np.isnan(moves.low)
    if not unchanged.any():
        return unchanged
    return unchanged & ~(_TICKS_IN_A_RETURN * moves.tick > _recent_median(np.abs(moves.close)))


def _recent_median(sizes: Floats) -> Floats:
    """The median of the latest positive sizes up to each bar; NaN before the first."""
    positive = sizes > 0
    medians = pd.Series(sizes[positive]).rolling(_RECENT, min_periods=1).median()
    return np.append(np.nan, medians)[np.cumsum(positive)]
