"""Wall derivatives by central differences, in whole or in part."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fokkerplanck.solvers.interface.estimate import Array, Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Query
from fokkerplanck.solvers.problem.statement import Problem, with_walls_at

SCHEMES = ("analytic", "mixed", "finite-difference")


def step_size(problem: Problem, halvings: int) -> float:
    """Dinolov's rule: the least width over 100 * 2^k."""
    return float(problem.widths.min() / (100 * 2.0**halvings))


def by_differences(
    prepare: Callable[[Problem], Evaluator], problem: Problem, query: Query, analytic: int, step: float
) -> Estimate:
    """Leave the first ``analytic`` walls of the query to the method, and difference the others.

    The error is that of the step alone. The stencil is of second order, so doubling the step changes
    the result by three times its truncation error; rounding, which is erratic, shows at half the step.
    """
    value, doubled, halved = (
        _stencil(prepare, problem, query, analytic, h) for h in (step, 2 * step, step / 2)
    )
    return Estimate(value, np.maximum(np.abs(value - doubled), np.abs(value - halved)))


def _stencil(
    prepare: Callable[[Problem], Evaluator], problem: Problem, query: Query, analytic: int, step: float
) -> Array:
    inner, differenced = replace(query, walls=query.walls[:analytic]), query.walls[analytic:]
    total = np.zeros(len(query.times))
    for signs in itertools.product((1, -1), repeat=len(differenced)):
        domain = problem.domain.copy()
        for wall, sign in zip(differenced, signs, strict=True):
            domain[wall] += sign * step
        total += np.prod(signs) * prepare(with_walls_at(problem, domain))(inner).value
    return total / (2 * step) ** len(differenced)
