"""Tables whose cells come with types: DataFrames, arrays, Parquet, Feather and workbooks."""

from __future__ import annotations

import importlib.util
import io
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Collection
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import meaning, prices_named
from estimators.data.options import Options, excerpt, listing, option
from estimators.data.tables import sheets
from estimators.data.tables.files import check_bytes, too_large
from estimators.data.tables.table import (
    HEAD_ROWS,
    MAX_ROWS,
    Table,
    check_size,
    find_layout,
    numbers_the_columns,
    sample_rows,
    with_owners,
)

if TYPE_CHECKING:
    import pyarrow

PARQUET, ARROW_STREAM = b"PAR1", b"\xff\xff\xff\xff"
ARROW_MARKS = (PARQUET, ARROW_STREAM, b"ARROW1", b"FEA1")
ARROW_EXTRA = "pyarrow: pip install 'fokkerplanck[parquet]'"


@runtime_checkable
class Convertible(Protocol):
    """A table or a column of polars or Arrow."""

    def to_pandas(self) -> pd.DataFrame | pd.Series: ...


def series_table(closes: pd.Series) -> Table:
    name = closes.name if isinstance(closes.name, str) and not meaning(closes.name) else None
    table = frame_table(closes.to_frame("close"))
    table.owners[-1] = name
    return table


def frame_table(frame: pd.DataFrame) -> Table:
    """The index's levels become the first columns, unless they only number the rows."""
    if not len(frame.columns):
        raise InputError("the table has no columns")
    index = frame.index
    levels = (
        [] if isinstance(index, pd.RangeIndex) else [index.get_level_values(i) for i in range(index.nlevels)]
    )
    columns = [_plain(level.to_series(index=pd.RangeIndex(len(frame)))) for level in levels]
    columns += [_plain(column.reset_index(drop=True)) for _, column in frame.items()]
    lead = ["" if level.name is None else str(level.name) for level in levels]
    names, owners = _header(frame)
    rows = sample_rows(len(frame))
    sample = np.empty((len(rows), len(columns)), object)
    for position, column in enumerate(columns):
        sample[:, position] = column.array.take(rows).astype(object)

    def load(texts: Collection[int], numbers: Collection[int], _decimal: str) -> pd.DataFrame:
        return pd.DataFrame({position: columns[position] for position in {*texts, *numbers}}, copy=False)

    labels = index if index.nlevels == 1 and index.is_unique else None
    return Table(lead + names, [None] * len(lead) + owners, sample, load, "row", labels)


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        return pd.to_datetime(column.astype(object))
    return column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column


def _header(frame: pd.DataFrame) -> tuple[list[str], list[str | None]]:
    columns = frame.columns
    if list(columns) == [0] or numbers_the_columns([_label(name) for name in columns]):
        return [""] * len(columns), [None] * len(columns)
    levels = [[_label(name) for name in columns.get_level_values(i)] for i in range(columns.nlevels)]
    first = [str(cell) for cell in frame.iloc[0]] if len(frame) and len(levels) == 1 else [""]
    if "Ticker" in (first[0], *frame.index[:1]):  # yfinance's three header rows, read as one
        return with_owners(_unnumbered(levels[0]), [first])
    names = max(levels, key=prices_named)
    if len(levels) == 1 and not prices_named(names) and (below := _header_below(frame)):
        return below
    others = [level for level in levels if level is not names]
    if not others:
        return names, [None] * len(names)
    owners = max(others, key=lambda level: len(set(level)))
    # reset_index() leaves "Date" on the top level, whichever level names the prices.
    return [name or owner for name, owner in zip(names, owners, strict=True)], [
        owner or None for owner in owners
    ]


def _header_below(frame: pd.DataFrame) -> tuple[list[str], list[str | None]] | None:
    """pandas takes a file's first line for the header, even if that holds a title or the tickers."""
    for cells in frame.iloc[:10].to_numpy(dtype=object):
        row = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
        if prices_named(row) > 1:
            above = _unnumbered([_label(name) for name in frame.columns])
            return with_owners(
                ["" if (row[0], above[0]) == ("Price", "Ticker") else row[0], *row[1:]], [above]
            )
    return None


def _unnumbered(names: list[str]) -> list[str]:
    """Undo the .1 and .2 with which pandas tells repeated names apart."""
    return [re.sub(r"\.\d+$", "", name) for name in names]


def _label(name: object) -> str:
    return "" if name is None or str(name).startswith("Unnamed: ") else str(name).strip()


def array_table(array: np.ndarray) -> Table:
    if array.ndim not in (1, 2):
        raise InputError(f"an array of bars has a row for each, and this one has {array.ndim} dimensions")
    return (
        frame_table(pd.DataFrame(array))
        if array.ndim == 2 or array.dtype.names
        else series_table(pd.Series(array))
    )


def converted_table(source: Convertible) -> Table:
    try:
        converted = source.to_pandas()
    except ImportError as error:
        raise InputError(f"reading this table needs {ARROW_EXTRA}") from error
    return series_table(converted) if isinstance(converted, pd.Series) else frame_table(converted)


def arrow_table(data: bytes, megabytes: float) -> Table:
    """Parquet or Feather. Both pack well, so what they unpack to is counted before it is held."""
    kind = "Parquet" if data[:4] == PARQUET else "Feather"
    try:
        import pyarrow
    except ImportError as error:
        raise InputError(f"reading {kind} needs {ARROW_EXTRA}") from error
    try:
        table = (_parquet if kind == "Parquet" else _feather)(data, megabytes)
        table = table.select([place for place, field in enumerate(table.schema) if not field.type.num_fields])
        check_size(table.num_rows, table.num_columns)
        check_bytes(8 * table.num_rows * table.num_columns, megabytes)
        check_bytes(_unpacked_size(table), megabytes)
        return frame_table(table.to_pandas())
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError) as error:
        raise InputError(f"the {kind} file is damaged or cut short ({excerpt(error, 80)})") from error


def _parquet(data: bytes, megabytes: float) -> pyarrow.Table:
    from pyarrow import Table, parquet

    about = parquet.read_metadata(io.BytesIO(data))
    check_size(about.num_rows, about.num_columns)
    chunks = [
        (about.schema.column(c), about.row_group(g).column(c))
        for g in range(about.num_row_groups)
        for c in range(about.num_columns)
    ]
    stored = sum(chunk.total_uncompressed_size for _, chunk in chunks)
    check_bytes(max(stored, sum(chunk.num_values * max(8, leaf.length) for leaf, chunk in chunks)), megabytes)
    # A dictionary repeats one string for nothing, so it stays a dictionary. Shared prefixes do the same, and
    # are read in batches that cannot pass the limit.
    prefixed = {
        leaf.path for leaf, chunk in chunks if any(name.startswith("DELTA") for name in chunk.encodings)
    }
    texts = {leaf.path for leaf, _ in chunks if leaf.physical_type == "BYTE_ARRAY"}
    longest = max(
        (chunk.total_uncompressed_size for leaf, chunk in chunks if leaf.path in texts & prefixed), default=1
    )
    file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=list(texts - prefixed))
    batches, size = [], 0
    for batch in file.iter_batches(
        int(np.clip(megabytes * 1e6 / longest / max(len(prefixed), 1), 1, MAX_ROWS))
    ):
        batches.append(batch)
        check_bytes(size := size + batch.nbytes, megabytes)
    return Table.from_batches(batches, file.schema_arrow)


def _feather(data: bytes, megabytes: float) -> pyarrow.Table:
    from pyarrow import feather, ipc

    # Each compressed buffer begins on a multiple of 8, with its full size and then the mark of LZ4 or zstd.
    words = np.frombuffer(data, "<i8", len(data) // 8)
    sizes = words[:-1][np.isin(words[1:].view("<u4")[::2], (0x184D2204, 0xFD2FB528))]
    check_bytes(sizes[(sizes > 0) & (sizes < 1 << 44)].sum(dtype=float), megabytes)
    return (
        ipc.open_stream(data).read_all() if data[:4] == ARROW_STREAM else feather.read_table(io.BytesIO(data))
    )


def _unpacked_size(table: pyarrow.Table) -> int:
    """The bytes that the table holds once each text that it refers to is spelled out."""
    from pyarrow import compute, types

    def sizes(cells: pyarrow.Array) -> np.ndarray:
        if types.is_dictionary(cells.type):
            return sizes(cells.dictionary)[cells.indices.drop_null().to_numpy()]
        if str(cells.type).endswith(
            "_view"
        ):  # polars' text: 16 bytes a cell, of which the first 4 are its size
            return np.frombuffer(cells.buffers()[1], "<u4")[4 * cells.offset :: 4][: len(cells)]
        if re.search("string|binary", str(cells.type)):
            return compute.binary_length(cells).fill_null(0).to_numpy()
        return np.broadcast_to(8, len(cells))

    return sum(int(sizes(chunk).sum()) for column in table.columns for chunk in column.chunks if len(chunk))


def workbook_table(data: bytes, options: Options) -> Table:
    """The table on the sheet that was asked for, or else on the one sheet that has prices."""
    tables, problems = {}, []
    for name, rows in _sheets(data, options).items():
        try:
            tables[name] = _sheet_table(rows, options)
        except InputError as error:
            problems.append(f"sheet {name!r}: {error}")
    if not tables:
        raise InputError(problems[0] if problems else "the workbook has no sheets")
    priced = [name for name, table in tables.items() if prices_named(table.names)]
    choices = priced or list(tables)
    if len(choices) > 1:
        raise InputError(
            f"several sheets hold tables ({listing(choices)}); choose one with {option('sheet', choices[0])}"
        )
    return tables[choices[0]]


def _sheets(data: bytes, options: Options) -> dict[str, list[list]]:
    if not importlib.util.find_spec("python_calamine"):
        raise InputError("reading Excel needs python-calamine: pip install 'fokkerplanck[excel]'")
    wanted = [] if options.sheet is None else [str(options.sheet)]
    command = [sys.executable, "-P", sheets.__file__, str(options.max_megabytes * 1e6), *wanted]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, input=data, capture_output=True, env=environment, check=False)
    if done.returncode == sheets.DAMAGED:
        raise InputError(
            f"the workbook is damaged, cut short or encrypted ({excerpt(done.stdout.decode(), 80)})"
        )
    if done.returncode:
        raise too_large(options.max_megabytes, "; a stray cell far from the table can do this")
    names, rows = pickle.loads(done.stdout)  # our own program wrote it, and it holds plain values
    if wanted and not rows:
        raise InputError(f"there is no sheet {options.sheet!r}; the sheets are {listing(names)}")
    return rows


def _sheet_table(rows: list[list], options: Options) -> Table:
    margin = min(
        (next(i for i, cell in enumerate(row) if cell != "") for row in rows[:HEAD_ROWS] if set(row) - {""}),
        default=0,
    )
    layout = find_layout([[_text(cell) for cell in row[margin:]] for row in rows[:HEAD_ROWS]], options)
    frame = pd.DataFrame([row[margin:] for row in rows[layout.start :]], dtype=object)
    frame.index += layout.start + 1
    frame = frame[(frame != "").any(axis=1)]
    sample = frame.to_numpy()[sample_rows(len(frame))]
    return Table(
        layout.names, layout.owners, sample, lambda texts, numbers, _: frame[[*{*texts, *numbers}]], "row"
    )


def _text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
