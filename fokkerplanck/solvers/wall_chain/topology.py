"""What a mesh's elements share, and a cheap order in which to merge them."""

import numpy as np

from fokkerplanck.compiled import kernel
from fokkerplanck.solvers.wall_chain.box import WALLS, Floats, Integers
from fokkerplanck.solvers.wall_chain.frontal import MERGE
from fokkerplanck.solvers.wall_chain.mesh import Mesh, number_edges

_NONE = -1


class Topology:
    """The edges of a mesh, those along each wall in order, those that absorb, and the order of merging.

    The ``schedule`` is that of `condense`. The ``steps`` say at which of its steps each vertex, edge and
    element becomes interior to a piece.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.edges, self.sides = number_edges(mesh.triangles, count := len(mesh.vertices))
        start, end = mesh.vertices[self.edges.T]
        on_wall = (start + end == 0).T
        outer = np.bincount(self.sides.ravel()) == 1
        self.absorbing: Integers = np.flatnonzero(outer & ~on_wall.any(axis=0))
        self.wall_edges = [np.flatnonzero(on_wall[wall]) for wall in WALLS]
        self.schedule, self.element_steps, self.edge_steps = _schedule(self.sides, len(self.edges))
        self.vertex_steps = np.zeros(count, np.int64)
        np.maximum.at(self.vertex_steps, self.edges, self.edge_steps[:, None])

    def lengths(self, wall: int) -> Floats:
        """Unwhitened lengths of the edges along a wall, measured from the nearer end for precision."""
        other = 2 - wall // 2 * 2
        start, end = self.mesh.vertices[self.edges[self.wall_edges[wall]].T, other : other + 2]
        (low, high), steps = (start + end).T, np.abs(start - end).T
        return np.where(low <= high, steps[0], steps[1])


def _schedule(sides: Integers, edges: int) -> tuple[Integers, Integers, Integers]:
    """The merges depth first, so that few pieces wait at a time, and the steps of the elements and edges."""
    count, edge_of = len(sides), sides.ravel()
    order, twins = np.argsort(edge_of), np.full(sides.size, _NONE)
    shared = np.flatnonzero(np.diff(edge_of[order]) == 0)
    twins[order[shared]], twins[order[shared + 1]] = order[shared + 1], order[shared]
    owners, following = np.arange(sides.size) // 3, np.arange(1, sides.size + 1)
    following[2::3] = _NONE
    merges, heads, lengths = np.empty((count, 2), np.int64), 3 * np.arange(2 * count), np.full(2 * count, 3)
    pieces = _merge_greedily(twins, owners, following, heads, lengths, np.zeros_like(heads), merges)
    roots = np.flatnonzero(heads[:pieces] != _NONE).tolist()  # several if the mesh is not connected
    pairs, backwards, pending = merges.tolist(), [], roots.copy()
    while pending:
        backwards.append(piece := pending.pop())
        if piece >= count:
            pending += pairs[piece - count]
    visited, steps, edge_steps = (
        np.array(backwards[::-1]),
        np.empty(pieces, np.int64),
        np.empty(edges, np.int64),
    )
    steps[visited] = np.arange(pieces)
    edge_steps[edge_of] = steps[owners]
    schedule = np.append(np.where(visited < count, visited, MERGE), np.full(len(roots) - 1, MERGE))
    return schedule, steps[:count], edge_steps


@kernel
def _merge_greedily(
    twins: Integers, owners: Integers, following: Integers, heads: Integers, lengths: Integers,
    shared: Integers, merges: Integers,
) -> int:  # fmt: skip
    """Fill ``merges``, taking first the neighbours whose union has the shortest outline. Count the pieces.

    Pieces are numbered as they arise, after the elements. An outline is a list of sides, linked from
    ``heads`` by ``following``. A side's owner ends as the piece that it became interior to.
    """
    pieces, limit, unfinished = len(merges), 3, True
    while unfinished:
        limit, unfinished = limit + 1, False
        for piece in range(pieces):
            side, partner, shortest = heads[piece], _NONE, limit + 1
            while side != _NONE:
                if twins[side] != _NONE:
                    other, unfinished = owners[twins[side]], True
                    shared[other] += 1
                    length = lengths[piece] + lengths[other] - 2 * shared[other]
                    if length < shortest:
                        partner, shortest = other, length
                side = following[side]
            side = heads[piece]
            while side != _NONE:
                if twins[side] != _NONE:
                    shared[owners[twins[side]]] = 0
                side = following[side]
            if partner == _NONE:
                continue
            heads[pieces], lengths[pieces] = _NONE, shortest
            for half in range(2):
                old = partner if half else piece
                side, heads[old], merges[pieces - len(merges), half] = heads[old], _NONE, old
                while side != _NONE:
                    later, owners[side] = following[side], pieces
                    beyond = _NONE if twins[side] == _NONE else owners[twins[side]]
                    if beyond != (pieces if half else partner):
                        following[side], heads[pieces] = heads[pieces], side
                    side = later
            pieces += 1
    return pieces
