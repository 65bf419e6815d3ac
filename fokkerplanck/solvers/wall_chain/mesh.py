"""Triangles that are well shaped after whitening: an even lattice, and similar rings around each corner."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.spatial import Delaunay

from fokkerplanck.solvers.wall_chain.box import WALLS, Box, Corner, Floats, Integers
from fokkerplanck.solvers.wall_chain.triangle import TURNS

_WIDEST_SECTOR = math.radians(50)


@dataclass(frozen=True)
class Mesh:
    """Vertices as gaps (vertices, 4), and triangles (elements, 3). Any boundary off the walls absorbs."""

    box: Box
    vertices: Floats
    triangles: Integers

    @cached_property
    def frames(self) -> tuple[Integers, Floats]:
        """The nearer wall of each asset (elements, 2), and the vertices' gaps to those (elements, 3, 2)."""
        first, second, third = self.vertices.take(self.triangles.T, axis=0)
        total = first + second + third
        walls = (total[:, 1::2] < total[:, ::2]) + np.array([0, 2])
        return walls, self.vertices.take(4 * self.triangles[:, :, None] + walls[:, None, :])


def number_edges(triangles: Integers, vertices: int) -> tuple[Integers, Integers]:
    """Each edge's ends (edges, 2), lower first, and the edges along each triangle's sides (elements, 3)."""
    following = triangles[:, TURNS[1]]
    keys = np.minimum(triangles, following) * vertices + np.maximum(triangles, following)
    distinct, sides = np.unique(keys.ravel(), return_inverse=True)
    return np.column_stack(np.divmod(distinct, vertices)), sides.reshape(-1, 3)


def ring_ratio(corner: Corner) -> float:
    """Inner over outer radius of a ring. In a sharp corner it keeps the elements about as long as wide."""
    return max(0.4, math.exp(-3.0 / corner.power))


def triangulate(box: Box, side: float, innermost: list[float]) -> Mesh:
    """Mesh with whitened sides near ``side``, and rings down to the radius ``innermost`` at each corner."""
    radii = [_fan_radius(box, corner, side) for corner in box.corners]
    fans = []
    for corner, radius, inner in zip(box.corners, radii, innermost, strict=True):
        rings = math.ceil(math.log(inner / radius) / math.log(ring_ratio(corner)))
        fans.append(_fan(box, corner, radius, max(1, rings)))
    near, between = _join(box, fans), [_wall_points(box, side, radii), _lattice(box, side, radii)]
    vertices = np.concatenate([near.vertices, *between])
    tips = np.cumsum([0, *(len(fan.vertices) for fan in fans)])
    arcs = [tip + 1 + np.arange(_sectors(corner) + 1) for tip, corner in zip(tips, box.corners, strict=False)]
    outside = np.concatenate([tips[:4], *arcs, np.arange(tips[4], len(vertices))])
    triangles = Delaunay(box.whiten(vertices[outside])).simplices
    triangles = outside[triangles[triangles.min(axis=1) >= 4]]  # each fan replaces those at its tip
    flat = (vertices[triangles] == 0).all(axis=1).any(axis=-1)
    return Mesh(box, vertices, np.concatenate([triangles[~flat], near.triangles]))


def wedges(box: Box, rings: dict[Corner, int]) -> Mesh:
    """So many rings alone at each of some corners, from radius 1 inwards. The box must keep them apart."""
    return _join(box, [_fan(box, corner, 1.0, count) for corner, count in rings.items()])


def _join(box: Box, parts: list[Mesh]) -> Mesh:
    starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])])
    triangles = [start + part.triangles for start, part in zip(starts, parts, strict=True)]
    return Mesh(box, np.concatenate([part.vertices for part in parts]), np.concatenate(triangles))


def _sectors(corner: Corner) -> int:
    return math.ceil(corner.angle / _WIDEST_SECTOR)


def _fan_radius(box: Box, corner: Corner, side: float) -> float:
    """As far out as the rings' elements stay below ``side``, short of the other corners' rings."""
    if _sectors(corner) > 1:
        return min(side, 0.38 * min(box.widths))
    return min(0.8 * side / corner.angle, 0.7 * (min(box.widths) / box.shear - 0.38 * min(box.widths)))


def _fan(box: Box, corner: Corner, radius: float, rings: int) -> Mesh:
    """The rings at a corner. The vertices are its tip, and then each arc from the outermost inwards."""
    sectors = _sectors(corner)
    sines = np.sin(corner.angle * (np.arange(sectors + 1) / sectors))
    radii = radius * ring_ratio(corner) ** np.arange(rings + 1)
    gaps = np.zeros((1 + len(radii) * len(sines), 4))
    for wall, near in zip(corner.walls, (sines, sines[::-1]), strict=True):
        gaps[1:, wall] = (radii[:, None] * near).ravel()
        gaps[:, wall ^ 1] = box.widths[wall // 2] - gaps[:, wall]
    return Mesh(box, gaps, _fan_triangles(sectors, rings))


@lru_cache
def _fan_triangles(sectors: int, rings: int) -> Integers:
    """Between successive arcs, mirrored about the bisector, and from the last arc to the tip."""
    arcs = np.arange(1, 1 + (rings + 1) * (sectors + 1)).reshape(rings + 1, -1).tolist()
    triangles = [(0, *ends) for ends in pairwise(arcs[-1])]
    for outer, inner in pairwise(arcs):
        for sector in range(sectors):
            a, b = (sector, sector + 1) if 2 * sector < sectors else (sector + 1, sector)
            triangles += [(outer[a], outer[b], inner[a]), (inner[a], outer[b], inner[b])]
    return np.array(triangles)


def _wall_points(box: Box, side: float, radii: list[float]) -> Floats:
    points = []
    for wall in WALLS:
        start, end = (r for corner, r in zip(box.corners, radii, strict=True) if wall in corner.walls)
        length = box.widths[1 - wall // 2] / box.shear
        stations = _stations(start, length - end, side, min(side, 1.5 * start), min(side, 1.5 * end))
        points.append(box.along(wall, box.shear * stations))
    return np.concatenate(points)


def _stations(start: float, end: float, side: float, first: float, last: float) -> Floats:
    """Points strictly between the ends, spaced by ``first`` and ``last`` there and ``side`` further in."""
    fine = np.linspace(start, end, 200)
    spacing = np.minimum(side, np.minimum(first + (fine - start), last + (end - fine)))
    count = np.concatenate([[0], np.cumsum(np.diff(fine) / spacing[1:])])
    return np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1)[1:-1], count, fine)


def _lattice(box: Box, side: float, radii: list[float]) -> Floats:
    """Staggered rows parallel to the longer walls, clear of the walls and of the rings."""
    narrow = int(box.widths[1] < box.widths[0])
    rows = math.ceil(box.widths[narrow] / (0.87 * side))
    across = np.arange(1, rows)[:, None] * box.widths[narrow] / rows
    step = side * box.shear
    offset = (box.rho * across + np.arange(1, rows)[:, None] * step / 2) % step
    along = offset + np.arange(0, box.widths[1 - narrow], step)
    points = np.stack(np.broadcast_arrays(across, along), axis=-1).reshape(-1, 2)
    gaps = box.gaps(points[:, ::-1] if narrow else points)
    clear = gaps.min(axis=1) > 0.4 * side
    for corner, radius in zip(box.corners, radii, strict=True):
        clear &= corner.distance(gaps) > radius + 0.4 * side
    return gaps[clear]
