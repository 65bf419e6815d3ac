"""A column of dates, with or without a column of times, as an index."""

from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from estimators.data.cells.numbers import is_blank, is_number, parse_numbers, vote_on_mark
from estimators.data.cells.serials import UNITS, number_style, packed_clock, parse_serials
from estimators.data.cells.shapes import as_text, cells_of
from estimators.data.cells.stamps import NO_OFFSET, Stamps, instants, parse_stamps, parse_with_format
from estimators.data.options import Options, option
from estimators.data.raw import Integers
from estimators.errors import InputError

# Offsets that change with the season are matched to one of these, so that days end at local midnight.
EXCHANGE_ZONES = """America/New_York America/Chicago Europe/London Europe/Berlin Europe/Helsinki
    Australia/Sydney Pacific/Auckland America/Los_Angeles America/Denver America/Sao_Paulo America/Santiago
    America/Mexico_City Asia/Jerusalem Europe/Moscow"""


def parse_dates(dates: pd.Series, times: pd.Series | None, options: Options) -> pd.DatetimeIndex:
    """NaT marks a cell that is not a date."""
    offsets, universal = None, False
    numbers = None if "%" in (options.date_format or "") else as_numbers(dates)
    if options.date_format not in (None, "excel", *UNITS) and "%" not in str(options.date_format):
        raise InputError("date_format is a strptime pattern such as %d/%m/%Y, or s, ms, us, ns or excel")
    if dates.dtype.kind == "M":
        index = pd.DatetimeIndex(dates)
    elif numbers is not None and (style := options.date_format or number_style(numbers)):
        index, universal = parse_serials(numbers, style), style not in ("packed", "excel")
    elif options.date_format:
        index = parse_with_format(_texts(dates), options.date_format)
    else:
        stamps = parse_stamps(_texts(dates), options.dayfirst)
        index, offsets = pd.DatetimeIndex(instants(stamps.days, stamps.clock), copy=False), stamps.offsets
    if times is not None:
        clock = _time_of_day(times)
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        zone, index, offsets = index.tz, pd.DatetimeIndex(instants(days, clock.clock)), clock.offsets
        if zone is not None:
            index, offsets = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT"), None
    if offsets is not None and (offsets != NO_OFFSET).any():
        index = _with_offsets(index, offsets)
    if options.timezone:
        index = _in_zone(index.tz_localize("UTC") if universal else index, options.timezone)
    return index.rename("date")


def as_numbers(column: pd.Series) -> np.ndarray | None:
    """The column as numbers, if that is what it mostly holds."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=np.int64 if column.dtype.kind != "f" and not column.hasnans else float)
    if column.dtype.kind not in "OS":
        return None
    sample = [text for text in map(as_text, column.array[:: max(1, len(column) // 20)]) if not is_blank(text)]
    if sum(map(is_number, sample)) <= len(sample) / 2 or any(text[0] == "0" != text for text in sample):
        return None
    if all(text.isdigit() and len(text) > 15 for text in sample):
        return as_numbers(pd.to_numeric(pd.Series(map(as_text, column.array)), errors="coerce"))
    return parse_numbers(column, vote_on_mark(sample) or ".")[0]


def _texts(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":  # 1022024 has lost the zero of 01022024
        whole = column.fillna(0).astype(np.int64).astype(str)
        column = whole.str.zfill(8 if column.max() >= 1e6 else 6)
    return cells_of(column)


def _time_of_day(times: pd.Series) -> Stamps:
    numbers = parse_numbers(times)[0] if any(is_number(as_text(cell)) for cell in times.array[:20]) else None
    if times.dtype.kind == "m":
        clock = times.to_numpy(dtype="timedelta64[ns]").view(np.int64)
    elif numbers is None or np.isnan(numbers).mean() > 0.5:
        stamps = parse_stamps(cells_of(times), dayfirst=True)
        if (stamps.clock < 0).any():  # a spreadsheet leaves out midnight
            stamps.clock[[is_blank(as_text(cell)) for cell in times.array]] = 0
        return stamps
    elif (top := np.nanmax(numbers)) < 1:  # a spreadsheet's fraction of a day
        clock = np.rint(np.nan_to_num(numbers, nan=-1) * 86_400_000).astype(np.int64) * 10**6
    else:  # hh, hhmm, hhmmss or hhmmss and milliseconds
        scale = 10**7 if top <= 24 else 10**5 if top <= 2400 else 10**3 if top <= 240_000 else 1
        seconds, fraction = np.divmod(np.rint(np.nan_to_num(numbers, nan=-1) * scale).astype(np.int64), 1000)
        whole = packed_clock(seconds)
        clock = np.where(whole < 0, -1, whole + fraction * 10**6)
    return Stamps(np.empty(0), clock, np.full(len(clock), NO_OFFSET))


def _with_offsets(local: pd.DatetimeIndex, offsets: Integers) -> pd.DatetimeIndex:
    known = np.flatnonzero(local.notna()) if local.hasnans else slice(None)
    second = np.timedelta64(1, "s") // np.timedelta64(1, local.unit)
    if not any((part % (86_400 * second)).any() for part in np.split(local.asi8[known], [100])):
        return local  # local midnights are plain dates
    offsets = offsets[known]
    if offsets.min() == NO_OFFSET:
        raise InputError("some dates have a UTC offset and some have none; write them all one way")
    ticks = local.asi8.copy()
    ticks[known] -= offsets * np.int64(second)
    universal = pd.DatetimeIndex(ticks.view(local.dtype), tz="UTC", copy=False)
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])[:1000]
    if not len(changes) and abs(offsets[0]) < 86_400:
        return universal.tz_convert(timezone(timedelta(seconds=int(offsets[0]))))
    rows = np.concatenate([changes, changes + 1])
    rows = rows if isinstance(known, slice) else known[rows]
    for zone in EXCHANGE_ZONES.split():
        if universal[rows].tz_convert(zone).tz_localize(None).equals(local[rows]):
            return universal.tz_convert(zone)
    return universal


def _in_zone(index: pd.DatetimeIndex, name: str) -> pd.DatetimeIndex:
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise InputError(f"{option('timezone', name)} is not a zone like America/New_York") from error
    if index.tz is not None:
        return index.tz_convert(zone)
    # In the hour that repeats each autumn, the first of two equal times is the one in summer time.
    return index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")
