"""Gaussian elimination that conserves probability exactly, after Grassmann, Taksar and Heyman.

A column of the matrix sums to the rate at which probability leaves from that node. Ordinary elimination keeps
that sum only to rounding in the largest entry, a false leak that swamps a rare escape. Here the sums are
carried along, and each pivot is made from its column's sum and the other entries.

The stages of an implicit time step are solved together. Each node then has one unknown and one sum for each.
"""

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.solvers.arrays import Array, Indices


class Pattern:
    """Where a matrix has entries. Positions may repeat, and a negative index drops its entry."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        self.rows, self.columns = rows, columns
        self.last = _envelope(rows, columns, size)
        self.width = int((self.last - np.arange(size)).max()) + 1


class Factors:
    """Of the matrix with the blocks ``delta_ij K_i + coupling_ij diag(mass_j)``, for stages i and j.

    ``entries`` holds each K_i off its diagonal, and ``sums`` its column sums. ``coupling`` may be complex.
    """

    def __init__(self, pattern: Pattern, entries: Array, sums: Array, mass: Array, coupling: Array) -> None:
        self._stages, self._last = len(coupling), (pattern.last + 1) * len(coupling)
        half = pattern.width * self._stages
        self._band = np.zeros((mass.size, 2 * half), dtype=coupling.dtype)
        arrays = (np.ascontiguousarray(array) for array in (entries, sums, mass, coupling))
        _factorise(self._band, pattern.rows, pattern.columns, self._last, *arrays)

    @property
    def is_positive(self) -> bool:
        """Whether every pivot is."""
        return bool((self._band[:, self._band.shape[1] // 2] > 0).all())

    def solve(self, right: Array) -> Array:
        """Both sides have the shape (stages, nodes), or with one stage (nodes,)."""
        unknowns = np.array(right.T, dtype=self._band.dtype, order="C")
        _substitute(self._band, self._last, self._stages, unknowns.reshape(-1))
        return unknowns.T


@kernel
def _envelope(rows: Indices, columns: Indices, size: int) -> Indices:
    """For each node, the last one that is coupled to it or to any before it."""
    last = np.arange(size)
    for n in range(len(rows)):
        first = min(rows[n], columns[n])
        if first >= 0:
            last[first] = max(last[first], rows[n], columns[n])
    for node in range(1, size):
        last[node] = max(last[node], last[node - 1])
    return last


@kernel
def _factorise(
    band: Array,
    rows: Indices,
    columns: Indices,
    ends: Indices,
    entries: Array,
    leaks: Array,
    mass: Array,
    coupling: Array,
) -> None:
    """Entry (r, c) is at band[r, half + c - r]."""
    stages, half = len(coupling), band.shape[1] // 2
    sums = np.zeros((stages, len(band)), dtype=band.dtype)
    for i in range(stages):
        for n in range(len(rows)):
            if rows[n] >= 0 and columns[n] >= 0:
                band[rows[n] * stages + i, half + (columns[n] - rows[n]) * stages] += entries[i, n]
        for node in range(len(ends)):
            for j in range(stages):
                sums[i, node * stages + j] = coupling[i, j] * mass[j, node]
            sums[i, node * stages + i] += leaks[i, node]
    for node in range(len(ends)):
        first, end = node * stages, ends[node]
        for i in range(stages):
            for column in range(first, first + stages):
                entry = sums[i, column]
                for row in range(first + stages + i, end, stages):
                    entry -= band[row, half + column - row]
                band[first + i, half + column - first - i] = entry
        _eliminate(band.reshape(-1), 2 * half - 1, half, sums, first, first + stages, end)


@inline
def _eliminate(flat: Array, stride: int, half: int, sums: Array, first: int, after: int, end: int) -> None:
    """Clear the columns of one node, leaving the multipliers in their place.

    Entry (r, c) is at flat[r * stride + half + c]. Slices would be counted by reference, which costs as
    much as the arithmetic in so narrow a band.
    """
    for row in range(first + 1, end):
        own = row * stride + half
        for k in range(first, min(row, after)):
            pivot = k * stride + half
            flat[own + k] /= flat[pivot + k]
            # The node's own rows are finished at once, and the others only within its columns for now.
            _subtract(flat, own, flat[own + k], flat, pivot, k + 1, end if row < after else after)
        if row >= after:
            k = first
            while k + 3 <= after:  # three pivot rows to a pass over the row, which is the costly part
                a, b, c = flat[own + k], flat[own + k + 1], flat[own + k + 2]
                to, u, step = np.uint64(own + after), np.uint64(k * stride + half + after), np.uint64(stride)
                for n in range(np.uint64(end - after)):
                    flat[to + n] -= a * flat[u + n] + b * flat[u + step + n] + c * flat[u + step + step + n]
                k += 3
            for j in range(k, after):
                if flat[own + j] != 0:
                    _subtract(flat, own, flat[own + j], flat, j * stride + half, after, end)
    totals = sums.reshape(-1)
    for own in range(0, sums.size, sums.shape[1]):
        for k in range(first, after):
            pivot = k * stride + half
            _subtract(totals, own, totals[own + k] / flat[pivot + k], flat, pivot, k + 1, end)


@inline
def _subtract(
    target: Array, to: int, factor: float, source: Array, origin: int, first: int, end: int
) -> None:
    """Over a range of columns. Unsigned indices cannot wrap round, so the loop vectorises."""
    i, j = np.uint64(to + first), np.uint64(origin + first)
    for n in range(np.uint64(end - first)):
        target[i + n] -= factor * source[j + n]


@kernel
def _substitute(band: Array, ends: Indices, stages: int, x: Array) -> None:
    half, node = band.shape[1] // 2, 0
    for row in range(len(x)):
        while ends[node] <= row:
            node += 1
        x[row] -= _dot(band, row, x, node * stages, row)
    for row in range(len(x) - 1, -1, -1):
        x[row] = (x[row] - _dot(band, row, x, row + 1, ends[row // stages])) / band[row, half]


@inline
def _dot(band: Array, row: int, x: Array, first: int, end: int) -> np.floating:
    """A row times x, over a range of columns. Two sums halve the wait for each addition."""
    offset, even, odd = band.shape[1] // 2 - row, band.dtype.type(0), band.dtype.type(0)
    for n in range(first, end - 1, 2):
        even += band[row, offset + n] * x[n]
        odd += band[row, offset + n + 1] * x[n + 1]
    if (end - first) % 2:
        even += band[row, offset + end - 1] * x[end - 1]
    return even + odd
