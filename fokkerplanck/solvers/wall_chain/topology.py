"""What a mesh's elements share, and a cheap order in which to merge them."""

import heapq

import numpy as np

from fokkerplanck.solvers.wall_chain.box import WALLS, Floats, Integers
from fokkerplanck.solvers.wall_chain.mesh import Mesh
from fokkerplanck.solvers.wall_chain.triangle import SIDES


class Topology:
    """The edges of a mesh, those along each wall in order, those that absorb, and the merges."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        ends, count = np.sort(mesh.triangles[:, SIDES], axis=-1), len(mesh.vertices)
        keys, sides, uses = np.unique(ends @ [count, 1], return_inverse=True, return_counts=True)
        self.edges: Integers = np.stack(np.divmod(keys, count), axis=-1)
        self.sides: Integers = sides.reshape(-1, 3)
        on_wall = (mesh.vertices[self.edges] == 0).all(axis=1)
        self.absorbing: Integers = np.flatnonzero((uses == 1) & ~on_wall.any(axis=1))
        self.wall_edges = [np.flatnonzero(on_wall[:, wall]) for wall in WALLS]
        self.merges = _merge_order(self.sides)

    def lengths(self, wall: int) -> Floats:
        """Unwhitened lengths of the edges along a wall, measured from the nearer end for precision."""
        other = 2 - wall // 2 * 2
        gaps = self.mesh.vertices[self.edges[self.wall_edges[wall]]][:, :, other : other + 2]
        nearer = gaps.sum(axis=1).argmin(axis=-1)
        return np.abs(gaps[:, 0] - gaps[:, 1])[np.arange(len(gaps)), nearer]


def _merge_order(sides: Integers) -> Integers:
    """Pairs (merges, 2) of pieces: always the neighbours whose union has the shortest outline.

    Pieces are numbered as they arise, after the elements.
    """
    outlines = {piece: set(edges) for piece, edges in enumerate(sides.tolist())}
    holders: dict[int, set[int]] = {}
    for piece, outline in outlines.items():
        for edge in outline:
            holders.setdefault(edge, set()).add(piece)
    queue = sorted((4, min(pair), max(pair)) for pair in holders.values() if len(pair) == 2)
    merges: list[tuple[int, int]] = []
    while len(outlines) > 1:
        left, right = heapq.heappop(queue)[1:] if queue else list(outlines)[:2]
        if left not in outlines or right not in outlines:
            continue
        piece, outline = len(sides) + len(merges), outlines.pop(left) ^ outlines.pop(right)
        merges.append((left, right))
        neighbours: set[int] = set()
        for edge in outline:
            others = holders[edge] - {left, right}
            neighbours |= others
            holders[edge] = others | {piece}
        for other in neighbours:
            heapq.heappush(queue, (len(outline ^ outlines[other]), other, piece))
        outlines[piece] = outline
    return np.array(merges, dtype=np.int64).reshape(-1, 2)
