"""Wall derivatives by central differences, in whole or in part."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Query
from fokkerplanck.solvers.problem.statement import Problem, with_walls_at


def step_size(problem: Problem, halvings: int) -> float:
    """Dinolov's rule: the least width over 100 * 2^k."""
    return float(problem.widths.min() / (100 * 2.0**halvings))


def central_differences(
    prepare: Callable[[Problem], Evaluator], problem: Problem, query: Query, analytic: int, step: float
) -> Estimate:
    """Leave the first ``analytic`` walls of the query to the method, and difference the others.

    The error is the worst that the errors of the stencil's values can add up to. It omits that of the step.
    """
    inner, differenced = replace(query, walls=query.walls[:analytic]), query.walls[analytic:]
    value, error = np.zeros((2, len(query.times)))
    for signs in itertools.product((1, -1), repeat=len(differenced)):
        domain = problem.domain.copy()
        for wall, sign in zip(differenced, signs, strict=True):
            domain[wall] += sign * step
        corner = prepare(with_walls_at(problem, domain))(inner)
        value += np.prod(signs) * corner.value
        error += corner.error
    volume = (2 * step) ** len(differenced)
    return Estimate(value / volume, error / volume)
