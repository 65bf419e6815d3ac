"""Triangles that are well shaped after whitening: an even lattice, and similar rings around each corner."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import Delaunay

from fokkerplanck.solvers.wall_chain.box import WALLS, Box, Corner, Floats, Integers

_WIDEST_SECTOR = math.radians(50)


@dataclass(frozen=True)
class Mesh:
    """Vertices as gaps (vertices, 4), and triangles (elements, 3). Any boundary off the walls absorbs."""

    box: Box
    vertices: Floats
    triangles: Integers

    def frames(self) -> tuple[Integers, Floats]:
        """The nearer wall of each asset (elements, 2), and the vertices' gaps to those (elements, 3, 2)."""
        gaps = self.vertices[self.triangles]
        walls = gaps.sum(axis=1).reshape(-1, 2, 2).argmin(axis=-1) + np.array([0, 2])
        return walls, np.take_along_axis(gaps, walls[:, None, :], axis=-1)


def ring_ratio(corner: Corner) -> float:
    """Inner over outer radius of a ring. In a sharp corner it keeps the elements about as long as wide."""
    return max(0.4, math.exp(-3.0 / corner.power))


def triangulate(box: Box, side: float, innermost: list[float]) -> Mesh:
    """Mesh with whitened sides near ``side``, and rings down to the radius ``innermost`` at each corner."""
    radii = [_fan_radius(box, corner, side) for corner in box.corners]
    arcs = [_arc(box, corner, radius) for corner, radius in zip(box.corners, radii, strict=True)]
    tips = [_arc(box, corner, 0.0)[:1] for corner in box.corners]
    vertices = np.concatenate([*tips, *arcs, _wall_points(box, side, radii), _lattice(box, side, radii)])
    triangles = Delaunay(box.whiten(vertices)).simplices.astype(np.int64)
    flat = (vertices[triangles] == 0).all(axis=1).any(axis=-1)
    pieces = [triangles[~flat & (triangles >= len(tips)).all(axis=1)]]
    first = len(tips)
    for tip, (corner, arc) in enumerate(zip(box.corners, arcs, strict=True)):
        rings = max(1, math.ceil(math.log(innermost[tip] / radii[tip]) / math.log(ring_ratio(corner))))
        inner = _inner_arcs(box, corner, radii[tip], rings)
        pieces.append(_fan(tip, first + np.arange(len(arc)), len(vertices), rings))
        vertices, first = np.concatenate([vertices, inner]), first + len(arc)
    return Mesh(box, vertices, np.concatenate(pieces))


def wedge(angle: float, rings: int) -> Mesh:
    """The rings alone, from radius 1 inwards, between the two low walls of a box too large to matter."""
    box = Box((8.0, 8.0), -math.cos(angle))
    corner = Corner((0, 2), angle)
    arc = _arc(box, corner, 1.0)
    vertices = np.concatenate([_arc(box, corner, 0.0)[:1], arc, _inner_arcs(box, corner, 1.0, rings)])
    return Mesh(box, vertices, _fan(0, 1 + np.arange(len(arc)), 1 + len(arc), rings))


def _sectors(corner: Corner) -> int:
    return math.ceil(corner.angle / _WIDEST_SECTOR)


def _fan_radius(box: Box, corner: Corner, side: float) -> float:
    """As far out as the rings' elements stay below ``side``, short of the other corners' rings."""
    if _sectors(corner) > 1:
        return min(side, 0.38 * min(box.widths))
    return min(0.8 * side / corner.angle, 0.7 * (min(box.widths) / box.shear - 0.38 * min(box.widths)))


def _arc(box: Box, corner: Corner, radius: float) -> Floats:
    turns = np.linspace(0, corner.angle, _sectors(corner) + 1)
    gaps = np.empty((len(turns), 4))
    for wall, near in zip(corner.walls, (np.sin(turns), np.sin(turns[::-1])), strict=True):
        gaps[:, wall] = radius * near
        gaps[:, wall ^ 1] = box.widths[wall // 2] - radius * near
    return gaps


def _inner_arcs(box: Box, corner: Corner, radius: float, rings: int) -> Floats:
    radii = radius * ring_ratio(corner) ** np.arange(1, rings + 1)
    return np.concatenate([_arc(box, corner, inner) for inner in radii])


def _fan(tip: int, outer_arc: Integers, first_inner: int, rings: int) -> Integers:
    """Triangles between successive arcs, mirrored about the bisector, and from the last arc to the tip."""
    size = len(outer_arc)
    arcs = [outer_arc, *(first_inner + np.arange(rings * size).reshape(rings, size))]
    triangles = [(tip, *ends) for ends in pairwise(arcs[-1])]
    for outer, inner in pairwise(arcs):
        for sector in range(size - 1):
            a, b = (sector, sector + 1) if 2 * sector < size - 1 else (sector + 1, sector)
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
