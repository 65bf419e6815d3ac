"""Rules for the rows: oldest first, and one for each date."""

import numpy as np

from estimators.data.options import column_option, option
from estimators.data.raw import RawBars
from estimators.errors import InputError

RUN = 20


def in_time_order(raw: RawBars) -> RawBars:
    """Drop undated rows and sort. Rows that share a time keep the order in which they happened."""
    if not raw.dated:
        return raw
    raw = raw.without(np.asarray(raw.index.isna()), "no-date")
    times = raw.index.asi8
    falls = times[1:] < times[:-1]
    if not falls.any():
        return raw
    if falls.all():
        return raw.take(slice(None, None, -1))
    order = np.arange(len(raw))
    if np.count_nonzero(falls) > np.count_nonzero(times[1:] > times[:-1]):
        order = order[::-1]
    return raw.take(order[np.argsort(times[order], kind="stable")])


def one_row_per_date(raw: RawBars) -> RawBars:
    """Of the rows of one date keep the fullest, and of those the last, which is often a correction."""
    if not raw.dated or (raw.index.asi8[1:] != raw.index.asi8[:-1]).all():
        return raw
    date = np.concatenate([[0], np.cumsum(np.diff(raw.index.asi8) != 0)])
    raw = raw.take(np.lexsort((raw.prices[1] != raw.prices[2], (np.abs(raw.prices) > 0).sum(axis=0), date)))
    last = np.flatnonzero(np.diff(date, append=date[-1] + 1))[date]
    kept = raw.prices[:, last]
    same = ((raw.prices == kept) | np.isnan(raw.prices)).all(axis=0)
    conflicts = np.count_nonzero(~same)
    far = np.unique(date[np.abs(raw.prices[3] - kept[3]) > 0.05 * np.abs(kept[3])])
    another_series = bool((far[RUN - 1 :] - far[: 1 - RUN] < 2 * RUN).any())  # corrections are few, or small
    if another_series or conflicts >= max(5, 0.25 * len(raw)):
        merging = f", or merge them with {option('resample', 'D')}" * bool(np.isnan(raw.prices[:3]).all())
        raise InputError(
            f"{conflicts:,} of {len(raw):,} rows repeat a date with other prices; name the column that tells "
            f"them apart with {column_option('symbol')} or {column_option('time')}{merging}"
        )
    spare = last != np.arange(len(raw))
    copies = spare & same
    return raw.without(copies, "duplicate").without(spare[~copies], "conflict")
