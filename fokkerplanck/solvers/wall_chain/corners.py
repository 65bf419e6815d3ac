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

from fokkerplanck.solvers.wall_chain.box import Box, Corner, Floats
from fokkerplanck.solvers.wall_chain.elements import Elements, Response, typical_error
from fokkerplanck.solvers.wall_chain.mesh import ring_ratio, wedges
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
    for corner, (along, across) in _strengths(elements.topology.mesh.box.rho, elements.degree).items():
        gauges, tip_length = _gauges(elements, corner)
        for wall, gauge in zip(corner.walls, gauges, strict=True):
            closure.inverse_wall_mass[wall] += np.outer(along * gauge, gauge)
        closure.missing_transfer[corner.walls] = np.outer(across * tip_length * gauges[0], gauges[1])
    return closure


def _gauges(elements: Elements, corner: Corner) -> tuple[list[Floats], float]:
    """A functional on each of the corner's walls, and the unwhitened length of the edges that meet in it.

    The functional sums the wall's terms on that edge, over the root of its length.
    """
    topology, gauges = elements.topology, []
    first, second = topology.mesh.vertices.T[list(corner.walls)]
    at_tip, tip_length = first + second == 0, float(second[(first == 0) & (second > 0)].min())
    for wall in corner.walls:
        terms = elements.wall_terms[wall][at_tip[topology.edges[topology.wall_edges[wall]]].any(axis=1)]
        gauges.append(np.zeros(len(elements.inverse_wall_mass[wall])))
        gauges[-1][terms[terms >= 0]] = 1 / math.sqrt(tip_length)
    return gauges, tip_length


@lru_cache(maxsize=64)
def _strengths(rho: float, degree: int) -> dict[Corner, tuple[float, float]]:
    """The weights that make the chains of one wall and of two, on a wedge, independent of its rings.

    What one more ring adds to a chain is the first term of a geometric series. Opposite corners of a box have
    the same angle, so one mesh holds the wedges without that ring and with it.
    """
    box, rings = Box((8.0, 8.0), rho), {}
    corners = [corner for corner in box.corners if corner.power < _LARGEST_POWER]
    probes = np.empty((len(corners), 4))
    for index, corner in enumerate(corners):
        depth = math.log(innermost_radius(corner, 1.0, typical_error(degree)), ring_ratio(corner))
        rings[corner] = math.ceil(depth) + corner.walls[0]  # one more on the high wall
        for wall in corner.walls:
            probes[index, wall] = gap = 0.7 * math.sin(corner.angle / 2)
            probes[index, wall ^ 1] = box.widths[wall // 2] - gap
    elements = Elements(Topology(wedges(box, rings)), degree, probes)
    response = elements.response(np.zeros(1, complex))
    solved = [_Wedge(elements, response, corner, probe) for probe, corner in enumerate(corners)]
    strengths = {}
    for fewer, more in zip(solved[: len(solved) // 2], reversed(solved), strict=False):
        power, shrink = fewer.corner.power, math.log(ring_ratio(fewer.corner))
        along = (more.one_wall() - fewer.one_wall()) / -math.expm1((2 * power - 1) * shrink)
        along /= np.square(fewer.readings(fewer.fluxes)).sum()
        across = (more.two_walls(along) - fewer.two_walls(along)) / -math.expm1((2 * power - 2) * shrink)
        across /= math.prod(fewer.readings(fewer.data(along))) * fewer.tip_length
        strengths[fewer.corner] = strengths[more.corner] = along, across
    return strengths


class _Wedge:
    """Chains at s = 0 from a probe on the bisector of a wedge back to that probe."""

    def __init__(self, elements: Elements, response: Response, corner: Corner, probe: int) -> None:
        self.corner, (self._gauges, self.tip_length) = corner, _gauges(elements, corner)
        self.fluxes = [response.poisson[wall][0, :, probe].real for wall in corner.walls]
        self._plain = [elements.inverse_wall_mass[wall] @ self.fluxes[wall // 2] for wall in corner.walls]
        self._transfer = response.transfer[corner.walls][0].real

    def readings(self, on_walls: list[Floats]) -> list[float]:
        return [float(gauge @ values) for gauge, values in zip(self._gauges, on_walls, strict=True)]

    def data(self, along: float) -> list[Floats]:
        parts = zip(self._plain, self.readings(self.fluxes), self._gauges, strict=True)
        return [plain + along * reading * gauge for plain, reading, gauge in parts]

    def one_wall(self) -> float:
        return float(self.fluxes[0] @ self._plain[0] + self.fluxes[1] @ self._plain[1])

    def two_walls(self, along: float) -> float:
        first, second = self.data(along)
        return float(first @ self._transfer @ second)
