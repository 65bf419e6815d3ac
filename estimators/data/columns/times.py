"""Find the columns that say when, and tell them from tickers that are spelled DATE or TIME."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.data.cells.dates import as_numbers, number_style, parse_serials
from estimators.data.cells.names import CUTS, key, plain_role, prices_named
from estimators.data.cells.numbers import is_number, vote_on_mark
from estimators.data.cells.stamps import is_date, is_time
from estimators.data.options import PRICES, Options
from estimators.data.tables.table import Table, filled, locate, mostly, named

CALENDARS = (
    ("year", "month", "day"),
    ("ano", "mes", "dia"),
    ("annee", "mois", "jour"),
    ("jahr", "monat", "tag"),
    ("rok", "miesiac", "dzien"),
    ("年", "月", "日"),
)
SECONDS = ("second", "segundo", "seconde", "sekunde", "sekunda")


@dataclass(frozen=True)
class TimeColumns:
    dates: list[int]
    """The likeliest first."""
    time: int | None
    calendar: list[int]
    """The year, the month and the day, where they have a column each."""
    clock: list[int]
    """The same for the hour, the minute and perhaps the second."""


def time_columns(table: Table, options: Options) -> TimeColumns:
    dates, calendar = _date_columns(table, options), _calendar_columns(table)
    time = _time_column(table, options, dates[0]) if dates else None
    return TimeColumns(dates, time, calendar if dates == calendar[:1] else [], _clock_columns(table, time))


def _calendar_columns(table: Table) -> list[int]:
    """The year, month and day, where each has a column of numbers."""
    names = [key(name) for name in table.names]
    for parts in CALENDARS:
        if set(parts) <= set(names):
            columns = [names.index(part) for part in parts]
            return columns if all(mostly(is_number, filled(table, column)) for column in columns) else []
    return []


def _date_columns(table: Table, options: Options) -> list[int]:
    """The columns of dates, best first: the one that tells most rows apart, and then by name."""
    if "date" in options.columns:
        return [] if (name := options.columns["date"]) is None else [locate(table, name)]
    by_name = named(table, "date") + named(table, "time")
    if options.date_format and by_name:
        return by_name[:1]
    found = [column for column in range(len(table.names)) if _holds_dates(table, column, column in by_name)]
    if not found:
        return _calendar_columns(table)[:1] or _last_resort(table, options, by_name)
    found = _in_the_years_written(table, found)
    distinct = {column: len(set(map(str, table.sample[:, column]))) for column in found}
    most = max(distinct.values())
    return sorted(
        found, key=lambda c: (distinct[c] < 0.8 * most, by_name.index(c) if c in by_name else 99, c)
    )


def _in_the_years_written(table: Table, columns: list[int]) -> list[int]:
    """Beside dates in plain text, a long number that counts to another year is no epoch."""
    cells = {column: filled(table, column) for column in columns}
    written = {
        year
        for texts in cells.values()
        for cell in filter(is_date, texts)
        for year in re.findall(r"\d{4}", cell)
    }

    def astray(column: int) -> bool:
        if (
            not mostly(is_number, cells[column])
            or number_style(numbers := _numbers(cells[column])) != "epoch"
        ):
            return False
        return not written & {f"{year:.0f}" for year in parse_serials(numbers, "epoch").year}

    return [column for column in columns if not (written and astray(column))]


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
        role = plain_role(name)
        spare = role is None or (role in PRICES and len(named(table, role)) > 1)  # "start" beside "open"
        if spare and mostly(is_number, cells := filled(table, column)):
            numbers = _numbers(cells)
            if (
                len(numbers)
                and numbers.min() > 1e11
                and not (numbers % 60_000).any()
                and number_style(numbers)
            ):
                return [column]  # whole minutes, in any order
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


def _is_clock(table: Table, column: int) -> bool:
    return column in named(table, "time") and bool(named(table, "date"))


def _time_column(table: Table, options: Options, date: int) -> int | None:
    if "time" in options.columns:
        return None if (name := options.columns["time"]) is None else locate(table, name)
    if any(
        re.search(r":(?!00)\d\d|[ T](?!00?:)\d+:", re.sub(r"[+-]\d\d:\d\d$", "", c))
        for c in table.cells(date)
    ):
        return None  # the dates have their times already
    by_name = [c for c in named(table, "time") if _splits_days(table, date, c) or not is_namesake(table, c)]
    unnamed = [date + 1] if table.names[date + 1 : date + 2] == [""] else []
    for column in by_name + unnamed:
        cells = filled(table, column)
        if column == date or not cells:
            continue
        if mostly(is_time, cells) or mostly(lambda cell: cell.startswith(("0 days", "1899-12-3")), cells):
            return column
        if (
            column in by_name
            and plain_role(table.names[column])
            and mostly(lambda cell: re.fullmatch(r"\d{1,9}(\.\d+)?", cell), cells)
        ):
            return column
        if not any(table.names) and all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d00", cell) for cell in cells):
            return column
    return None


def _splits_days(table: Table, date: int, column: int) -> bool:
    dates, others = (list(map(str, table.sample[:, c])) for c in (date, column))
    return len(set(zip(dates, others, strict=True))) > len(set(dates))


def _clock_columns(table: Table, time: int | None) -> list[int]:
    """The hour, the minute and perhaps the second, where each has a column."""
    names = [key(name) for name in table.names]
    if time is None or not re.fullmatch("minut[eoa]", "".join(names[time + 1 : time + 2])):
        return []
    return list(range(time, time + 2 + ("".join(names[time + 2 : time + 3]) in SECONDS)))


_LEAST_DATE = 1e5  # 200101, the least that spells a date in digits


def with_namesakes_owned(table: Table) -> Table:
    """``TIME_Open`` is the open of TIME if it holds prices, and no column is simply the close."""
    if any(
        plain_role(name) == "close" and not owner
        for name, owner in zip(table.names, table.owners, strict=True)
    ):
        return table
    names, owners = list(table.names), list(table.owners)
    for column, name in enumerate(table.names):
        if not owners[column] and (parts := _price_and_namesake(name)) and holds_prices(table, column):
            names[column], owners[column] = parts
    return replace(table, names=names, owners=owners)


def is_namesake(table: Table, column: int) -> bool:
    """A column headed TIME or DATE, in a table where no column is named as a price, may hold closes."""
    name = table.names[column]
    if not name.isupper() or plain_role(name) not in ("date", "time") or not holds_prices(table, column):
        return False
    return not prices_named(table.names)


def holds_prices(table: Table, column: int) -> bool:
    """Numbers with fractions, too large for a part of a day and too small for a date."""
    cells = table.sample[:, column]
    if sum(is_number(str(cell)) for cell in cells) <= len(cells) / 10:
        return False
    values = table.numbers([column], vote_on_mark(map(str, cells)) or ".")[0]
    values = values[np.isfinite(values)]
    return bool(len(values) and 1 <= values.max() < _LEAST_DATE and (values % 1 > 0).any())


def _price_and_namesake(name: str) -> tuple[str, str] | None:
    for cut in CUTS.finditer(name) if re.search("(?i)date|time", name) else ():
        left, right = name[: cut.start()], name[cut.end() :]
        for price, owner in ((left, right), (right, left)):
            if owner.lower() in ("date", "time") and plain_role(price) in PRICES:
                return price, owner
    return None
