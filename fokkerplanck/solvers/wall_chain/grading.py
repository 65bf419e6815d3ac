"""Smaller elements around the opens and the closes, by bisecting longest sides.

The error of finite elements at a point is about the square root of their error in an integral, and changes
sign at random from one degree to the next. On small elements the first falls to the level of the second.
"""

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.solvers.wall_chain.box import Floats, Integers
from fokkerplanck.solvers.wall_chain.mesh import Mesh, number_edges
from fokkerplanck.solvers.wall_chain.triangle import TURNS

_AT_PROBE = 0.3  # the longest side at a probe, as a share of the length over which the solution varies
_GROWTH = 0.9  # what that side may gain for each unit of distance from the probe


def graded(mesh: Mesh, probes: Floats, side: float) -> Mesh:
    """Refine a mesh of the given ``side`` towards ``probes`` (gaps). The corners' tips stay as they are."""
    box = mesh.box
    scales = np.min([corner.distance(probes) * min(corner.angle, 1.0) for corner in box.corners], axis=0)
    smallest = _AT_PROBE * np.minimum(scales, side)
    while True:
        walls, local = mesh.frames
        rho = np.where(walls[:, 0] + 2 == walls[:, 1], box.rho, -box.rho)
        x, y = (np.concatenate([local[:, :, asset].T, probes[:, walls[:, asset]]]) for asset in (0, 1))
        whitened = x + 1j * ((y - rho * x) / box.shear)  # in each element's own frame
        ends, targets = whitened[:3], whitened[3:]
        sides, distances = np.abs(ends - ends[TURNS[1]]), np.abs(targets - ends.sum(axis=0) / 3)
        too_large = sides.max(axis=0) > (smallest[:, None] + _GROWTH * distances).min(axis=0)
        if not too_large.any():
            return mesh
        longest_first = 3 * np.arange(len(rho))[:, None] + TURNS[sides.argmax(axis=0)]
        mesh = _bisect(mesh, mesh.triangles.take(longest_first), too_large)


def _bisect(mesh: Mesh, triangles: Integers, marked: NDArray[np.bool_]) -> Mesh:
    """Halve the first side of the ``marked`` triangles, and of any other that has a side halved."""
    count = len(mesh.vertices)
    edges, sides = number_edges(triangles, count)
    (longest, second, third), cut = sides.T, np.zeros(len(edges), bool)
    while marked.any():
        cut[longest[marked]] = True
        marked = (cut[second] | cut[third]) & ~cut[longest]
    start, end = mesh.vertices[edges[cut].T]
    vertices = np.concatenate([mesh.vertices, (start + end) / 2])
    middles = np.where(cut, count - 1 + cut.cumsum(), -1)[sides]
    whole, halves = _halve(triangles, middles[:, 0])
    on_halves = middles[middles[:, 0] >= 0]
    pieces = _halve(halves, np.concatenate([on_halves[:, 1], on_halves[:, 2]]))
    return Mesh(mesh.box, vertices, np.concatenate([whole, *pieces]))


def _halve(triangles: Integers, middles: Integers) -> tuple[Integers, Integers]:
    """Those with no middle on their first side, and the others' halves, led by their second and third."""
    halved = middles >= 0
    (a, b, c), middle = triangles[halved].T, middles[halved]
    return triangles[~halved], np.concatenate([[b, c, middle], [c, a, middle]], axis=1).T
