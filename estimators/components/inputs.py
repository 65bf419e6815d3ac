"""What is known of a bar before it begins: its date, and the user's inputs on that date."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.components.returns import closes_only
from estimators.core.arrays import Values
from estimators.core.errors import InputError
from estimators.data import Moves
from estimators.data.frequency import spacing

_RECENT_DAYS = 70  # ten of each weekday show the usual hours, and follow a change in them
_LAST_YEAR = 2200  # stamps in nanoseconds end in 2262, and the bars to come may be sparser than the past ones
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)

Future: TypeAlias = pd.DataFrame | pd.Series | pd.Index | Sequence[object] | None
"""The dates of the next bars, or a table of their inputs by date."""


def checked_inputs(option: str, inputs: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A table of floats with names for columns, in the order of its dates."""
    if not isinstance(inputs, pd.DataFrame | pd.Series):
        raise InputError(f"{option} must be a DataFrame indexed by date, not a {type(inputs).__name__}")
    frame = pd.DataFrame(inputs).rename(columns=str)
    if not isinstance(frame.index, pd.DatetimeIndex) and not pd.api.types.is_numeric_dtype(frame.index):
        try:
            frame.index = (
                frame.index.to_timestamp() if hasattr(frame.index, "freq") else pd.DatetimeIndex(frame.index)
            )
        except (TypeError, ValueError):
            raise InputError(f"{option} must be indexed by date, and {frame.index[0]!r} is none") from None
    for kind, labels in (("column", frame.columns), ("date", frame.index)):
        if labels.has_duplicates:
            raise InputError(f"{option} has the {kind} {labels[labels.duplicated()][0]} twice")
    for name, column in frame.items():
        if not (pd.api.types.is_numeric_dtype(column) or column.dropna().map(np.isreal).all()):
            raise InputError(f"the column {name!r} of {option} must hold numbers")
    return frame.astype(float).sort_index()


def inputs_at(index: pd.Index, inputs: pd.DataFrame) -> pd.DataFrame:
    """The rows for these bars, with NaN where there is none.

    They are matched by time stamp. One row a day is matched by local date, unless the stamps agree.
    """
    dated = isinstance(index, pd.DatetimeIndex), isinstance(inputs.index, pd.DatetimeIndex)
    if dated[0] != dated[1]:
        lacking = "the inputs" if dated[0] else "the bars"
        raise InputError(f"{lacking} have no dates, so the inputs cannot be matched with the bars")
    if not dated[0]:
        return inputs.reindex(index)
    if index.tz is not None and inputs.index.tz is not None:
        # One row a day may stamp whole days, whose midnight can fall on a bar of another date by chance.
        same_instants = index.isin(inputs.index).mean() > 0.5
        if same_instants or not _dates(inputs.index).is_unique:
            return inputs.reindex(index)
    local = inputs.index.tz_localize(None)
    if _dates(local).is_unique:
        return inputs.set_axis(_dates(local)).reindex(_dates(index)).set_axis(index)
    return inputs.set_axis(local)[~local.duplicated()].reindex(index.tz_localize(None)).set_axis(index)


def with_inputs(moves: Moves, table: pd.DataFrame, advice: str) -> Moves:
    """``moves`` with the columns of ``table``, which must have a value for every bar."""
    for name, column in table.items():
        if (missing := ~np.isfinite(column)).any():
            first = table.index[missing].astype(str)[0]
            raise InputError(
                f"the input {name!r} has no value for {missing.sum():,} of {len(table):,} bars, "
                f"the first at {first}; {advice}"
            )
    return replace(moves, inputs={str(name): column.to_numpy() for name, column in table.items()})


def checked_future(future: Future) -> pd.DataFrame:
    """As a table by date, which has no columns if only dates were given."""
    if np.isscalar(future):
        raise InputError(f"future must be a list of dates or a table by date, not {future!r}")
    is_table = isinstance(future, pd.DataFrame | pd.Series)
    return checked_inputs("future", future if is_table else pd.DataFrame(index=future))


def later_than(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The rows of ``table`` after the last of ``index``, on its clock. Without dates, all of them."""
    if not isinstance(index, pd.DatetimeIndex) or not isinstance(table.index, pd.DatetimeIndex):
        return table.set_axis(next_dates(index, len(table)))
    if index.tz is not None and table.index.tz is not None:
        table = table.tz_convert(index.tz)
    else:
        table = table.set_axis(_localised(table.index.tz_localize(None), index))
    return table[table.index > index[-1]]


def unobserved(index: pd.Index, lengths: Values = 1.0) -> Moves:
    """Bars at these dates, of which no price is known."""
    dates = index.tz_localize(None).to_numpy() if isinstance(index, pd.DatetimeIndex) else None
    return replace(closes_only(np.full(len(index), np.nan), lengths), dates=dates)


def next_dates(index: pd.Index, count: int) -> pd.Index:
    """The time stamps of the next bars, if the market keeps its recent weekly hours and has no holiday."""
    if not isinstance(index, pd.DatetimeIndex):
        return pd.RangeIndex(index[-1] + 1, index[-1] + 1 + count)
    days = max(spacing(index), (index[-1] - index[0]).days / len(index))
    if len(index) > 1 and count > (most := int((_LAST_YEAR - index[-1].year) * 365 / days)):
        raise InputError(f"horizon can be at most {most:,} here, since dates end soon after {_LAST_YEAR}")
    local = index.tz_localize(None)
    step = pd.Series(local).diff().tail(50).median()
    ahead = np.arange(1, count + 1)
    if step > 25 * _DAY:
        months = pd.offsets.MonthEnd if local[-1].is_month_end else lambda n: pd.DateOffset(months=n)
        stamps = pd.DatetimeIndex([local[-1] + months(int(n)) for n in ahead * round(step / _DAY / 30.4)])
    elif step >= 5 * _DAY:
        stamps = local[-1] + pd.to_timedelta(ahead * step.to_timedelta64())
    else:
        slots = _weekly_slots(local[local > local[-1] - _RECENT_DAYS * _DAY], intraday=step < 0.9 * _DAY)
        monday = local[-1].normalize() - local[-1].day_of_week * _DAY
        weeks = np.arange(int(1.01 * count) // len(slots) + 3)[:, None] * _WEEK.to_timedelta64()
        stamps = pd.DatetimeIndex((monday.to_datetime64() + weeks + slots).ravel())
    stamps = _localised(stamps, index)
    return stamps[stamps > index[-1]].unique()[:count]


def _weekly_slots(recent: pd.DatetimeIndex, intraday: bool) -> NDArray[np.timedelta64]:
    """The times since Monday's midnight at which there usually is a bar."""
    days = _dates(recent)
    clock = recent - days if intraday else pd.TimedeltaIndex([recent[-1] - days[-1]] * len(recent))
    weeks = max((days[-1] - days[0]) / _WEEK, 1)
    slots = pd.DataFrame({"weekday": days.day_of_week, "clock": clock})
    if weeks < 2:  # too few days to tell one weekday's hours from another's
        weekdays = range(7 if (days.day_of_week == 5).any() else 5)
        return np.array(
            [day * _DAY + time for day in weekdays for time in clock.unique().sort_values()], "m8[ns]"
        )
    counts = slots.value_counts().sort_index()
    usual = counts.index[counts >= min(weeks / 2, counts.max())]
    return np.array([day * _DAY + time for day, time in usual], "m8[ns]")


def _localised(stamps: pd.DatetimeIndex, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """In the zone of ``index``. The hour that the clocks skip falls on the next one's stamps."""
    return stamps.tz_localize(index.tz, ambiguous=np.zeros(len(stamps), bool), nonexistent="shift_forward")


def _dates(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return index.tz_localize(None).normalize()
