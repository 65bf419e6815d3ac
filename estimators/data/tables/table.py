"""A table whose header has been found, among titles and notes, but whose cells have not been read."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import key, meaning
from estimators.data.cells.numbers import decimal_mark, is_blank, is_number, parse_numbers
from estimators.data.cells.stamps import is_date, is_time
from estimators.data.options import PRICES, Options, listing, option

MAX_ROWS = 10_000_000  # about 2 GB while they are read
MAX_COLUMNS = 20_000  # every listed US stock, or 4,000 tickers' whole bars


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


def locate(table: Table, name: str | int, owner: str | None = None) -> int:
    """The column with this name or, failing that, this number, counted from 1. An owner's own comes first."""
    for spell in (str, key):
        wanted = spell(str(name))
        found = [column for column, known in enumerate(table.names) if known and spell(known) == wanted]
        if owner:
            both = {key(f"{owner} {name}"), key(f"{name} {owner}")}
            own = [column for column in found if table.owners[column] == owner]
            found = own or [column for column, known in enumerate(table.names) if key(known) in both] or found
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{len(found)} columns are named {name!r}; give the number of one, from 1")
    if str(name).isdigit() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    raise InputError(f"there is no column {name!r}; {describe(table)}")


def describe(table: Table) -> str:
    if not any(table.names):
        return f"the table has {len(table.names)} columns and no header"
    return f"the columns are {listing(filter(None, table.names), 25)}"


def named(table: Table, role: str) -> list[int]:
    """The columns whose names suggest this role, likeliest first."""
    meanings = enumerate(map(meaning, table.names))
    found = [(bool(m.owner), m.rank, column) for column, m in meanings if m and m.role == role]
    return [column for *_, column in sorted(found)]


def filled(table: Table, column: int) -> list[str]:
    return [cell for cell in table.cells(column) if not is_blank(cell)]


def mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def numeric(table: Table, columns: list[int]) -> list[int]:
    return [column for column in columns if mostly(is_number, filled(table, column))]


HEAD_ROWS = 120  # room for a long preamble, with enough rows below it to show the layout
Row = list[str]


@dataclass(frozen=True)
class Layout:
    names: list[str]
    owners: list[str | None]
    start: int
    """The first row of data."""
    named: int
    """The fields up to the last that the header accounts for."""


def find_layout(rows: list[Row], options: Options) -> Layout:
    rows = [
        [] if row and row[0].startswith("# ") and not any(row[1:]) else [c.strip() for c in row]
        for row in rows
    ]
    if options.header is None and len(rows) > 1 and numbers_the_columns(rows[0]):
        rows[0] = []
    if options.header and options.header > len(rows):
        raise InputError(f"{option('header', options.header)} is beyond the rows that may hold a header")
    header = _find_header(rows, options) if options.header is None else options.header - 1
    begins = _holds_data if header < 0 else _holds_a_value
    start = next((number for number in range(header + 1, len(rows)) if begins(rows[number])), None)
    if start is None:
        raise InputError("there are no rows of prices" + (" below the header" if header >= 0 else ""))
    widths = Counter(len(row) for row in rows[start:] if _holds_a_value(row))
    width = widths.most_common(1)[0][0]
    if header < 0:
        return Layout([""] * width, [None] * width, start, width)
    names = _padded(_aligned(rows[header], rows[start]), width)
    around = [*rows[header + 1 : start], *rows[max(header - 3, 0) : header][::-1]]
    around = [_padded(row, len(names)) for row in around if any(row)]
    for row in around:
        if _role(row[0]) == "date" and not any(row[1:]) and _role(names[0]) != "date":
            names[0] = ""  # yfinance labels the header row itself "Price"
        # "Date" may stand a row higher or lower than the prices' names
        names = [
            name or (cell if _role(cell) in ("date", "time") else "")
            for name, cell in zip(names, row, strict=False)
        ]
    names, owners = with_owners(names, around)
    named = max((column + 1 for column, name in enumerate(names) if name), default=len(names))
    if len(rows[header]) == width and all(row[-1] for row in rows[start:] if len(row) == width):
        named = width  # a last column with an empty name, and not a spare separator
    return Layout(names, owners, start, named)


def numbers_the_columns(row: Row) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on, perhaps after the name of an index."""
    cells = row[1:] if row and not (is_number(row[0]) or is_date(row[0])) else row
    if len(cells) < 2 or not all(re.fullmatch(r"[0-9]{1,2}", cell) for cell in cells):
        return False
    return int(cells[0]) <= 1 and bool((np.diff([int(cell) for cell in cells]) > 0).all())


def with_owners(names: Row, others: list[Row]) -> tuple[Row, list[str | None]]:
    """Give each column its ticker, from whichever other header row holds the tickers."""
    priced = [column for column, name in enumerate(names) if _role(name) in PRICES]
    repeated = len({key(names[column]) for column in priced}) < len(priced)
    for row in others:
        if _role(row[0]) == "symbol" and len(set(row[1:])) > 1 + ("" in row[1:]) and not repeated:
            names = _carried(names)  # merged cells over several tickers
            priced, repeated = [c for c, name in enumerate(names) if _role(name) in PRICES], True
        owners = _carried(row)
        distinct = len({(key(names[column]), owners[column]) for column in priced}) == len(priced)
        if distinct and (repeated or _role(row[0]) == "symbol"):
            return names, [
                None if _role(owner) == "symbol" else owner or None for owner in owners[: len(names)]
            ]
    return names, [None] * len(names)


def _find_header(rows: list[Row], options: Options) -> int:
    """The row that names most kinds of price; failing that, the row of words above the data; or -1."""
    wanted = {key(name) for name in options.columns.values() if isinstance(name, str) and not name.isdigit()}
    data = [_holds_data(row) for row in rows]
    filled = Counter(sum(map(bool, row)) for row, holds in zip(rows, data, strict=True) if holds)
    width = filled.most_common(1)[0][0] if filled else 0
    best, most = -1, 0
    for number, row in enumerate(rows):
        if data[number] or _has_a_date(row) or (any(data) and not any(data[number:])):
            continue
        score = len({_role(cell) for cell in row} & set(PRICES)) + len(wanted & set(map(key, row)))
        if sum(map(bool, row)) < min(width, 2) or (score == 1 and sum(map(bool, row)) < width / 6):
            continue
        if score > most or (score == most > 0 and not any(data[best:number])):
            best, most = number, score
    if best >= 0 or not any(data):
        return best
    above = [number for number in range(data.index(True)) if sum(map(bool, rows[number])) > width / 2 - 0.5]
    above = [n for n in above if not _has_a_date(rows[n]) and len(rows[n]) >= width - 1]
    return above[-1] if above else -1


def _has_a_date(row: Row) -> bool:
    """Not true of a header whose tickers look like dates, as ``DEC24`` does."""
    if len(row) > 2 and _role(row[0]) == "date":
        return False
    return any(is_date(cell) and _role(cell) not in PRICES for cell in row)


def _holds_data(row: Row) -> bool:
    cells = [cell for cell in row[:12] if not is_blank(cell)]
    numbers = sum(map(is_number, cells))
    if not numbers or _role(row[0]) in ("symbol", "date"):
        return False
    return numbers > len(cells) / 2 or any(map(is_date, cells[:4]))


def _holds_a_value(row: Row) -> bool:
    return any(is_number(cell) or is_date(cell) for cell in row) and _role(row[0]) != "symbol"


def _aligned(names: Row, first: Row) -> Row:
    """Name the column that a header one short has left out: R's row names, or a time after a space."""
    if len(first) != len(names) + 1 or not first[-1]:
        return names
    roles = [_role(name) for name in names]
    dates = [column for column, cell in enumerate(first) if is_date(cell)]
    if dates and "time" not in roles and is_time([*first, ""][dates[0] + 1]):
        return [*names[: dates[0] + 1], "time", *names[dates[0] + 1 :]]
    if dates and (roles[0] in PRICES if dates[0] == 0 else roles[dates[0] - 1] in ("date", "time")):
        return ["", *names]
    return names


def _role(name: str) -> str | None:
    found = meaning(re.sub(r"^#\s*", "", name))
    return found.role if found and (found.role in PRICES or not found.owner) else None


def _padded(row: Row, width: int) -> Row:
    return row + [""] * (width - len(row))


def _carried(row: Row) -> Row:
    """Fill each empty cell from its left, as merged cells read."""
    filled = list(row)
    for column in range(1, len(row)):
        filled[column] = row[column] or filled[column - 1]
    return filled
