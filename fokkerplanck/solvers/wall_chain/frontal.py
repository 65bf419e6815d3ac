"""Elimination of all interior unknowns of s M + K, by merging the elements two at a time.

Each merge eliminates the unknowns that no other piece shares. Sums stay local, so an entry of size e^-100
between two distant walls keeps its relative precision. No pivoting is needed: the matrix is positive
definite for real s on the contour, and otherwise its imaginary part is.
"""

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import kernel
from fokkerplanck.solvers.wall_chain.box import Complexes, Floats, Integers


@kernel
def condense(
    s: complex,
    forms: Floats,
    weights: Floats,
    unknowns: Integers,
    probes: Floats,
    probe_elements: Integers,
    merges: Integers,
    owners: Integers,
) -> tuple[Complexes, Integers]:
    """The Schur complement of the bordered matrix [[s M + K, probes'], [probes, 0]], and its unknowns.

    An element's M is the first of the four ``forms`` and its K the sum of the others, each times its
    ``weights``. ``unknowns`` (elements, terms) is negative where a term is held at zero. Probe j is unknown
    j. ``owners`` counts the elements that share each unknown, plus one if it is to be kept.
    """
    owners, place = owners.copy(), np.full(len(owners), -1)
    nothing = (np.empty((0, 0), np.complex128), np.empty(0, np.int64))
    pieces = [nothing]
    for element in range(len(weights)):
        piece = _element(s, forms, weights[element], unknowns[element], probes, probe_elements == element)
        pieces.append(_merge(piece, nothing, owners, place))
    for merge in range(len(merges)):
        left, right = merges[merge, 0] + 1, merges[merge, 1] + 1
        pieces.append(_merge(pieces[left], pieces[right], owners, place))
        pieces[left] = pieces[right] = nothing
    return pieces[-1]


@kernel
def _element(
    s: complex, forms: Floats, weights: Floats, unknowns: Integers, probes: Floats, inside: NDArray[np.bool_]
) -> tuple[Complexes, Integers]:
    """One element's matrix, bordered by the probes that are ``inside`` it."""
    terms = size = len(unknowns)
    for probe in range(len(probes)):
        size += inside[probe]
    block, names = np.zeros((size, size), np.complex128), np.empty(size, np.int64)
    mass, first, second, third = s * weights[0], weights[1], weights[2], weights[3]
    for i in range(terms):
        names[i] = unknowns[i]
        for j in range(terms):
            stiffness = first * forms[1, i, j] + second * forms[2, i, j] + third * forms[3, i, j]
            block[i, j] = complex(mass.real * forms[0, i, j] + stiffness, mass.imag * forms[0, i, j])
    for probe in range(len(probes)):
        if inside[probe]:
            size -= 1
            names[size] = probe
            for i in range(terms):
                block[i, size] = block[size, i] = probes[probe, i]
    return block, names


@kernel
def _merge(
    left: tuple[Complexes, Integers], right: tuple[Complexes, Integers], owners: Integers, place: Integers
) -> tuple[Complexes, Integers]:
    names, inner = _arrange(left[1], right[1], owners, place)
    rows = np.zeros((inner, len(names)), np.complex128)
    for block, own in (left, right):
        _add_rows(rows, block, own, place, 0)
    merged = _eliminate(rows)
    for block, own in (left, right):
        _add_rows(merged, block, own, place, inner)
    for name in names:
        place[name] = -1
    return merged, names[inner:].copy()


@kernel
def _arrange(left: Integers, right: Integers, owners: Integers, place: Integers) -> tuple[Integers, int]:
    """The union of two pieces' unknowns, led by those that no other piece owns, and how many those are."""
    union, size = np.empty(len(left) + len(right), np.int64), 0
    for own in (left, right):
        for name in own:
            if name < 0:
                continue
            if place[name] < 0:
                union[size], place[name] = name, 0
                size += 1
            else:
                owners[name] -= 1
    names, count, inner = np.empty(size, np.int64), 0, 0
    for shared in (False, True):
        inner = count
        for name in union[:size]:
            if (owners[name] > 1) == shared:
                names[count], place[name] = name, count
                count += 1
    return names, inner


@kernel
def _add_rows(target: Complexes, block: Complexes, names: Integers, place: Integers, offset: int) -> None:
    """Add what falls in ``target``, which starts at row and column ``offset`` of the merged matrix."""
    sources, columns, count = np.empty(len(names), np.uint32), np.empty(len(names), np.uint32), 0
    for j in range(len(names)):
        if names[j] >= 0 and place[names[j]] >= offset:
            sources[count], columns[count] = j, place[names[j]] - offset
            count += 1
    for i in range(count):
        if columns[i] < len(target):
            row, source = columns[i], sources[i]
            for j in range(count):
                target[row, columns[j]] += block[source, sources[j]]


@kernel
def _eliminate(rows: Complexes) -> Complexes:
    """-B' A^-1 B for the symmetric leading rows [A, B]."""
    inner, size = rows.shape
    upper = np.empty((inner, size - inner), np.complex128)
    lower = np.empty((inner, size - inner), np.complex128)
    for k in range(inner):
        scale = -1 / rows[k, k]
        for i in range(k + 1, inner):
            factor, pivot_row, row = scale * rows[k, i], rows[k, i:], rows[i, i:]
            for j in range(len(row)):
                row[j] += factor * pivot_row[j]
        rest = rows[k, inner:]
        for j in range(len(rest)):
            upper[k, j], lower[k, j] = rest[j], scale * rest[j]
    return np.dot(lower.T, upper)
