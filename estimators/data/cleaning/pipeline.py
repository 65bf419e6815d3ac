"""Run the price rules in order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from estimators.data.cleaning import outliers, repairs
from estimators.data.cleaning.repairs import Draft
from estimators.data.cleaning.steps import price_steps
from estimators.data.raw import Integers, RawBars


@dataclass(frozen=True, eq=False)
class Cleaned:
    """What the rules made of each bar."""

    prices: Floats
    steps: Floats
    gaps: Floats
    flags: NDArray[np.uint64]
    """Bit i is set where the bar met rule i."""

    def take(self, positions: Integers) -> "Cleaned":
        return Cleaned(*(array.take(positions, axis=-1) for array in vars(self).values()))


def clean(raw: RawBars) -> tuple[Cleaned, bool]:
    """The cleaned bars, and whether closes are all that they hold."""
    draft = Draft(raw)
    if not len(raw):
        return Cleaned(draft.prices, draft.steps, draft.gaps, draft.flags), False
    with np.errstate(all="ignore"):  # NaN marks missing prices throughout
        untidy = not repairs.all_in_order(draft)
        if untidy and not raw.levels:
            repairs.drop_impossible(draft)
        if untidy:
            repairs.report_missing(draft)
            repairs.uncross(draft)
        repairs.drop_copied_closes(draft)
        if untidy and not raw.levels:
            repairs.drop_unadjusted(draft)
        close_only = _closes_alone(draft)
        draft.steps = price_steps(draft.prices)
        repairs.snap_ties(draft)
        repairs.swap_ends_back(draft)
        outliers.drop_copied_opens(draft)
        yardstick = None if raw.levels else outliers.Yardstick(draft)  # it measures ratios
        if yardstick:
            outliers.drop_far_outside(draft, yardstick)
            outliers.drop_spikes(draft, yardstick)
        outliers.replace_stale_closes(draft)
        outliers.drop_partial_ranges(draft)
        outliers.drop_padded_ranges(draft)
        if untidy:
            repairs.report_outside(draft)
        if yardstick:
            outliers.report_jumps(draft, yardstick)
        outliers.measure_gaps(draft)
        repairs.fill_opens(draft, close_only)
        if untidy or draft.flags.any():
            repairs.widen(draft)
        repairs.report_thin_bars(draft)
    return Cleaned(draft.prices, draft.steps, draft.gaps, draft.flags), close_only


def _closes_alone(draft: Draft) -> bool:
    """Also true of what ``to_frame`` makes of closes: an unknown first open, then the previous closes."""
    if np.isfinite(draft.open[0]) or not np.isnan(draft.prices[1:3]).all():
        return False
    return bool((np.isnan(draft.open) | (draft.open == draft.previous_close())).all())
