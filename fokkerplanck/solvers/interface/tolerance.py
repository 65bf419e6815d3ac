"""What a tolerance allows."""

import numpy as np

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query, distinct
from fokkerplanck.solvers.problem.statement import Problem


def typical_diffusion(problem: Problem) -> Array:
    """The variance per unit of time along each axis, a little inside the domain from the start."""
    if not callable(problem.diffusion):
        return np.diag(problem.diffusion)
    centre = problem.domain.mean(axis=1)
    point = centre + 0.99 * (problem.start - centre) if problem.has_point_start else centre
    return np.diag(problem.diffusion_on(list(point[:, None])).reshape(problem.dimension, -1))


def natural_size(problem: Problem, query: Query) -> Array:
    """The size of the quantity where it is not small, from the distance spread along each axis."""
    if query.quantity == "survival":
        return np.ones(len(query.times))
    diffusion, (times, column) = typical_diffusion(problem), distinct(query)[0]
    spread = np.minimum(problem.widths, np.sqrt(np.outer(times, diffusion)))
    if query.quantity == "flux":
        axis = query.walls[0].axis
        return (diffusion[axis] / spread[:, axis] ** 2)[column]
    if not problem.has_point_start:
        spread[:] = problem.widths
    return (1 / (spread.prod(axis=1) * spread[:, [wall.axis for wall in query.walls]].prod(axis=1)))[column]


def misses(problem: Problem, query: Query, result: Estimate, tolerance: float) -> Mask:
    """Where error > tolerance * max(|value|, natural size). A joint density has no such floor."""
    if np.isinf(tolerance):
        return ~np.isfinite(result.value)
    size = np.abs(result.value)
    if not query.is_joint:
        size = np.maximum(size, natural_size(problem, query))
    return ~(result.error <= tolerance * size) | (np.isinf(size) & (result.error != 0))
