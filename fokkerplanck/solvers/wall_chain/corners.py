"""The infinitely many rings that the mesh leaves out at a corner, summed in closed form.

That deep, every solution is a multiple of r^k sin(k theta), so what the mesh misses is of rank one and the
same at every scale. Paths that touch both walls within r of the corner carry a share r^(2k - 2) of the
density, which at rho = 0.99 falls by only 8% a ring. Those that touch one wall there carry r^(2k - 1). With
both restored, the error is of order r^(2k).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Corner, Floats
from fokkerplanck.solvers.wall_chain.elements import Elements, typical_error
from fokkerplanck.solvers.wall_chain.mesh import ring_ratio, wedge
from fokkerplanck.solvers.wall_chain.topology import Topology

_LARGEST_POWER = 3.0  # beyond it the shares fall fast enough by themselves


class Closure(NamedTuple):
    """The walls' operators, with the rings that were left out."""

    inverse_wall_mass: list[Floats]
    """To use in place of `Elements.inverse_wall_mass`."""
    missing_transfer: dict[tuple[int, int], Floats]
    """To add to `Response.transfer`."""


def innermost_radius(corner: Corner, scale: float, accuracy: float) -> float:
    """Where the rings may stop, if the solution is a pure power of r well within ``scale``."""
    order = 2 * corner.power - (0 if corner.power < _LARGEST_POWER else 2)
    return scale * accuracy ** (1 / order)


def close_corners(elements: Elements) -> Closure:
    closure = Closure([matrix.copy() for matrix in elements.inverse_wall_mass], {})
    for corner in elements.topology.mesh.box.corners:
        if corner.power < _LARGEST_POWER:
            along, across = _strengths(corner.angle, elements.degree)
            gauges = [_gauge(elements, corner, wall) for wall in corner.walls]
            for wall, gauge in zip(corner.walls, gauges, strict=True):
                closure.inverse_wall_mass[wall] += along * np.outer(gauge, gauge)
            closure.missing_transfer[corner.walls] = (
                across * np.outer(*gauges) * _tip_length(elements, corner)
            )
    return closure


def _tip_length(elements: Elements, corner: Corner) -> float:
    """The unwhitened length of the two wall edges that meet in the corner."""
    vertices = elements.topology.mesh.vertices[:, corner.walls]
    return float(vertices[(vertices[:, 0] == 0) & (vertices[:, 1] > 0), 1].min())


def _gauge(elements: Elements, corner: Corner, wall: int) -> Floats:
    """The functional that sums a wall's terms on the edge next to the corner, over the root of its length."""
    topology = elements.topology
    at_tip = (topology.mesh.vertices[:, corner.walls] == 0).all(axis=1)
    edges = topology.wall_edges[wall]
    unknowns = elements.edge_unknowns(edges[at_tip[topology.edges[edges]].any(axis=1)])
    on_edge = (elements.wall_unknowns[wall][:, None] == unknowns.ravel()).any(axis=1)
    return on_edge / math.sqrt(_tip_length(elements, corner))


@lru_cache(maxsize=64)
def _strengths(angle: float, degree: int) -> tuple[float, float]:
    """The weights that make the chains of one wall and of two, on a wedge, independent of its rings.

    What one more ring adds to a chain is the first term of a geometric series.
    """
    corner = Corner((0, 2), angle)
    shrink = math.log(ring_ratio(corner))
    rings = math.ceil(math.log(innermost_radius(corner, 1.0, typical_error(degree))) / shrink)
    fewer, more = _Wedge(corner, degree, rings), _Wedge(corner, degree, rings + 1)
    along = (more.one_wall() - fewer.one_wall()) / -math.expm1((2 * corner.power - 1) * shrink)
    along /= np.square(fewer.readings(fewer.fluxes)).sum()
    across = (more.two_walls(along) - fewer.two_walls(along)) / -math.expm1((2 * corner.power - 2) * shrink)
    return along, across / (math.prod(fewer.readings(fewer.data(along))) * fewer.tip_length)


class _Wedge:
    """Chains at s = 0 from a point on the bisector of a wedge back to that point."""

    def __init__(self, corner: Corner, degree: int, rings: int) -> None:
        gap, topology = 0.7 * math.sin(corner.angle / 2), Topology(wedge(corner.angle, rings))
        elements = Elements(topology, degree, topology.mesh.box.gaps(np.array([[gap, gap]])))
        response = elements.response(np.zeros(1, complex))
        self.tip_length = _tip_length(elements, corner)
        self.fluxes = np.array([response.poisson[wall][0, :, 0].real for wall in corner.walls])
        self._gauges = np.array([_gauge(elements, corner, wall) for wall in corner.walls])
        self._inverse_mass = np.array([elements.inverse_wall_mass[wall] for wall in corner.walls])
        self._transfer = response.transfer[corner.walls][0].real

    def readings(self, on_walls: Floats) -> Floats:
        return (self._gauges * on_walls).sum(axis=1)

    def data(self, along: float) -> Floats:
        plain = (self._inverse_mass @ self.fluxes[:, :, None])[:, :, 0]
        return plain + along * self.readings(self.fluxes)[:, None] * self._gauges

    def one_wall(self) -> float:
        return float((self.fluxes * self.data(0.0)).sum())

    def two_walls(self, along: float) -> float:
        first, second = self.data(along)
        return float(first @ self._transfer @ second)
