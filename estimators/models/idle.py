"""Bars in which the market was shut or all but shut, and which so say nothing of its volatility.

Their likelihood keeps growing as sigma falls, so a few of them would decide the whole fit. Each is judged
against earlier bars alone, so that later bars never change the verdict.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.data import Moves

_RANGES_COMPARED = 21
_CLOSES_COUNTED = 250
_SMALLEST_RANGE = 1 / 50


def flat(moves: Moves) -> NDArray[np.bool_]:
    """The bars with one price throughout."""
    return (moves.high == moves.low) & ~(np.abs(moves.close) > 0)


def nearly_flat(moves: Moves) -> NDArray[np.bool_]:
    """The bars whose range is under a fiftieth of the recent ones."""
    width = (moves.high - moves.low) / np.sqrt(moves.length)
    moving = width > 0
    recent = pd.Series(width[moving]).rolling(_RANGES_COMPARED, min_periods=1).median()
    tiny = np.zeros(len(moves), dtype=bool)
    tiny[moving] = width[moving] < _SMALLEST_RANGE * recent
    return tiny


def stale(moves: Moves) -> NDArray[np.bool_]:
    """The bars without extremes whose close is unchanged, where that is more common than rounding explains.

    While most moves exceed one tick, rounding makes about half as many moves of no tick as of one.
    """
    size = np.where(np.isnan(moves.high) & np.isnan(moves.low), np.abs(moves.close), np.nan)
    unchanged = size == 0
    if not unchanged.any():
        return unchanged
    none, one, more = (
        pd.Series(rows).rolling(_CLOSES_COUNTED, min_periods=1).sum().to_numpy()
        for rows in (unchanged, (size > 0) & (size <= 1.5 * moves.tick), size > 1.5 * moves.tick)
    )
    return unchanged & (more >= one) & (none > one + 2 * np.sqrt(one))
