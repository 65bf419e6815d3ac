"""Elimination of all interior unknowns of s M + K, by merging the elements two at a time.

Each merge eliminates the unknowns that no other piece shares. Sums stay local, so an entry of size e^-100
between two distant walls keeps its relative precision. No pivoting is needed: the matrix is positive
definite for real s on the contour, and otherwise its imaginary part is.

Unknowns are numbered in the order of their elimination, then come the probes, then each wall in turn. A piece
is a table of its unknowns in that order, and the upper triangle of their matrix. A wall's rows start at the
next wall, because the chain never asks how a wall acts on itself.

The tables serve every s. The matrices are made for one s at a time, in one small array that stays in the
cache: the *front*, which is the piece being made, and behind it a stack of those that wait. Most are too
small for BLAS, so rows are padded to tiles that fit in vector registers. Padding never feeds a true entry.
"""

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.compiled.lanes import LANES, filled, load, repeated, store
from fokkerplanck.solvers.wall_chain.box import Complexes, Floats, Integers

MERGE = -1
_STRIP = 4  # rows in a tile: eight sums in flight hide the latency of a multiply-add
# A table gives each unknown's number, its term in an element, and its row in the piece that this one merges
# into; and the first column and the offset of its row here. Entry (i, j) is at base[i] + j.
_NAME, _TERM, _PLACE, _FIRST, _BASE = range(5)
# Of each piece: its rows, and the leading ones that are eliminated; its entries, and the trailing ones that
# are kept on the stack; where those end there, and the piece that lies below them.
_SIZE, _INNER, _ENTRIES, _KEPT, _TOP, _BELOW = range(6)
# The work array holds the entries, and for each eliminated row the same over minus its pivot.
_REAL, _IMAG, _REAL_FACTOR, _IMAG_FACTOR = range(4)


@kernel
def condense(
    nodes: Complexes, forms: Floats, weights: Floats, unknowns: Integers, probes: Floats,
    probe_elements: Integers, schedule: Integers, eliminated: Integers, walls: Integers, out: Complexes,
) -> None:  # fmt: skip
    """Minus the Schur complement of [[s M + K, probes'], [probes, 0]] on the probes and the walls.

    For each s in ``nodes``, a row of ``out`` gets the probes' whole rows, and then each wall's rows from the
    next wall on.

    An element's M is the first of the four ``forms`` and its K the sum of the others, each times its
    ``weights``. ``unknowns`` (elements, terms) is negative where a term is held at zero. Each step of the
    ``schedule`` puts an element on a stack or is a `MERGE` of the top two pieces, and after it the unknowns
    below ``eliminated`` are gone. ``walls`` holds the first unknown of each wall, and the total.
    """
    pieces, last, front, stack = np.empty((len(schedule), 6), np.int64), len(schedule) - 1, 0, 0
    tables = [pieces] * len(schedule)
    for step in range(len(schedule)):
        below = step - 1
        if schedule[step] == MERGE:
            left, right = pieces[below, _BELOW], below
            table, size = _unite(tables[left], tables[right], pieces, left, right)
            below = pieces[left, _BELOW]
        else:
            table, size = _element_table(unknowns, probe_elements, walls[0], schedule[step])
        inner, entries, kept = _lay_out(table, size, walls, eliminated[step])
        top = kept + (pieces[below, _TOP] if below >= 0 else 0)
        for field, value in enumerate((size, inner, entries, kept, top, below)):
            pieces[step, field] = value
        tables[step], front, stack = table, max(front, entries), max(stack, top)
    work = np.empty((4, front + stack + LANES))
    origin = int(-np.intp(work.ctypes.data) // 8 % LANES)  # so that no vector straddles two cache lines
    for node in range(len(nodes)):
        for step in range(len(schedule)):
            table, size, end = tables[step], pieces[step, _SIZE], origin + pieces[step, _ENTRIES]
            for at in range(origin, end, LANES):
                store(work, _REAL, at, filled(0.0))
                store(work, _IMAG, at, filled(0.0))
            if schedule[step] == MERGE:
                for half in (step - 1, pieces[step - 1, _BELOW]):
                    offset = origin + front + pieces[half, _TOP] - pieces[half, _ENTRIES]
                    _add(work, origin, table, offset, tables[half], pieces[half, _INNER], pieces[half, _SIZE])
            else:
                _assemble(work, origin, table, size, nodes[node], forms, weights, probes, schedule[step])
            _eliminate(work, origin, table, size, pieces[step, _INNER])
            if step < last:
                shift = origin + front + pieces[step, _TOP] - end
                for at in range(end - pieces[step, _KEPT], end, LANES):
                    store(work, _REAL, at + shift, load(work, _REAL, at))
                    store(work, _IMAG, at + shift, load(work, _IMAG, at))
        entry, inner = 0, pieces[last, _INNER]
        for i in range(inner, size):
            for j in range(inner if i < inner + len(probes) else table[_FIRST, i], size):
                here = np.uintp(origin + (table[_BASE, i] + j if i <= j else table[_BASE, j] + i))
                out[node, np.uintp(entry)] = complex(-work[_REAL, here], -work[_IMAG, here])
                entry += 1


@inline
def _element_table(
    unknowns: Integers, probe_elements: Integers, first_wall: int, element: int
) -> tuple[Integers, int]:
    """An element's unknowns, with the probes that lie in it as further terms, by an insertion sort."""
    terms, size = unknowns.shape[1], 0
    with_probes = terms + len(probe_elements)
    table = np.empty((5, with_probes + _STRIP), np.int64)
    for term in range(with_probes):
        name = unknowns[element, term] if term < terms else first_wall - with_probes + term
        if name >= 0 and (term < terms or probe_elements[term - terms] == element):
            at = size
            while at and table[_NAME, at - 1] > name:
                table[_NAME, at], table[_TERM, at] = table[_NAME, at - 1], table[_TERM, at - 1]
                at -= 1
            table[_NAME, at], table[_TERM, at] = name, term
            size += 1
    return table, size


@inline
def _unite(one: Integers, other: Integers, pieces: Integers, left: int, right: int) -> tuple[Integers, int]:
    """The remaining unknowns of two pieces, given their tables. Notes there the place of each."""
    i, j, i_end, j_end = (
        pieces[left, _INNER],
        pieces[right, _INNER],
        pieces[left, _SIZE],
        pieces[right, _SIZE],
    )
    table, size = np.empty((5, i_end + j_end + _STRIP), np.int64), 0
    while i < i_end or j < j_end:
        only_left = j == j_end or (i < i_end and one[_NAME, i] < other[_NAME, j])
        table[_NAME, size] = name = one[_NAME, i] if only_left else other[_NAME, j]
        if i < i_end and one[_NAME, i] == name:
            one[_PLACE, i] = size
            i += 1
        if not only_left:
            other[_PLACE, j] = size
            j += 1
        size += 1
    return table, size


@inline
def _lay_out(table: Integers, size: int, walls: Integers, eliminated: int) -> tuple[int, int, int]:
    """Note where the rows lie. Count those below ``eliminated``, all entries, and those of the other rows."""
    inner = entries = kept = first = wall = width = 0
    end = size + -size % LANES
    for i in range(size + -size % _STRIP):
        if i < size:
            inner += table[_NAME, i] < eliminated
            while table[_NAME, i] >= walls[wall]:
                wall += 1
            while first < size and (table[_NAME, first] < walls[wall] if wall else first < i):
                first += 1
        if i % _STRIP == 0:
            width = end - first + first % LANES if first < size else 0
        entries += width
        kept += width if i >= inner else 0
        table[_FIRST, i], table[_BASE, i] = first, entries - end
    return inner, entries, kept


@inline
def _assemble(
    work: Floats, origin: int, table: Integers, size: int, s: complex, forms: Floats, weights: Floats,
    probes: Floats, element: int,
) -> None:  # fmt: skip
    """Put an element's s M + K in the front, bordered by its probes."""
    terms, mass = forms.shape[1], weights[element, 0]
    first, second, third = weights[element, 1], weights[element, 2], weights[element, 3]
    for i in range(size):
        a, base = np.uintp(table[_TERM, i]), origin + table[_BASE, i]
        for j in range(table[_FIRST, i], size):  # unsigned indices need no test for wrapping round
            b, at = np.uintp(table[_TERM, np.uintp(j)]), np.uintp(base + j)
            if a < terms and b < terms:
                stiffness = first * forms[1, a, b] + second * forms[2, a, b] + third * forms[3, a, b]
                work[_REAL, at] = s.real * mass * forms[0, a, b] + stiffness
                work[_IMAG, at] = s.imag * mass * forms[0, a, b]
            elif a < terms:
                work[_REAL, at] = probes[table[_TERM, j] - terms, a]
            elif b < terms:
                work[_REAL, at] = probes[table[_TERM, i] - terms, b]


@inline
def _add(
    work: Floats, origin: int, table: Integers, offset: int, own: Integers, inner: int, size: int
) -> None:
    """Add to the front the kept rows of a piece, which has its ``own`` table and ``offset``."""
    for i in range(inner, size):
        source, target = offset + own[_BASE, i], origin + table[_BASE, own[_PLACE, i]]
        for j in range(own[_FIRST, i], size):
            here, there = np.uintp(source + j), np.uintp(target + own[_PLACE, np.uintp(j)])
            work[_REAL, there] += work[_REAL, here]
            work[_IMAG, there] += work[_IMAG, here]


@inline
def _eliminate(work: Floats, origin: int, table: Integers, size: int, inner: int) -> None:
    """Gaussian elimination of the front's ``inner`` leading rows, a strip at a time from the top."""
    for top in range(0, size, _STRIP):
        start, stop = 0, top if top < inner else inner
        while table[_FIRST, top] < size:  # first by the rows above the strip, then by each of its own
            if start < stop < top + _STRIP:
                _update(work, origin, table, size, top, start, stop)
            if stop in (inner, top + _STRIP):
                break
            base = origin + table[_BASE, stop]
            x, y = work[_REAL, base + stop], work[_IMAG, base + stop]
            norm = -1 / (x * x + y * y)
            for at in range(base + top - top % LANES, base + size, LANES):
                u, v = load(work, _REAL, at), load(work, _IMAG, at)
                store(work, _REAL_FACTOR, at, norm * x * u + norm * y * v)
                store(work, _IMAG_FACTOR, at, norm * x * v - norm * y * u)
            for finished in range(base + top, base + stop + 1):  # the update must leave these rows alone
                work[_REAL_FACTOR, finished] = work[_IMAG_FACTOR, finished] = 0.0
            start, stop = stop, stop + 1


@inline
def _update(work: Floats, origin: int, table: Integers, size: int, top: int, start: int, stop: int) -> None:
    """Add multiples of the rows from ``start`` to ``stop`` to the strip that begins with the row ``top``."""
    first, width = table[_FIRST, top], table[_BASE, top + 1] - table[_BASE, top]
    for column in range(first - first % LANES, size, LANES):
        a = origin + table[_BASE, top] + column
        b, c, d = a + width, a + 2 * width, a + 3 * width
        ax, bx, cx, dx = (
            load(work, _REAL, a),
            load(work, _REAL, b),
            load(work, _REAL, c),
            load(work, _REAL, d),
        )
        ay, by, cy, dy = (
            load(work, _IMAG, a),
            load(work, _IMAG, b),
            load(work, _IMAG, c),
            load(work, _IMAG, d),
        )
        for k in range(start, stop):
            row = origin + table[_BASE, np.uintp(k)]
            u, v = load(work, _REAL, row + column), load(work, _IMAG, row + column)
            x, y = repeated(work, _REAL_FACTOR, row + top), repeated(work, _IMAG_FACTOR, row + top)
            ax, ay = ax + x * u - y * v, ay + x * v + y * u
            x, y = repeated(work, _REAL_FACTOR, row + top + 1), repeated(work, _IMAG_FACTOR, row + top + 1)
            bx, by = bx + x * u - y * v, by + x * v + y * u
            x, y = repeated(work, _REAL_FACTOR, row + top + 2), repeated(work, _IMAG_FACTOR, row + top + 2)
            cx, cy = cx + x * u - y * v, cy + x * v + y * u
            x, y = repeated(work, _REAL_FACTOR, row + top + 3), repeated(work, _IMAG_FACTOR, row + top + 3)
            dx, dy = dx + x * u - y * v, dy + x * v + y * u
        for at, real, imag in ((a, ax, ay), (b, bx, by), (c, cx, cy), (d, dx, dy)):
            store(work, _REAL, at, real)
            store(work, _IMAG, at, imag)
