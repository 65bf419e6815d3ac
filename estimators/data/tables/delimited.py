"""Tables in text, with any separator."""

import csv
import re

import numpy as np

from estimators.core.errors import InputError
from estimators.data.cells.numbers import is_number
from estimators.data.cells.spelling import is_date
from estimators.data.options import Options, option
from estimators.data.tables.files import Content
from estimators.data.tables.layout import HEAD_ROWS, Row, find_layout
from estimators.data.tables.lines import Lines
from estimators.data.tables.table import Table, check_size
from estimators.data.tables.widths import split_line, trimmed

SEPARATORS = ("\t", ";", "|", ",", " ")
HEAD_BYTES = 4_000_000


def delimited_table(data: Content, options: Options) -> Table:
    lines = _first_lines(data)
    head = [line.decode(errors="replace").rstrip("\r") for line in lines]
    if re.match(r"\s*(<[!?]|<html|<table|\[\s*[\[{]|\{)", "".join(head[:3]), re.IGNORECASE):
        raise InputError("this is a web page, XML or JSON, not a table; export it as CSV")
    separator = _separator(head, options.separator)
    reader = csv.reader((line + "\n" for line in head), delimiter=separator, skipinitialspace=True)
    try:
        rows, ends = zip(*((trimmed(row, separator), reader.line_num) for row in reader), strict=True)
    except csv.Error as error:
        raise InputError(f"this is not a table ({error})") from error
    if all(len(row) <= 1 for row in rows) and _is_wrapped(head[len(head) // 2 - 1]):
        return delimited_table(re.sub(rb'(?m)^"(.*)"\r?$', rb"\1", data).replace(b'""', b'"'), options)
    layout = find_layout(list(rows), options)
    skipped = ends[layout.start - 1] if layout.start else 0
    start = sum(len(line) + 1 for line in lines[:skipped])
    width = len(layout.names)
    check_size(0, width)
    rows = (*rows[layout.start : layout.start + 50], *_spread_rows(data, start, separator))
    sample = np.array([(row + [""] * width)[:width] for row in rows if any(row)], object)
    text = Lines(data, start, skipped + 1, separator, layout.named, max(map(len, rows)), sample)
    return Table(layout.names, layout.owners, sample, text.load, separator=separator)


def _first_lines(data: Content) -> list[bytes]:
    if len(data) > HEAD_BYTES and data.find(b"\n", 0, HEAD_BYTES) < 0:
        raise InputError(f"the first line is longer than {HEAD_BYTES // 10**6} MB, so this is not a table")
    end = 0
    for _ in range(HEAD_ROWS):
        end = data.find(b"\n", end, HEAD_BYTES) + 1 or HEAD_BYTES
    return data[:end].split(b"\n")[:HEAD_ROWS]


def _is_wrapped(line: str) -> bool:
    """A spreadsheet that opens a file with the wrong separator saves each whole line as one quoted cell."""
    return len(line) > 2 and line[0] == line[-1] == '"' and line.count(",") > 2


def _separator(head: list[str], given: str | None) -> str:
    """The separator that cuts the lines into most numbers and dates."""
    if given is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(given.encode()) != 1 or given in '"\n\r':
            raise InputError(f"{option('separator', given)} must be one ASCII character, tab or space")
        return given

    def values(separator: str) -> int:
        rows = [split_line(line[:2000], separator) for line in head[-12:] + head[:12]]
        return sum(is_number(cell) or is_date(cell) for row in rows for cell in row if cell[-1:] != ",")

    present = [separator for separator in SEPARATORS if sum(separator in line for line in head) > 0]
    scores = {separator: values(separator) for separator in present}
    if len(scores) > 1 and " " in scores:  # spaces also fall within dates and grouped digits
        others = [s for s in scores if s != " " and all(s in line for line in head[-12:-6] if line.strip())]
        scores[" "] *= not any(scores[s] and (s != "," or scores[s] >= scores[" "] / 2) for s in others)
    return max(scores, key=scores.__getitem__, default=",")


def _spread_rows(data: Content, first: int, separator: str) -> list[Row]:
    """Rows from all through the file."""
    places = range(first, len(data), (len(data) - first) // 100 + 1)
    starts = sorted({data.find(b"\n", place) + 1 for place in places} - {0})
    ends = ((start, data.find(b"\n", start)) for start in starts)
    return [split_line(data[start:end].decode(), separator) for start, end in ends if end > start]
