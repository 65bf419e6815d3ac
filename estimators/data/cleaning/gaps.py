"""Rules for the move from one bar's close to the next bar's open."""

import numpy as np
import pandas as pd

from estimators.data.cleaning.draft import Draft, earlier, in_dense_run, later
from estimators.data.cleaning.outliers import SPIKE, Yardstick
from estimators.data.frequency import is_intraday
from estimators.data.raw import Floats, Mask

SPLITS = np.log([1.5, 2, 2.5, 3, 4])
ANY_RATIO = np.log(4.5)  # beyond this, every ratio is near some split's


def measure_gaps(draft: Draft, yardstick: Yardstick) -> None:
    previous = draft.previous_close()
    draft.gaps = np.log(draft.open / previous)
    jumps = np.log(np.where(np.isnan(draft.open), draft.close, draft.open) / _last_known(previous))
    sizes = np.abs(jumps)
    undone = np.abs(jumps + later(jumps)) < 0.1 * sizes
    displaced = yardstick.exceeded(sizes, SPIKE / 2, undone)
    draft.apply("displaced", displaced | earlier(displaced, False))
    draft.apply("split", _like_splits(sizes, yardstick) & ~draft.met("displaced"))
    unreal_close = earlier(draft.met("stale-close", "no-trade"), False)
    draft.apply("stale-open", _stale_opens(draft) & ~unreal_close)
    draft.gaps[draft.met("split", "displaced", "stale-open") | unreal_close] = np.nan


def _last_known(values: Floats) -> Floats:
    return pd.Series(values).ffill().to_numpy() if np.isnan(values[1:]).any() else values


def _like_splits(sizes: Floats, yardstick: Yardstick) -> Mask:
    found = yardstick.exceeded(sizes, 5, sizes > 0.35)
    rows = np.flatnonzero(found)
    miss = np.abs(sizes[rows, None] - SPLITS).min(axis=1)
    found[rows] = (sizes[rows] > ANY_RATIO) | (miss < np.maximum(0.03, 1.5 * yardstick.at(rows)))
    return found


def _stale_opens(draft: Draft) -> Mask:
    """Opens equal to the previous close, except where that is how the market works."""
    equal = np.abs(draft.gaps) < 1e-14
    never_shuts = np.count_nonzero(equal) == np.count_nonzero(np.isfinite(draft.gaps)) >= 5
    if never_shuts or is_intraday(draft.raw.index):
        return np.zeros_like(equal)
    width = draft.high - draft.low
    by_chance = draft.steps > 0.02 * width
    return equal & (width != 0) & (~by_chance | in_dense_run(equal, 16, 20))
