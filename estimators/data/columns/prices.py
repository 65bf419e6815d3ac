"""Find each ticker's open, high, low and close: by the columns' names, or by how their values behave."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import SIDES, Meaning, key, meaning, names_another_measure, plain_role, words
from estimators.data.cells.numbers import is_number
from estimators.data.columns.times import is_namesake
from estimators.data.options import PRICES, Options, column_option, excerpt, listing, option
from estimators.data.raw import RawBars
from estimators.data.tables.table import Table, describe, locate, numeric

Candidates = dict[str, list[tuple[Meaning, int]]]


@dataclass
class PriceColumns:
    """One ticker's columns, by role."""

    roles: dict[str, int]
    adjusted: bool = False
    """Some of the prices are named as adjusted, and some are not."""
    guessed: bool = False
    """The columns have no known names, and were told apart by their values."""
    remarks: list[str] = field(default_factory=list)
    inputs: dict[str, int] = field(default_factory=dict)
    asks: dict[str, int] = field(default_factory=dict)
    """Where ``roles`` are the bids, the columns to average them with."""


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
    elif not given and (whole := _under_unknown_names(table, free, groups, options)):
        groups = {None: whole}
    elif not chosen and _heads_are_tickers(table, free, groups, symbol):
        groups = _closes_by_ticker(table, free) or groups
    groups = _between_quotes(groups, symbol, bool(chosen)) or {None: PriceColumns({})}
    for group in groups.values():
        group.roles = {role: column for role, column in group.roles.items() if role not in given} | chosen
        kinds = {found.adjusted for c in group.roles.values() if (found := meaning(table.names[c]))}
        group.adjusted = len(kinds) > 1
        _check_complete(table, group.roles, set(given))
        if len(groups) == 1:
            check_nothing_overlooked(table, group.roles, free, options)
    return groups


def _between_quotes(
    groups: dict[str | None, PriceColumns], symbol: str | None, chosen: bool
) -> dict[str | None, PriceColumns]:
    """Bid and ask are not two tickers. Their middle is taken, unless ``symbol`` asks for one side."""
    sides = {key(owner or ""): group for owner, group in groups.items()}
    if not groups or not set(sides) <= set(SIDES) or key(symbol or "") in sides:
        return groups
    bids, asks = sides.get("bid"), sides.get("ask") or sides.get("offer")
    if "mid" in sides or chosen or not (bids and asks and bids.roles.keys() == asks.roles.keys()):
        return {None: next(sides[side] for side in SIDES if side in sides)}
    remark = f"the prices are the middle of bid and ask; for one side, give {option('symbol', 'bid')}"
    return {None: PriceColumns(bids.roles, remarks=[remark], asks=asks.roles)}


def _under_unknown_names(
    table: Table, free: list[int], groups: dict[str | None, PriceColumns], options: Options
) -> PriceColumns | None:
    """Whole bars, where the names that are known give only some of their prices, or none."""
    known = {role: column for group in groups.values() for role, column in group.roles.items()}
    if len(known) < sum(len(group.roles) for group in groups.values()) or any(table.owners):
        return None  # several tickers
    if len(groups) == 1 and (len(known) == 4 or (len(known) == 3 and "close" in known)):
        return None
    names = table.names
    unknown = [c for c in free[:30] if c not in known.values() and not plain_role(names[c])]
    columns = numeric(
        table, sorted([*known.values(), *(c for c in unknown if not NOT_TRADED & set(words(names[c])))])
    )
    roles = _bars_among(table, columns, options)
    if roles and (known.get("open") == roles["close"] or known.get("close") == roles["open"]):
        roles["open"], roles["close"] = roles["close"], roles["open"]
    if not roles or any(roles[role] != column for role, column in known.items()):
        return None
    if not known.keys() & {"open", "close"}:
        return PriceColumns(roles, guessed=True)
    return PriceColumns(roles, remarks=[_by_their_values([names[roles[role]] for role in PRICES])])


def _by_their_values(names: list[str]) -> str:
    return f"by their values, the open, high, low and close are {listing(names)}"


def _bars_among(table: Table, columns: list[int], options: Options) -> dict[str, int] | None:
    """A high and a low that hold two more columns, one of which carries on from the other.

    Four tickers' closes may lie so too, but they keep their order, or move far less than their spread.
    """
    if len(columns) < 4:
        return None
    values = table.numbers(columns, options.decimal)[:, :50]  # these rows follow one another
    with np.errstate(invalid="ignore"):
        known = np.isfinite(values)
        above = (values[:, None] >= values).sum(axis=2) >= 0.9 * np.maximum(
            (known[:, None] & known).sum(axis=2), 1
        )
    readings = []
    for high, low in permutations(range(len(columns)), 2):
        inside = [c for c in range(len(columns)) if above[high, c] and above[c, low] and c not in (high, low)]
        for ends in combinations(inside, 2) if len(inside) <= 4 else ():  # more would be two sets of prices
            four = values[[ends[0], high, low, ends[1]]]
            first, top, bottom, second = four[:, np.isfinite(four).all(axis=0)]
            if len(first) < 5 or not ((first > second).any() and (first < second).any()):
                continue
            if 0 < (width := np.mean(top - bottom)) < 5 * np.mean(np.abs(np.diff(top))):
                pause = min(np.mean(np.abs(a[1:] - b[:-1])) for a, b in ((first, second), (second, first)))
                outside = np.sum((np.fmax(first, second) > top) | (np.fmin(first, second) < bottom))
                readings.append((pause, outside, width, [columns[c] for c in (ends[0], high, low, ends[1])]))
    return dict(zip(PRICES, min(readings)[-1], strict=True)) if readings else None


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


# Where the open, high, low and close sit among four unnamed columns, commonest first.
ORDERS = ((0, 1, 2, 3), (0, 2, 3, 1), (2, 1, 0, 3), (0, 2, 1, 3), (0, 3, 2, 1), (2, 0, 1, 3))
NOT_TRADED = {"bid", "ask", "offer", "52", "52w", "band", "upper", "lower", "limit", "prev", "previous"}
NOT_TRADED |= {"vwap", "wap", "avg", "average", "mean", "median", "typical", "sma", "ema", "ma"}


def roles_by_values(table: Table, columns: list[int], options: Options) -> dict[str, int]:
    """Look for four neighbours of which one is always the highest and one the lowest."""
    values = table.numbers(columns, options.decimal)
    for start in range(len(columns) - 3):
        four = values[start : start + 4]
        four = four[:, (four > 0).all(axis=0)]
        top, bottom = four.max(axis=0), four.min(axis=0)
        if four.size and np.median(top / bottom) < 2:
            fits = [np.mean((four[high] == top) & (four[low] == bottom)) for _, high, low, _ in ORDERS]
            if max(fits) >= 0.75:
                order = ORDERS[int(np.argmax(fits))]
                return {role: columns[start + place] for role, place in zip(PRICES, order, strict=True)}
    if roles := _bars_among(table, columns[:30], options):
        return roles
    raise InputError(
        "there is no header, and no four columns behave as an open, high, low and close; "
        f"give their numbers, as in {column_option('close', '5')}"
    )


def check_nothing_overlooked(table: Table, roles: dict[str, int], free: list[int], options: Options) -> None:
    """Refuse to go without a range, or an open, that is there under a name which is not known."""
    settled = {*roles, *options.columns}
    ranged = {"high", "low"} <= set(roles)
    if ("open" in settled if ranged else {"high", "low"} & settled) or len(table.sample) < 10:
        return
    unknown = [
        column
        for column in free[:30]
        if (name := table.names[column])
        and column not in roles.values()
        and not NOT_TRADED & set(words(name))
        if not (known := meaning(name)) or known.owner
    ]
    if unknown := numeric(table, unknown):
        (_check_open if ranged else _check_range)(table, roles, unknown, options)


def _check_open(table: Table, roles: dict[str, int], unknown: list[int], options: Options) -> None:
    """An open lies within the range, and nearer to the close before it than to its own."""
    columns = [roles["high"], roles["low"], roles["close"], *unknown]
    high, low, close, *others = table.numbers(columns, options.decimal)[:, :50]
    for column, values in zip(unknown, others, strict=True):
        own = np.abs(values - close)
        onward, backward = np.abs(values[1:] - close[:-1]), np.abs(values[:-1] - close[1:])
        nearer = max(np.mean(onward < own[1:]), np.mean(backward < own[:-1]))
        if nearer > 0.55 and np.mean((low <= values) & (values <= high)) > 0.9:
            raise InputError(
                f"{table.names[column]!r} behaves as an open; if it is, name it with "
                f"{column_option('open', table.names[column])}, and if not, say {column_option('open', None)}"
            )


def _check_range(table: Table, roles: dict[str, int], unknown: list[int], options: Options) -> None:
    close, *others = table.numbers([roles["close"], *unknown], options.decimal)
    looks = {
        role: table.names[column]
        for column, values in zip(unknown, others, strict=True)
        for role, beyond in (("high", values - close), ("low", close - values))
        if np.mean((beyond >= 0) & (beyond < 0.2 * close)) > 0.9 and np.mean(beyond > 0) > 0.5
    }
    if len(looks) == 2:
        raise InputError(
            f"{looks['high']!r} and {looks['low']!r} behave as a high and a low; if they are, name them, "
            f"as in {column_option('high', looks['high'])}, and if not, say {column_option('high', None)}"
        )


def _directions(raw: RawBars) -> tuple[int, int]:
    """How many opens carry on from the close of the row before, and how many from that of the next."""
    opens, _, _, closes = raw.prices
    onward, backward = np.abs(opens[1:] - closes[:-1]), np.abs(closes[1:] - opens[:-1])
    return int(np.sum(onward < backward)), int(np.sum(backward < onward))


def oldest_first(raw: RawBars) -> RawBars:
    """Put the rows of a file without dates in order."""
    onward, backward = _directions(raw)
    newest = backward > max(10, 3 * onward)
    raw = raw.take(slice(None, None, -1)) if newest else raw
    return raw.remarking(f"no dates: the rows are taken as {'newest' if newest else 'oldest'} first")


def with_ends_settled(raw: RawBars, roles: dict[str, int], header: list[str]) -> RawBars:
    """Of two columns without known names, the open is the one that carries on from the other."""
    names = [header[roles[role]] or str(roles[role] + 1) for role in PRICES]
    named = any(header[column] for column in roles.values())
    onward, backward = _directions(raw)
    clear = abs(backward - onward) > 1.5 * np.sqrt(len(raw.rows[1:]))
    if named and not (raw.dated and clear):  # without a header, the usual order breaks a tie
        raise InputError(
            f"{excerpt(names[0])!r} and {excerpt(names[3])!r} behave as an open and a close, but nothing "
            f"shows which is which; name all four prices, as in {column_option('close')}"
        )
    if raw.dated and clear and backward > onward:
        raw = replace(raw, prices=raw.prices[[3, 1, 2, 0]])
        names[0], names[3] = names[3], names[0]
    if named:
        return raw.remarking(_by_their_values(names))
    return raw.remarking(f"no header: the open, high, low and close are columns {', '.join(names)}")
