"""What every answer is held to: its tolerance, and the laws of probability."""

import math
from collections.abc import Iterable

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array, Mask
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query, distinct
from fokkerplanck.solvers.problem.coefficients import is_function
from fokkerplanck.solvers.problem.statement import Problem, finite_part

_DIGITS = 100.0  # a value in the tails may have this many tolerances of relative error, from 1e-7 to 0.1
_GRID = 16  # so many points that fill a grid are for a picture or an integral, and not a likelihood
_TINIEST = 1e-285  # an error below this is at the edge of underflow


def typical_diffusion(problem: Problem) -> Array:
    """The variance per unit of time along each axis, a little inside the domain from the start."""
    if not is_function(problem.diffusion):
        return np.diag(problem.diffusion)
    centre = finite_part(problem).mean(axis=1)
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
        spread = np.maximum(spread, np.diff(finite_part(problem))[:, 0])
    return (1 / (spread.prod(axis=1) * spread[:, [wall.axis for wall in query.walls]].prod(axis=1)))[column]


def allowed_error(value: Array, natural: Array | float, tolerance: float, digits: Mask | bool) -> Array:
    """The tolerance times the value or its natural size. A small value may be held to its ``digits`` too."""
    if np.isinf(tolerance):
        return np.full(len(value), np.inf)
    size = np.abs(value)
    allowed = tolerance * np.maximum(size, natural)
    if not np.any(digits):
        return np.maximum(allowed, _TINIEST)
    own = np.clip(_DIGITS * tolerance, 1e-7, max(tolerance, 0.1)) * size
    return np.maximum(np.where(digits, np.minimum(allowed, own), allowed), _TINIEST)


def seeks_digits(value: Array, points: Array) -> Mask:
    """The values worth more work. Of a density on a rectangle, which is costly, that is only the largest."""
    if points.shape[1] < 2:
        return np.ones(len(value), dtype=bool)
    largest = np.zeros(len(value), dtype=bool)
    largest[np.where(np.isfinite(value), value, 0).argmax()] = True
    return largest


def owes_digits(value: Array, points: Array, axes: Iterable[Array]) -> Mask:
    """The values that get their digits or a warning. ``axes`` has the points' distinct coordinates."""
    fills_grid = _GRID <= math.prod(map(len, axes)) <= len(value)
    return seeks_digits(value, points) | (not fills_grid)


def misses(problem: Problem, query: Query, result: Estimate, tolerance: float, digits: bool = False) -> Mask:
    """Where the error is more than is allowed. A joint density has no natural size to fall back on."""
    overflowed = np.isinf(result.value) & (result.error != 0)
    if np.isinf(tolerance):
        return np.isnan(result.value) | overflowed
    if (result.error <= tolerance * np.abs(result.value)).all():  # no rule asks for more
        return overflowed
    natural = 0.0 if query.is_joint else natural_size(problem, query)
    derivative = query.quantity == "density" and query.walls  # it may pass through zero
    axes = (x for x, _ in distinct(query)[1:])
    held = digits and not derivative and owes_digits(result.value, query.points, axes)
    allowed = allowed_error(result.value, natural, tolerance, held)
    if query.is_joint:  # its logarithm is wanted, so an underflow is a miss
        allowed = tolerance * np.abs(result.value)
    return ~(result.error <= allowed) | overflowed


def within_bounds(result: Estimate, most: float, project: bool) -> Estimate:
    """Hold values to what must be true of them: that they lie from 0 to ``most``.

    One that is outside by more than its error shows that error to be wrong, which becomes infinite. One
    that is outside by less may be ``project``ed onto the bound, which is nearer to the truth.
    """
    if ((result.value >= 0) & (result.value <= most)).all():
        return result
    nearest = np.clip(result.value, 0, most)
    with np.errstate(invalid="ignore"):
        excess = np.where(nearest == result.value, 0, np.abs(result.value - nearest))
    broken = ~(
        excess <= 2 * result.error + 8 * EPSILON * np.nan_to_num(result.value, posinf=0).max(initial=0)
    )
    value = np.where(broken | (not project), result.value, nearest)
    return Estimate(value, np.where(broken, np.inf, np.maximum(result.error, excess)))


def never_rising(survival: Estimate, times: Array) -> Estimate:
    """A survival that is surely above an earlier one discredits both."""
    order, error = np.argsort(times, kind="stable"), survival.error.copy()
    slack = 2 * error + 8 * EPSILON * np.abs(survival.value)
    with np.errstate(invalid="ignore"):
        least, most = (survival.value - slack)[order], (survival.value + slack)[order]
    error[order[(least > np.fmin.accumulate(most)) | (most < np.fmax.accumulate(least[::-1])[::-1])]] = np.inf
    return Estimate(survival.value, error)
