"""The columns of a table that are needed, each parsed once however many tickers share it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.blocks import copy_rows
from estimators.data.cells.dates import parse_dates
from estimators.data.cells.numbers import is_number, parse_numbers, vote_on_mark
from estimators.data.cells.shapes import as_text
from estimators.data.columns.times import TimeColumns
from estimators.data.options import PRICES, Options, column_option, excerpt, option
from estimators.data.raw import Integers, Mask
from estimators.data.tables.table import Table


class Loaded:
    def __init__(
        self, table: Table, options: Options, when: TimeColumns, decimal: str, cells: pd.DataFrame
    ) -> None:
        self._table, self._options, self._when = table, options, when
        self.decimal, self.cells = decimal, cells
        self._numbers: dict[int, tuple[Floats, Mask]] = {}
        self._indexes: dict[int, pd.DatetimeIndex] = {}

    def numbers(self, column: int) -> Floats:
        return self._parsed(column)[0]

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
            values, bad = self._parsed(column)
            values, bad = values[self.part(rows)], bad[self.part(rows)]
            if bad.any() and bad.sum() > max(np.isfinite(values).sum() / 4, 3 * np.isfinite(values).any()):
                raise self._not_numbers(role, column, rows[bad][0])
            columns[PRICES.index(role)] = values
            unreadable |= bad
        copy_rows(prices, columns)
        return prices, unreadable

    def doubts_about_the_mark(self, roles: Mapping[str, int]) -> list[str]:
        """Semicolons are used with either decimal mark, and 1.234 is a number under both."""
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

    def _parsed(self, column: int) -> tuple[Floats, Mask]:
        if column not in self._numbers:
            self._numbers[column] = parse_numbers(self.cells[column], self.decimal)
        return self._numbers[column]

    def _not_numbers(self, role: str, column: int, position: int) -> InputError:
        text = as_text(self.cells[column].array[position])
        fix = self._other_mark() if is_number(text) else column_option(role)
        return InputError(
            f"the {role} column does not hold numbers: {self.quote(column, position)}; see {fix}"
        )

    def _other_mark(self) -> str:
        return option("decimal", ",.".replace(self.decimal, ""))
