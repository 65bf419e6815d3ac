"""A pair of bars as eight gaps: the distance, in sigmas, from each end of the path to each wall.

A gap's index has one bit for the asset, one for the side (low or high) and one for the end (open or close).
Flipping one bit of every index is a symmetry of the density: it swaps the assets, turns both bars upside
down, or reverses time. Arrays of gaps are (8, n), so that loops over pairs vectorise. Outer loops take
their counts from the arrays: given a constant, the compiler would spend its time on a copy of each turn.
"""

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

ASSET, SIDE, END = 1, 2, 4
OBTUSE, ACUTE = ASSET, ASSET | SIDE
"""For rho > 0, the bits that lead from a wall to the one that it meets at such a corner."""
OVERLAP = 0.04
"""Below this |rho| a pair is seen both as it is and mirrored, so that the two views join smoothly."""
STEP_SERIES = (-5 / 32, 21 / 32, -35 / 32, 35 / 32)
"""The smooth step on [-1, 1] is 1 / 2 plus x times this polynomial in x^2, highest power first."""


@inline
def width(gaps: Array, wall: int, i: int) -> float:
    return gaps[wall, i] + gaps[wall ^ SIDE, i]


def views(rho: Array) -> tuple[Indices, Array, Array]:
    """The row, sign and weight of each view. Sign -1 turns the second bar upside down and negates rho.

    Every view has a correlation above -OVERLAP. A row with rho = 0 needs none.
    """
    own, size = np.flatnonzero(rho), np.abs(rho)
    both = np.flatnonzero((size > 0) & (size < OVERLAP))
    rows = np.concatenate([own, both])
    signs, weights = np.sign(rho[rows]), np.ones(rows.size)
    if both.size:
        signs[own.size :] *= -1
        blended = np.flatnonzero(size[rows] < OVERLAP)
        weights[blended] = _step(signs[blended] * rho[rows[blended]] / OVERLAP)
    if not (seen := weights > 0).all():  # rounding, at the very end of the step
        return rows[seen], signs[seen], weights[seen]
    return rows, signs, weights


def _step(x: Array) -> Array:
    """From 0 at -1 to 1 at 1, with three vanishing derivatives at both ends."""
    return 0.5 + x * np.polyval(STEP_SERIES, x * x)


def gaps_of(close: Array, low: Array, high: Array, rows: Indices, signs: Array) -> Array:
    """The gaps (8, views) of these views of the bars (n, 2)."""
    close, low, high = (lengths.T.take(rows, axis=1) for lengths in (close, low, high))
    gaps, mirrored = np.concatenate([0.0 - low, high, close - low, high - close]), signs < 0
    if mirrored.any():
        second = gaps.reshape(2, 2, 2, -1)[:, :, 1]
        second[:] = np.where(mirrored, second[:, ::-1], second)
    return gaps


def widths(gaps: Array) -> Array:
    """The two ranges (2, n)."""
    return gaps[:2] + gaps[2:4]
