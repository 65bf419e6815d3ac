"""Tables in text, with any separator. pandas cuts the lines into cells once their widths are checked."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.blocks import on_threads
from estimators.data.cells.numbers import MISSING, WIDTH, ZERO, is_blank, is_number
from estimators.data.cells.stamps import is_date
from estimators.data.options import FRACTIONS, Options, excerpt, option
from estimators.data.raw import Integers, Mask
from estimators.data.tables.files import Content
from estimators.data.tables.table import HEAD_ROWS, Row, Table, check_size, find_layout

SEPARATORS = ("\t", ";", "|", ",", " ")
HEAD_BYTES = 4_000_000  # holds a header and some rows of the widest table allowed


def delimited_table(data: Content, options: Options) -> Table:
    lines = _first_lines(data)
    head = [line.decode(errors="replace").rstrip("\r") for line in lines]
    if re.match(r"\s*(<[!?]|<html|<table)", "".join(head[:3]), re.IGNORECASE):
        raise InputError("this is a web page or XML, not a table; export it as CSV")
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
        if any(scores[s] and (s != "," or scores[s] >= scores[" "] / 2) for s in others):
            scores[" "] = 0
    return max(scores, key=scores.__getitem__, default=",")


def _spread_rows(data: Content, first: int, separator: str) -> list[Row]:
    """Rows from all through the file."""
    places = range(first, len(data), (len(data) - first) // 100 + 1)
    starts = sorted({data.find(b"\n", place) + 1 for place in places} - {0})
    ends = ((start, data.find(b"\n", start)) for start in starts)
    return [split_line(data[start:end].decode(), separator) for start, end in ends if end > start]


SMALL = 1_000_000  # bytes; up to here every number is parsed from its text, correctly rounded

PIECE = 1 << 24  # the most bytes for one thread to parse; each call of the parser holds the GIL for a while
CHUNK = 1 << 19  # cells; about what pandas takes at a time
BLANKS = sorted({spell(word) for word in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"})


@dataclass(frozen=True, eq=False)
class Lines:
    data: Content
    start: int
    """Where the first row of data begins."""
    first_line: int
    separator: str
    named: int
    """The fields up to the last that has a name."""
    width: int
    sample: np.ndarray

    def load(self, texts: Collection[int], numbers: Collection[int], decimal: str) -> pd.DataFrame:
        wanted, decimal = sorted({*texts, *numbers}), "." if decimal == FRACTIONS else decimal
        types = {c: self._type(c, decimal if c in numbers else None) for c in wanted if c < self.width}
        frame = self._read(types, decimal)
        if any(_needs_text(frame[column].to_numpy()) for column, kind in types.items() if kind):
            frame = self._read({column: kind and "O" for column, kind in types.items()}, decimal)
        for column in set(wanted) - set(types):
            frame[column] = np.nan
        return frame

    @property
    def _large(self) -> bool:
        return len(self.data) > SMALL

    def _type(self, column: int, decimal: str | None) -> str | None:
        """None for numbers that pandas can parse. Text comes as bytes, sparing a Python object per cell."""
        cells = self.sample[:, column]
        if not self._large:
            return "O"
        plain = re.compile(rf"-?\d*[{decimal}]?\d+([eE][-+]?\d+)?")
        if decimal and sum(not plain.fullmatch(c) and not is_blank(c) for c in cells) <= len(cells) / 50:
            return None
        size = (max(map(len, cells)) + 9) // 8 * 8
        return f"S{size}" if size <= WIDTH and all(map(str.isascii, cells)) else "O"

    def _read(self, types: dict[int, str | None], decimal: str) -> pd.DataFrame:
        """The columns, indexed by line. Pieces of the file are checked and parsed on all cores."""
        pieces = self._pieces()
        widths = Widths(self.data, self.start, self.first_line, self.separator, self.named)
        blanks = on_threads(widths.checked_blanks, pieces)
        check_size(sum(map(len, blanks)), self.width)
        jobs = [(*piece, bool(blank.any())) for piece, blank in zip(pieces, blanks, strict=True)]
        parsed = [
            chunk for piece in on_threads(partial(self._parse, types, decimal), jobs) for chunk in piece
        ]
        columns = on_threads(_joined, list(zip(*parsed, strict=True)))
        rows = pd.RangeIndex(self.first_line, self.first_line + len(columns[0]))
        series = (pd.Series(column, rows, column.dtype, copy=False) for column in columns)
        frame, blank = pd.DataFrame(dict(zip(types, series, strict=True)), copy=False), np.concatenate(blanks)
        return frame[~blank] if len(blank) == len(frame) and blank.any() else frame

    def _pieces(self) -> list[tuple[int, int]]:
        """Even spans of whole lines, which threads can share equally. None ends within quotation marks."""
        cuts, end, quotes, seen = [self.start], self._end(), 0, self.start
        size = (end - self.start) >> ((end - self.start) // PIECE).bit_length()
        while 0 < (cut := self.data.find(b"\n", seen + size) + 1) < end:
            quotes += self.data[seen:cut].count(b'"') if self.data.find(b'"', seen, cut) >= 0 else 0
            if quotes % 2 == 0:
                cuts.append(cut)
            seen = cut
        return list(zip(cuts, [*cuts[1:], end], strict=True))

    def _parse(
        self, types: dict[int, str | None], decimal: str, start: int, end: int, blanks: bool
    ) -> list[list[np.ndarray]]:
        """The columns of each chunk of rows. Left to join its own chunks, pandas warns of mixed types."""
        header = self.separator.join(map(str, range(self.width))).encode() + b"\n"
        source: Any = _Stream(header, memoryview(self.data)[start:end])
        spaced = not self._large or f"{self.separator} ".encode() in self.data[start : start + 10_000]
        missing = {str(column): BLANKS for column, kind in types.items() if not kind}
        try:
            chunks = pd.read_csv(
                source,
                sep=r"\s+" if self.separator == " " else self.separator,
                index_col=False,
                usecols=list(types),
                dtype={str(column): kind for column, kind in types.items() if kind},
                na_values=missing if "O" in types.values() else BLANKS,  # bytes are never taken as missing
                keep_default_na=False,
                decimal=decimal,
                skipinitialspace=spaced,  # either of these two slows the parser
                skip_blank_lines=not blanks,
                low_memory=False,
                chunksize=max(CHUNK // self.width, 1),
            )
            # pandas 2 cuts text to the width that is asked for, but hands it over as objects.
            return [
                [np.asarray(cells, types[int(name)]) for name, cells in chunk.items()] for chunk in chunks
            ]
        except ValueError as error:
            cause = "a quotation mark is never closed" if "EOF inside" in str(error) else excerpt(error, 120)
            raise InputError(f"the table is malformed: {cause}") from error

    def _end(self) -> int:
        """Leave out the last field of a download that was cut short, perhaps within a number."""
        *whole, last = self.data[max(self.start, len(self.data) - BLOCK) :].rsplit(b"\n", 3)
        widths = [
            len(split_line(line.decode(errors="replace"), self.separator)) for line in (last, *whole[1:])
        ]
        cut = len(widths) > 1 and 1 < widths[0] < min(widths[1:])
        return self.data.rfind(self.separator.encode()) if cut else len(self.data)


def _joined(*parts: np.ndarray) -> np.ndarray:
    """One piece may have been read as text, because of a stray word, where the others are numbers."""
    kinds = {part.dtype.kind for part in parts}
    return np.concatenate(parts, dtype=None if len(kinds) == 1 or kinds <= set("iuf") else object)


def _needs_text(cells: np.ndarray) -> bool:
    """A cell that fills its fixed width may have been longer, and bytes beyond ASCII are not characters."""
    if cells.dtype.kind != "S":
        return False
    codes = cells[:, None].view(np.uint8)
    return bool(codes[:, -1].any() or codes.max(initial=0) > 127)


class _Stream:
    """A header and then the rows, as one file, without a copy of the whole."""

    def __init__(self, header: bytes, rows: memoryview) -> None:
        self._header, self._rows = header, rows

    def read(self, size: int) -> bytes:
        piece = self._header + self._rows[:size]
        self._header, self._rows = b"", self._rows[size:]
        return piece

    def __iter__(self) -> Iterator[bytes]:  # pandas takes only iterable objects for files
        return iter(lambda: self.read(BLOCK), b"")


BLOCK = 1 << 20  # bytes; small enough to stay in the processor's cache
NEWLINE, RETURN, QUOTE, SPACE = b'\n\r" '


def split_line(line: str, separator: str) -> list[str]:
    try:
        return trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []), separator)
    except csv.Error:
        return []


def trimmed(row: list[str], separator: str) -> list[str]:
    return [cell for cell in row if cell] if separator == " " else row


@dataclass(frozen=True, eq=False)
class Widths:
    data: Content
    start: int
    """Where the first row of data begins."""
    first_line: int
    separator: str
    named: int
    """The fields up to the last that has a name."""

    def checked_blanks(self, start: int, stop: int) -> np.ndarray:
        """Which lines are empty, once it is sure that none has more numbers than the header has names."""
        blanks = [np.zeros(0, bool)]
        while start < stop:
            end = self.data.find(b"\n", start + BLOCK, stop) + 1 or stop
            blanks.append(self._check_block(start, end))
            start = end
        return np.concatenate(blanks)

    def _check_block(self, start: int, end: int) -> np.ndarray:
        codes = np.frombuffer(self.data, np.uint8, end - start, start)
        breaks, cuts = codes == NEWLINE, codes == ord(self.separator)
        breaks[-1] = True
        ends = np.flatnonzero(breaks)
        if self.named > 1 and (_per_line(cuts, ends) == self.named - 1).all():
            return np.zeros(len(ends), bool)
        if self.data.find(b'"', start, end) >= 0:
            cuts &= ~np.logical_xor.accumulate(codes == QUOTE)
        if self.separator == " ":
            cuts[1:] &= codes[:-1] > SPACE
        starts = np.concatenate([[0], ends[:-1] + 1])
        for line in self._suspects(codes, cuts, ends):
            self._check_line(codes[starts[line] : ends[line] + 1].tobytes().decode(), start + starts[line])
        return (codes[starts] == NEWLINE) | (codes[starts] == RETURN)

    def _suspects(self, codes: np.ndarray, cuts: Mask, ends: Integers) -> Integers:
        """The lines that may have a digit beyond their named fields."""
        counts = _per_line(cuts, ends)
        last = codes[ends - 1 - (codes[ends - 1] == RETURN)]
        open_ended = (last == ord(self.separator)) & (codes[ends] == NEWLINE)
        lines = np.flatnonzero(counts + 1 - self.named > open_ended)
        if not len(lines):
            return lines
        tails = np.flatnonzero(cuts)[(np.cumsum(counts) - counts)[lines] + self.named - 1]
        digits = np.append((codes - ZERO < 10) | (codes > 127), False)
        return lines[np.logical_or.reduceat(digits, np.column_stack([tails, ends[lines] + 1]).ravel())[::2]]

    def _check_line(self, line: str, place: int) -> None:
        row = split_line(line, self.separator)
        if any(map(is_number, row[self.named :])):
            number = self.first_line + self.data[self.start : place].count(b"\n")
            raise InputError(
                f"line {number} has {len(row)} fields where {self.named} are expected, so its prices may be "
                f"shifted: {excerpt(line.strip(), 60)}"
            )


def _per_line(marks: Mask, ends: Integers) -> Integers:
    """How many marks each line has. Counting bits, 64 at a time, is far quicker than listing them."""
    packed = np.packbits(marks, bitorder="little")
    words = np.append(packed, np.zeros(-len(packed) % 8, np.uint8)).view("<u8")
    word, bit = ends >> 6, (ends & 63).astype(np.uint8)
    beyond = np.bitwise_count(words[word] >> bit >> 1)
    return np.diff(np.cumsum(np.bitwise_count(words), dtype=np.int64)[word] - beyond, prepend=0)
