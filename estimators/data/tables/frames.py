"""Tables whose cells come with types: DataFrames, Parquet and workbooks."""

import io
import re
import zipfile
from collections.abc import Collection

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import meaning, prices_named
from estimators.data.options import Options, excerpt, listing, option
from estimators.data.tables.files import DAMAGE, check_bytes
from estimators.data.tables.table import HEAD_ROWS, Table, check_size, find_layout, sample_rows, with_owners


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
    if columns.nlevels == 1 and columns.dtype.kind in "iu" and list(columns) == list(range(len(columns))):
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


def parquet_table(data: bytes, megabytes: float) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError as error:
        raise InputError("reading Parquet needs pyarrow: pip install 'fokkerplanck[parquet]'") from error
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_bytes(max(stored, 8 * about.num_rows * about.num_columns), megabytes)
        return frame_table(file.read().to_pandas())
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({excerpt(error, 80)})") from error


CELL_BYTES = 32  # what calamine allocates for a cell, empty or not


def workbook_table(data: bytes, options: Options) -> Table:
    """The table on the sheet that was asked for, or else on the one sheet that has prices."""
    sheets = _sheets(data, options)
    tables, problems = {}, []
    for name, rows in sheets.items():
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
    try:
        import python_calamine
    except ImportError as error:
        raise InputError("reading Excel needs python-calamine: pip install 'fokkerplanck[excel]'") from error
    try:
        _check_extent(data, options.max_megabytes)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if options.sheet in (None, name)]
        if options.sheet is not None and not names:
            raise InputError(
                f"there is no sheet {options.sheet!r}; the sheets are {listing(book.sheet_names)}"
            )
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (python_calamine.CalamineError, *DAMAGE) as error:
        raise InputError(f"the workbook is damaged, cut short or encrypted ({excerpt(error, 80)})") from error


def _check_extent(data: bytes, megabytes: float) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away can cost gigabytes."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            sheet = archive.read(name)
            letters = max(set(re.findall(rb' r="([A-Z]+)\d', sheet)), key=lambda c: (len(c), c), default=b"")
            columns = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
            last = re.search(rb' r="[A-Z]*(\d+)"', sheet[max(sheet.rfind(b' r="'), 0) :])
            check_bytes(CELL_BYTES * columns * (int(last[1]) if last else 0), megabytes)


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
