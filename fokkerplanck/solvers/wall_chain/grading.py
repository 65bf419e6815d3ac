"""Smaller elements around the opens and the closes, by bisecting longest sides.

The error of finite elements at a point is about the square root of their error in an integral, and changes
sign at random from one degree to the next. On small elements the first falls to the level of the second.
"""

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.solvers.wall_chain.box import Floats, Integers
from fokkerplanck.solvers.wall_chain.mesh import Mesh
from fokkerplanck.solvers.wall_chain.triangle import SIDES

_AT_PROBE = 0.3  # the longest side at a probe, as a share of the length over which the solution varies
_GROWTH = 0.9  # what that side may gain for each unit of distance from the probe


def graded(mesh: Mesh, probes: Floats, side: float) -> Mesh:
    """Refine a mesh of the given ``side`` towards ``probes`` (gaps). The corners' tips stay as they are."""
    box = mesh.box
    scales = np.min([corner.distance(probes) * min(corner.angle, 1.0) for corner in box.corners], axis=0)
    smallest = _AT_PROBE * np.minimum(scales, side)
    while True:
        walls, local = mesh.frames()
        rho = box.rho * (1 - 2 * (walls.sum(axis=1, keepdims=True) % 2))
        to_probes = probes[:, walls].swapaxes(0, 1) - local.mean(axis=1, keepdims=True)
        steps = np.hstack([local - local[:, [1, 2, 0]], to_probes])
        lengths = np.hypot(steps[..., 0], (steps[..., 1] - rho * steps[..., 0]) / box.shear)
        sides, distances = lengths[:, :3], lengths[:, 3:]
        too_large = sides.max(axis=1) > (smallest + _GROWTH * distances).min(axis=1)
        if not too_large.any():
            return mesh
        longest_first = (sides.argmax(axis=1)[:, None] + np.arange(3)) % 3
        mesh = _bisect(mesh, np.take_along_axis(mesh.triangles, longest_first, axis=1), too_large)


def _bisect(mesh: Mesh, triangles: Integers, marked: NDArray[np.bool_]) -> Mesh:
    """Halve the first side of the ``marked`` triangles, and of any other that has a side halved."""
    count = len(mesh.vertices)
    keys, sides = np.unique(np.sort(triangles[:, SIDES], axis=-1) @ [count, 1], return_inverse=True)
    sides, cut = sides.reshape(-1, 3), np.zeros(len(keys), bool)
    while marked.any():
        cut[sides[marked, 0]] = True
        marked = cut[sides].any(axis=1) & ~cut[sides[:, 0]]
    first, second = np.divmod(keys[cut], count)
    vertices = np.concatenate([mesh.vertices, (mesh.vertices[first] + mesh.vertices[second]) / 2])
    middles = np.where(cut, count + np.cumsum(cut) - 1, -1)[sides]
    whole, halves = _halve(triangles, middles[:, 0])
    on_halves = middles[middles[:, 0] >= 0]
    pieces = _halve(halves, np.concatenate([on_halves[:, 1], on_halves[:, 2]]))
    return Mesh(mesh.box, vertices, np.concatenate([whole, *pieces]))


def _halve(triangles: Integers, middles: Integers) -> tuple[Integers, Integers]:
    """Those with no middle on their first side, and the others' halves, led by their second and third."""
    (a, b, c), middle = triangles[middles >= 0].T, middles[middles >= 0]
    return triangles[middles < 0], np.hstack([[b, c, middle], [c, a, middle]]).T
