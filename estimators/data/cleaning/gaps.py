"""Rules for the move from one bar's close to the next bar's open."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.data.blocks import in_blocks
from estimators.data.cleaning.draft import Draft, earlier, in_dense_run
from estimators.data.cleaning.outliers import LEAST, SPIKE, Yardstick
from estimators.data.frequency import is_intraday
from estimators.data.raw import Mask

SPLITS = np.log([1.5, 2, 2.5, 3, 4])
ANY_RATIO = np.log(4.5)  # beyond this, every ratio is near some split's


def measure_gaps(draft: Draft, yardstick: Yardstick) -> None:
    _report_jumps(draft, yardstick)
    draft.gaps = in_blocks(lambda opens, closes: np.log(opens / closes), draft.open, draft.previous_close())
    stale = _stale_opens(draft)
    if stale.any() or draft.flags.any():
        unreal_close = earlier(draft.met("stale-close", "no-trade"), False)
        draft.apply("stale-open", stale & ~unreal_close)
        draft.gaps[draft.met("split", "displaced", "stale-open") | unreal_close] = np.nan


def _report_jumps(draft: Draft, yardstick: Yardstick) -> None:
    def first_price(shift: int) -> Floats:
        opens = draft.beside(draft.open, rows, shift)
        return np.where(np.isnan(opens), draft.beside(draft.close, rows, shift), opens)

    rows, large = yardstick.rows, yardstick.large
    jumps = np.log(first_price(0) / yardstick.last_close)
    set_aside = draft.met("spike", "far-outside", rows=rows - 1) & np.isnan(draft.close[rows - 1])
    jumps[(rows > 0) & set_aside] = np.nan
    sizes = np.abs(jumps)
    undone = np.abs(jumps + np.log(first_price(1) / draft.close[rows])) < 0.1 * sizes
    displaced = rows[undone & (sizes > SPIKE / 2 * large)]
    displaced = draft.apply_at("displaced", np.concatenate([displaced, displaced + 1]))
    miss = np.abs(sizes[:, None] - SPLITS).min(axis=1)
    like_split = (sizes > ANY_RATIO) | (miss < np.maximum(0.03, 1.5 * large))
    like_crash = (np.log(draft.high[rows] / draft.low[rows]) > sizes / 3) & (sizes <= ANY_RATIO)
    splits = rows[like_split & ~like_crash & (sizes > np.maximum(0.35, LEAST * large))]
    draft.apply_at("split", np.setdiff1d(splits, displaced))


def _stale_opens(draft: Draft) -> Mask:
    """Opens equal to the previous close, except where that is how the market works."""
    if is_intraday(draft.raw.index):
        return np.zeros(len(draft.gaps), bool)
    equal = np.abs(draft.gaps) < 1e-14
    never_shuts = np.count_nonzero(equal) == np.count_nonzero(np.isfinite(draft.gaps)) >= 5
    if never_shuts:
        return np.zeros_like(equal)
    width = draft.high - draft.low
    by_chance = draft.steps > 0.02 * width
    return equal & (width != 0) & (~by_chance | in_dense_run(equal, 16, 20))
