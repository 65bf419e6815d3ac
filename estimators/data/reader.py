"""Read price bars and trades."""

import importlib.util
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.core.errors import InputError, printable
from estimators.data.bars import Bars, from_raw
from estimators.data.columns.contents import Contents
from estimators.data.options import Options, options_of
from estimators.data.raw import CODES, RULES, RawBars, trusted_rules
from estimators.data.rows import with_checked_lengths, with_lengths
from estimators.data.sources import Source, are_merged, naming, one_bar_per_row, open_table

EXAMPLES = ("nasdaq", "sp500")


def read_bars(
    source: Source | Bars,
    symbol: str | None = None,
    *,
    levels: bool = False,
    inputs: Collection[str] = (),
    resample: str | None = None,
    strict: bool = False,
    trust: Collection[str] = (),
    columns: Mapping[str, str | int | None] | None = None,
    lengths: str | ArrayLike | None = None,
    bars_per_year: float | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    max_megabytes: float = 512,
) -> Bars:
    """Read and clean bars from a file, a table in memory or a Series of closes.

    A file may be text, JSON, Excel, Parquet or Feather. A table may be of pandas, polars, Arrow or NumPy, or
    a list of candles.

    The layout is worked out from the contents, and what is ambiguous raises ``InputError``. Nothing is
    printed: every repair is counted in ``notes`` and listed in ``findings``.

    Args:
        symbol: The ticker to take from a source that has several, or a label if it names none.
        levels: Keep values that are zero or negative, as those of spreads and yields are, and skip the rules
            that judge a price by its ratio to others.
        inputs: The names of further columns of numbers, such as ``["volume"]``, to keep in ``Bars.inputs``.
        resample: Merge trades or short bars into these periods: ``"5min"``, ``"1h"``, ``"D"``, ``"W"``.
        strict: Refuse dirty bars instead of repairing them.
        trust: Cleaning rules to switch off, such as ``["spike", "split"]``.
        columns: For any of date, time, symbol, open, high, low and close: the column's name, its number
            counted from 1, or None to go without it.
        lengths: Each bar's duration in ordinary bars: a column's name, or one number per source row.
        bars_per_year: Ordinary bars in a year, for annualising. The default comes from the dates.
        dayfirst: Whether 01/02/2024 is in February.
        date_format: A ``strptime`` pattern or, for numbers, "s", "ms", "us", "ns" or "excel".
        timezone: The zone to convert the dates to, or that they are in if they name none.
        decimal: "." or ",", or "32nds" for quotes such as 107'305.
        separator: The character between fields.
        encoding: The text's encoding.
        header: The line that has the column names, counted from 1; 0 for none.
        sheet: The sheet of a workbook.
        max_megabytes: The size limit, after decompression.
    """
    given: dict[str, Any] = {
        name: value for name, value in locals().items() if name not in ("source", "symbol")
    }
    return _read(source, symbol, options_of(given), may_be_empty=False)


def read_later_bars(source: Source, before: Bars, symbol: str | None = None, **options: object) -> Bars:
    """As ``read_bars``, for bars that carry on ``before``. These may all lack prices, as on a holiday."""
    return _read(source, symbol, options_of(before._raw.reading | options), may_be_empty=True)


def _read(source: Source | Bars, symbol: str | None, options: Options, may_be_empty: bool) -> Bars:
    symbol = None if symbol is None else printable(str(symbol))
    if isinstance(source, Bars):
        return _revised(source, symbol, options)
    with naming(source):
        raw = Contents(open_table(source, options), options, symbol).select(symbol, may_be_empty)
        return _finished(raw, options)


def list_symbols(source: Source, **options: object) -> list[str]:
    """The tickers that a source names, in its order. Takes the options of ``read_bars``."""
    settings = options_of(options)
    with naming(source):
        return [
            entry.name for entry in Contents(open_table(source, settings), settings).listings if entry.name
        ]


def read_all_bars(source: Source, **options: object) -> dict[str, Bars | InputError]:
    """Every ticker's bars, in one pass. A ticker that cannot be read has its error in place of its bars.

    Bars that name no ticker come under the name of the file. Takes the options of ``read_bars``.
    """
    settings = options_of(options)
    with naming(source):
        contents = Contents(open_table(source, settings), settings)
    fallback = printable(Path(source).stem) if isinstance(source, str | os.PathLike) else "bars"
    results: dict[str, Bars | InputError] = {}
    for entry in contents.listings:
        try:
            results[entry.name or fallback] = _finished(contents.bars(entry), settings)
        except InputError as error:
            results[entry.name or fallback] = error
    return results


def read_ticks(source: Source, symbol: str | None = None, **options: object) -> pd.Series:
    """Trade prices by time, oldest first; trades at one time keep their order. Bars give their closes.

    Rows without a time or a positive price are left out, and counted in the result's ``attrs["notes"]``.
    Takes the options of ``read_bars``, except ``resample``.
    """
    settings = options_of(options)
    with naming(source):
        if settings.resample:
            raise InputError("read_ticks gives every trade; use read_bars to resample them")
        raw = Contents(open_table(source, settings), settings, symbol).select(symbol)
        if not raw.dated:
            raise InputError("trades need times, and no column holds them")
        usable = np.isfinite(raw.prices[3]) if raw.levels else raw.prices[3] > 0
        dropped = np.count_nonzero(~usable) + np.count_nonzero(raw.findings.rules == CODES["no-date"])
        note = f"{dropped:,} of the rows have no time or no positive price"
        if dropped and settings.strict:
            raise InputError(f"strict reading: {note}")
    ticks = pd.Series(raw.prices[3, usable], raw.index[usable], name=raw.symbol or "price")
    ticks.attrs["notes"] = (*raw.remarks, f"{note}: left out") if dropped else raw.remarks
    return ticks


def _finished(raw: RawBars, options: Options) -> Bars:
    bars = from_raw(one_bar_per_row(raw, options))
    return _accepted(
        bars.resample(options.resample) if options.resample and not are_merged(raw, options) else bars,
        options,
    )


def _revised(bars: Bars, symbol: str | None, options: Options) -> Bars:
    """Bars pass through. Only the options that do not concern a table apply."""
    if symbol is not None and symbol != bars.symbol:
        if bars.symbol is not None:
            raise InputError(f"there is no ticker {symbol!r}, only {bars.symbol}")
        bars = replace(bars, _raw=replace(bars._raw, symbol=symbol))
    if options.lengths is not None:
        bars = replace(bars, _raw=with_checked_lengths(with_lengths(bars._raw, options.lengths)))
    if options.inputs:
        bars = replace(bars, _raw=replace(bars._raw, inputs=bars._raw.inputs_named(options.inputs)))
    if options.levels and not bars.levels:
        bars = from_raw(replace(bars._raw, levels=True, signed=False))
    if options.trust:
        bars = from_raw(replace(bars._raw, trust=trusted_rules(options.trust)))
    return _accepted(bars.resample(options.resample) if options.resample else bars, options)


def _accepted(bars: Bars, options: Options) -> Bars:
    if options.strict and len(repairs := bars.findings.query("repaired")):
        rule = RULES[CODES[repairs["rule"].iloc[0]]]
        raise InputError(
            f"strict reading: row {repairs['row'].iloc[0]} ({repairs.index[:1].astype(str)[0]}) has "
            f"{rule.finding} ({rule.name}); `ochl check` or Bars.findings lists all {len(repairs):,} repairs"
        )
    if options.bars_per_year is not None:
        return replace(bars, _raw=replace(bars._raw, bars_per_year=float(options.bars_per_year)))
    return bars


def example_bars(name: str, **options: Any) -> Bars:
    """5,031 daily bars, 1999 to 2018, of ``"nasdaq"`` or ``"sp500"``.

    Needs the ``examples`` extra, and takes the options of ``read_bars``.
    """
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}; choose {' or '.join(EXAMPLES)}")
    package = importlib.util.find_spec("arch")  # importing it would take a second
    if package is None or package.origin is None:
        raise InputError("the example data comes with the arch package: pip install arch")
    options.setdefault("symbol", name)
    return read_bars(Path(package.origin).parent / "data" / name / f"{name}.csv.gz", **options)
