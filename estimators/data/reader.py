"""Read price bars and trades."""

from __future__ import annotations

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
    """Read and clean open, high, low and close prices from a file or a table.

    The layout is worked out from the contents, so most exports need no options. Nothing is printed: every
    repair is counted in the result's ``notes`` and listed in its ``findings``.

    Parameters
    ----------
    source : path, open file, table or Bars
        A file of delimited text or JSON, which may be compressed; a workbook (with the ``excel`` extra); or
        Parquet or Feather (with the ``parquet`` extra). In memory, it may be a table of pandas, polars, Arrow
        or NumPy, the lists and dicts that JSON would hold, or a Series of closes.
    symbol : str, optional
        The ticker to take from a source that has several, or a label if it names none. For quotes,
        ``"bid"`` or ``"ask"`` takes one side instead of the middle.
    levels : bool
        Whether to keep values that are zero or negative, as spreads and yields may be. The cleaning rules
        that judge a price by its ratio to others are then skipped.
    inputs : collection of str
        The names of further columns of numbers to keep in `Bars.inputs`, such as ``["volume"]``. Case and
        punctuation do not matter. An empty cell is NaN, and any other text is refused.
    resample : str, optional
        A pandas frequency into which to merge trades or short bars, such as ``"5min"``, ``"D"`` or ``"W"``.
        An empty period gives no bar.
    strict : bool
        Whether to refuse the source if any rule would repair or drop something.
    trust : collection of str
        Cleaning rules to switch off, such as ``["spike", "split"]``. Only the rules that are judgements can
        be. The notes give each rule's name in brackets.
    columns : mapping, optional
        For any of ``"date"``, ``"time"``, ``"symbol"``, ``"open"``, ``"high"``, ``"low"`` and ``"close"``:
        the column's name, its number counted from 1, or None to go without it.
    lengths : str or array_like, optional
        Each bar's duration in ordinary bars: a column's name, or one number for each row of the source.
        The default is 1.
    bars_per_year : float, optional
        The number of ordinary bars in a year, for annualising. By default it is counted from the dates.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. It is needed only if the dates leave that in doubt.
    date_format : str, optional
        A ``strptime`` pattern or, for numbers, ``"s"``, ``"ms"``, ``"us"``, ``"ns"`` or ``"excel"``.
    timezone : str, optional
        A zone such as ``"America/New_York"``. Epochs and dates that have a zone are converted to it, and
        other dates are taken to be in it.
    decimal : {".", ",", "32nds"}, optional
        The decimal mark. ``"32nds"`` is for bond quotes such as 107'305.
    separator : str, optional
        The character between fields, or ``"tab"``.
    encoding : str, optional
        The encoding of the text, such as ``"cp1250"``.
    header : int, optional
        The line that has the column names, counted from 1, or 0 if there is none.
    sheet : str, optional
        The sheet of a workbook, if several hold prices.
    max_megabytes : float
        The limit on the size of a file, both before and after decompression.

    Returns
    -------
    Bars
        The cleaned prices, oldest first.

    Raises
    ------
    InputError
        If the source cannot be read, or its contents are ambiguous. The message names the option to give.

    Examples
    --------
    The second bar closes above its high, so its range is widened:

    >>> with open("prices.csv", "w") as file:
    ...     print("Date,Open,High,Low,Close", file=file)
    ...     print("2024-01-15,99.7,100.6,99.3,100.2", file=file)
    ...     print("2024-01-16,100.3,101.5,99.8,101.7", file=file)
    >>> bars = est.read_bars("prices.csv")
    >>> bars.to_frame()["high"].tolist()
    [100.6, 101.7]
    >>> bars.findings["rule"].tolist()
    ['outside']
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
    """List the tickers that a file or a table names.

    Parameters
    ----------
    source : path, open file or table
        Anything that `read_bars` reads.
    **options
        The keyword options of `read_bars`.

    Returns
    -------
    list of str
        The tickers in the source's order. The list is empty if it names none.

    Examples
    --------
    >>> prices = est.example_bars("sp500")[:5].to_frame()
    >>> est.list_symbols(pd.concat({"AAA": prices, "BBB": prices / 2}, names=["ticker"]))
    ['AAA', 'BBB']
    """
    settings = options_of(options)
    with naming(source):
        return [
            entry.name for entry in Contents(open_table(source, settings), settings).listings if entry.name
        ]


def read_all_bars(source: Source, **options: object) -> dict[str, Bars | InputError]:
    """Read the bars of every ticker in a file or a table, in one pass.

    Parameters
    ----------
    source : path, open file or table
        Anything that `read_bars` reads.
    **options
        The keyword options of `read_bars`.

    Returns
    -------
    dict
        `Bars` by ticker. A ticker that cannot be read has its `InputError` in place of its bars. Bars that
        name no ticker come under the name of the file, or under ``"bars"``.

    Examples
    --------
    >>> prices = est.example_bars("sp500")[:5].to_frame()
    >>> market = pd.concat({"AAA": prices, "BBB": prices[:3] / 2}, names=["ticker"])
    >>> {ticker: len(bars) for ticker, bars in est.read_all_bars(market).items()}
    {'AAA': 5, 'BBB': 3}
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
    """Read the prices of single trades from a file or a table.

    Parameters
    ----------
    source : path, open file or table
        Anything that `read_bars` reads, provided that it has times. Bars give their closes.
    symbol : str, optional
        The ticker to take from a source that has several.
    **options
        The keyword options of `read_bars`, except ``resample``.

    Returns
    -------
    pandas.Series
        Prices by time, oldest first. Trades at one time keep their order. Rows without a time or a positive
        price are left out, and counted in ``attrs["notes"]``.

    Examples
    --------
    >>> trades = pd.DataFrame({"time": ["2024-01-15 09:30:01", "2024-01-15 09:30:40"], "price": [10.1, 10.3]})
    >>> est.read_ticks(trades).tolist()
    [10.1, 10.3]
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
    """Load 5,031 daily bars of a stock index, from 1999 to 2018.

    The data come with the ``arch`` package, which the ``examples`` extra installs.

    Parameters
    ----------
    name : {"nasdaq", "sp500"}
        The index.
    **options
        The keyword options of `read_bars`. ``inputs=["volume"]`` keeps the volumes.

    Returns
    -------
    Bars
        The cleaned prices.

    Examples
    --------
    >>> len(est.example_bars("nasdaq"))
    5031
    """
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}; choose {' or '.join(EXAMPLES)}")
    package = importlib.util.find_spec("arch")  # importing it would take a second
    if package is None or package.origin is None:
        raise InputError("the example data comes with the arch package: pip install arch")
    options.setdefault("symbol", name)
    return read_bars(Path(package.origin).parent / "data" / name / f"{name}.csv.gz", **options)
