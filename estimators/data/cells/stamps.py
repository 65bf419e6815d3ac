"""Dates written as text, turned into instants without a loop over the rows."""

import re
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.blocks import in_blocks, on_threads, spans
from estimators.data.cells.names import key
from estimators.data.cells.numbers import as_text, by_shape, integer, runs, shape_of
from estimators.data.options import excerpt, option
from estimators.data.raw import Integers, Mask

# Hours east of Greenwich. CST and IST each have several meanings, so they are not here.
_HOURS = {
    -10: "HST",
    -8: "PST",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT",
    -4: "EDT",
    -3: "BRT",
    0: "WET",
    1: "CET MEZ BST WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK IDT",
    8: "HKT SGT AWST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
OFFSETS = {name: 3600 * hours for hours, names in _HOURS.items() for name in names.split()}
_REGIONS = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
}


def winter_offset(name: str, beside: set[str]) -> int | None:
    """The offset of a name like CST, where CDT stands beside it."""
    summer = name.replace("ST", "DT")
    return OFFSETS[summer] - 3600 if summer in beside and summer in OFFSETS else None


def zone_called(name: str) -> ZoneInfo | None:
    """The zone with an IANA name, or one like ET that holds all year."""
    try:
        return ZoneInfo(_REGIONS.get(name, name))
    except (KeyError, ValueError, OSError):
        return None


# How each month's name begins in English, Spanish, Portuguese, French, German, Polish and Italian.
MONTHS = (
    "jan ene sty gen",
    "feb fev lut",
    "mar mrz maer",
    "apr abr avr kwi",
    "may mai maj mag",
    "jun juin cze giu",
    "jul juil lip lug",
    "aug ago aou sie",
    "sep set wrz",
    "oct out okt paz ott",
    "nov lis",
    "dec dic dez gru",
)
_MERIDIEM = r"[ap]\.? ?m\b\.?|[上下]午"
_TIME = re.compile(
    rf"(?P<early>[上下]午)?\s*(?<!0)(?P<hour>00?)(?:[:h时時](?P<minute>00)分?"
    rf"(?::?(?P<second>00)秒?(?:[.,:](?P<fraction>0+))?)?|(?=[ -]?(?:{_MERIDIEM})))"
    rf"(?:[ -]?(?P<late>{_MERIDIEM}))?",
    re.IGNORECASE,
)
# A time without colons is known by following a whole date.
_PACKED_TIME = re.compile(
    r"(?:0{8}|0{4}[-./]00[-./]00|00[-./]00[-./]0{4})[ T_-](?P<hour>00)(?:[.-]?(?P<minute>00)"
    r"(?:[.-]?(?P<second>00)(?:\.?(?P<fraction>0+))?)?)?(?![0:]|[ -]?[AaPp]\.?[Mm])"
)
_ZONE = re.compile(
    r"\s*(?P<utc>Z\b|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?(?!0))?"
    r"(?:\s*[(\[]?(?!(?:SAT|OCT|OKT|OTT|OUT|SEPT?|SET|AOUT|LUT|MRZ|DEZ|PAZ|WRZ|AUGUST)\b)"
    r"(?P<name>[A-Z]{1,5}[TZK]\b|[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+))?"
)


@dataclass(frozen=True)
class Spelling:
    """The characters that hold each field."""

    numbers: tuple[range, ...]
    """The year, month and day, as far as they are numbers, in the order of the text."""
    month: int | None
    """The month, if it is named."""
    clock: dict[str, range]
    """The hour, minute, second and fraction, and the hours and minutes of the UTC offset."""
    meridiem: str | None
    zone_sign: int | None
    """1 east of Greenwich, -1 west, None without an offset."""
    zone_name: str | None
    """A name such as EST or America/New_York, where there is no offset."""
    dotted: bool
    era: int
    """The year before the first of a Japanese era, or 0."""


def is_date(text: str) -> bool:
    found = spelling(shape_of(text))
    return found is not None and bool(found.numbers) and not text.strip().isdigit()


def is_time(text: str) -> bool:
    found = spelling(shape_of(text))
    return found is not None and not found.numbers


@lru_cache(maxsize=4096)
def spelling(shape: str) -> Spelling | None:
    """Read the shape of a date, a time of day, or both."""
    clock: dict[str, range] = {}
    meridiem = sign = zone_name = None
    if time := _PACKED_TIME.search(shape) or _TIME.search(shape):
        zone = _ZONE.match(shape, time.end())
        assert zone is not None
        for match, names in ((time, ("hour", "minute", "second", "fraction")), (zone, ("hours", "minutes"))):
            clock |= {name: range(*match.span(name)) for name in names if match[name]}
        if half := time.groupdict().get("early") or time.groupdict().get("late"):
            meridiem = "pm" if half[0] in "pP下" else "am"
        sign = -1 if zone["sign"] == "-" else 1 if zone["sign"] or zone["utc"] else None
        zone_name = None if sign else zone["name"]
        start = time.start("hour")
        shape = shape[:start] + " " * (zone.end() - start) + shape[zone.end() :]
    if re.search(r"[;|\t$%]|0,0|^0+['^-]00[.']0+$", shape):  # the last is a quote in 32nds
        return None
    text = re.findall(r"[^\W\d_]+", shape)
    month = next(filter(None, map(_month, reversed(text))), None)  # the last: "mar" is also a Tuesday
    if month == 3 and len(re.findall("0+", shape)) == 3:  # a Tuesday, before a date in numbers
        month = None
    numbers = _date_numbers(shape, month, [word for word in text if word not in "T年月日"])
    if numbers is None or not (numbers or clock):
        return None
    dotted, era = bool(re.search(r"0\. ?00?\. ?0", shape)), JAPANESE_ERAS.get("".join(text[:1]), 0)
    if len(numbers) != 3 or shape.lstrip()[0] == "0" or len(numbers[0]) > 2:
        era = 0
    return Spelling(numbers, month, clock, meridiem, sign, zone_name, dotted, era)


def _month(word: str) -> int | None:
    name = key(word)
    return next((n for n, starts in enumerate(MONTHS, 1) if name.startswith(tuple(starts.split()))), None)


def _date_numbers(shape: str, month: int | None, words: list[str]) -> tuple[range, ...] | None:
    runs = tuple(range(*run.span()) for run in re.finditer("0+", shape))
    sizes = "".join(str(min(len(run), 9)) for run in runs).replace("1", "2")
    if month:
        return runs if sizes in ("24", "42", "22", "4", "2") else None
    if sizes in ("422", "224", "222", "322", ""):
        return runs
    if sizes in ("42", "24") and not words and re.search("0[-/年]0", shape):
        return runs
    return runs if sizes in ("8", "6") and not words and not re.search("[.,]", shape) else None


TAIWAN, THAI = 1911, 543  # years by which these calendars are behind and ahead
THAI_YEARS = range(2400, 2700)
JAPANESE_ERAS = {"S": 1925, "昭和": 1925, "H": 1988, "平成": 1988, "R": 2018, "令和": 2018}
MONTH_STARTS = np.arange("1000-01", "10000-02", dtype="datetime64[M]").astype("datetime64[D]").view(np.int64)


def calendar_days(year: Integers, month: Integers, day: Integers) -> np.ndarray:
    """datetime64[D], with NaT for dates that do not exist."""
    if (thai := (year >= THAI_YEARS.start) & (year < THAI_YEARS.stop)).any():
        year = year - THAI * thai
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000) & (year < 10_000)
    months = np.where(valid, (year - 1000) * 12 + month - 1, 0)
    days = MONTH_STARTS[months] + day - 1
    return np.where(valid & (days < MONTH_STARTS[months + 1]), days, np.iinfo(np.int64).min).view(
        "datetime64[D]"
    )


def full_year(year: Integers) -> Integers:
    """Two digits mean the latest such year that is not in the future."""
    if year.min() >= 100:
        return year
    return np.where(year >= 100, year, year + np.where(year + 2000 <= date.today().year + 1, 2000, 1900))


def days_of(year: Integers, month: Integers, day: Integers, *, year_first: bool) -> np.ndarray:
    """As `calendar_days`, for years that may be short, and so of another calendar. The weekends tell."""

    def faults(days: np.ndarray) -> int:
        return int(np.count_nonzero(np.isnat(days) | ~np.is_busday(days)))

    short = (year > 31) & (year < 200)
    if not short.any() or year.max() >= 200:
        return calendar_days(full_year(year), month, day)
    if year.max() >= 100:  # a few programs count from 1900
        return min((calendar_days(year + start, month, day) for start in (TAIWAN, 1900)), key=faults)
    usual = calendar_days(full_year(year), month, day)
    other = calendar_days(year + (TAIWAN if year_first else 2500 - THAI), month, day)
    shut = "Sat" if year.max() >= 70 else "Sat Sun"  # no file of a market that trades on Sundays is so old
    doubtful = (np.isnat(usual) & ~np.isnat(other)).any() or np.is_busday(usual, shut).sum() >= 3
    past = (other[~np.isnat(other)] <= np.datetime64(date.today())).all()
    return other if doubtful and past and 5 * faults(other) < faults(usual) else usual


def in_one_order(parts: np.ndarray, cells: np.ndarray, dayfirst: bool | None, dotted: bool) -> np.ndarray:
    """Choose one order of day, month and year for the whole column."""
    first, second, third = parts
    if np.median(first) > 31:
        return days_of(first, second, third, year_first=True)
    if dayfirst is None and third.max() >= 100 and (first.max() > 12) != (second.max() > 12):
        dayfirst = bool(first.max() > 12) if max(first.max(), second.max()) <= 31 else None
    if dayfirst is not None:
        return days_of(third, *((second, first) if dayfirst else (first, second)), year_first=False)
    by_day, by_month = (
        days_of(third, second, first, year_first=False),
        calendar_days(full_year(third), first, second),
    )
    if third.max() < 100:
        by_year = calendar_days(full_year(first), second, third)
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


def day_or_year_first(first: Integers, month: Integers, last: Integers) -> np.ndarray:
    """21-Feb-22 has the day first, unless the dates run far more evenly with the year first."""
    by_day, by_year = (
        calendar_days(full_year(last), month, first),
        calendar_days(full_year(first), month, last),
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
    if found.era:
        return [numbers[0] + found.era, *numbers[1:]], True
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
        if "%Y" in pattern:  # in the Thai year itself, 29 February may not exist
            texts = texts.str.replace(
                r"(?<![\d.])25\d\d(?!\d)", lambda year: str(int(year[0]) - THAI), regex=True
            )
        return pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', pattern)} is not a strptime pattern: {error}") from error
