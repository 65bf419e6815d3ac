"""Dates written as text, turned into instants without a loop over the rows."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from estimators.data.blocks import in_blocks, on_threads, spans
from estimators.data.cells.shapes import as_text, by_shape, integer, runs
from estimators.data.cells.spelling import Spelling, spelling
from estimators.data.options import excerpt, option
from estimators.data.raw import Integers, Mask
from estimators.errors import InputError

SECOND = 10**9
NO_OFFSET = np.iinfo(np.int32).min
MONTH_STARTS = np.arange("1000-01", "10000-02", dtype="datetime64[M]").astype("datetime64[D]").view(np.int64)


@dataclass
class Stamps:
    """A column of dates as the local clock showed them."""

    days: np.ndarray
    """datetime64[D], or NaT."""
    clock: Integers
    """Nanoseconds since midnight; negative for an impossible time."""
    offsets: Integers
    """Seconds east of Greenwich, or NO_OFFSET."""


def calendar_days(year: Integers, month: Integers, day: Integers) -> np.ndarray:
    """datetime64[D], with NaT for dates that do not exist."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000) & (year < 10_000)
    months = np.where(valid, (year - 1000) * 12 + month - 1, 0)
    days = MONTH_STARTS[months] + day - 1
    return np.where(valid & (days < MONTH_STARTS[months + 1]), days, np.iinfo(np.int64).min).view(
        "datetime64[D]"
    )


def instants(days: np.ndarray, clock: Integers) -> np.ndarray:
    """Days and times of day as datetime64, in microseconds unless that would lose digits."""
    return in_blocks(_instants, days, clock)


def _instants(days: np.ndarray, clock: Integers) -> np.ndarray:
    micro = clock // 1000
    fine = bool(((micro * 1000 != clock) & (clock > 0)).any())
    values = days.view(np.int64) * (86_400 * (SECOND if fine else 10**6)) + (clock if fine else micro)
    values[np.isnat(days) | (clock < 0)] = np.iinfo(np.int64).min
    return values.view("datetime64[ns]" if fine else "datetime64[us]")


def parse_stamps(cells: np.ndarray, dayfirst: bool | None) -> Stamps:
    count = len(cells)
    stamps = Stamps(np.empty(count, "datetime64[D]"), np.empty(count, np.int64), np.empty(count, np.int32))
    unsettled, parts = np.zeros(count, bool), np.zeros((3, count), np.int32)

    def read_part(part: slice) -> list[Spelling]:
        """Gives the spellings whose order is not settled."""
        stamps.days[part], stamps.clock[part], stamps.offsets[part] = "NaT", -1, NO_OFFSET
        open_ = []
        for shape, rows, codes in by_shape(cells[part]):
            if (found := spelling(shape)) is None:
                continue
            stamps.clock[part][rows], stamps.offsets[part][rows] = _clock(found, codes)
            firsts, repeats = _runs_of_one_day(found, codes)
            fields, settled = _date_fields(found, codes.take(firsts, axis=0))
            if settled:
                stamps.days[part][rows] = np.repeat(calendar_days(*fields), repeats)
            elif fields:
                unsettled[part][rows], parts[:, part][:, rows] = True, np.repeat(fields, repeats, axis=1)
                open_.append(found)
        return open_

    jobs = [(part,) for part in spans(count)]
    if spellings := [found for part in on_threads(read_part, jobs) for found in part]:
        rows = slice(None) if unsettled.all() else unsettled
        if all(found.month for found in spellings):
            stamps.days[rows] = _day_or_year_first(*parts[:, rows])
        else:
            dotted = all(found.dotted for found in spellings)
            stamps.days[rows] = _settle(parts[:, rows], cells[rows], dayfirst, dotted)
    return stamps


def _runs_of_one_day(found: Spelling, codes: np.ndarray) -> tuple[Integers, Integers]:
    """The first row and the length of each. Short bars repeat a day, which need be read only once."""
    columns: list[np.ndarray] = []
    for run in found.numbers:
        size = len(run) * codes.itemsize
        digits = codes[:, run.start : run.stop]
        columns.extend((digits.view(f"u{size}") if size in (2, 4, 8) else digits).T)
    return runs(columns or [np.zeros(len(codes), bool)])


def _clock(found: Spelling, codes: np.ndarray) -> tuple[Integers | int, Integers | int]:
    if not found.clock:
        return 0, NO_OFFSET
    hour, minute, second = (
        integer(codes, found.clock.get(name, [])) for name in ("hour", "minute", "second")
    )
    if found.meridiem:
        hour = hour % 12 + 12 * (found.meridiem == "pm")
    clock = ((hour * 60 + minute) * 60 + second).astype(np.int64) * SECOND
    if fraction := found.clock.get("fraction", range(0))[:9]:
        clock += integer(codes, fraction).astype(np.int64) * 10 ** (9 - len(fraction))
    clock[(hour > 24) | (minute > 59) | (second > 60)] = -1
    if found.zone_sign is None:
        return clock, NO_OFFSET
    hours, minutes = (integer(codes, found.clock.get(name, [])) for name in ("hours", "minutes"))
    return clock, found.zone_sign * (hours * 60 + minutes) * 60


def _date_fields(found: Spelling, codes: np.ndarray) -> tuple[list[Integers], bool]:
    """The year, month and day and True, or three numbers in the order of the text and False."""
    places, ones = found.numbers, np.ones(len(codes), np.int64)
    if len(places) == 1 and not found.month:
        run = places[0]
        year_first = len(run) == 8 and np.mean(integer(codes, run[4:6]) <= 12) > 0.5
        places = (run[:4], run[4:6], run[6:]) if year_first else (run[:2], run[2:4], run[4:])
    numbers = [integer(codes, run) for run in places]
    if not places or (len(places) == 3 and len(places[0]) < 4):
        return numbers, False
    if found.month and len(places) == 2 and max(map(len, places)) < 4:
        return [numbers[0], found.month * ones, numbers[1]], False
    if len(places[0]) < 4:
        numbers.reverse()
    if found.month:
        numbers.insert(1, found.month * ones)
    return [_full_year(numbers[0]), numbers[1], numbers[2] if len(numbers) == 3 else ones], True


def _full_year(year: Integers) -> Integers:
    """Two digits mean the latest such year that is not in the future."""
    if year.min() >= 100:
        return year
    return np.where(year >= 100, year, year + np.where(year + 2000 <= date.today().year + 1, 2000, 1900))


def _settle(parts: np.ndarray, cells: np.ndarray, dayfirst: bool | None, dotted: bool) -> np.ndarray:
    """Choose one order of day, month and year for the whole column."""
    first, second, third = parts
    year = _full_year(third)
    if dayfirst is None and third.max() >= 100 and (first.max() > 12) != (second.max() > 12):
        dayfirst = bool(first.max() > 12) if max(first.max(), second.max()) <= 31 else None
    if dayfirst is not None:
        return in_blocks(calendar_days, year, *((second, first) if dayfirst else (first, second)))
    by_day, by_month = calendar_days(year, second, first), calendar_days(year, first, second)
    if third.max() < 100:
        by_year = calendar_days(_full_year(first), second, third)
        if _disorder(by_year) < min(_disorder(by_day), _disorder(by_month)) / 5:
            return by_year
    only_day, only_month = np.isnat(by_month) & ~np.isnat(by_day), np.isnat(by_day) & ~np.isnat(by_month)
    if only_day.any() and only_month.any():
        raise InputError(
            f"the dates put the day first in {_first(cells, only_day)} but the month first in "
            f"{_first(cells, only_month)}; write them all one way"
        )
    if only_month.any():
        return by_month
    customary = dotted and (_is_regular(by_day) or not _is_regular(by_month))  # few write month.day.year
    if only_day.any() or customary or (first == second).all():
        return by_day
    raise InputError(
        f"dates like {_first(cells, first != second)} may have the day or the month first; "
        "say which with dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
    )


def _day_or_year_first(first: Integers, month: Integers, last: Integers) -> np.ndarray:
    """21-Feb-22 has the day first, unless the dates run far more evenly with the year first."""
    by_day, by_year = (
        calendar_days(_full_year(last), month, first),
        calendar_days(_full_year(first), month, last),
    )
    return by_year if _disorder(by_year) < _disorder(by_day) / 5 else by_day


def _is_regular(days: np.ndarray) -> bool:
    """Trading days, or evenly spaced."""
    pauses = np.diff(np.unique(days[~np.isnat(days)].view(np.int64)))
    return not len(pauses) or bool(pauses.max() <= max(5, 1.5 * pauses.min()))


def _disorder(days: np.ndarray) -> float:
    """The distance that the dates travel, which is least when they are read rightly."""
    missing = np.isnat(days)
    return np.inf if missing.mean() > 0.05 else float(np.abs(np.diff(days[~missing].view(np.int64))).sum())


def _first(cells: np.ndarray, rows: Mask) -> str:
    return excerpt(as_text(cells[rows.argmax()])).strip()


def parse_with_format(cells: np.ndarray, pattern: str) -> pd.DatetimeIndex:
    try:
        texts = pd.Index([as_text(cell).strip() for cell in cells])
        return pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', pattern)} is not a strptime pattern: {error}") from error
