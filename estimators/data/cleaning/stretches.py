"""Rules for months or years in which the ranges do not describe the same market as the closes.

Each needs a sound stretch elsewhere in the series to show that the feed changed, so that bars which are
unusual throughout, as simulated ones may be, are left alone.
"""

import numpy as np

from estimators.data.cleaning.draft import Draft, earlier, in_dense_run
from estimators.data.frequency import is_daily
from estimators.data.raw import Mask


def drop_partial_ranges(draft: Draft) -> None:
    """A few trades in a dying pit: the range ends at the open or close, and the closes move by more."""
    if not is_daily(draft.raw.index):
        return
    width, move = draft.high - draft.low, np.abs(draft.close - draft.previous_close())
    tied = (draft.high == np.fmax(draft.open, draft.close)) | (draft.low == np.fmin(draft.open, draft.close))
    partial = tied & (move > width + 3.5 * draft.steps)
    run = in_dense_run(partial, 20, 40)
    if run.any() and in_dense_run(~partial & (width > 0), 97, 100).mean() > 0.25:
        # A market dies slowly, so the stretch takes in the weaker evidence on either side of it.
        fringe = in_dense_run(partial, 7, 40)
        spell = np.cumsum(fringe != earlier(fringe, False))
        _keep_closes(draft, "partial-range", np.isin(spell, spell[run]))


def drop_padded_ranges(draft: Draft) -> None:
    """An index's "theoretical" high has every member at its own high, so no close ever comes near it.

    A Brownian bar closes in the top or bottom tenth of its range about one time in four.
    """
    if not is_daily(draft.raw.index):
        return
    width = draft.high - draft.low
    clearance = np.minimum(draft.high - draft.close, draft.close - draft.low)
    run = in_dense_run(clearance > 0.1 * width, 243, 250)
    if run.any() and in_dense_run(clearance < 0.1 * width, 30, 100).any():
        _keep_closes(draft, "padded-range", run)


def _keep_closes(draft: Draft, rule: str, run: Mask) -> None:
    draft.prices[:3, draft.apply(rule, run & np.isfinite(draft.close) & np.isfinite(draft.open))] = np.nan
