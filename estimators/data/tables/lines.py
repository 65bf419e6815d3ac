"""The lines below the header of a text file: pandas cuts them into cells."""

import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.blocks import on_threads
from estimators.data.cells.numbers import MISSING, is_blank
from estimators.data.cells.shapes import WIDTH
from estimators.data.options import excerpt
from estimators.data.tables.files import Content
from estimators.data.tables.table import check_size
from estimators.data.tables.widths import BLOCK, Widths, split_line

SMALL = 1_000_000  # bytes; up to here every number is parsed from its text, correctly rounded

PIECE = 1 << 24  # the most bytes for one thread to parse; each call of the parser holds the GIL for a while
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
        wanted = sorted({*texts, *numbers})
        types = {c: self._type(c, decimal if c in numbers else None) for c in wanted if c < self.width}
        with warnings.catch_warnings(action="ignore"):  # columns of mixed types are expected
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
        parsed = on_threads(partial(self._parse, types, decimal), jobs)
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
            cuts += [cut] * (quotes % 2 == 0)
            seen = cut
        return list(zip(cuts, [*cuts[1:], end], strict=True))

    def _parse(
        self, types: dict[int, str | None], decimal: str, start: int, end: int, blanks: bool
    ) -> list[np.ndarray]:
        header = self.separator.join(map(str, range(self.width))).encode() + b"\n"
        source: Any = _Stream(header, memoryview(self.data)[start:end])
        spaced = not self._large or f"{self.separator} ".encode() in self.data[start : start + 10_000]
        missing = {str(column): BLANKS for column, kind in types.items() if not kind}
        try:
            frame = pd.read_csv(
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
            )
        except ValueError as error:
            cause = "a quotation mark is never closed" if "EOF inside" in str(error) else excerpt(error, 120)
            raise InputError(f"the table is malformed: {cause}") from error
        return [column.to_numpy() for _, column in frame.items()]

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
