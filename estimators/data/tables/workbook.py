"""Tables in Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Any

import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.names import prices_named
from estimators.data.options import Options, excerpt, listing, option
from estimators.data.tables.files import DAMAGE, check_bytes
from estimators.data.tables.layout import HEAD_ROWS, find_layout
from estimators.data.tables.table import Table, sample_rows

CELL_BYTES = 32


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


def _sheets(data: bytes, options: Options) -> dict[str, list[list[Any]]]:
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


def _sheet_table(rows: list[list[Any]], options: Options) -> Table:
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
