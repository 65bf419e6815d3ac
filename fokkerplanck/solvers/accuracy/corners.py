"""What the corners of a rectangle do to an expansion when the axes are correlated.

With the correlation whitened away, two corners are obtuse, and the density goes as r^k there, with
k = pi / arccos(-|rho|). Paths that touch both walls within r of such a corner carry a share r^(2k - 2) of
a derivative by both walls. No smooth basis sees those paths below its finest scale.
"""

import math

import numpy as np

from fokkerplanck.solvers.accuracy.tolerance import typical_diffusion
from fokkerplanck.solvers.interface.estimate import Array
from fokkerplanck.solvers.interface.method import Query
from fokkerplanck.solvers.problem.statement import Problem


def correlation(problem: Problem) -> float:
    """The strongest correlation among the corners, the middles of the walls and the centre."""
    if problem.dimension == 1:
        return 0.0
    if not callable(problem.diffusion):
        return float(problem.diffusion[0, 1] / np.sqrt(np.diag(problem.diffusion).prod()))
    diffusion = problem.diffusion_on([probes[:: len(probes) // 2] for probes in problem.probes()])
    rho = (diffusion[0, 1] / np.sqrt(diffusion[0, 0] * diffusion[1, 1])).ravel()
    return float(rho[np.abs(rho).argmax()])


def _by_both_axes(query: Query) -> bool:
    return len({wall.axis for wall in query.walls}) == 2


def _power(rho: float) -> float:
    return 2 * math.pi / math.acos(-abs(rho)) - 2


def corner_order(problem: Problem, query: Query) -> float | None:
    """A power of 1 / terms that the error falls at least as fast as; None if the corners are harmless."""
    if abs(rho := correlation(problem)) < 1e-10:
        return None
    return min(1.0, _power(rho)) if _by_both_axes(query) else 1.0


def unseen_share(problem: Problem, query: Query, finest: Array) -> Array:
    """The relative error that comparing resolutions can miss, given the finest length seen on each axis.

    It is infinite if the start or the point is itself closer than that to an obtuse corner.
    """
    if not _by_both_axes(query) or not (rho := correlation(problem)):
        return np.zeros(len(query.times))
    sigma = np.sqrt(typical_diffusion(problem))
    distance = np.sqrt(query.times)
    for corner in np.stack([problem.domain[0], problem.domain[1, :: 1 if rho > 0 else -1]], axis=1):
        for points in [query.points, problem.start] if problem.has_point_start else [query.points]:
            distance = np.minimum(distance, np.linalg.norm((points - corner) / sigma, axis=-1))
    with np.errstate(divide="ignore"):
        share = np.minimum((finest / sigma).max() / distance, 1) ** _power(rho)
        return abs(rho) / 2 * share / (1 - share)
