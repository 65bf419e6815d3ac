"""Count the fields of each line, since a line with too many has its prices in the wrong columns."""

import csv
from dataclasses import dataclass

import numpy as np

from estimators.data.cells.numbers import is_number
from estimators.data.options import excerpt
from estimators.data.tables.files import Content
from estimators.errors import InputError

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
    large: bool
    """Blocks are checked by their total of separators first, and line by line only if that is wrong."""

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
        count = np.count_nonzero(breaks)
        quick = self.large and self.named > 1
        if quick and np.count_nonzero(cuts) == count * (self.named - 1):
            return np.zeros(count, bool)
        if self.data.find(b'"', start, end) >= 0:
            cuts &= ~np.logical_xor.accumulate(codes == QUOTE)
        if self.separator == " ":
            cuts[1:] &= codes[:-1] > SPACE
        ends = np.flatnonzero(breaks)
        starts = np.concatenate([[0], ends[:-1] + 1])
        spare = np.diff(np.searchsorted(np.flatnonzero(cuts), ends), prepend=0) + 1 - self.named
        last = codes[ends - 1 - (codes[ends - 1] == RETURN)]
        open_ended = (last == ord(self.separator)) & (codes[ends] == NEWLINE)
        for line in np.flatnonzero(spare > open_ended)[:: 1 + 500 * quick * (spare.min() > 0)]:
            self._check_line(codes[starts[line] : ends[line] + 1].tobytes().decode(), start + starts[line])
        return (codes[starts] == NEWLINE) | (codes[starts] == RETURN)

    def _check_line(self, line: str, place: int) -> None:
        row = split_line(line, self.separator)
        if any(map(is_number, row[self.named :])):
            number = self.first_line + self.data[self.start : place].count(b"\n")
            raise InputError(
                f"line {number} has {len(row)} fields where {self.named} are expected, so its prices may be "
                f"shifted: {excerpt(line.strip(), 60)}"
            )
