"""Dates written as text, turned into instants without a loop over the rows."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.blocks import in_blocks, on_threads, spans
from estimators.data.cells.days import calendar_days, day_or_year_first, full_year, in_one_order
from estimators.data.cells.shapes import as_text, by_shape, integer, runs
from estimators.data.cells.spelling import Spelling, spelling
from estimators.data.cells.zone_names import OFFSETS
from estimators.data.options import option
from estimators.data.raw import Integers

SECOND = 10**9
NO_OFFSET = np.iinfo(np.int32).min


@dataclass
class Stamps:
    """A column of dates as the local clock showed them."""

    days: np.ndarray
    """datetime64[D], or NaT."""
    clock: Integers
    """Nanoseconds since midnight; negative for an impossible time."""
    offsets: Integers
    """Seconds east of Greenwich, or NO_OFFSET."""
    zone_names: set[str] = field(default_factory=set)


def instants(days: np.ndarray, clock: Integers) -> np.ndarray:
    """Days and times of day as datetime64, in microseconds unless that would lose digits."""
    fine = in_blocks(lambda part: (part // 1000 * 1000 != part) & (part > 0), clock).any()
    ticks = in_blocks(partial(_ticks, 1 if fine else 1000), days, clock)
    return ticks.view("datetime64[ns]" if fine else "datetime64[us]")


def _ticks(nanoseconds: int, days: np.ndarray, clock: Integers) -> Integers:
    ticks = days.view(np.int64) * (86_400 * SECOND // nanoseconds) + clock // nanoseconds
    ticks[np.isnat(days) | (clock < 0)] = np.iinfo(np.int64).min
    return ticks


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
            stamps.zone_names.update(filter(None, [found.zone_name]))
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
        stamps.days[rows] = _settled(parts[:, rows], cells[rows], spellings, dayfirst)
    return stamps


def _settled(
    parts: np.ndarray, cells: np.ndarray, spellings: list[Spelling], dayfirst: bool | None
) -> np.ndarray:
    """The days whose three numbers could be in more than one order."""
    firsts, repeats = runs(parts)
    if all(found.month for found in spellings):
        days = day_or_year_first(*parts[:, firsts])
    else:
        dotted = all(found.dotted for found in spellings)
        days = in_one_order(parts[:, firsts], cells[firsts], dayfirst, dotted)
    return np.repeat(days, repeats)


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
        return clock, OFFSETS.get(found.zone_name or "", NO_OFFSET)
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
    return [full_year(numbers[0]), numbers[1], numbers[2] if len(numbers) == 3 else ones], True


def parse_with_format(cells: np.ndarray, pattern: str) -> pd.DatetimeIndex:
    try:
        texts = pd.Index([as_text(cell).strip() for cell in cells])
        return pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', pattern)} is not a strptime pattern: {error}") from error
