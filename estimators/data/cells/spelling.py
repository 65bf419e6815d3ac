"""Where the fields of a date sit in its text."""

import re
from dataclasses import dataclass
from functools import lru_cache

from estimators.data.cells.names import key
from estimators.data.cells.shapes import shape_of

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
    if re.search(r"[;|\t$%]|0,0", shape):
        return None
    text = re.findall(r"[^\W\d_]+", shape)
    month = next(filter(None, map(_month, reversed(text))), None)  # the last: "mar" is also a Tuesday
    if month == 3 and len(re.findall("0+", shape)) == 3:  # a Tuesday, before a date in numbers
        month = None
    numbers = _date_numbers(shape, month, [word for word in text if word not in "T年月日"])
    if numbers is None or not (numbers or clock):
        return None
    return Spelling(
        numbers, month, clock, meridiem, sign, zone_name, bool(re.search(r"0\. ?00?\. ?0", shape))
    )


def _month(word: str) -> int | None:
    name = key(word)
    return next((n for n, starts in enumerate(MONTHS, 1) if name.startswith(tuple(starts.split()))), None)


def _date_numbers(shape: str, month: int | None, words: list[str]) -> tuple[range, ...] | None:
    runs = tuple(range(*run.span()) for run in re.finditer("0+", shape))
    sizes = "".join(str(min(len(run), 9)) for run in runs).replace("1", "2")
    if month:
        return runs if sizes in ("24", "42", "22", "4", "2") else None
    if sizes in ("422", "224", "222", ""):
        return runs
    if sizes in ("42", "24") and not words and re.search("0[-/年]0", shape):
        return runs
    return runs if sizes in ("8", "6") and not words and not re.search("[.,]", shape) else None
