"""Two independent axes: every quantity is a product of one-dimensional ones."""

from collections.abc import Sequence

import numpy as np

from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.problem.statement import Problem, marginal
from fokkerplanck.solvers.problem.walls import Wall


def is_separable(problem: Problem) -> bool:
    if problem.dimension == 1 or not (problem.has_constant_coefficients and problem.has_point_start):
        return False
    return bool(problem.diffusion[0, 1] == 0 and not problem.killing)


def prepare_axes(method: Method, problem: Problem, terms: Terms | None, tolerance: float) -> list[Evaluator]:
    return [
        method.prepare(marginal(problem, axis), terms and (terms[axis],), tolerance / 4) for axis in (0, 1)
    ]


def factors(axes: Sequence[Evaluator], query: Query) -> list[Estimate]:
    """The flux through a wall is its own axis's flux times the other axis's survival."""
    results = []
    for axis, evaluate in enumerate(axes):
        walls = tuple(Wall(0, wall.side) for wall in query.walls if wall.axis == axis)
        quantity = "survival" if query.quantity == "flux" and not walls else query.quantity
        results.append(evaluate(Query(quantity, query.times, query.points[:, axis : axis + 1], walls)))
    return results


def multiply(axes: Sequence[Evaluator], query: Query) -> Estimate:
    a, b = factors(axes, query)
    with np.errstate(invalid="ignore"):
        error = np.abs(a.value) * b.error + np.abs(b.value) * a.error + a.error * b.error
    return Estimate(a.value * b.value, np.where(np.isnan(error), np.inf, error))
