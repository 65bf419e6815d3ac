"""Read a table's cells once, and hand out the rows of each ticker."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.data.blocks import on_threads, spans
from estimators.data.cells.dates import parse_dates
from estimators.data.cells.names import key
from estimators.data.cells.numbers import is_number, parse_numbers, vote_on_mark
from estimators.data.cells.shapes import as_text
from estimators.data.cleaning.order import in_time_order
from estimators.data.columns import keys
from estimators.data.columns.behaviour import runs_backwards, with_ends_settled
from estimators.data.columns.prices import PriceColumns, price_columns
from estimators.data.columns.symbols import Listing, choose, repeats_dates, split_by_symbol, tells_apart
from estimators.data.lengths import with_lengths
from estimators.data.options import PRICES, Options, column_option, excerpt, option
from estimators.data.raw import Findings, Floats, Integers, Mask, RawBars, has_prices
from estimators.data.tables.table import Table
from estimators.errors import InputError

SIGNED_CLOSES = ("prc", "dlyprc")


class Contents:
    """The tickers of a table, whether they lie side by side or one below another."""

    def __init__(self, table: Table, options: Options, symbol: str | None = None) -> None:
        self._table, self._options = table, options
        self._dates = keys.date_columns(table, options)
        self._time = keys.time_column(table, options, self._dates[0]) if self._dates else None
        calendar = keys.calendar_columns(table)
        self._calendar = calendar if self._dates == calendar[:1] else []
        self._clock = keys.clock_columns(table, self._time)
        when = _present(*self._dates, *self._calendar, *self._clock, self._time)
        symbols = keys.symbol_columns(table, options, _present(*self._dates[:1], self._time))
        self._lengths = keys.locate(table, options.lengths) if isinstance(options.lengths, str) else None
        self._groups = price_columns(table, options, _present(*when, *symbols, self._lengths), symbol)
        self._load(symbols)
        self._numbers: dict[int, tuple[Floats, Mask]] = {}
        self._indexes: dict[int, pd.DatetimeIndex] = {}
        labels = [self._cells[column] for column in symbols] or self._labels_by_behaviour(when)
        rows = split_by_symbol(labels, len(self._cells))
        if len(rows) > 1 and self._dates:  # a footer or a repeated header is no ticker
            dated = np.asarray(self._index(next(iter(self._groups.values()))).notna())
            rows = [listing for listing in rows if dated[listing.rows].any()] or rows
        self.listings = [
            replace(listing, name=" ".join(filter(None, names)) or None, owner=owner)
            for listing in rows
            for owner in self._groups
            for names in [(listing.name, owner if len(self._groups) > 1 or not listing.name else None)]
        ]

    def select(self, symbol: str | None) -> RawBars:
        hint = ""
        if any(group.remarks for group in self._groups.values()):
            hint = f"; if these are the prices of one ticker, name them, as in {column_option('close')}"
        raw = self.bars(choose(self.listings, symbol, hint))
        return raw if raw.symbol else replace(raw, symbol=symbol)

    def bars(self, listing: Listing) -> RawBars:
        """One ticker's rows, oldest first."""
        group, rows = self._groups[listing.owner], listing.rows
        prices, unreadable = self._prices(group, rows)
        ordinary = np.broadcast_to(1.0, len(self._cells))
        lengths = ordinary if self._lengths is None else self._parsed(self._lengths)[0]
        raw = RawBars(
            self._index(group)[self._part(rows)],
            prices,
            self._cells.index.to_numpy()[self._part(rows)],
            lengths[self._part(rows)],
            symbol=listing.name,
            signed=key(self._table.names[group.roles["close"]]) in SIGNED_CLOSES,
            adjusted=group.adjusted,
            remarks=(*group.remarks, *listing.remarks, *self._doubt_about_the_mark(group)),
        )
        if unreadable.any():
            bars = np.flatnonzero(unreadable)
            raw = replace(raw, findings=Findings.of("unreadable", bars, raw.rows[bars], prices[:, bars]))
        if self._options.lengths is not None and self._lengths is None:
            raw = with_lengths(raw, self._options.lengths)
        raw = in_time_order(self._without_filler(raw, rows, group))
        if not raw.dated and self._table.labels is None:
            if self._table.unit == "line":
                newest = runs_backwards(raw)
                raw = raw.take(slice(None, None, -1)) if newest else raw
                raw = raw.remarking(
                    f"no dates: the rows are taken as {'newest' if newest else 'oldest'} first"
                )
            raw = replace(raw, index=pd.RangeIndex(len(raw)))
        return with_ends_settled(raw, group.roles) if group.guessed else raw

    def _load(self, symbols: list[int]) -> None:
        prices = sorted({column for group in self._groups.values() for column in group.roles.values()})
        dates = _present(*map(self._date_column, self._groups.values()))
        self._decimal = self._options.decimal or self._table.decimal_mark(prices, self._dates)
        epochs = {c for c in dates if all(cell.isdigit() and cell[0] != "0" for cell in self._table.cells(c))}
        texts = _present(*dates, *symbols, self._time) - epochs
        self._cells = self._table.load(
            texts, _present(*prices, *epochs, *self._calendar, *self._clock, self._lengths), self._decimal
        )

    def _labels_by_behaviour(self, taken: set[int]) -> list[pd.Series]:
        """Where dates repeat, the column that tells their rows apart holds the tickers."""
        if not self._dates or len(self._groups) > 1 or "symbol" in self._options.columns:
            return []
        (group,) = self._groups.values()
        index = self._index(group)
        if not repeats_dates(index, self._parsed(group.roles["close"])[0]):
            return []
        columns = keys.possible_symbol_columns(self._table, {*taken, *group.roles.values()})
        cells = self._table.load(columns, (), self._decimal) if columns else {}
        return next(([cells[column]] for column in columns if tells_apart(cells[column], index)), [])

    def _doubt_about_the_mark(self, group: PriceColumns) -> list[str]:
        """Semicolons are used with either decimal mark, and 1.234 is a number under both."""
        if self._table.separator != ";" or self._options.decimal:
            return []
        cells = [cell for column in group.roles.values() for cell in self._table.sample[:, column]]
        if vote_on_mark(cells) or not any(self._decimal in cell and is_number(cell) for cell in cells):
            return []
        other = option("decimal", ",.".replace(self._decimal, ""))
        return [f"prices like 1{self._decimal}234 are read as decimals; for thousands, give {other}"]

    def _date_column(self, group: PriceColumns) -> int | None:
        """Tickers side by side may each have dates of their own, on their left."""
        if not self._dates:
            return None
        name = key(self._table.names[self._dates[0]].removesuffix(".1"))
        own = [
            c for c in self._dates if c < group.roles["close"] and key(self._table.names[c]).startswith(name)
        ]
        return max(own) if own and len(self._groups) > 1 else self._dates[0]

    def _index(self, group: PriceColumns) -> pd.Index:
        if (column := self._date_column(group)) is None:
            return pd.RangeIndex(len(self._cells)) if self._table.labels is None else self._table.labels
        if column not in self._indexes:
            times = None if self._time is None else self._cells[self._time]
            dates = self._cells[column]
            if self._calendar:
                year, month, day = (self._parsed(part)[0] for part in self._calendar)
                dates = pd.Series(10_000 * year + 100 * month + day)
            if self._clock:
                seconds = sum(self._parsed(part)[0] * 60 ** (2 - i) for i, part in enumerate(self._clock))
                times = pd.Series(pd.to_timedelta(seconds, unit="s"))
            self._indexes[column] = parse_dates(dates, times, self._options)
        return self._indexes[column]

    def _part(self, rows: Integers) -> Integers | slice:
        """Spare the copy when one ticker has all the rows."""
        return slice(None) if len(rows) == len(self._cells) else rows

    def _parsed(self, column: int) -> tuple[Floats, Mask]:
        if column not in self._numbers:
            self._numbers[column] = parse_numbers(self._cells[column], self._decimal)
        return self._numbers[column]

    def _prices(self, group: PriceColumns, rows: Integers) -> tuple[Floats, Mask]:
        prices, unreadable = np.empty((4, len(rows))), np.zeros(len(rows), bool)
        prices[[role not in group.roles for role in PRICES]] = np.nan
        copies = []
        for role, column in group.roles.items():
            values, bad = self._parsed(column)
            values, bad = values[self._part(rows)], bad[self._part(rows)]
            if bad.any() and bad.sum() > max(np.isfinite(values).sum() / 4, 3 * np.isfinite(values).any()):
                text = as_text(self._cells[column].array[rows[bad][0]])
                fix = (
                    option("decimal", ",.".replace(self._decimal, ""))
                    if is_number(text)
                    else column_option(role)
                )
                raise InputError(
                    f"the {role} column does not hold numbers: {self._quote(column, rows[bad][0])}; see {fix}"
                )
            copies.append((prices[PRICES.index(role)], values))
            unreadable |= bad
        on_threads(np.copyto, [(to[s], values[s]) for s in spans(len(rows)) for to, values in copies])
        if len(rows) and np.isnan(prices[3]).all():
            raise InputError(f"the close column {self._table.names[group.roles['close']]!r} has no prices")
        return prices, unreadable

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
                    f"{self._quote(self._date_column(group), rows[lost][0])}; "
                    f"give their pattern, as in {option('date_format', '%d/%m/%Y')}"
                )
            keep = priced | ~undated
            if len(self._groups) > 1:  # before its listing, or on a weekday when only the others trade
                weekdays = np.asarray(raw.index.day_of_week)
                keep &= within & (priced | np.isin(weekdays, weekdays[priced]))
        return raw if keep.all() else raw.take(np.flatnonzero(keep))

    def _quote(self, column: int | None, position: int) -> str:
        cell = excerpt(as_text(self._cells[column].array[position]))
        return f"{self._table.unit} {self._cells.index[position]} has {cell!r}"


def _present(*columns: int | None) -> set[int]:
    return {column for column in columns if column is not None}
