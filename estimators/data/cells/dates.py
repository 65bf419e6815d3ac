"""A column of dates, as text or as numbers, with its times and its zone, as an index."""

from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.numbers import as_text, cells_of, is_blank, is_number, parse_numbers, vote_on_mark
from estimators.data.cells.stamps import (
    NO_OFFSET,
    OFFSETS,
    SECOND,
    THAI,
    THAI_YEARS,
    Stamps,
    calendar_days,
    days_of,
    full_year,
    instants,
    parse_stamps,
    parse_with_format,
    winter_offset,
    zone_called,
)
from estimators.data.options import Options, listing, option
from estimators.data.raw import Integers


def parse_dates(dates: pd.Series, times: pd.Series | None, options: Options) -> pd.DatetimeIndex:
    """NaT marks a cell that is not a date."""
    stamps, universal = None, False
    numbers = None if "%" in (options.date_format or "") else as_numbers(dates)
    if options.date_format not in (None, "excel", *UNITS) and "%" not in str(options.date_format):
        raise InputError("date_format is a strptime pattern such as %d/%m/%Y, or s, ms, us, ns or excel")
    if dates.dtype.kind == "M":
        index = pd.DatetimeIndex(dates)
    elif numbers is not None and (style := options.date_format or number_style(numbers)):
        index, universal = parse_serials(numbers, style), style in ("epoch", *UNITS)
    elif options.date_format:
        index = parse_with_format(_texts(dates), options.date_format)
    else:
        stamps = parse_stamps(_texts(dates), options.dayfirst)
        index = pd.DatetimeIndex(instants(stamps.days, stamps.clock), copy=False)
    index = _gregorian(index)
    if times is not None:
        stamps = _time_of_day(times)
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        zone, index = index.tz, pd.DatetimeIndex(instants(days, stamps.clock), copy=False)
        if zone is not None:
            index, stamps = in_zone(index, zone), None
    wanted = chosen_zone(options.timezone) if options.timezone else None
    if stamps is not None:
        index = with_written_zone(index, stamps, wanted)
    if wanted:
        index = in_zone(index.tz_localize("UTC") if universal else index, wanted)
    return index.rename("date")


def corrected(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Dates that were kept in Thai years, or whose 17 digits were taken for nanoseconds since 1970."""
    if index[-1].year == 1970 and index.unit == "ns" and number_style(index.asi8) == "packed":
        return parse_serials(index.asi8, "packed").tz_localize(index.tz).rename(index.name)
    return _gregorian(index) if index[0].year in THAI_YEARS else index


def _gregorian(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    year = index[:100].max().year
    if 1300 <= year < 1500:
        raise InputError(f"the year {year} is of the Persian or the Hijri calendar; give Gregorian dates")
    return index - pd.DateOffset(years=THAI) if year in THAI_YEARS else index  # as a spreadsheet holds them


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
        keep = (
            17 if len(sample[0]) > 19 else None
        )  # a date and a time, with more digits than an integer holds
        return as_numbers(
            pd.to_numeric(pd.Series([as_text(c)[:keep] for c in column.array]), errors="coerce")
        )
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


UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
SPREADSHEET_1970 = 25569


def number_style(values: np.ndarray) -> str | None:
    """How these numbers spell dates, or None if they do not."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    values = values[:: max(1, len(values) // 1000)]
    typical = float(np.median(np.abs(values)))
    digits = len(str(int(typical)))
    if digits in (6, 7, 8, 10, 12, 14, 15, 16, 17, 18) and np.isnat(_packed(values)).mean() < 0.05:
        return "packed"
    # An epoch may spell a date by chance, but not ten times over.
    if digits in (10, 12) and len(np.unique(values)) >= 10 and not np.isnat(_packed(values, 2)).any():
        return "short"
    if values.min() > 10_000 and values.max() < 60_000:
        return "excel"
    return "epoch" if 1e8 < np.abs(values).max() < 4e18 else None


def parse_serials(values: np.ndarray, style: str) -> pd.DatetimeIndex:
    """Takes integers, which keep their nanoseconds, or floats with NaN for no date."""
    if style in ("packed", "short"):
        return pd.DatetimeIndex(_packed(values, 2 if style == "short" else 4))
    if style == "excel":
        values, style = np.rint((values - SPREADSHEET_1970) * 86_400_000.0), "ms"
    scale = UNITS[style] if style in UNITS else _epoch_scale(np.abs(values))
    unit, scale = ("ns", scale) if np.min(scale) == 1 else ("us", scale // 1000)
    known = np.abs(values) < (9e18 if unit == "ns" else 9e15) / scale
    values = values if known.all() else np.where(known, values, 0)
    ticks = values.astype(np.int64) * scale
    if values.dtype.kind == "f":
        ticks += np.rint((values - np.trunc(values)) * scale).astype(np.int64)
    ticks[~known] = np.iinfo(np.int64).min
    return pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"))


def _epoch_scale(sizes: np.ndarray) -> Integers:
    """The coarsest unit that puts a date before 2096. Binance went from ms to us within its archive."""
    limits, scales = [4e9, 4e12, 4e15], np.array(list(UNITS.values()))
    if np.ptp(np.searchsorted(limits, [np.nanmin(sizes), np.nanmax(sizes)])):
        each = scales[np.searchsorted(limits, sizes)]
        if not (
            (sizes * 1.0 * each < 6e17) & (sizes > 0) | (sizes * 1.0 * each > 2.5e18)
        ).any():  # 1989 to 2049
            return each
    return scales[np.searchsorted(limits, np.nanmax(sizes))]


def _packed(values: np.ndarray, year_digits: int = 4) -> np.ndarray:
    """From yyyymm up to yyyymmddhhmmss and a fraction. Taiwan's years have three digits."""
    numbers = np.where((values > 0) & (values < 1e18), values, 0).astype(np.int64)
    digits = len(str(int(np.median(numbers[numbers > 0])))) + 4 - year_digits if numbers.any() else 8
    places, digits = max(digits - 14, 0), min(digits, 14)
    numbers, fraction = np.divmod(numbers, 10**places)
    days, clock = np.divmod(numbers * 100 + 1 if digits <= 6 else numbers, 10 ** max(digits - 8, 0))
    year, month, day = days // 10_000, days // 100 % 100, days % 100
    year = full_year(year) if year_digits == 2 else year
    dates = days_of(year, month, day, year_first=True) if digits == 7 else calendar_days(year, month, day)
    seconds = packed_clock(clock * 10 ** min(14 - digits, 6))
    earliest = np.datetime64("1970" if places else "1700")  # microseconds since 1970 begin with 17 or 18
    dates[(seconds < 0) | (dates > np.datetime64("2100")) | (dates < earliest)] = "NaT"
    return instants(dates, seconds + fraction * 10 ** (9 - places))


def packed_clock(hhmmss: Integers) -> Integers:
    """Nanoseconds since midnight; negative for an impossible time."""
    hour, minute, second = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    return np.where(
        (hour <= 24) & (minute < 60) & (second < 60), (hour * 3600 + minute * 60 + second) * SECOND, -1
    )


# Offsets that change with the season are matched to one of these, so that days end at local midnight.
EXCHANGE_ZONES = """America/New_York America/Chicago Europe/London Europe/Berlin Europe/Helsinki
    Australia/Sydney Pacific/Auckland America/Los_Angeles America/Denver America/Sao_Paulo America/Santiago
    America/Mexico_City Asia/Jerusalem Europe/Moscow"""


def chosen_zone(name: str) -> ZoneInfo:
    if (zone := zone_called(name)) is None:
        raise InputError(f"{option('timezone', name)} is not a zone like America/New_York")
    return zone


def in_zone(index: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    if index.tz is not None:
        return index.tz_convert(zone)
    # In the hour that repeats each autumn, the first of two equal times is the one in summer time.
    return index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")


def with_written_zone(local: pd.DatetimeIndex, stamps: Stamps, wanted: ZoneInfo | None) -> pd.DatetimeIndex:
    """Local midnights are plain dates. A name with several meanings leaves the local clock as it is."""
    offsets, names = stamps.offsets, stamps.zone_names - set(OFFSETS)
    has_offsets = bool((offsets != NO_OFFSET).any())
    if not (has_offsets or names) or _all_midnights(local):
        return local
    if len(names) > 1:
        raise InputError(f"the dates name several zones ({listing(sorted(names))}); write them all one way")
    name = "".join(names)
    if has_offsets:
        winter = winter_offset(name, stamps.zone_names)
        return _with_offsets(local, np.where(offsets == NO_OFFSET, winter, offsets) if winter else offsets)
    if zone := zone_called(name):
        return in_zone(local, zone)
    year = local.max().year
    if wanted and name not in {wanted.tzname(datetime(year, month, 1)) for month in (1, 7)}:
        raise InputError(
            f"the dates are in {name}, which {wanted} does not use; set timezone to their own zone"
        )
    return local


def _all_midnights(local: pd.DatetimeIndex) -> bool:
    ticks = (local.dropna() if local.hasnans else local).asi8
    day = np.timedelta64(1, "D") // np.timedelta64(1, local.unit)
    return not any((part % day).any() for part in np.split(ticks, [100]))


def _with_offsets(local: pd.DatetimeIndex, offsets: Integers) -> pd.DatetimeIndex:
    known = np.flatnonzero(local.notna()) if local.hasnans else slice(None)
    second = np.timedelta64(1, "s") // np.timedelta64(1, local.unit)
    offsets = offsets[known]
    if offsets.min() == NO_OFFSET:
        raise InputError("some dates have a UTC offset or zone and some have none; write them all one way")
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
