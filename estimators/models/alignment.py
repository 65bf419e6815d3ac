"""Line up the calendars of two series of bars."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data import Bars, Moves
from estimators.data.frequency import is_intraday

# Rounding a rescaled copy to cents leaves it about this far from a correlation of 1.
_SAME_WITHIN = 1e-4
_SPACING_RATIO = 1.9


@dataclass(frozen=True)
class Calendar:
    """Every date that either series has, and where each series' bars fall in it."""

    index: pd.Index
    rows: tuple[NDArray[np.intp], NDArray[np.intp]]
    notes: tuple[str, ...]

    def spread(self, asset: int, values: Floats, fill: float = np.nan) -> Floats:
        """A value for each bar of ``asset`` (0 or 1) as a value for each date."""
        full = np.full(len(self.index), fill)
        full[self.rows[asset]] = values
        return full

    def moves(self, asset: int, own: Moves) -> Moves:
        """The moves of ``asset`` by date, with NaN where it has no bar."""
        close, low, high = (self.spread(asset, prices) for prices in (own.close, own.low, own.high))
        return Moves(close, low, high, self.spread(asset, own.length, 1), self.spread(asset, own.tick, 0))


def names_of(first: Bars, second: Bars) -> tuple[str, str]:
    """What to call the two series in notes and pictures."""
    if first.symbol and second.symbol and first.symbol != second.symbol:
        return first.symbol, second.symbol
    return "asset 1", "asset 2"


def line_up(first: Bars, second: Bars) -> Calendar:
    """Match bars by time stamp; daily and longer ones by local date; undated ones by position."""
    dated = [isinstance(bars.index, pd.DatetimeIndex) for bars in (first, second)]
    if dated[0] != dated[1]:
        raise InputError("one series has dates and the other has none, so they cannot be lined up")
    if not dated[0]:
        if len(first) != len(second):
            raise InputError(
                f"series without dates line up by position, but have {len(first):,} and {len(second):,} bars"
            )
        index = first.index if first.index.equals(second.index) else pd.RangeIndex(len(first))
        return Calendar(index, (np.arange(len(index)), np.arange(len(index))), ())
    _require_one_frequency(first.index, second.index)
    keys, notes = _keys(first.index, second.index)
    index = keys[0].union(keys[1]).rename(first.index.name)
    if len(index) == len(first) + len(second):
        spans = (" to ".join(bars.index[[0, -1]].astype(str)) for bars in (first, second))
        raise InputError("the two series have no dates in common: one runs {}, the other {}".format(*spans))
    for name, own, other in zip(names_of(first, second), keys, keys[::-1], strict=True):
        notes += _unmatched(name, own, other)
    return Calendar(index, (index.get_indexer(keys[0]), index.get_indexer(keys[1])), notes)


def _require_one_frequency(first: pd.Index, second: pd.Index) -> None:
    if min(len(first), len(second)) < 5:
        return
    # A low quantile, since holidays and bars without trades only ever widen a spacing.
    short, long = sorted(index.to_series().diff().quantile(0.1).round("s") for index in (first, second))
    if long > _SPACING_RATIO * short > pd.Timedelta(0):
        raise InputError(
            f"one series has a bar every {short} and the other every {long}; resample the shorter bars"
        )


def _keys(first: pd.Index, second: pd.Index) -> tuple[tuple[pd.Index, pd.Index], tuple[str, ...]]:
    """What to match on, and a note if that is not the time stamps."""
    comparable = (first.tz is None) == (second.tz is None)
    stamps = (first, second.tz_convert(first.tz) if comparable and first.tz is not None else second)
    days = tuple(index.tz_localize(None).normalize() for index in (first, second))
    if is_intraday(first) or is_intraday(second) or not (days[0].is_unique and days[1].is_unique):
        if not comparable:
            raise InputError("one series has a time zone and the other has none; read both with a timezone")
        return stamps, ()
    if comparable and stamps[0].isin(stamps[1]).sum() >= days[0].isin(days[1]).sum():
        return stamps, ()
    note = "the time stamps differ, so bars are matched by local date; unequal hours lower the correlation"
    return (days[0], days[1]), (note,)


def _unmatched(name: str, own: pd.Index, other: pd.Index) -> tuple[str, ...]:
    alone = own[~own.isin(other)]
    if alone.empty:
        return ()
    before, after = int((alone < other[0]).sum()), int((alone > other[-1]).sum())
    inside = alone[before : len(alone) - after]
    parts = [f"{before:,} before the other begins"] * bool(before)
    parts += [f"{len(inside):,} in between, first on {day}" for day in inside[:1].astype(str)]
    parts += [f"{after:,} after the other ends"] * bool(after)
    return (f"unmatched bars of {name}, which inform it alone: {len(alone):,} ({'; '.join(parts)})",)


def require_distinct(first: Moves, second: Moves) -> None:
    """Refuse aligned moves of which one is a multiple of the other: a copy, a rescaling or an inverse."""
    # The sum of the extremes changes sign with the close when a price is inverted.
    values = np.array([np.append(moves.close, moves.high + moves.low) for moves in (first, second)])
    x, y = values[:, np.isfinite(values).all(axis=0)]
    within = _SAME_WITHIN if len(x) >= 10 else 1e-12
    if abs(x @ y) > (1 - within) * np.sqrt((x @ x) * (y @ y)):
        raise InputError(
            "the two series are the same, up to a scale or an inversion, so their correlation is "
            f"{np.sign(x @ y):.0f}; give two different assets"
        )
