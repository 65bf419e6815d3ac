"""Rules for the rows: oldest first, one for each date, and each with its duration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.frequency import spacing
from estimators.data.options import column_option, option
from estimators.data.raw import Integers, Mask, RawBars

RUN = 20  # a month of days: fewer rows may look wrong by chance


def in_time_order(raw: RawBars) -> RawBars:
    """Drop undated rows and sort. Rows that share a time keep the order in which they happened."""
    if not raw.dated:
        return raw
    raw = _sorted(raw.without(np.asarray(raw.index.isna()), "no-date"))
    return raw.without(_far_from_the_rest(raw.index), "no-date")


def _far_from_the_rest(index: pd.DatetimeIndex) -> Mask:
    """A row or two that lie a decade from all others hold a zero, a column's number or a placeholder."""
    far, few = np.zeros(len(index), bool), max(2, min(len(index) // 100, 100))
    if (
        len(index) > 2 * few
        and max(index[few].year - index[0].year, index[-1].year - index[-few - 1].year) > 10
    ):
        years = max(10, 20 * spacing(index) / 365)
        far[:few] = index[:few].year < index[few].year - years
        far[-few:] = index[-few:].year > index[-few - 1].year + years
    return far


def _sorted(raw: RawBars) -> RawBars:
    times = raw.index.asi8
    falls = times[1:] < times[:-1]
    if not falls.any():
        return raw
    if falls.all():
        return raw.take(slice(None, None, -1))
    _check_days_and_months(raw.index[:5000])
    order = np.arange(len(raw))
    if np.count_nonzero(falls) > np.count_nonzero(times[1:] > times[:-1]):
        order = order[::-1]
    return raw.take(order[np.argsort(times[order], kind="stable")])


def _check_days_and_months(index: pd.DatetimeIndex) -> None:
    """A spreadsheet in another locale swaps day and month wherever it can, and leaves the rest as text."""
    year, month, day = (part.to_numpy(np.int64) for part in (index.year, index.month, index.day))
    as_read = 10_000 * year + 100 * month + day
    swapped = np.where(day <= 12, 10_000 * year + 100 * day + month, as_read)
    if len(index) >= RUN and _turns(as_read) > 5 * _turns(swapped):
        example = index[np.argmax(swapped != as_read)].date()
        raise InputError(
            f"the dates run in order only if {example} and all others with a day up to 12 have their day and "
            "month swapped, as a spreadsheet may do; export them again as yyyy-mm-dd, or see dayfirst "
            "(--dayfirst, --monthfirst)"
        )


def _turns(days: Integers) -> int:
    """The steps against the main direction."""
    return int(min(np.count_nonzero(days[1:] < days[:-1]), np.count_nonzero(days[1:] > days[:-1])))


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
        merging = f", or merge them with {option('resample', 'D')}" if raw.single_prices else ""
        raise InputError(
            f"{conflicts:,} of {len(raw):,} rows repeat a date with other prices; name the column that tells "
            f"them apart with {column_option('symbol')} or {column_option('time')}{merging}"
        )
    spare = last != np.arange(len(raw))
    copies = spare & same
    return raw.without(copies, "duplicate").without(spare[~copies], "conflict")


def with_lengths(raw: RawBars, lengths: object) -> RawBars:
    """A Series with dates is matched by date, and anything else by position."""
    if isinstance(lengths, pd.Series) and isinstance(lengths.index, pd.DatetimeIndex) and raw.dated:
        lengths = lengths[~lengths.index.duplicated()].reindex(raw.index)
    try:
        values = np.array(lengths, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("lengths must be a column's name or an array of numbers") from error
    if values.shape != (len(raw),):
        raise InputError(f"lengths has {values.size:,} values, but there are {len(raw):,} rows")
    return replace(raw, lengths=values)


def with_checked_lengths(raw: RawBars) -> RawBars:
    if (raw.lengths == 1).all():
        return raw
    lengths = np.where(np.isnan(raw.lengths) & np.isnan(raw.prices[3]), 1.0, raw.lengths)
    bad = np.flatnonzero(~(np.isfinite(lengths) & (lengths > 0)))
    if len(bad):
        raise InputError(
            f"lengths must be positive numbers, but that of {raw.index[bad[0]]} is {lengths[bad[0]]}"
        )
    return replace(raw, lengths=lengths)
