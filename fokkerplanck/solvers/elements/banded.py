"""Gaussian elimination that conserves probability exactly, after Grassmann, Taksar and Heyman.

A column of the matrix sums to the rate at which probability leaves from that node. Ordinary elimination keeps
that sum only to rounding error in the largest entry, a false leak that swamps a rare escape. Here the sums are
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
        after = first + stages
        for k in range(first, after):  # the node's own rows
            for row in range(k + 1, after):
                band[row, half + k - row] /= band[k, half]
                _subtract(_part(band, row, k + 1, end), band[row, half + k - row], _part(band, k, k + 1, end))
        for row in range(after, end):
            _eliminate(_part(band, row, first, end), band, first, stages)
        for i in range(stages):
            _eliminate(sums[i, first:end], band, first, stages)


@inline
def _part(band: Array, row: int, first: int, end: int) -> Array:
    """A row's entries in a range of columns."""
    offset = band.shape[1] // 2 - row
    return band[row, offset + first : offset + end]


@inline
def _eliminate(target: Array, band: Array, first: int, stages: int) -> None:
    """Clear a row's entries under one node's pivots, leaving the multipliers in their place."""
    half, end = band.shape[1] // 2, first + len(target)
    for k in range(stages):
        for j in range(k):
            target[k] -= target[j] * band[first + j, half + k - j]
        target[k] /= band[first + k, half]
    rest, after, k = target[stages:], first + stages, 0
    while k + 3 <= stages:  # three pivot rows to a pass over the row, which is the costly part
        a, b, c = target[k], target[k + 1], target[k + 2]
        u, v = _part(band, first + k, after, end), _part(band, first + k + 1, after, end)
        w = _part(band, first + k + 2, after, end)
        for n in range(len(rest)):
            rest[n] -= a * u[n] + b * v[n] + c * w[n]
        k += 3
    for j in range(k, stages):
        if target[j] != 0:
            _subtract(rest, target[j], _part(band, first + j, after, end))


@inline
def _subtract(target: Array, factor: float, row: Array) -> None:
    for n in range(len(row)):
        target[n] -= factor * row[n]


@kernel
def _substitute(band: Array, ends: Indices, stages: int, x: Array) -> None:
    half, node = band.shape[1] // 2, 0
    for row in range(len(x)):
        while ends[node] <= row:
            node += 1
        first = node * stages
        x[row] -= _dot(band[row, half + first - row : half], x[first:row])
    for row in range(len(x) - 1, -1, -1):
        end = ends[row // stages]
        x[row] = (x[row] - _dot(band[row, half + 1 : half + end - row], x[row + 1 : end])) / band[row, half]


@kernel
def _dot(a: Array, b: Array) -> float:
    if len(a) > 64:  # long enough to repay a call of BLAS
        return np.dot(a, b)
    total = a.dtype.type(0)
    for n in range(len(a)):
        total += a[n] * b[n]
    return total
