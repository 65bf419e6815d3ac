"""Tickers that are spelled like the columns of dates and times, as DATE and TIME are."""

import re
from dataclasses import replace

import numpy as np

from estimators.data.cells.names import CUTS, plain_role, prices_named
from estimators.data.cells.numbers import is_number, vote_on_mark
from estimators.data.options import PRICES
from estimators.data.tables.table import Table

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
