"""Elimination of all interior unknowns of s M + K, by merging the elements two at a time.

Each merge eliminates the unknowns that no other piece shares. Sums stay local, so an entry of size e^-100
between two distant walls keeps its relative precision. No pivoting is needed: the matrix is positive
definite for real s on the contour, and otherwise its imaginary part is.

Unknowns are numbered in the order of their elimination, then come the probes, then each wall in turn. A piece
is the sorted list of its unknowns and, for each s, the upper triangle of their matrix. That is kept as five
dense blocks, one after the other: the rows that are on no wall, and each wall's rows from the next wall on.
The chain never asks how a wall acts on itself.
"""

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.solvers.wall_chain.box import Complexes, Floats, Integers

MERGE = -1
_FIRST, _BASE, _PLACE = range(3)  # of each row: its first column, its offset, and its row in a merged piece


@kernel
def condense(
    nodes: Complexes, forms: Floats, weights: Floats, unknowns: Integers, probes: Floats,
    probe_elements: Integers, schedule: Integers, eliminated: Integers, walls: Integers,
) -> Complexes:  # fmt: skip
    """The Schur complement (nodes, entries) of [[s M + K, probes'], [probes, 0]] on the probes and walls.

    An element's M is the first of the four ``forms`` and its K the sum of the others, each times its
    ``weights``. ``unknowns`` (elements, terms) is negative where a term is held at zero. Each step of the
    ``schedule`` puts an element on a stack or is a `MERGE` of the top two pieces, and after it the unknowns
    below ``eliminated`` are gone. ``walls`` holds the first unknown of each wall, and the total.
    """
    nothing = np.empty(0, np.int64), np.empty((len(nodes), 0), np.complex128)
    stack, depth = [nothing] * len(schedule), 0
    for step in range(len(schedule)):
        if schedule[step] == MERGE:
            depth -= 2
            left, right, stack[depth + 1] = stack[depth], stack[depth + 1], nothing
        else:
            left = _element(nodes, forms, weights, unknowns, probes, probe_elements, walls, schedule[step])
            right = nothing
        left_rows, right_rows = _layout(left[0], walls)[0], _layout(right[0], walls)[0]
        names, inner = _unite(left[0], right[0], left_rows, right_rows, eliminated[step])
        (rows, entries), outer = _layout(names[inner:], walls), len(names) - inner
        merged, panel = (
            np.empty((len(nodes), entries), np.complex128),
            np.empty((inner, len(names)), np.complex128),
        )
        lower, upper = np.empty((outer, inner), np.complex128), np.empty((outer, inner), np.complex128)
        for node in range(len(nodes)):
            for i in range(inner):
                for j in range(len(names)):
                    panel[i, j] = 0
            _add_to_panel(left[1], node, left_rows, panel)
            _add_to_panel(right[1], node, right_rows, panel)
            _eliminate(panel, lower, upper)
            _multiply(lower, upper, rows, merged[node])
            _add_the_rest(left[1], node, left_rows, inner, rows, merged)
            _add_the_rest(right[1], node, right_rows, inner, rows, merged)
        stack[depth] = names[inner:], merged
        depth += 1
    return stack[0][1]


@inline
def _layout(names: Integers, walls: Integers) -> tuple[Integers, int]:
    """Where the rows of a piece lie, and its number of entries. Entry (i, j) is at base[i] + j."""
    rows, entries, first, wall = np.empty((3, len(names)), np.int64), 0, 0, 0
    for i in range(len(names)):
        while names[i] >= walls[wall]:
            wall += 1
        while wall and first < len(names) and names[first] < walls[wall]:
            first += 1
        rows[_FIRST, i], rows[_BASE, i] = first, entries - first
        entries += len(names) - first
    return rows, entries


@inline
def _element(
    nodes: Complexes, forms: Floats, weights: Floats, unknowns: Integers, probes: Floats,
    probe_elements: Integers, walls: Integers, element: int,
) -> tuple[Integers, Complexes]:  # fmt: skip
    """One element as a piece, bordered by the probes that lie in it."""
    terms, size = unknowns.shape[1], 0
    names, sources = np.empty(terms + len(probes), np.int64), np.empty(terms + len(probes), np.int64)
    for source in range(len(names)):  # an insertion sort of the terms and then the probes
        name = unknowns[element, source] if source < terms else walls[0] - len(names) + source
        if name >= 0 and (source < terms or probe_elements[source - terms] == element):
            at = size
            while at and names[at - 1] > name:
                names[at], sources[at] = names[at - 1], sources[at - 1]
                at -= 1
            names[at], sources[at] = name, source
            size += 1
    rows, entries = _layout(names[:size], walls)
    block = np.empty((len(nodes), entries), np.complex128)
    for i in range(size):
        for j in range(rows[_FIRST, i] or i, size):
            a, b = (sources[i], sources[j]) if sources[i] < sources[j] else (sources[j], sources[i])
            mass = stiffness = 0.0
            if b < terms:
                mass = weights[element, 0] * forms[0, a, b]
                for side in range(1, 4):
                    stiffness += weights[element, side] * forms[side, a, b]
            elif a < terms:
                stiffness = probes[b - terms, a]
            for node in range(len(nodes)):
                s = nodes[node]
                block[node, np.uintp(rows[_BASE, i] + j)] = complex(s.real * mass + stiffness, s.imag * mass)
    return names[:size], block


@inline
def _unite(
    left: Integers, right: Integers, left_rows: Integers, right_rows: Integers, eliminated: int
) -> tuple[Integers, int]:
    """The union of two pieces' unknowns, and how many are below ``eliminated``. Notes each row's place."""
    names, size, inner, i, j = np.empty(len(left) + len(right), np.int64), 0, 0, 0, 0
    while i < len(left) or j < len(right):
        name = left[i] if j == len(right) or (i < len(left) and left[i] < right[j]) else right[j]
        if i < len(left) and left[i] == name:
            left_rows[_PLACE, i] = size
            i += 1
        if j < len(right) and right[j] == name:
            right_rows[_PLACE, j] = size
            j += 1
        names[size] = name
        size += 1
        inner += name < eliminated
    return names[:size], inner


@inline
def _add_to_panel(block: Complexes, node: int, own: Integers, panel: Complexes) -> None:
    """Add the rows of a piece that are about to be eliminated."""
    for i in range(own.shape[1]):
        row, base = own[_PLACE, i], own[_BASE, i]
        if row >= len(panel):
            break
        for j in range(i, own.shape[1]):  # unsigned indices need no test for wrapping round
            panel[row, np.uintp(own[_PLACE, np.uintp(j)])] += block[node, np.uintp(base + j)]


@inline
def _add_the_rest(
    block: Complexes, node: int, own: Integers, inner: int, rows: Integers, merged: Complexes
) -> None:
    for i in range(own.shape[1]):
        if own[_PLACE, i] >= inner:
            base, target = own[_BASE, i], rows[_BASE, own[_PLACE, i] - inner] - inner
            for j in range(own[_FIRST, i] or i, own.shape[1]):
                merged[node, np.uintp(target + own[_PLACE, np.uintp(j)])] += block[node, np.uintp(base + j)]


@inline
def _eliminate(panel: Complexes, lower: Complexes, upper: Complexes) -> None:
    """Factor the symmetric leading rows [A, B], so that ``lower`` ``upper``' is -B' A^-1 B.

    Each finished row keeps minus the inverse of its pivot on the diagonal.
    """
    inner, size = panel.shape
    for k in range(inner):
        row = panel[k, k:]
        for m in range(0, k - 3, 4):  # four earlier rows in one pass, as the loops are short
            a, b, c, d = panel[m, k:], panel[m + 1, k:], panel[m + 2, k:], panel[m + 3, k:]
            fa, fb = a[0] * panel[m, m], b[0] * panel[m + 1, m + 1]
            fc, fd = c[0] * panel[m + 2, m + 2], d[0] * panel[m + 3, m + 3]
            for j in range(len(row)):
                row[j] += (fa * a[j] + fb * b[j]) + (fc * c[j] + fd * d[j])
        for m in range(k - k % 4, k):
            a = panel[m, k:]
            fa = a[0] * panel[m, m]
            for j in range(len(row)):
                row[j] += fa * a[j]
        norm = -1 / (row[0].real * row[0].real + row[0].imag * row[0].imag)
        row[0] = scale = complex(norm * row[0].real, -norm * row[0].imag)
        for j in range(size - inner):
            entry = panel[k, np.uintp(inner + j)]
            upper[j, k], lower[j, k] = entry, scale * entry


@inline
def _multiply(lower: Complexes, upper: Complexes, rows: Integers, merged: Complexes) -> None:
    """Set the blocks of ``merged`` to those of ``lower`` ``upper``'."""
    size, start = len(lower), 0
    if not lower.size:
        for entry in range(len(merged)):
            merged[entry] = 0
        return
    for stop in range(1, size + 1):
        first = rows[_FIRST, start]
        if first < size and (stop == size or rows[_FIRST, stop] != first):
            target = merged[rows[_BASE, start] + first : rows[_BASE, stop - 1] + size]
            np.dot(lower[start:stop], upper[first:].T, target.reshape(stop - start, size - first))
            start = stop
