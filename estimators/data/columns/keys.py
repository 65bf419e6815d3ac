"""Find the columns that say when, and which ticker."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from estimators.data.cells.dates import as_numbers
from estimators.data.cells.names import key, meaning, names_another_measure
from estimators.data.cells.numbers import is_blank, is_number
from estimators.data.cells.serials import number_style
from estimators.data.cells.spelling import is_date, is_time
from estimators.data.options import Options, listing
from estimators.data.tables.table import Table
from estimators.errors import InputError

CALENDARS = (
    ("year", "month", "day"),
    ("ano", "mes", "dia"),
    ("annee", "mois", "jour"),
    ("jahr", "monat", "tag"),
    ("rok", "miesiac", "dzien"),
    ("年", "月", "日"),
)
SECONDS = ("second", "segundo", "seconde", "sekunde", "sekunda")


def locate(table: Table, name: str | int) -> int:
    """The column with this name or, failing that, this number, counted from 1."""
    for spell in (str, key):
        found = [
            column for column, known in enumerate(table.names) if known and spell(known) == spell(str(name))
        ]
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


def calendar_columns(table: Table) -> list[int]:
    """The year, month and day, where each has a column of numbers."""
    names = [key(name) for name in table.names]
    for parts in CALENDARS:
        if set(parts) <= set(names):
            columns = [names.index(part) for part in parts]
            return columns if all(mostly(is_number, filled(table, column)) for column in columns) else []
    return []


def date_columns(table: Table, options: Options) -> list[int]:
    """The columns of dates, best first: the one that tells most rows apart, and then by name."""
    if "date" in options.columns:
        return [] if (name := options.columns["date"]) is None else [locate(table, name)]
    by_name = named(table, "date") + named(table, "time")
    if options.date_format and by_name:
        return by_name[:1]
    found = [column for column in range(len(table.names)) if _holds_dates(table, column, column in by_name)]
    if not found:
        return calendar_columns(table)[:1] or _last_resort(table, options, by_name)
    distinct = {column: len(set(map(str, table.sample[:, column]))) for column in found}
    most = max(distinct.values())
    return sorted(
        found, key=lambda c: (distinct[c] < 0.8 * most, by_name.index(c) if c in by_name else 99, c)
    )


def _holds_dates(table: Table, column: int, by_name: bool) -> bool:
    cells = filled(table, column)
    if not cells or mostly(is_date, cells[:: max(1, len(cells) // 7)]):
        return bool(cells)
    if not by_name or not mostly(is_number, cells):
        return False
    if style := number_style(_numbers(cells)):
        return not (style == "excel" and _is_clock(table, column))
    return column in named(table, "date") and all(re.fullmatch(r"\d{6,8}", cell) for cell in cells)


def _last_resort(table: Table, options: Options, by_name: list[int]) -> list[int]:
    """Numbers that run like dates. Failing that, unreadable dates must not pass for having none."""
    for column, name in enumerate(table.names[:30]):
        if not meaning(name) and mostly(is_number, cells := filled(table, column)):
            numbers = _numbers(cells)
            steps = np.sign(np.diff(numbers))
            style = number_style(numbers)
            if not style or not steps.any() or max(np.mean(steps >= 0), np.mean(steps <= 0)) < 0.9:
                continue
            headless_file = table.labels is None and not any(table.names) and len(table.names) not in (1, 4)
            if (headless_file and column == 0) if style == "excel" else numbers.max() > 1e7:
                return [column]
    for column in by_name:
        cells = filled(table, column)
        if len(table.sample) and not mostly(lambda cell: is_number(cell) or is_time(cell), cells):
            return [column]
    return [0] if options.date_format else []


def _numbers(cells: list[str]) -> np.ndarray:
    numbers = as_numbers(pd.Series(cells, dtype=object))
    return np.empty(0) if numbers is None else numbers[np.isfinite(numbers)]


def _owned(table: Table, column: int) -> bool:
    """True of "Close Time", as against "Time"."""
    found = meaning(table.names[column])
    return bool(found and found.owner)


def _is_clock(table: Table, column: int) -> bool:
    return column in named(table, "time") and bool(named(table, "date"))


def time_column(table: Table, options: Options, date: int) -> int | None:
    if "time" in options.columns:
        return None if (name := options.columns["time"]) is None else locate(table, name)
    if any(
        re.search(r":(?!00)\d\d|[ T](?!00?:)\d+:", re.sub(r"[+-]\d\d:\d\d$", "", c))
        for c in table.cells(date)
    ):
        return None  # the dates have their times already
    by_name = named(table, "time")
    for column in (
        *by_name,
        *([date + 1] if date + 1 < len(table.names) and not table.names[date + 1] else []),
    ):
        cells = filled(table, column)
        if column == date or not cells:
            continue
        if mostly(is_time, cells) or mostly(lambda cell: cell.startswith(("0 days", "1899-12-3")), cells):
            return column
        if (
            column in by_name
            and not _owned(table, column)
            and mostly(lambda cell: re.fullmatch(r"\d{1,9}(\.\d+)?", cell), cells)
        ):
            return column
        if not any(table.names) and all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d00", cell) for cell in cells):
            return column
    return None


def clock_columns(table: Table, time: int | None) -> list[int]:
    """The hour, the minute and perhaps the second, where each has a column."""
    names = [key(name) for name in table.names]
    if time is None or not re.fullmatch("minut[eoa]", "".join(names[time + 1 : time + 2])):
        return []
    return list(range(time, time + 2 + ("".join(names[time + 2 : time + 3]) in SECONDS)))


def symbol_columns(table: Table, options: Options, taken: set[int]) -> list[int]:
    """The column that tells tickers apart and, for CRSP's permanent numbers, the one that names them."""
    if "symbol" in options.columns:
        return [] if (name := options.columns["symbol"]) is None else [locate(table, name)]
    found = [c for c in named(table, "symbol") if c not in taken and _holds_labels(table, c)]
    if found:
        return found[: 2 if key(table.names[found[0]]) == "permno" else 1]
    unnamed = (column for column, name in enumerate(table.names) if not name and column not in taken)
    return [column for column in unnamed if taken and _holds_words(table, column)][:1]


def possible_symbol_columns(table: Table, taken: set[int]) -> list[int]:
    """Columns, under any name, whose few values may tell the rows of one date apart. Words come first."""
    free = [column for column in range(len(table.names)) if column not in taken][:50]
    counts = {column: len(set(map(str, table.sample[:, column]))) for column in free}
    worded = [column for column in free if counts[column] > 1 and _holds_words(table, column)]
    numbered = [
        column
        for column in free
        if counts[column] > 1 and not names_another_measure(re.sub(r"(?i)id$", "", table.names[column]))
        if all(cell.isdigit() for cell in table.cells(column))
    ]
    return worded + numbered


def _holds_labels(table: Table, column: int) -> bool:
    """NA is a ticker, and a column of prices under the ticker SYM is not one of symbols."""
    cells = [cell for cell in table.cells(column) if not is_blank(cell) or cell.strip() in ("NA", "NAN")]
    return bool(cells) and not mostly(re.compile(r"\d+[.,]\d*[1-9]0*").fullmatch, cells)


def _holds_words(table: Table, column: int) -> bool:
    labels = {str(cell).strip() for cell in table.sample[:, column]} - {""}
    words = {label for label in labels if not (is_blank(label) or is_number(label) or is_date(label))}
    return bool(words) and len(words) >= len(labels) / 3 and not any(map(is_time, words))
