"""Tell the tickers of a table apart, and choose one."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.cells.names import key, names_another_measure
from estimators.data.cells.numbers import as_text, cells_of, is_blank, is_number, runs
from estimators.data.cells.stamps import is_date, is_time
from estimators.data.options import Options, column_option, counted, excerpt, listing, option
from estimators.data.raw import Integers, Mask
from estimators.data.tables.table import Table, locate, mostly, named

BOARDS = 12  # an exchange has a few; a column with more values is a measure


@dataclass(frozen=True, eq=False)
class Listing:
    """Where one ticker's bars are."""

    name: str | None
    rows: Integers
    aliases: frozenset[str] = frozenset()
    owner: str | None = None
    """The ticker in the header of its columns."""
    remarks: tuple[str, ...] = ()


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


def split_by_symbol(columns: list[pd.Series], count: int) -> list[Listing]:
    """Group rows by the first column. A second holds the tickers that each has had; the last names it."""
    codes, names = _labels(columns[0]) if columns else (np.empty(0, np.int64), [])
    if not names:
        return [Listing(None, np.arange(count))]
    blank = codes < 0
    if blank.any():  # grouped exports name each ticker once
        codes = pd.Series(np.where(blank, np.nan, codes)).ffill().bfill().to_numpy(np.int64)
    groups = [np.arange(count)]
    if len(names) > 1:
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    histories = [[name] for name in names]
    if len(columns) > 1:
        codes, tickers = _labels(columns[1])
        for history, rows in zip(histories, groups, strict=True):
            history += [tickers[code] for code in pd.unique(codes[rows][::-1])[::-1] if code >= 0]
    shared = pd.Series([history[-1] for history in histories]).duplicated(keep=False)
    return [
        Listing(
            history[0 if clash else -1],
            rows,
            frozenset(history),
            remarks=_remarks(int(blank[rows].sum()) if len(names) > 1 else 0),
        )
        for history, rows, clash in zip(histories, groups, shared, strict=True)
    ]


def with_spellings_merged(listings: list[Listing], dates: pd.Index) -> list[Listing]:
    """abc and ABC are one ticker, unless they share a date as TpC and TPC do."""
    alike = defaultdict(list)
    for entry in listings:
        alike[_folded(entry.name).rstrip(".")].append(entry)
    merged = []
    for entries in alike.values():
        if len(entries) > 1 and not _share_dates(entries, dates):
            main = max(entries, key=lambda entry: len(entry.rows))
            remark = f"{listing(entry.name for entry in entries)} are read as one ticker"
            rows = np.sort(np.concatenate([entry.rows for entry in entries]))
            aliases = frozenset().union(*(entry.aliases for entry in entries))
            entries = [replace(main, rows=rows, aliases=aliases, remarks=(*main.remarks, remark))]
        merged += entries
    return sorted(merged, key=lambda entry: entry.rows[0])


def _share_dates(listings: list[Listing], dates: pd.Index) -> bool:
    own = np.concatenate([np.unique(dates.asi8[entry.rows]) for entry in listings])
    return len(np.unique(own)) < len(own)


def _folded(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name)).casefold()


def repeats_dates(index: pd.Index, prices: Floats, least: int) -> bool:
    """At least so many dates come again with other prices, which have the shape (columns, rows)."""
    rises = index.asi8[1:] > index.asi8[:-1]
    if rises.all() or (index.asi8[1:] < index.asi8[:-1]).all():
        return False
    again = index.duplicated(keep=False) & index.notna() & np.isfinite(prices[-1])
    rows = pd.DataFrame(prices[:, again].T).assign(date=index[again]).drop_duplicates()
    return bool(rows["date"].duplicated().sum() >= least)


def are_revisions(index: pd.Index, prices: Floats) -> bool:
    """Corrections are few, and keep the open and the range. Another board's row has trades of its own."""
    order = np.argsort(index.asi8, kind="stable")
    again = np.flatnonzero(np.diff(index.asi8[order]) == 0)
    same = prices[:, order[again]] == prices[:, order[again + 1]]
    return bool(len(again) <= 0.05 * len(index) and same[:3].all())


def tells_apart(column: pd.Series, index: pd.Index) -> bool:
    """Its values each have a run of dates, and hardly any date comes twice under one of them."""
    codes, names = _labels(column)
    rows = pd.DataFrame({"label": codes, "date": index})[np.asarray(index.notna())]
    repeats = rows["date"].duplicated().sum()
    long_runs = np.mean(np.bincount(codes + 1)[codes + 1] >= min(10, len(rows) / 4)) > 0.9
    return bool(len(names) > 1 and long_runs and rows.duplicated().sum() <= 0.05 * repeats)


def main_board(columns: dict[str, pd.Series], index: pd.DatetimeIndex) -> tuple[Mask, str] | None:
    """Where one ticker trades on several boards at once: the main board's rows, and a remark that says so."""
    shared = index.duplicated(keep=False)
    for name, column in columns.items():
        codes, labels = _labels(column)
        codes, labels = codes + 1, ["(empty)", *labels]
        counts = np.bincount(codes)
        repeats = pd.DataFrame({"label": codes, "date": index}).duplicated().sum()
        if len(labels) > BOARDS or repeats > 0.05 * index.duplicated().sum():
            continue
        main, second = np.argsort(-counts)[:2]
        if counts[second] > 0.8 * counts[main] and shared[codes == second].mean() > 0.5:
            raise InputError(
                f"rows share their dates, and the column {name!r} tells them apart "
                f"({listing([labels[main], labels[second]])}); keep the rows of one, or choose it with "
                f"{column_option('symbol', name)} and {option('symbol', labels[main])}"
            )
        # A board that takes over from the main one, and so shares few dates with it, stays.
        beside = np.bincount(codes, shared) > counts / 2
        beside[main] = False
        if (dropped := beside[codes]).any():
            others = listing(labels[code] for code in np.flatnonzero(beside))
            left = counted(int(dropped.sum()), "row")
            return ~dropped, f"{left} with {excerpt(name)} {others} left out, for {excerpt(labels[main])}"
    return None


def possible_board_columns(table: Table, taken: set[int]) -> list[int]:
    """The sample may have missed a rare board, so a column of one value counts too."""
    free = [
        c
        for c, name in enumerate(table.names[:50])
        if c not in taken and not names_another_measure(re.sub(r"(?i)id$", "", name))
    ]
    return [column for column in free if len(set(map(str, table.sample[:, column]))) < BOARDS]


def _remarks(blanks: int) -> tuple[str, ...]:
    return (f"{blanks:,} rows without a ticker take that of the row above",) if blanks else ()


def _labels(column: pd.Series) -> tuple[Integers, list[str]]:
    """A code for each row, -1 where it is empty, and the text of each code."""
    cells = cells_of(column)
    firsts, repeats = np.arange(len(cells)), np.ones(1, np.int64)
    if cells.dtype.kind == "S" and len(cells):  # a large file, whose tickers mostly come in runs
        firsts, repeats = runs(cells[:, None].view(np.uint64).T)
    short = cells.dtype == "S8"  # hashed much faster as integers
    codes, cells = pd.factorize(cells[firsts].view(np.int64) if short else cells[firsts].astype(object))
    cells = cells.view("S8") if short else cells
    texts = [
        str(int(cell)) if isinstance(cell, float) and cell.is_integer() else as_text(cell) for cell in cells
    ]
    merged, names = pd.factorize(np.array([text.strip(" \t'\"=\xa0") or None for text in texts], object))
    return np.repeat(np.append(merged, -1)[codes], repeats), list(names)


def choose(listings: list[Listing], symbol: str | None, hint: str = "") -> Listing:
    if len(listings) == 1 and (symbol is None or listings[0].name is None):
        return listings[0]
    names = [entry.name for entry in listings]
    if symbol is None:
        raise InputError(
            f"there are {len(names):,} tickers ({listing(names)}); "
            f"choose one with {option('symbol', names[0])}{hint}"
        )
    for spell in (str, _folded):
        for known in ([{entry.name} for entry in listings], [entry.aliases for entry in listings]):
            found = [
                e
                for e, own in zip(listings, known, strict=True)
                if spell(symbol) in {spell(str(n)) for n in own}
            ]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{symbol!r} may be any of {listing(e.name for e in found)}; choose one of these"
                )
    raise InputError(f"there is no ticker {symbol!r}, only {listing(names)}")
