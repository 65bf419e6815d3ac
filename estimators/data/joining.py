"""Put later bars after earlier ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.cells.dates import corrected
from estimators.data.raw import Mask, RawBars
from estimators.data.sessions import whole_sessions


def join(first: RawBars, second: RawBars, overlap: bool) -> RawBars:
    if not len(first) or not len(second):
        return first if len(first) else second
    if first.symbol and second.symbol and first.symbol != second.symbol:
        raise InputError(f"cannot join bars of {second.symbol} onto bars of {first.symbol}")
    first, second = _on_one_clock(first, second)
    if first.dated != second.dated:
        raise InputError("cannot join bars that have dates with bars that have none")
    second = replace(second, inputs=second.inputs_named(first.inputs))
    if first.dated:
        _require_no_shorter(first, second)
        second = whole_sessions(_in_zone_of(first, second), first)
        if not len(second):
            return first
        if overlap:
            first = _with_last_bar_finished(first, second)
        second = _news(first, second, overlap)
    index = first.index.append(second.index)
    if not first.dated and not (index.is_unique and index.is_monotonic_increasing):
        index = pd.RangeIndex(len(index))
    return replace(
        first,
        index=index,
        prices=np.concatenate([first.prices, second.prices], axis=1),
        rows=np.concatenate([first.rows, second.rows]),
        lengths=np.concatenate([first.lengths, second.lengths]),
        inputs={name: np.append(values, second.inputs[name]) for name, values in first.inputs.items()},
        levels=first.levels or second.levels,
        symbol=first.symbol or second.symbol,
        signed=first.signed or second.signed,
        remarks=tuple(dict.fromkeys(first.remarks + second.remarks)),
        findings=first.findings + second.findings.moved(len(first) + np.arange(len(second))),
    )


def _on_one_clock(first: RawBars, second: RawBars) -> tuple[RawBars, RawBars]:
    """A saved fit may hold dates that an earlier version misread, or lack those that it overlooked."""
    if first.dated:
        return replace(first, index=corrected(first.index)), second
    if second.dated and any(remark.startswith("no dates") for remark in first.remarks):
        seen = np.flatnonzero(_agree(first.prices[:, -1:], second.prices).all(axis=0))
        second = second.take(slice(seen[-1] + 1 if len(seen) else 0, None))
        second = replace(second, index=pd.RangeIndex(len(second)))
    return first, second


def _require_no_shorter(first: RawBars, second: RawBars) -> None:
    """Refuse the minutes that follow resampled days. Missing bars only ever widen a spacing."""
    if len(first) < 10 or len(second) < 3 or any(np.mean(raw.lengths != 1) > 0.5 for raw in (first, second)):
        return
    least, later = first.index.diff().min(), second.index.diff().median()
    if 2 * later < least:
        raise InputError(
            f"the later bars come every {later}, and the earlier ones at least "
            f"{least} apart; read them with the same resample (--resample)"
        )


def _in_zone_of(first: RawBars, second: RawBars) -> RawBars:
    if (first.index.tz is None) != (second.index.tz is None):
        raise InputError("cannot join dates that have a time zone with dates that have none; set timezone")
    return (
        second if first.index.tz is None else replace(second, index=second.index.tz_convert(first.index.tz))
    )


def _with_last_bar_finished(first: RawBars, second: RawBars) -> RawBars:
    """A bar read before its day or week had ended comes back with the same open and at least its range."""
    (twin,) = second.index.get_indexer(first.index[-1:])
    if twin < 0:
        return first
    old, new = first.prices[:, -1], second.prices[:, twin]
    same = _agree(old, new)
    if same.all() or not (same[0] and new[1] >= old[1] and new[2] <= old[2]):
        return first
    return replace(
        first,
        prices=np.column_stack([first.prices[:, :-1], new]),
        lengths=np.append(first.lengths[:-1], second.lengths[twin]),
        inputs={name: np.append(old[:-1], second.inputs[name][twin]) for name, old in first.inputs.items()},
        remarks=(*first.remarks, "a last bar that was unfinished has been replaced by its later prices"),
    )


def _agree(old: Floats, new: Floats) -> Mask:
    return np.isclose(old, new, rtol=1e-6, atol=0, equal_nan=True)


def _news(first: RawBars, second: RawBars, overlap: bool) -> RawBars:
    """The bars of ``second`` that come after ``first``. Those that overlap it must agree with it."""
    if second.index[0] <= first.index[-1] and not overlap:
        raise InputError(
            f"the later bars begin on {second.index[0]} and so overlap the earlier ones, "
            f"which end on {first.index[-1]}"
        )
    old = np.flatnonzero((second.index >= first.index[0]) & (second.index <= first.index[-1]))
    twins = first.index.get_indexer(second.index[old])
    agree = _agree(first.prices[:, twins], second.prices[:, old])
    # One download may hold a part of a merged bar that the other lacks, or only one of two rival rows.
    merged = first.met("stub", "unfinished", "conflict")[twins] | second.met("stub", "unfinished")[old]
    unread = first.met("no-date")[first.index.searchsorted(second.index[old])]
    revised = old[np.where(twins < 0, ~unread, ~(agree.all(axis=0) | merged))]
    if len(revised):
        raise InputError(
            f"the later bars disagree with the earlier ones on {len(revised):,} shared dates, "
            f"first on {second.index[revised[0]]}; give only bars after {first.index[-1]}, or start afresh"
        )
    if second.index[-1] < first.index[0]:
        raise InputError(f"the later bars end on {second.index[-1]}, before the earlier ones begin")
    return second.take(np.flatnonzero(second.index > first.index[-1]))
