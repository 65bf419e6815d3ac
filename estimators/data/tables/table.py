"""A table whose header has been found but whose cells have not been read."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.numbers import decimal_mark, parse_numbers

MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Table:
    names: list[str]
    """All empty if there is no header."""
    owners: list[str | None]
    """The ticker that a second header row gives to each column."""
    sample: np.ndarray
    """Cells from the start, the middle and the end, of shape (rows, columns)."""
    load: Callable[[Collection[int], Collection[int], str], pd.DataFrame]
    """Given the text columns, the number columns and the decimal mark: those columns, by row number."""
    unit: str = "line"
    labels: pd.Index | None = None
    """A DataFrame's own index, which names the bars if there are no dates."""
    separator: str = ""

    def cells(self, column: int, most: int = 30) -> list[str]:
        """Some of a column's cells, as text."""
        return [str(cell) for cell in self.sample[:: max(1, len(self.sample) // most), column]]

    def decimal_mark(self, prices: list[int], dates: Collection[int] = ()) -> str:
        others = np.delete(self.sample[:20], [*prices, *dates], axis=1)
        return decimal_mark(self.sample[:, prices[:40]].ravel(), others.ravel(), self.separator)

    def numbers(self, columns: list[int], decimal: str | None = None) -> np.ndarray:
        """The sample's values, with a row for each of these columns."""
        decimal = decimal or self.decimal_mark(columns)
        return np.array([parse_numbers(pd.Series(self.sample[:, column]), decimal)[0] for column in columns])


def sample_rows(count: int) -> np.ndarray:
    return np.unique(
        np.concatenate([np.arange(min(count, 50)), np.linspace(0, count - 1, min(count, 100))]).astype(int)
    )


def check_size(rows: int, columns: int) -> None:
    for count, limit, unit in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(f"the table has more than the limit of {limit:,} {unit}; split it")
