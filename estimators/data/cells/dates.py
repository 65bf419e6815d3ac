"""A column of dates, with or without a column of times, as an index."""

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.numbers import is_blank, is_number, parse_numbers, vote_on_mark
from estimators.data.cells.offsets import chosen_zone, in_zone, with_written_zone
from estimators.data.cells.serials import UNITS, number_style, packed_clock, parse_serials
from estimators.data.cells.shapes import as_text, cells_of
from estimators.data.cells.stamps import NO_OFFSET, Stamps, instants, parse_stamps, parse_with_format
from estimators.data.options import Options


def parse_dates(dates: pd.Series, times: pd.Series | None, options: Options) -> pd.DatetimeIndex:
    """NaT marks a cell that is not a date."""
    stamps, universal = None, False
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
        index = pd.DatetimeIndex(instants(stamps.days, stamps.clock), copy=False)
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
