"""Read a table's cells once, and hand out the rows of each ticker."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError, printable
from estimators.data.blocks import copy_rows
from estimators.data.cells.dates import parse_dates
from estimators.data.cells.names import key, plain_role
from estimators.data.cells.numbers import as_text, is_number, parse_numbers, vote_on_mark
from estimators.data.columns.prices import PriceColumns, oldest_first, price_columns, with_ends_settled
from estimators.data.columns.symbols import (
    Listing,
    are_revisions,
    choose,
    main_board,
    possible_board_columns,
    possible_symbol_columns,
    repeats_dates,
    split_by_symbol,
    symbol_columns,
    tells_apart,
    with_spellings_merged,
)
from estimators.data.columns.times import TimeColumns, time_columns, with_namesakes_owned
from estimators.data.frequency import is_intraday
from estimators.data.options import FRACTIONS, PRICES, Options, column_option, excerpt, option
from estimators.data.raw import Findings, Integers, Mask, RawBars, has_prices
from estimators.data.rows import in_time_order, with_lengths
from estimators.data.tables.table import Table, locate

SIGNED_CLOSES = ("prc", "dlyprc")


class Contents:
    """The tickers of a table, whether they lie side by side or one below another."""

    def __init__(self, table: Table, options: Options, symbol: str | None = None) -> None:
        self._table = table = with_namesakes_owned(table)
        self._options = options
        self._when = when = time_columns(table, options)
        timed = _present(*when.dates, *when.calendar, *when.clock, when.time)
        symbols = symbol_columns(table, options, _present(*when.dates[:1], when.time))
        self._lengths = locate(table, options.lengths) if isinstance(options.lengths, str) else None
        wanted = {key(name) for name in options.inputs if plain_role(name) not in PRICES}
        inputs = [column for column, name in enumerate(table.names) if key(name) in wanted]
        self._groups = price_columns(
            table, options, _present(*timed, *symbols, *inputs, self._lengths), symbol
        )
        for owner, group in self._groups.items():
            group.inputs = {name: locate(table, name, owner) for name in options.inputs}
        self._loaded = self._load(symbols)
        self._hint = ""
        if any(group.remarks for group in self._groups.values()):
            self._hint = f"; if these are the prices of one ticker, name them, as in {column_option('close')}"
        labels = [self._loaded.cells[column] for column in symbols] or self._labels_by_behaviour(timed)
        rows = split_by_symbol(labels, len(self._loaded.cells))
        if len(rows) > 1 and when.dates:  # a footer or a repeated header is no ticker
            dates = self._index(next(iter(self._groups.values())))
            dated = np.asarray(dates.notna())
            rows = with_spellings_merged([entry for entry in rows if dated[entry.rows].any()] or rows, dates)
        self.listings = [
            replace(listing, name=printable(" ".join(filter(None, names))) or None, owner=owner)
            for listing in rows
            for owner in self._groups
            for names in [(listing.name, owner if len(self._groups) > 1 or not listing.name else None)]
        ]

    def select(self, symbol: str | None, may_be_empty: bool = False) -> RawBars:
        raw = self.bars(choose(self.listings, symbol, self._hint), may_be_empty)
        return raw if raw.symbol else replace(raw, symbol=symbol)

    def bars(self, listing: Listing, may_be_empty: bool = False) -> RawBars:
        """One ticker's rows, oldest first."""
        group = self._groups[listing.owner]
        raw = self._as_written(listing, group)
        if board := self._main_board(raw, listing.rows):
            listing = replace(listing, rows=listing.rows[board[0]], remarks=(*listing.remarks, board[1]))
            raw = self._as_written(listing, group)
        if len(raw) and not may_be_empty and np.isnan(raw.prices[3]).all():
            raise InputError(f"the close column {self._table.names[group.roles['close']]!r} has no prices")
        if self._options.lengths is not None and self._lengths is None:
            raw = with_lengths(raw, self._options.lengths)
        raw = in_time_order(self._without_filler(raw, listing.rows, group))
        if not raw.dated and self._table.labels is None:
            raw = oldest_first(raw) if self._table.unit == "line" else raw
            raw = replace(raw, index=pd.RangeIndex(len(raw)))
        return with_ends_settled(raw, group.roles, self._table.names) if group.guessed else raw

    def _main_board(self, raw: RawBars, rows: Integers) -> tuple[Mask, str] | None:
        if not raw.dated or (
            raw.single_prices and is_intraday(raw.index[:10_000].dropna().unique().sort_values())
        ):
            return None  # trades come from many venues
        if not repeats_dates(raw.index, raw.prices, 1):
            return None
        if are_revisions(raw.index, raw.prices):
            return None
        return main_board({name: cells.iloc[rows] for name, cells in self._boards.items()}, raw.index)

    @cached_property
    def _boards(self) -> dict[str, pd.Series]:
        columns = possible_board_columns(self._table, set(self._loaded.cells))
        cells = self._table.load(columns, (), ".") if columns else {}
        return {self._table.names[column] or str(column + 1): cells[column] for column in columns}

    def _as_written(self, listing: Listing, group: PriceColumns) -> RawBars:
        loaded, part = self._loaded, self._loaded.part(listing.rows)
        prices, unreadable = loaded.prices(group.roles, listing.rows)
        if group.asks:
            asks, bad_asks = loaded.prices(group.asks, listing.rows)
            quoted = self._options.levels | (np.minimum(prices, asks) > 0)  # a zero stands for no quote
            prices, unreadable = np.where(quoted, (prices + asks) / 2, np.nan), unreadable | bad_asks
        rows, bad = loaded.cells.index.to_numpy()[part], np.flatnonzero(unreadable)
        ordinary = np.broadcast_to(1.0, len(loaded.cells))
        return RawBars(
            self._index(group)[part],
            prices,
            rows,
            (ordinary if self._lengths is None else loaded.numbers(self._lengths))[part],
            symbol=listing.name,
            levels=self._options.levels,
            inputs={name: loaded.input(column)[part] for name, column in group.inputs.items()},
            signed=key(self._table.names[group.roles["close"]]) in SIGNED_CLOSES and not self._options.levels,
            adjusted=group.adjusted,
            remarks=(*group.remarks, *listing.remarks, *loaded.doubts_about_the_mark(group.roles)),
            findings=Findings.of("unreadable", bad, rows[bad], prices[:, bad]),
        )

    def _load(self, symbols: list[int]) -> Loaded:
        table, when = self._table, self._when
        prices = sorted(
            {c for group in self._groups.values() for c in (*group.roles.values(), *group.asks.values())}
        )
        dates = _present(*map(self._date_column, self._groups.values()))
        decimal = self._options.decimal or table.decimal_mark(prices, when.dates)
        epochs = {c for c in dates if all(cell.isdigit() and cell[0] != "0" for cell in table.cells(c))}
        texts = _present(*dates, *symbols, when.time) - epochs
        inputs = [column for group in self._groups.values() for column in group.inputs.values()]
        numbers = _present(*prices, *inputs, *epochs, *when.calendar, *when.clock, self._lengths)
        return Loaded(table, self._options, when, decimal, table.load(texts, numbers, decimal))

    def _index(self, group: PriceColumns) -> pd.Index:
        return self._loaded.index(self._date_column(group))

    def _labels_by_behaviour(self, taken: set[int]) -> list[pd.Series]:
        """Where dates repeat, the column that tells their rows apart holds the tickers."""
        if not self._when.dates or len(self._groups) > 1 or "symbol" in self._options.columns:
            return []
        (group,) = self._groups.values()
        index = self._index(group)
        if not repeats_dates(index, self._loaded.numbers(group.roles["close"], price=True)[None], 3):
            return []
        columns = possible_symbol_columns(self._table, {*taken, *group.roles.values()})
        cells = self._table.load(columns, (), self._loaded.decimal) if columns else {}
        for column in (column for column in columns if tells_apart(cells[column], index)):
            name = excerpt(self._table.names[column]) or column + 1
            self._hint = f"; they are the values of the column {name!r}, and may be boards of one ticker"
            return [cells[column]]
        return []

    def _date_column(self, group: PriceColumns) -> int | None:
        """Tickers side by side may each have dates of their own, on their left."""
        if not self._when.dates:
            return None
        name = key(self._table.names[self._when.dates[0]].removesuffix(".1"))
        own = [
            c
            for c in self._when.dates
            if c < group.roles["close"] and key(self._table.names[c]).startswith(name)
        ]
        return max(own) if own and len(self._groups) > 1 else self._when.dates[0]

    def _without_filler(self, raw: RawBars, rows: Integers, group: PriceColumns) -> RawBars:
        """Drop notes and empty rows, which have neither a date nor a price, and rows of other tickers."""
        priced = has_prices(raw.prices)
        if priced.all() and not raw.index.hasnans:
            return raw
        within = np.maximum.accumulate(priced) & np.maximum.accumulate(priced[::-1])[::-1]
        if not raw.dated:
            keep = within | (self._table.labels is not None)
        else:
            undated = np.asarray(raw.index.isna())
            lost = undated & priced
            if lost.sum() > min(max(2, 0.05 * priced.sum()), priced.sum() / 2):
                raise InputError(
                    f"{lost.sum():,} of {priced.sum():,} dates cannot be read: "
                    f"{self._loaded.quote(self._date_column(group), rows[lost][0])}; "
                    f"give their pattern, as in {option('date_format', '%d/%m/%Y')}"
                )
            keep = priced | ~undated
            if len(self._groups) > 1:  # before its listing, or on a weekday when only the others trade
                weekdays = np.asarray(raw.index.day_of_week)
                keep &= within & (priced | np.isin(weekdays, weekdays[priced]))
        return raw if keep.all() else raw.take(np.flatnonzero(keep))


def _present(*columns: int | None) -> set[int]:
    return {column for column in columns if column is not None}


class Loaded:
    def __init__(
        self, table: Table, options: Options, when: TimeColumns, decimal: str, cells: pd.DataFrame
    ) -> None:
        self._table, self._options, self._when = table, options, when
        self.decimal, self.cells = decimal, cells
        self._numbers: dict[int, tuple[Floats, Mask]] = {}
        self._indexes: dict[int, pd.DatetimeIndex] = {}

    def numbers(self, column: int, price: bool = False) -> Floats:
        return self._parsed(column, price)[0]

    def input(self, column: int) -> Floats:
        if self.cells[column].dtype.kind == "b":
            return self.cells[column].to_numpy(float, na_value=np.nan)
        values, bad = self._parsed(column)
        # Footers and repeated headers have no prices either.
        if (
            bad.any()
            and (bad := bad & np.any([np.isfinite(read) for read, _ in self._numbers.values()], 0)).any()
        ):
            name = self._table.names[column]
            raise InputError(
                f"the input {name!r} must hold numbers, but {self.quote(column, int(bad.argmax()))}"
            )
        return values

    def index(self, column: int | None) -> pd.Index:
        """The dates of this column, with their times; without one, the rows' labels or numbers."""
        if column is None:
            return pd.RangeIndex(len(self.cells)) if self._table.labels is None else self._table.labels
        if column not in self._indexes:
            when, dates = self._when, self.cells[column]
            times = None if when.time is None else self.cells[when.time]
            if when.calendar:
                year, month, day = map(self.numbers, when.calendar)
                dates = pd.Series(10_000 * year + 100 * month + day)
            if when.clock:
                seconds = sum(self.numbers(part) * 60 ** (2 - i) for i, part in enumerate(when.clock))
                times = pd.Series(pd.to_timedelta(seconds, unit="s"))
            self._indexes[column] = parse_dates(dates, times, self._options)
        return self._indexes[column]

    def part(self, rows: Integers) -> Integers | slice:
        """Spare the copy when one ticker has all the rows."""
        return slice(None) if len(rows) == len(self.cells) else rows

    def prices(self, roles: Mapping[str, int], rows: Integers) -> tuple[Floats, Mask]:
        """The prices of these rows, of shape (4, rows), and which rows have one that is unreadable."""
        prices, unreadable = np.empty((4, len(rows))), np.zeros(len(rows), bool)
        prices[[role not in roles for role in PRICES]] = np.nan
        columns = {}
        for role, column in roles.items():
            values, bad = self._parsed(column, price=True)
            values, bad = values[self.part(rows)], bad[self.part(rows)]
            if bad.any() and bad.sum() > max(np.isfinite(values).sum() / 4, 3 * np.isfinite(values).any()):
                raise self._not_numbers(role, column, rows[bad][0])
            columns[PRICES.index(role)] = values
            unreadable |= bad
        copy_rows(prices, columns)
        return prices, unreadable

    def doubts_about_the_mark(self, roles: Mapping[str, int]) -> list[str]:
        """Semicolons are used with either decimal mark, and 1.234 is a number under both."""
        if self.decimal == FRACTIONS:
            return [
                "the prices are read as whole numbers with 32nds or, where one digit follows, with eighths"
            ]
        if self._table.separator != ";" or self._options.decimal:
            return []
        cells = [cell for column in roles.values() for cell in self._table.sample[:, column]]
        if vote_on_mark(cells) or not any(self.decimal in cell and is_number(cell) for cell in cells):
            return []
        return [
            f"prices like 1{self.decimal}234 are read as decimals; for thousands, give {self._other_mark()}"
        ]

    def quote(self, column: int | None, position: int) -> str:
        cell = excerpt(as_text(self.cells[column].array[position]))
        return f"{self._table.unit} {self.cells.index[position]} has {cell!r}"

    def _parsed(self, column: int, price: bool = False) -> tuple[Floats, Mask]:
        if column not in self._numbers:
            decimal = "." if self.decimal == FRACTIONS and not price else self.decimal
            self._numbers[column] = parse_numbers(self.cells[column], decimal)
        return self._numbers[column]

    def _not_numbers(self, role: str, column: int, position: int) -> InputError:
        text = as_text(self.cells[column].array[position])
        fix = self._other_mark() if is_number(text) else column_option(role)
        if self.decimal == FRACTIONS or re.match(r"\d{2,3}[-': ][0-3]\d", text):
            return InputError(
                f"the {role} column cannot be read as 32nds: {self.quote(column, position)}; give decimals"
            )
        return InputError(
            f"the {role} column does not hold numbers: {self.quote(column, position)}; see {fix}"
        )

    def _other_mark(self) -> str:
        return option("decimal", ",.".replace(self.decimal, ""))
