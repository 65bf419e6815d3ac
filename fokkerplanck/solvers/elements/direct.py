"""The quantities that are solved for directly, whatever the method, each with its allowed error."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements import transient
from fokkerplanck.solvers.elements.evolution import Request
from fokkerplanck.solvers.elements.refinement import Goal
from fokkerplanck.solvers.elements.steady import Steady
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.interface.tolerance import allowed_error, owes_digits
from fokkerplanck.solvers.problem.statement import Problem, varying_parts
from fokkerplanck.solvers.problem.walls import Wall


class Answer(NamedTuple):
    result: Estimate
    allowed: Array


def exit_probability(problem: Problem, goal: Goal, wall: Wall, times: Array) -> Answer:
    request, ever = Request("exit", times, np.empty((len(times), 0)), wall), np.isinf(times)
    value, error = np.empty((2, len(times)))
    if not ever.all():
        result = transient.answer(problem, request.rows(~ever), goal)
        value[~ever], error[~ever] = result.value, result.error
    if ever.any():
        changes = varying_parts(problem)
        result = (
            transient.forever(problem, request, goal)
            if changes
            else Steady(problem, goal).exit_probability(wall)
        )
        value[ever], error[ever] = result.value, result.error
    return Answer(Estimate(value, error), allowed_error(value, 1.0, goal.tolerance, True))


def mean_exit_time(problem: Problem, goal: Goal) -> Answer:
    if varying_parts(problem):
        result = transient.forever(problem, Request("lifetime", np.array([np.inf]), np.empty((1, 0))), goal)
    else:
        result = Steady(problem, goal).mean_exit_time()
    return Answer(result, allowed_error(result.value, 0.0, goal.tolerance, False))


def stationary_density(problem: Problem, goal: Goal, points: Array) -> Answer:
    result = _steady(problem, goal, "stationary density").density(points)
    peak = np.nan_to_num(result.value, posinf=0).max()
    digits = owes_digits(result.value, points, map(np.unique, points.T))
    return Answer(result, allowed_error(result.value, peak, goal.tolerance, digits))


def decay_rates(problem: Problem, goal: Goal, count: int) -> Answer:
    result = _steady(problem, goal, "decay rates").decay_rates(count)
    return Answer(result, allowed_error(result.value, 0.0, goal.tolerance, False))


def expectation(
    problem: Problem, goal: Goal, payoff: Callable[[Sequence[Array]], Array], times: Array
) -> Answer:
    request, ever = Request("expectation", times, np.empty((len(times), 0)), payoff=payoff), np.isinf(times)
    value, error, size = np.empty((3, len(times)))
    if not ever.all():
        result, size[~ever] = transient.expectation(problem, request.rows(~ever), goal)
        value[~ever], error[~ever] = result.value, result.error
    if ever.any():
        result = _steady(problem, goal, "stationary density").expectation(payoff)
        value[ever], error[ever], size[ever] = result.value[0], result.error[0], result.value[1]
    return Answer(Estimate(value, error), allowed_error(size, 0.0, goal.tolerance, False))


def _steady(problem: Problem, goal: Goal, wanted: str) -> Steady:
    if varying_parts(problem):
        raise UnsupportedError(f"a problem that depends on time has no {wanted}")
    return Steady(problem, goal)
