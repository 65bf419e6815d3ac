"""Count the fields of each line, since a line with too many has its prices in the wrong columns."""

import csv
from dataclasses import dataclass

import numpy as np

from estimators.core.errors import InputError
from estimators.data.cells.numbers import is_number
from estimators.data.cells.shapes import ZERO
from estimators.data.options import excerpt
from estimators.data.raw import Integers, Mask
from estimators.data.tables.files import Content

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
