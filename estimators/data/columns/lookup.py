"""Find a column by its name, and look at its sample of cells."""

from collections.abc import Callable

from estimators.core.errors import InputError
from estimators.data.cells.names import key, meaning
from estimators.data.cells.numbers import is_blank, is_number
from estimators.data.options import listing
from estimators.data.tables.table import Table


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


def numeric(table: Table, columns: list[int]) -> list[int]:
    return [column for column in columns if mostly(is_number, filled(table, column))]
