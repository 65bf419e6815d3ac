"""Find the open, high, low and close columns of each ticker."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import Meaning, key, meaning, names_another_measure
from estimators.data.cells.numbers import is_number
from estimators.data.columns.behaviour import check_nothing_overlooked, roles_by_values
from estimators.data.columns.lookup import describe, locate, numeric
from estimators.data.columns.namesakes import is_namesake
from estimators.data.options import PRICES, Options, column_option, listing
from estimators.data.tables.table import Table

Candidates = dict[str, list[tuple[Meaning, int]]]


@dataclass
class PriceColumns:
    """One ticker's columns, by role."""

    roles: dict[str, int]
    adjusted: bool = False
    """Some of the prices are named as adjusted, and some are not."""
    guessed: bool = False
    """The columns have no names, and were told apart by their values."""
    remarks: list[str] = field(default_factory=list)


def price_columns(
    table: Table, options: Options, taken: set[int], symbol: str | None
) -> dict[str | None, PriceColumns]:
    """By ticker, or under None if the columns name no ticker."""
    given = {role: name for role, name in options.columns.items() if role in PRICES}
    chosen = {role: locate(table, name) for role, name in given.items() if name is not None}
    free = [column for column in range(len(table.names)) if column not in {*taken, *chosen.values()}]
    candidates = _candidates(table, free, symbol)
    groups = {owner: _best(table, found, set(given)) for owner, found in candidates.items()}
    if not any(table.names[column] for column in free) and not chosen:
        groups = {None: _unnamed(table, free, options)}
    elif chosen and len(groups) != 1:
        owner = table.owners[next(iter(chosen.values()))]
        groups = {owner: groups.get(owner, PriceColumns({}))}
    elif not chosen and _heads_are_tickers(table, free, groups, symbol):
        groups = _closes_by_ticker(table, free) or groups
    groups = groups or {None: PriceColumns({})}
    for group in groups.values():
        group.roles = {role: column for role, column in group.roles.items() if role not in given} | chosen
        kinds = {found.adjusted for c in group.roles.values() if (found := meaning(table.names[c]))}
        group.adjusted = len(kinds) > 1
        _check_complete(table, group.roles, set(given))
        if len(groups) == 1:
            check_nothing_overlooked(table, group.roles, free, options)
    return groups


def _candidates(table: Table, free: list[int], symbol: str | None) -> dict[str | None, Candidates]:
    groups: dict[str | None, Candidates] = defaultdict(lambda: defaultdict(list))
    letters = {key(table.names[column]) for column in free} >= set("ohlc")
    repeats = pd.Series([re.sub(r"\W*[(\[].*", "", name) for name in table.names]).duplicated(keep=False)
    for column in free:
        name = table.names[column]
        found = meaning(re.sub(r"\.\d$", "", name))  # pandas numbers repeated names
        if found and found.role in PRICES and (letters or not re.fullmatch("[ohlc]", key(name))):
            bracket = re.search(r"[(\[](.+)[)\]]$", name) if repeats[column] and not found.adjusted else None
            owner = table.owners[column] or found.owner or (bracket[1] if bracket else None)
            groups[owner][found.role].append((found, column))
    owned = {owner: found for owner, found in groups.items() if owner is not None}
    fullest = max(map(len, groups.values()), default=0)
    if None in groups and len(groups[None]) == fullest and symbol not in owned:
        return {None: groups[None]}  # the rest are overlays and indicators
    whole = {owner: found for owner, found in owned.items() if "close" in found and len(found) > fullest / 2}
    return {owner: groups[owner] for owner in whole or owned}


def _best(table: Table, candidates: Candidates, given: set[str]) -> PriceColumns:
    """Adjusted and unadjusted prices are never mixed if either kind is complete."""
    kinds = [
        {role for role, found in candidates.items() if any(m.adjusted == kind for m, _ in found)}
        for kind in (False, True)
    ]
    adjusted = len(kinds[1]) > len(kinds[0])
    group = PriceColumns({})
    for role, found in candidates.items():
        ranked = sorted((_is_sparse(table, c), m.adjusted != adjusted, m.rank, c) for m, c in found)
        twins = [entry[-1] for entry in ranked if entry[:-1] == ranked[0][:-1]]
        if role not in given and any(table.cells(column) != table.cells(twins[0]) for column in twins[1:]):
            raise InputError(
                f"columns {listing(column + 1 for column in twins)} could each be the {role}; "
                f"choose one, as in {column_option(role, str(twins[0] + 1))}"
            )
        group.roles[role] = twins[0]
    return group


def _is_sparse(table: Table, column: int) -> bool:
    cells = table.cells(column)
    return sum(is_number(cell) and bool(cell.strip("0.,")) for cell in cells) < len(cells) / 2


def _heads_are_tickers(
    table: Table, free: list[int], groups: dict[str | None, PriceColumns], symbol: str | None
) -> bool:
    """No price is named, or only in the way that the tickers LOW, MAX and NAV name one."""
    priced = [table.names[column] for group in groups.values() for column in group.roles.values()]
    if not priced:
        return True
    if set(groups) != {None} or len(priced) > 2:
        return False
    names = [table.names[c] for c in numeric(table, free) if not names_another_measure(table.names[c])]
    others = [name for name in names if name and name not in priced]
    plain_close = "close" in groups[None].roles and not {"NAV", "MID"} & set(priced)
    return symbol in others or (not plain_close and len(others) > 1 and all(n == n.upper() for n in names))


def _closes_by_ticker(table: Table, free: list[int]) -> dict[str | None, PriceColumns]:
    """Each column as the closes of the ticker that heads it."""
    heads = {column: table.names[column] for column in numeric(table, free) if table.names[column]}
    columns = [c for c, name in heads.items() if not names_another_measure(name) or is_namesake(table, c)]
    if len(columns) > 1:  # among tickers, EMA and VAR are tickers too
        columns = [
            column for column, name in heads.items() if column in columns or re.fullmatch("[A-Z]{2,4}", name)
        ]
    remark = "no column is named as a price, so {!r} is read as the close"
    return {
        table.names[c]: PriceColumns({"close": c}, remarks=[remark.format(table.names[c])]) for c in columns
    }


def _unnamed(table: Table, free: list[int], options: Options) -> PriceColumns:
    columns = numeric(table, free)
    if 1 <= len(columns) <= 2:
        return PriceColumns(
            {"close": columns[0]}, remarks=[f"no header: column {columns[0] + 1} is the close"]
        )
    return PriceColumns(roles_by_values(table, columns, options), guessed=True)


def _check_complete(table: Table, roles: dict[str, int], given: set[str]) -> None:
    absent = [role for role in PRICES if role not in roles]
    if "close" in absent:
        raise InputError(f"no close column: {describe(table)}; name it with {column_option('close')}")
    lacking = [role for role in ("high", "low") if role in absent]
    if len(lacking) == 1 and (role := lacking[0]) not in given:
        raise InputError(
            f"no {role} column: {describe(table)}; name it with {column_option(role)}, "
            f"or go without it with {column_option(role, None)}"
        )
