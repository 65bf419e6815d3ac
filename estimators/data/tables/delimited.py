"""Tables in text, with any separator."""

import csv
import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from estimators.data.cells.numbers import MISSING, is_blank, is_number
from estimators.data.cells.spelling import is_date
from estimators.data.options import Options, excerpt, option
from estimators.data.tables.layout import HEAD_ROWS, Row, find_layout
from estimators.data.tables.table import Table, check_size
from estimators.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", " ")
SMALL = 1_000_000  # bytes; up to here every number is parsed from its text, correctly rounded
HEAD_BYTES = 4_000_000
BLANKS = sorted({spell(word) for word in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"})


def delimited_table(data: bytes, options: Options) -> Table:
    lines = data[:HEAD_BYTES].split(b"\n", HEAD_ROWS)
    if len(lines) == 1 and len(data) > HEAD_BYTES:
        raise InputError(f"the first line is longer than {HEAD_BYTES // 10**6} MB, so this is not a table")
    head = [line.decode(errors="replace") for line in (lines[:-1] if len(lines) > HEAD_ROWS else lines)]
    if re.match(r"\s*(<[!?]|<html|<table|\[\s*[\[{]|\{)", "".join(head[:3]), re.IGNORECASE):
        raise InputError("this is a web page, XML or JSON, not a table; export it as CSV")
    separator = _separator(head, options.separator)
    reader = csv.reader((line + "\n" for line in head), delimiter=separator, skipinitialspace=True)
    try:
        rows, ends = zip(*((_trimmed(row, separator), reader.line_num) for row in reader), strict=True)
    except csv.Error as error:
        raise InputError(f"this is not a table ({error})") from error
    if all(len(row) <= 1 for row in rows) and _is_wrapped(head[len(head) // 2 - 1]):
        return delimited_table(re.sub(rb'(?m)^"(.*)"$', rb"\1", data).replace(b'""', b'"'), options)
    layout = find_layout(list(rows), options)
    skipped = ends[layout.start - 1] if layout.start else 0
    body = data[sum(len(line) + 1 for line in lines[:skipped]) :]
    width = len(layout.names)
    check_size(body.count(b"\n"), width)
    rows = (*rows[layout.start : layout.start + 50], *_spread_rows(body, separator))
    sample = np.array([(row + [""] * width)[:width] for row in rows if any(row)], object)
    named = max((column + 1 for column, name in enumerate(layout.names) if name), default=width)
    text = _Body(body, separator, skipped + 1, named, max(map(len, rows)), sample)
    return Table(layout.names, layout.owners, sample, text.load)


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
        rows = [_split(line[:2000], separator) for line in head[-12:] + head[:12]]
        return sum(is_number(cell) or is_date(cell) for row in rows for cell in row if cell[-1:] != ",")

    present = [separator for separator in SEPARATORS if sum(separator in line for line in head) > 0]
    scores = {separator: values(separator) for separator in present}
    if len(scores) > 1 and " " in scores:  # spaces also fall within dates and grouped digits
        others = [s for s in scores if s != " " and all(s in line for line in head[-12:-6] if line.strip())]
        scores[" "] *= not any(scores[s] and (s != "," or scores[s] >= scores[" "] / 2) for s in others)
    return max(scores, key=scores.__getitem__, default=",")


def _split(line: str, separator: str) -> Row:
    try:
        return _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []), separator)
    except csv.Error:
        return []


def _trimmed(row: Row, separator: str) -> Row:
    return [cell for cell in row if cell] if separator == " " else row


def _spread_rows(body: bytes, separator: str) -> list[Row]:
    starts = {body.find(b"\n", place) + 1 for place in range(0, len(body), len(body) // 100 + 1)} - {0}
    ends = ((start, body.find(b"\n", start)) for start in sorted(starts))
    return [_split(body[start:end].decode(), separator) for start, end in ends if end > start]


@dataclass(frozen=True, eq=False)
class _Body:
    """The lines below the header."""

    data: bytes
    separator: str
    first_line: int
    named: int
    width: int
    sample: np.ndarray

    def load(self, texts: Collection[int], numbers: Collection[int], decimal: str) -> pd.DataFrame:
        plain = [column for column in numbers if len(self.data) > SMALL and self._is_plain(column, decimal)]
        wanted = sorted({*texts, *numbers})
        present = [column for column in wanted if column < self.width]
        data, blank = self._checked()
        try:
            with warnings.catch_warnings(action="ignore"):  # columns of mixed types are expected
                frame = pd.read_csv(
                    io.BytesIO(b"\n".join([self.separator.join(map(str, range(self.width))).encode(), data])),
                    sep=r"\s+" if self.separator == " " else self.separator,
                    index_col=False,
                    usecols=present,
                    dtype={column: object for column in present if column not in plain},
                    na_values=dict.fromkeys(plain, BLANKS),
                    keep_default_na=False,
                    decimal=decimal,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except ValueError as error:
            cause = "a quotation mark is never closed" if "EOF inside" in str(error) else excerpt(error, 120)
            raise InputError(f"the table is malformed: {cause}") from error
        frame = frame.set_axis(present, axis=1).reindex(columns=wanted)
        frame.index += self.first_line
        return frame[~blank] if len(blank) == len(frame) and blank.any() else frame

    def _is_plain(self, column: int, decimal: str) -> bool:
        number = re.compile(rf"-?\d*[{decimal}]?\d+([eE][-+]?\d+)?")
        cells = self.sample[:, column]
        return sum(not number.fullmatch(cell) and not is_blank(cell) for cell in cells) <= len(cells) / 50

    def _checked(self) -> tuple[bytes, np.ndarray]:
        """The text, once no line has more cells than the header, and which of its lines are empty."""
        codes = np.frombuffer(self.data, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        unfinished = not self.data.endswith(b"\n")
        ends = np.append(ends, len(codes)) if unfinished else ends
        starts = np.concatenate([[0], ends[:-1] + 1])
        cuts = codes == ord(self.separator)
        if b'"' in self.data:
            cuts &= ~np.logical_xor.accumulate(codes == ord('"'))
        if self.separator == " ":
            cuts[1:] &= codes[:-1] > ord(" ")
        counts = np.diff(np.searchsorted(np.flatnonzero(cuts), ends), prepend=0) + 1
        beyond = np.flatnonzero(counts > self.named)
        spare = counts[beyond] - self.named
        beyond = beyond[(spare > 1) | (codes[ends[beyond] - 1] != ord(self.separator))]
        for line in islice(beyond, 20_000):
            self._check_line(self.data[starts[line] : ends[line]].decode(), self.first_line + line)
        data = self.data
        if unfinished and 1 < counts[-1] < counts[-4:-1].min(initial=counts.max()):
            data = data[
                : data.rindex(self.separator.encode())
            ]  # a download cut short, perhaps within a number
        return data, starts == ends

    def _check_line(self, line: str, number: int) -> None:
        row = _split(line, self.separator)
        if any(map(is_number, row[self.named :])):
            raise InputError(
                f"line {number} has {len(row)} fields where {self.named} are expected, so its prices may be "
                f"shifted: {excerpt(line, 60)}"
            )
