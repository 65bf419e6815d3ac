"""Parse a million cells by parsing each *shape* once.

A cell's shape is its text with every digit replaced by 0. A column has few shapes, and in cells of one shape
each field sits at the same characters, so its value is arithmetic on a slice.
"""

from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np
import pandas as pd

from estimators.data.blocks import spans
from estimators.data.raw import Integers

WIDTH = 64
ZERO = ord("0")
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_PLAIN |= dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000, 0x200E, 0x200F, 0xFEFF], ord(" "))
_PLAIN |= {0x2212: ord("-"), 0x2013: ord("-"), 0x2014: ord("-"), 0x2019: ord("'")}
_SHAPES = _PLAIN | dict.fromkeys([*range(ZERO, ZERO + 10), *range(0xFF10, 0xFF1A)], ZERO)


def shape_of(text: str) -> str:
    return text[:WIDTH].translate(_SHAPES)


def by_shape(cells: np.ndarray) -> Iterator[tuple[str, Integers | slice, np.ndarray]]:
    """Block by block: each shape, where its cells are, and their character codes, one cell to a row."""
    for span in spans(len(cells)):
        start, codes = span.start, _codes(cells[span])
        digits = codes - ZERO  # unsigned, so anything below "0" wraps around
        digits *= (digits < 10).view(np.uint8)
        shapes = np.subtract(codes, digits, out=digits)
        words = shapes.view(np.uint64)
        if np.array_equal(words[1:], words[:-1]):
            yield _text(shapes[0]), slice(start, start + len(codes)), codes
            continue
        key = np.zeros(len(codes), np.uint64)
        for word in words.T:
            key = (key ^ key >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + word
        groups = pd.factorize(key)[0].astype(np.uint16)
        for rows in np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]):
            yield _text(shapes[rows[0]]), start + rows, codes.take(rows, axis=0)


def integer(codes: np.ndarray, places: range | list[int]) -> Integers:
    """The number that the digits at these places spell, in each row."""
    value: np.ndarray = np.zeros(len(codes), np.int32 if len(places) < 8 else np.int64)
    for place in places:
        value *= 10
        value += codes[:, place]
    return value - ZERO * (10 ** len(places) // 9)


def runs(columns: Iterable[np.ndarray]) -> tuple[Integers, Integers]:
    """The first row and the length of each run of rows that agree in all these columns."""
    changes = reduce(np.logical_or, (column[1:] != column[:-1] for column in columns))
    firsts = np.concatenate([[0], np.flatnonzero(changes) + 1])
    return firsts, np.diff(firsts, append=len(changes) + 1)


def as_text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def cells_of(column: pd.Series) -> np.ndarray:
    """Objects, or the fixed-width bytes in which a large file's text comes."""
    return column.to_numpy() if column.dtype.kind == "S" else column.to_numpy(dtype=object)


def _text(codes: np.ndarray) -> str:
    return "".join(map(chr, codes.tolist())).rstrip("\0")


def _codes(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "S":
        return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
    try:
        codes: np.ndarray = cells.astype(f"S{WIDTH}").view(np.uint8).reshape(-1, WIDTH)
    except UnicodeEncodeError:
        codes = cells.astype(f"U{WIDTH}").view(np.uint32).reshape(-1, WIDTH)
    width = next((width for width in range(8, WIDTH, 8) if not codes[:, width].any()), WIDTH)
    codes = np.ascontiguousarray(codes[:, :width])
    if codes.dtype == np.uint32:
        foreign = codes > 127
        kinds, where = np.unique(codes[foreign], return_inverse=True)
        codes[foreign] = np.array([_PLAIN.get(code, code) for code in kinds.tolist()], np.uint32)[where]
    return codes
