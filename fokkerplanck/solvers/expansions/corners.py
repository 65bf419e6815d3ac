"""What the corners of a rectangle do to an expansion when the axes are correlated.

With the correlation whitened away, two corners are obtuse, and the density goes as r^k there, with
k = pi / arccos(-|rho|). Paths that touch both walls within r of such a corner carry a share r^(2k - 2) of
a derivative by both walls. No smooth basis sees those paths below its finest scale.
"""

import math

import numpy as np

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.interface.method import Query
from fokkerplanck.solvers.interface.tolerance import typical_diffusion
from fokkerplanck.solvers.problem.coefficients import is_function, probe_grid
from fokkerplanck.solvers.problem.feller import classify
from fokkerplanck.solvers.problem.statement import Problem, finite_part

_NO_CORRELATION = 1e-10


def correlation(problem: Problem) -> float:
    """The strongest correlation among the corners, the middles of the walls and the centre."""
    if problem.dimension == 1:
        return 0.0
    if not is_function(problem.diffusion):
        return float(problem.diffusion[0, 1] / np.sqrt(np.diag(problem.diffusion).prod()))
    diffusion = problem.diffusion_on(
        [probes[:: len(probes) // 2] for probes in probe_grid(finite_part(problem))]
    )
    rho = (diffusion[0, 1] / np.sqrt(diffusion[0, 0] * diffusion[1, 1])).ravel()
    return float(rho[np.abs(rho).argmax()])


def attainable_tolerance(problem: Problem) -> float:
    """The least default tolerance that the corners leave within reach."""
    if abs(correlation(problem)) >= _NO_CORRELATION:
        return 1e-4
    singular = problem.dimension > 1 and {"regular", "exit", "entrance"} & {*classify(problem).values()}
    return 1e-6 if singular else 0.0


def _by_both_axes(query: Query) -> bool:
    return len({wall.axis for wall in query.walls}) == 2


def _power(rho: float) -> float:
    return 2 * math.pi / math.acos(-abs(rho)) - 2


def corner_order(problem: Problem, query: Query) -> float | None:
    """A power of 1 / terms that the error falls at least as fast as; None if the corners are harmless."""
    if abs(rho := correlation(problem)) < _NO_CORRELATION:
        return None
    return min(1.0, _power(rho)) if _by_both_axes(query) else 1.0


def unseen_share(problem: Problem, query: Query, finest: Array) -> Array:
    """The relative error that comparing resolutions can miss, given the finest length seen on each axis.

    It is infinite if the start or the point is itself closer than that to a corner. The acute ones count
    too: the derivative falls to zero there as a fractional power, which a smooth basis cannot follow.
    """
    if not _by_both_axes(query) or not (rho := correlation(problem)):
        return np.zeros(len(query.times))
    sigma = np.sqrt(typical_diffusion(problem))
    obtuse, acute = (
        np.stack([problem.domain[0], problem.domain[1, ::order]], axis=1)
        for order in ((1, -1) if rho > 0 else (-1, 1))
    )
    total = np.zeros(len(query.times))
    with np.errstate(divide="ignore"):
        for corners, power in ((obtuse, _power(rho)), (acute, 2.0)):
            share = np.minimum((finest / sigma).max() / _distance(problem, query, corners, sigma), 1) ** power
            total += abs(rho) / 2 * share / (1 - share)
    return total


def beside_a_wall(problem: Problem, query: Query, finest: Array) -> Mask:
    """Where the start or the point is nearer to a wall than the basis sees, so that convergence lags."""
    beside = np.zeros(len(query.times), dtype=bool)
    if _by_both_axes(query):
        for points in _ends(problem, query):
            beside |= (np.abs(points[..., None] - problem.domain).min(axis=-1) < finest).any(axis=-1)
    return beside


def _ends(problem: Problem, query: Query) -> list[Array]:
    return [query.points, problem.start] if problem.has_point_start else [query.points]


def _distance(problem: Problem, query: Query, corners: Array, sigma: Array) -> Array:
    """From the start or the point to the nearest of the corners, in units of sigma, and at most sqrt(t)."""
    distance = np.sqrt(query.times)
    for corner in corners:
        for points in _ends(problem, query):
            distance = np.minimum(distance, np.linalg.norm((points - corner) / sigma, axis=-1))
    return distance
