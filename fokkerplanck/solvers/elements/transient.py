"""Quantities at finite times: first to an absolute error, and then the small ones to their own digits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.elements.contour import TIME_RATIO
from fokkerplanck.solvers.elements.evolution import Evolution, Request
from fokkerplanck.solvers.elements.krylov import UNDERFLOW
from fokkerplanck.solvers.elements.refinement import Goal
from fokkerplanck.solvers.elements.survey import Survey
from fokkerplanck.solvers.elements.timeline import meeting
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.tolerance import allowed_error, seeks_digits
from fokkerplanck.solvers.problem.statement import Problem, varying_parts
from fokkerplanck.solvers.quadrature import Quadrature

_GENTLE = 40.0  # the rise and fall of a potential that steps follow cheaply
_EARLY = 5.0  # a Gaussian exponent beyond which a flux is in the tails
_FAINTEST = {1: 1e-40, 2: 1e-14}  # by dimension: the least share of the natural size worth a plain mesh


def answer(problem: Problem, request: Request, goal: Goal) -> Estimate:
    count = len(request.times)
    result = Estimate(np.full(count, np.nan), np.full(count, np.inf))
    if problem.dimension == 1 and request.quantity == "flux" and not (goal.terms or goal.steps):
        # The earliest passages are quicker this way, and the rest then need no mesh for the narrow start.
        exponents = Evolution(problem, request, goal).exponents()
        early = exponents > _EARLY
        if early.any() and not varying_parts(problem):
            early[early] = _quicker_by_steps(problem, request.rows(early), exponents[early])
        if early.any():
            _improve(result, early, _early(problem, request.rows(early), exponents[early], goal))
    natural = request.natural(problem)
    rows = ~(result.error <= allowed_error(result.value, natural, goal.aim, False))
    if rows.any():
        _improve(result, rows, Evolution(problem, request.rows(rows), goal).solve())
    if not (goal.terms or goal.steps or request.quantity == "lifetime"):
        sharpen(problem, request, goal, result)
    return result


def sharpen(problem: Problem, request: Request, goal: Goal, result: Estimate) -> None:
    """Give the small values in ``result`` their own digits, where that can be done."""
    natural = request.natural(problem)
    digits = seeks_digits(result.value, request.points)

    def lacking() -> Mask:
        loose, tight = (allowed_error(result.value, natural, goal.tolerance, own) for own in (False, digits))
        return (result.error > tight) & (result.error <= loose)

    if not (rows := lacking()).any():
        return
    exponents = np.zeros(len(rows))
    if request.quantity != "survival":
        exponents[rows] = Evolution(problem, request.rows(rows), goal).exponents()
        nothing = (exponents > 50 - UNDERFLOW) & (np.abs(result.value) <= 2 * result.error)
        result.value[nothing], result.error[nothing] = 0.0, np.finfo(float).smallest_subnormal
    still = problem.dimension == 1 and not varying_parts(problem)
    early = lacking() & (exponents > 2)
    if still and early.any():
        early[early] = _quicker_by_steps(problem, request.rows(early), exponents[early])
    if early.any():
        _improve(result, early, _early(problem, request.rows(early), exponents[early], goal))
    if still:
        for rows in _groups(request.times, lacking()):
            steepness = np.sqrt(2 * (exponents / request.times)[rows].max())
            inversion = Evolution(
                problem, request.rows(rows), replace(goal, way="contour", rounds=8), steepness
            )
            _improve(result, rows, inversion.solve())
    faintest = _FAINTEST[problem.dimension]
    hopeless = lacking() & (exponents > -np.log(faintest))
    if problem.dimension > 1 and hopeless.any():
        return  # there will be a warning whatever is done, and the rest is costly
    for group in (exponents > 2) & ~hopeless, exponents <= 2:
        if (rows := lacking() & group).any():
            sizes = np.maximum(np.abs(result.value) - result.error, 1e-4 * result.error) / natural
            floor = min(max(min(sizes[rows].min(), np.exp(-exponents[rows].max())), faintest), 0.1) / 10
            deeper = replace(goal, floor=floor, rounds=6 - 2 * problem.dimension)
            steepness = np.sqrt(2 * (exponents / request.times)[rows].max()) / 2
            _improve(result, rows, Evolution(problem, request.rows(rows), deeper, steepness).solve())


def _groups(times: Array, waiting: Mask) -> Iterator[Mask]:
    """Rows whose times are near enough to share their contours."""
    while waiting.any():
        yield (rows := waiting & (times > times[waiting].max() / TIME_RATIO))
        waiting = waiting & ~rows


def _quicker_by_steps(problem: Problem, request: Request, exponents: Array) -> Mask:
    """Steps beat contours if the drift is gentle, and there are many groups of times or very small values."""
    times = request.times
    climb, reach = np.zeros(len(times)), np.sqrt(2 * (exponents + 30) * times)
    for ray in Survey(problem, times.min(), times.max()).rays.values():
        climb += np.interp(reach, ray.distance, ray.climb)
    gentle = (climb < _GENTLE) & (request.quantity != "exit")
    many = gentle.any() and (
        times[gentle].max() > TIME_RATIO * times[gentle].min() or exponents[gentle].max() > 100
    )
    return gentle & many


def _early(problem: Problem, request: Request, exponents: Array, goal: Goal) -> Estimate:
    """Values far ahead of the spreading density, with its Gaussian taken out."""
    goal = replace(goal, way="gaussian", rounds=4)
    if request.quantity != "exit":
        return Evolution(problem, request, goal).solve()
    # The flux at t / (1 + v) is about exp(-exponent v) of that at t, which these pieces integrate to 1e-12.
    rule = Quadrature(np.array([0.0, 1, 3, 7, 15, 35]), 12)
    shares = 1 / (1 + rule.nodes / exponents[:, None])
    times = request.times[:, None] * shares
    flux = Evolution(
        problem, Request("flux", times.ravel(), np.empty((times.size, 0)), request.wall), goal
    ).solve()
    value, error = (part.reshape(times.shape) for part in (flux.value, flux.error))
    weights = rule.weights * times * shares / exponents[:, None]
    return Estimate(
        (weights * value).sum(axis=1), (weights * error).sum(axis=1) + np.abs(value * times)[:, -1]
    )


def _improve(result: Estimate, rows: Mask, other: Estimate) -> None:
    """Take the other value where it is surer. If the two contradict each other, neither is sure."""
    at, gap = np.flatnonzero(rows), np.abs(other.value - result.value[rows])
    contradicted = gap > 1000 * (other.error + result.error[rows])
    surer = ((other.error < result.error[rows]) & ~contradicted) | np.isnan(result.value[rows])
    result.value[at[surer]], result.error[at[surer]] = other.value[surer], other.error[surer]
    result.error[at[contradicted]] = gap[contradicted]


def expectation(problem: Problem, request: Request, goal: Goal) -> tuple[Estimate, Array]:
    """With the mean of the payoff's size, which is what the tolerance is a share of."""
    evolution = Evolution(problem, request, replace(goal, rounds=4))
    result, sizes = evolution.solve(), evolution.sizes
    still = problem.dimension == 1 and not varying_parts(problem)
    # The payoff may be felt only in the tails, and how far out is not known beforehand.
    for floor in () if goal.terms else (1e-15, 1e-60, 1e-300) if still else (1e-6, 1e-15):
        lacking = ~(result.error <= allowed_error(sizes, 0.0, goal.aim, False))
        for rows in _groups(request.times, lacking) if still else [lacking][: int(lacking.any())]:
            deeper = replace(goal, floor=floor, way="contour" if still else "plain", rounds=5)
            steepness = np.sqrt(-np.log(floor) / request.times[rows].min()) * still
            evolution = Evolution(problem, request.rows(rows), deeper, steepness)
            errors = result.error.copy()
            _improve(result, rows, evolution.solve())
            sizes[rows] = np.where((result.error < errors)[rows], evolution.sizes, sizes[rows])
    return result, sizes


def forever(problem: Problem, request: Request, goal: Goal) -> Estimate:
    """An exit probability or a lifetime over all time, for a problem that changes: go on until it is over."""
    t, before = Survey(problem, 1.0, 1.0).own_time, np.inf
    for _ in range(10):
        t, closing = 4 * t, meeting(problem, 4 * t)[0]
        at = Request("survival", np.array([min(t, closing)]), np.empty((1, 0)))
        left = Evolution(problem, at, replace(goal, rounds=3, follows_decay=False)).solve()
        bound = float(np.abs(left.value[0]) + left.error[0])
        # Should the rest seem to stay for good, it may yet leave, and counts as error.
        if (
            not goal.target / 30 < bound < before * (1 - goal.target)
            or closing < t
            or left.error[0] > goal.aim
        ):
            break
        before = bound if bound < 0.99 else np.inf
    result = answer(problem, replace(request, times=at.times, points=at.points), goal)
    if request.quantity == "lifetime":
        bound = bound * result.value[0] if bound < 1e-3 else np.inf
    elif bound < goal.target:  # the rest divides between the walls much as what has left did
        bound *= min(10 * result.value[0], 1)
    return Estimate(result.value, result.error + bound)
