"""The infinitely many rings that the mesh leaves out at a corner, summed as one term.

Paths that touch both walls within r of a corner carry a share r^(2k - 2) of the density, which at rho = 0.99
falls by only 8% a ring. But that deep, every solution is a multiple of r^k sin(k theta). What the mesh misses
of the transfer between the two walls is therefore of rank one, and the same at every scale.
"""

import math
from functools import lru_cache

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Corner, Floats
from fokkerplanck.solvers.wall_chain.elements import Elements
from fokkerplanck.solvers.wall_chain.mesh import ring_ratio, wedge
from fokkerplanck.solvers.wall_chain.topology import Topology

_LARGEST_POWER = 3.0  # beyond it the share falls fast enough by itself


def innermost_radius(corner: Corner, scale: float, accuracy: float) -> float:
    """Where the rings may stop, if the solution is a pure power of r well within ``scale``."""
    order = 2 * corner.power - (0 if corner.power < _LARGEST_POWER else 2)
    return scale * accuracy ** (1 / order)


def missing_transfer(elements: Elements) -> dict[tuple[int, int], Floats]:
    """What to add to `Response.transfer` for the rings left out."""
    terms = {}
    for corner in elements.topology.mesh.box.corners:
        if corner.power < _LARGEST_POWER:
            first, second = _gauges(elements, corner)
            terms[corner.walls] = _strength(corner.angle, elements.degree) * np.outer(first, second)
    return terms


def _gauges(elements: Elements, corner: Corner) -> list[Floats]:
    """For each of the two walls, the functional that sums its data over the edge next to the corner."""
    topology = elements.topology
    at_tip = (topology.mesh.vertices[:, corner.walls] == 0).all(axis=1)
    unknowns = elements.edge_unknowns(np.flatnonzero(at_tip[topology.edges].any(axis=1)))
    return [np.isin(elements.wall_unknowns[wall], unknowns).astype(float) for wall in corner.walls]


@lru_cache(maxsize=64)
def _strength(angle: float, degree: int) -> float:
    """The weight that makes the transfer across a wedge, at s = 0, independent of the number of rings."""
    corner = Corner((0, 2), angle)
    innermost = innermost_radius(corner, 1.0, 0.2 ** (degree + 1))  # as accurate as the elements
    rings = math.ceil(math.log(innermost) / math.log(ring_ratio(corner)))
    (fewer, gauge), (more, _) = (_across_wedge(corner, degree, count) for count in (rings, rings + 1))
    return (more - fewer) / (gauge * -math.expm1((2 * corner.power - 2) * math.log(ring_ratio(corner))))


def _across_wedge(corner: Corner, degree: int, rings: int) -> tuple[float, float]:
    """The two-wall chain from a point on the bisector back to it, and the product of the gauges' readings."""
    gap = 0.7 * math.sin(corner.angle / 2)
    topology = _wedge_topology(corner.angle, rings)
    elements = Elements(topology, degree, topology.mesh.box.gaps(np.array([[gap, gap]])))
    response = elements.response(0.0)
    data = [elements.inverse_wall_mass[wall] @ response.poisson[wall][:, 0].real for wall in corner.walls]
    first, second = _gauges(elements, corner)
    across = data[0] @ response.transfer[corner.walls].real @ data[1]
    return float(across), float((first @ data[0]) * (second @ data[1]))


@lru_cache(maxsize=8)
def _wedge_topology(angle: float, rings: int) -> Topology:
    return Topology(wedge(angle, rings))
