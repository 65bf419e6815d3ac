"""From a source of any kind to one ticker's rows."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.columns.contents import Contents
from estimators.data.frequency import is_intraday
from estimators.data.options import Options, option
from estimators.data.raw import RawBars, trusted_rules
from estimators.data.resampling import looks_like_trades, merge_trades
from estimators.data.rows import one_row_per_date, with_checked_lengths
from estimators.data.sessions import whole_sessions, without_stubs
from estimators.data.tables import files
from estimators.data.tables.delimited import delimited_table
from estimators.data.tables.files import as_utf8
from estimators.data.tables.frames import (
    ARROW_MARKS,
    Convertible,
    array_table,
    arrow_table,
    converted_table,
    frame_table,
    series_table,
    workbook_table,
)
from estimators.data.tables.records import parse_json, records_frame
from estimators.data.tables.table import Table

Source: TypeAlias = (
    str
    | os.PathLike[str]
    | IO[str]
    | IO[bytes]
    | pd.DataFrame
    | pd.Series
    | Convertible
    | np.ndarray
    | list
    | tuple
    | dict
)


def open_table(source: Source, options: Options) -> Table:
    if isinstance(source, pd.DataFrame):
        return frame_table(source)
    if isinstance(source, pd.Series):
        return series_table(source)
    if isinstance(source, np.ndarray):
        return array_table(source)
    if isinstance(source, list | tuple) and source and isinstance(source[0], float | int):
        return series_table(pd.Series(source))
    if isinstance(source, dict) and source and all(isinstance(part, pd.Series) for part in source.values()):
        return frame_table(pd.concat(source, axis=1, sort=False))
    if isinstance(source, list | tuple | dict):
        return frame_table(records_frame(source))
    for name in ("collect", "read_all", "to_table"):  # the lazy tables of polars and Arrow
        if callable(load := getattr(source, name, None)) and not isinstance(source, Convertible):
            return open_table(load(), options)
    if isinstance(source, Convertible):
        return converted_table(source)
    if isinstance(source, str | os.PathLike):
        data = files.read_file(Path(source), options.max_megabytes)
    elif hasattr(source, "read"):
        data = files.read_stream(source, options.max_megabytes)
    else:
        raise InputError(
            "bars come from a path, a table of pandas, polars, Arrow or NumPy, a list of candles or a Series "
            f"of closes, not {type(source).__name__}"
        )
    data = files.unpacked(data, options.max_megabytes)
    if data[:6].startswith(ARROW_MARKS):
        return arrow_table(data[:], options.max_megabytes)
    if data[:4] in (files.ZIP, b"\xd0\xcf\x11\xe0"):
        return workbook_table(data[:], options)
    data = as_utf8(data, options.encoding)
    if not re.search(rb"\S", data):
        raise InputError("the file is empty")
    if re.match(rb'\s*(?:(?://|```).*\s*)?(\[\s*[\[{\]]|\{\s*["}])', data[:1000]):
        return frame_table(records_frame(parse_json(data[:], options.max_megabytes)))
    return delimited_table(data, options)


def are_merged(raw: RawBars, options: Options) -> bool:
    """Single prices within the day become bars before any rule sees them."""
    return bool(options.resample) and raw.single_prices and is_intraday(raw.index)


def one_bar_per_row(raw: RawBars, options: Options) -> RawBars:
    raw = with_checked_lengths(replace(raw, trust=trusted_rules(options.trust)))
    if options.resample and are_merged(raw, options):
        return without_stubs(merge_trades(raw, options.resample))
    if looks_like_trades(raw):
        raise InputError(f"these are trades, not bars; make bars of them with {option('resample', '5min')}")
    raw = one_row_per_date(raw)
    return whole_sessions(raw) if options.lengths is None else raw


def later_rows(source: Source, options: Options) -> RawBars:
    """The rows that carry on a series. These may all lack prices, as on a holiday."""
    with naming(source):
        raw = Contents(open_table(source, options), options).select(None, may_be_empty=True)
        return one_bar_per_row(raw, options)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start each message with the file that it is about."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str | os.PathLike):
            error.args = (" ".join(f"{os.fspath(source)}: {error}".splitlines()),)
        raise
