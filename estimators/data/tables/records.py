"""Find the table in JSON, or in Python's lists and dicts, however deep a vendor has wrapped it."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import plain_role, prices_named
from estimators.data.options import excerpt
from estimators.data.tables.files import check_bytes
from estimators.data.tables.table import check_size

VALUE_BYTES = 32  # what Python allocates for a number and its place in a list
PATH_LETTERS = 200  # each value below a key holds a copy of it


def parse_json(data: bytes, megabytes: float) -> object:
    """One document, or one on each line."""
    check_bytes(VALUE_BYTES * (data.count(b",") + 2 * data.count(b"[") + 2 * data.count(b"{")), megabytes)
    try:
        try:
            return json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            check_bytes(VALUE_BYTES * data.count(b"\n"), megabytes)
            return json.loads(b"[" + b",\n".join(line for line in data.split(b"\n") if line.strip()) + b"]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is damaged or cut short ({excerpt(error, 80)})") from error


def records_frame(document: object) -> pd.DataFrame:
    try:
        frame = _table(document)
    except RecursionError:
        raise InputError("the data is nested too deeply to be a table") from None
    if frame is None:
        raise InputError(f"there is no table of prices in {excerpt(document, 100)}")
    return frame


def _table(node: object) -> pd.DataFrame | None:
    """The likeliest table within a list or a dict."""
    if isinstance(node, Mapping):
        return _likeliest(_by_columns(node), _by_keys(node), _within(node))
    if not isinstance(node, list | tuple) or not node:
        return None
    if all(isinstance(row, Mapping) for row in node):
        if any(isinstance(value, list) and len(value) > len(node) for _, value in _leaves(node[0])):
            return _within({_symbol(row) or number: row for number, row in enumerate(node)})
        return _frame([dict(_leaves(row)) for row in node])
    if all(isinstance(row, str) and row.count(",") >= 4 for row in node):  # the lines of a CSV
        node = [row.split(",") for row in node]
    if all(isinstance(row, list | tuple | np.ndarray) for row in node):
        if all(isinstance(cell, str) for cell in node[0]) and prices_named(node[0]):
            return _frame([dict(zip(node[0], row, strict=False)) for row in node[1:]])
        return _frame([list(row) for row in node])
    return None


def _frame(rows: list) -> pd.DataFrame | None:
    """A rectangle, whose size is checked first: rows with keys of their own would each add columns."""
    if not rows or not any(rows):
        return None
    width = len(set().union(*rows)) if isinstance(rows[0], Mapping) else max(map(len, rows))
    check_size(len(rows), width)
    if len(rows) * width > 10 * sum(map(len, rows)) + 1000:
        return None
    return (
        pd.DataFrame(rows, dtype=object).map(lambda cell: None if _is_nested(cell) else cell).infer_objects()
    )


def _by_columns(node: Mapping) -> pd.DataFrame | None:
    """Lists of one length, a column in each; or rows, with a list of their columns' names beside them."""
    leaves = {name: list(cells) if isinstance(cells, np.ndarray) else cells for name, cells in _leaves(node)}
    lists = {name: cells for name, cells in leaves.items() if isinstance(cells, list | tuple) and cells}
    columns = {name: cells for name, cells in lists.items() if not any(map(_is_nested, cells))}
    for rows in (cells for cells in lists.values() if isinstance(cells[0], list | tuple)):
        for names in (cells for cells in columns.values() if len(cells) == len(rows[0])):
            if (
                prices_named(map(str, names))
                and (frame := _table([list(map(str, names)), *rows])) is not None
            ):
                index = columns.get("index", ())
                return frame.set_axis(index) if len(index) == len(frame) else frame
    if not columns:
        return None
    count = Counter(map(len, columns.values())).most_common(1)[0][0]
    columns = {name: cells for name, cells in columns.items() if len(cells) == count}
    stems = [name.rpartition(".")[2] for name in columns]
    if len(set(stems)) < len(stems):  # the keys above them name tickers, or bid and ask
        return pd.DataFrame(columns)
    return pd.DataFrame(dict(zip(stems, columns.values(), strict=True)))


def _by_keys(node: Mapping) -> pd.DataFrame | None:
    """A dict of dicts, with the dates as the outer keys or as the inner."""
    if not node or not all(isinstance(row, Mapping) for row in node.values()):
        return None
    if any(_is_nested(cell) for row in node.values() for cell in row.values()):
        return None
    if (frame := _frame(list(node.values()))) is None:
        return None
    frame = frame.set_axis(list(node))
    return frame.T.infer_objects() if prices_named(map(str, list(node)[:50])) else frame


def _within(node: Mapping) -> pd.DataFrame | None:
    """The likeliest of the values' tables. Several with the same columns are those of several tickers."""
    tables = {str(name): table for name, value in node.items() if (table := _table(value)) is not None}
    if (best := _likeliest(*tables.values())) is None:
        return None
    alike = {name: table for name, table in tables.items() if table.columns.equals(best.columns)}
    if len(alike) == 1 or any(plain_role(str(name)) == "symbol" for name in best.columns):
        return best if len(alike) == 1 else pd.concat(alike.values())
    return pd.concat(table.assign(symbol=name) for name, table in alike.items())


def _likeliest(*frames: pd.DataFrame | None) -> pd.DataFrame | None:
    """The largest, where a table that names prices counts for more than one that might be a ticker's part."""
    found = [frame for frame in frames if frame is not None and frame.size]
    return max(
        found,
        key=lambda f: (len(f) > 1, prices_named(map(str, f.columns[:50])), len(f), f.size),
        default=None,
    )


def _leaves(node: Mapping, path: str = "") -> Iterator[tuple[str, object]]:
    """The values below a dict, under dotted names such as ``mid.o``."""
    for name, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(inner, Mapping):
            yield from _leaves(inner, f"{path}{name}."[-PATH_LETTERS:])
        else:
            yield f"{path}{name}", value


def _symbol(node: Mapping) -> str | None:
    names = (
        name for name, value in node.items() if isinstance(value, str) and plain_role(str(name)) == "symbol"
    )
    return node.get(next(names, None))


def _is_nested(cell: object) -> bool:
    return isinstance(cell, list | tuple | dict)
