"""A mesh and a contour that suit given opens, closes and times, and the density that they give."""

import math
from dataclasses import dataclass

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Box, Complexes, Floats
from fokkerplanck.solvers.wall_chain.chain import transforms
from fokkerplanck.solvers.wall_chain.contour import Contour, saddle
from fokkerplanck.solvers.wall_chain.corners import innermost_radius
from fokkerplanck.solvers.wall_chain.elements import Elements
from fokkerplanck.solvers.wall_chain.mesh import Mesh, triangulate
from fokkerplanck.solvers.wall_chain.topology import Topology
from fokkerplanck.solvers.wall_chain.tours import detour_lengths


@dataclass(frozen=True)
class Task:
    """Opens and closes as gaps, the times, and for each time the range of tour lengths that is wanted."""

    box: Box
    opens: Floats
    closes: Floats
    times: Floats
    nearest: Floats
    farthest: Floats

    @property
    def probes(self) -> Floats:
        return np.concatenate([self.opens, self.closes])


def element_side(task: Task, coarseness: float) -> float:
    """``coarseness`` times sqrt(2) times the length over which the transform falls by a factor e."""
    side = coarseness * (np.sqrt(task.times) / saddle(task.farthest, task.times)).min()
    return min(float(side), 0.6 * min(task.box.widths))


def fitted_mesh(task: Task, accuracy: float, coarseness: float) -> Mesh:
    """A mesh of all that the paths reach, with rings to below every open and close.

    The rings and the part of the box that is left out each cost about ``accuracy``.
    """
    box, probes, latest, side = task.box, task.probes, task.times.max(), element_side(task, coarseness)
    innermost = []
    for corner in box.corners:
        scale = side / min(corner.angle, 1.0)
        near_probe = innermost_radius(corner, min(scale, corner.distance(probes).min()), accuracy)
        for_decay = innermost_radius(corner, scale, accuracy * min(box.widths) ** 2 / latest)
        innermost.append(min(near_probe, for_decay))
    mesh = triangulate(box, side, innermost)
    limit = math.sqrt(task.farthest.max() ** 2 + 2 * latest * (3 - math.log(accuracy)))
    reached = detour_lengths(box, task.opens, task.closes, mesh.vertices) < limit
    return Mesh(box, mesh.vertices, mesh.triangles[reached[mesh.triangles].any(axis=1)])


class Plan:
    """Everything about a task that does not depend on the degree of the elements."""

    def __init__(self, task: Task, mesh: Mesh, accuracy: float) -> None:
        self._task, self.topology = task, Topology(mesh)
        self._accuracy, decay = accuracy, _decay_rate(self.topology, task.times.max())
        self.contour = Contour.covering(task.nearest, task.farthest, task.times, decay, accuracy)

    def recentre(self, transform: Complexes) -> None:
        """Move the contour to the saddle points that a ``transform`` on the present one shows."""
        times = self._task.times
        lengths = np.array([self.contour.apparent_lengths(transform, t).ravel() for t in times])
        if np.isfinite(lengths).all():
            self.contour = Contour.covering(
                lengths.min(axis=1), lengths.max(axis=1), times, self.contour.decay, self._accuracy
            )

    def logpdf(self, degree: int) -> tuple[Floats, Floats]:
        """The log density (times, opens, closes), and the part of its error that the contour sum reveals."""
        return self.invert(self.transform(self.topology, degree))

    def transform(self, topology: Topology, degree: int, count: int | None = None) -> Complexes:
        """The transform (nodes, opens, closes) at the first ``count`` nodes, scaled to be near 1."""
        elements = Elements(topology, degree, self._task.probes)
        return transforms(elements, self.contour.s[:count], len(self._task.opens), self._log_gain)

    def invert(self, transform: Complexes) -> tuple[Floats, Floats]:
        logs, errors = np.array([self.contour.invert(transform, t) for t in self._task.times]).swapaxes(0, 1)
        return logs - self._log_gain, errors

    @property
    def _log_gain(self) -> float:
        return float(math.sqrt(2) * self.contour.nodes[0].real * self._task.nearest.min())


def _decay_rate(topology: Topology, t: float) -> float:
    """The lowest eigenvalue of the generator, to within 2 / t."""
    box = topology.mesh.box
    slow, fast = sorted(math.pi**2 / (2 * width**2) for width in box.widths)
    lower_bound = fast + box.shear**2 * slow  # the upper bound is fast + slow
    if box.rho**2 * slow * t < 2:
        return lower_bound
    degree = 3 if fast * t < 30 else 4 if fast * t < 1e3 else 10
    return Elements(topology, degree, np.empty((0, 4))).lowest_eigenvalue(0.999 * lower_bound)
