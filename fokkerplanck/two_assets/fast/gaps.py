"""A pair of bars as eight gaps: the distance, in sigmas, from each end of the path to each wall.

A gap's index has one bit for the asset, one for the side (low or high) and one for the end (open or close).
Flipping one bit of every index is a symmetry of the density: it swaps the assets, turns both bars upside
down, or reverses time. Arrays of gaps are (8, n), so that loops over pairs vectorise. Outer loops take
their counts from the arrays: given a constant, the compiler would spend its time on a copy of each turn.
"""

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline, kernel

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

ASSET, SIDE, END = 1, 2, 4
OBTUSE, ACUTE = ASSET, ASSET | SIDE
"""For rho > 0, the bits that lead from a wall to the one that it meets at such a corner."""
OVERLAP = 0.04
"""Below this |rho| a pair is seen both as it is and mirrored, so that the two views join smoothly."""


@inline
def width(gaps: Array, wall: int, i: int) -> float:
    return gaps[wall, i] + gaps[wall ^ SIDE, i]


@inline
def smooth_step(x: float) -> float:
    """0 below -1 and 1 above 1, with three continuous derivatives."""
    x = min(max(x, -1.0), 1.0)
    square = x * x
    return 0.5 + x * (35 / 32 + square * (-35 / 32 + square * (21 / 32 - square * (5 / 32))))


def views(rho: Array) -> tuple[Indices, Array, Array]:
    """The row, sign and weight of each view. Sign -1 turns the second bar upside down and negates rho.

    Every view has a correlation above -OVERLAP. A row with rho = 0 needs none.
    """
    rows, signs, weights = np.empty(2 * rho.size, np.int64), np.empty(2 * rho.size), np.empty(2 * rho.size)
    count = _list_views(rho, rows, signs, weights)
    return rows[:count], signs[:count], weights[:count]


@kernel
def _list_views(rho: Array, rows: Indices, signs: Array, weights: Array) -> int:
    count = 0
    for sign in (1.0, -1.0):
        for row in range(rho.size):
            weight = smooth_step(sign * rho[row] / OVERLAP)
            if weight > 0 and rho[row] != 0:
                rows[count], signs[count], weights[count] = row, sign, weight
                count += 1
    return count


def gaps_of(close: Array, low: Array, high: Array, rows: Indices, signs: Array) -> Array:
    """The gaps (8, views) of these views of the bars (n, 2)."""
    gaps = np.empty((8, rows.size))
    _fill_gaps(close, low, high, rows, signs, gaps)
    return gaps


@kernel
def _fill_gaps(close: Array, low: Array, high: Array, rows: Indices, signs: Array, gaps: Array) -> None:
    for view in range(rows.size):
        row = rows[view]
        for asset in range(2):
            wall = asset ^ SIDE if asset == 1 and signs[view] < 0 else asset
            gaps[wall, view] = 0.0 - low[row, asset]
            gaps[wall ^ SIDE, view] = high[row, asset]
            gaps[wall ^ END, view] = close[row, asset] - low[row, asset]
            gaps[wall ^ SIDE ^ END, view] = high[row, asset] - close[row, asset]


def widths(gaps: Array) -> Array:
    """The two ranges (2, n)."""
    return gaps[:2] + gaps[2:4]
