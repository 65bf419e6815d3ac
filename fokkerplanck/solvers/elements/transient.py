"""Quantities at finite times: first to an absolute error, and then the small ones to their own digits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array, Indices, Mask
from fokkerplanck.solvers.elements.contour import TIME_RATIO, invert
from fokkerplanck.solvers.elements.krylov import UNDERFLOW, Span, exponential
from fokkerplanck.solvers.elements.mesh import Mesh, Survey
from fokkerplanck.solvers.elements.refinement import SAFETY, Goal, Resolution, Trial, refine
from fokkerplanck.solvers.elements.space import ESCAPED, Space, channel, space_on
from fokkerplanck.solvers.elements.stepping import Schedule, steps
from fokkerplanck.solvers.elements.timeline import Timeline, meeting, timeline
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query
from fokkerplanck.solvers.interface.tolerance import allowed_error, natural_size, wants_digits
from fokkerplanck.solvers.problem.statement import Problem, domain_at, varying_parts, walls_move
from fokkerplanck.solvers.problem.walls import Wall, outward
from fokkerplanck.solvers.quadrature import Quadrature

_COMPANION = 0.94  # each answer is also compared at this share of its time, lest the two agree by chance
_ROUNDING = 64 * EPSILON
_GENTLE = 40.0  # the rise and fall of a potential that steps follow cheaply
_EARLY = 5.0  # a Gaussian exponent beyond which a flux is in the tails
_CHUNK = 8192  # rows that are evaluated together
_STEEP = 100.0  # the most that a density or flux at a cut exceeds its natural size times what has crossed
_FAINTEST = {
    1: 1e-40,
    2: 1e-14,
}  # by dimension: the least share of the natural size that a plain mesh is tried for


@dataclass(frozen=True, eq=False)
class Request:
    """Like a `Query`, with more quantities. A lifetime is the integral of the survival."""

    quantity: Literal["density", "survival", "flux", "exit", "lifetime", "expectation"]
    times: Array
    points: Array
    wall: Wall | None = None
    payoff: Callable[[Sequence[Array]], Array] | None = None

    def rows(self, chosen: Mask | Indices) -> "Request":
        return replace(self, times=self.times[chosen], points=self.points[chosen])

    def natural(self, problem: Problem) -> Array:
        if self.quantity == "density" or self.quantity == "flux":
            walls = (self.wall,) if self.wall else ()
            return natural_size(problem, Query(self.quantity, self.times, self.points, walls))
        return np.full(len(self.times), float(self.quantity in ("survival", "exit")))


def answer(problem: Problem, request: Request, goal: Goal) -> Estimate:
    count = len(request.times)
    result = Estimate(np.full(count, np.nan), np.full(count, np.inf))
    if varying_parts(problem) and request.quantity == "flux" and not (goal.terms or goal.steps):
        # The earliest passages are quicker this way, and the rest then need no mesh for the narrow start.
        exponents = _Evolution(problem, request, goal).exponents()
        if (early := exponents > _EARLY).any():
            _improve(result, early, _early(problem, request.rows(early), exponents[early], goal))
    natural = request.natural(problem)
    rows = ~(result.error <= allowed_error(result.value, natural, goal.aim, False))
    if rows.any():
        _improve(result, rows, _Evolution(problem, request.rows(rows), goal).solve())
    if not (goal.terms or goal.steps or request.quantity == "lifetime"):
        sharpen(problem, request, goal, result)
    return result


def sharpen(problem: Problem, request: Request, goal: Goal, result: Estimate) -> None:
    """Give the small values in ``result`` their own digits, where that can be done."""
    natural = request.natural(problem)
    digits = wants_digits(problem, request.quantity, result.value)

    def lacking() -> Mask:
        loose, tight = (allowed_error(result.value, natural, goal.tolerance, own) for own in (False, digits))
        return (result.error > tight) & (result.error <= loose)

    if not (rows := lacking()).any():
        return
    exponents = np.zeros(len(rows))
    if request.quantity != "survival":
        exponents[rows] = _Evolution(problem, request.rows(rows), goal).exponents()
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
            inversion = _Evolution(
                problem, request.rows(rows), replace(goal, way="contour", rounds=8), steepness
            )
            _improve(result, rows, inversion.solve())
    faintest = _FAINTEST[problem.dimension]
    if not still and (lacking() & (exponents > -np.log(faintest))).any():
        return  # there will be a warning whatever is done
    for group in (exponents > 2, exponents <= 2):
        if (rows := lacking() & group).any():
            sizes = np.maximum(np.abs(result.value) - result.error, 1e-4 * result.error) / natural
            floor = min(max(min(sizes[rows].min(), np.exp(-exponents[rows].max())), faintest), 0.1) / 10
            deeper = replace(goal, floor=floor, rounds=6 - 2 * problem.dimension)
            steepness = np.sqrt(2 * (exponents / request.times)[rows].max()) / 2
            _improve(result, rows, _Evolution(problem, request.rows(rows), deeper, steepness).solve())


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
        return _Evolution(problem, request, goal).solve()
    # The flux at t / (1 + v) is about exp(-exponent v) of that at t, which these pieces integrate to 1e-12.
    rule = Quadrature(np.array([0.0, 1, 3, 7, 15, 35]), 12)
    shares = 1 / (1 + rule.nodes / exponents[:, None])
    times = request.times[:, None] * shares
    flux = _Evolution(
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
    evolution = _Evolution(problem, request, replace(goal, rounds=4))
    result, sizes = evolution.solve(), evolution.sizes
    still = problem.dimension == 1 and not varying_parts(problem)
    # The payoff may be felt only in the tails, and how far out is not known beforehand.
    for floor in () if goal.terms else (1e-15, 1e-60, 1e-300) if still else (1e-6, 1e-15):
        lacking = ~(result.error <= allowed_error(sizes, 0.0, goal.aim, False))
        for rows in _groups(request.times, lacking) if still else [lacking][: int(lacking.any())]:
            deeper = replace(goal, floor=floor, way="contour" if still else "plain", rounds=5)
            steepness = np.sqrt(-np.log(floor) / request.times[rows].min()) * still
            evolution = _Evolution(problem, request.rows(rows), deeper, steepness)
            errors = result.error.copy()
            _improve(result, rows, evolution.solve())
            sizes[rows] = np.where((result.error < errors)[rows], evolution.sizes, sizes[rows])
    return result, sizes


def forever(problem: Problem, request: Request, goal: Goal) -> Estimate:
    """An exit probability or a lifetime over all time, when the problem changes: go on until little is left."""
    t, before = Survey(problem, 1.0, 1.0).own_time, np.inf
    for _ in range(10):
        t, closing = 4 * t, meeting(problem, 4 * t)[0]
        at = Request("survival", np.array([min(t, closing)]), np.empty((1, 0)))
        left = _Evolution(problem, at, replace(goal, rounds=3), decays=False).solve()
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


class _Evolution:
    """One request, solved in one way."""

    def __init__(
        self, problem: Problem, request: Request, goal: Goal, steepness: float = 0.0, decays: bool = True
    ) -> None:
        """If the answers ``decay`` with the survival, so does their natural size, and they keep their digits."""
        self.decays = decays and not (request.quantity in ("exit", "lifetime") or goal.terms)
        self.problem, self.request, self.goal, self.count = problem, request, goal, len(request.times)
        self.natural, self.sizes = request.natural(problem), np.zeros(self.count)
        self.left = np.ones(self.count)
        self.horizon = min(request.times.max(), meeting(problem, request.times.max())[0])
        self.varies, self.cumulative = bool(varying_parts(problem)), request.quantity in ("exit", "lifetime")
        self.digits = goal.way != "plain" or goal.floor < 1
        times = np.append(request.times, _COMPANION * request.times)
        self.order = np.argsort(times, kind="stable")
        self.times, self.points = times[self.order], np.vstack([request.points] * 2)[self.order]
        targets = np.full((problem.dimension, 2), np.nan)
        if request.quantity == "density":
            targets = np.stack([request.points.min(axis=0), request.points.max(axis=0)], axis=1)
        elif request.wall:
            targets[request.wall] = problem.domain[request.wall]
        earliest = min(self.times[0], self.horizon)
        self.survey = Survey(problem, earliest, self.horizon, targets, self.digits, steepness)

    def solve(self) -> Estimate:
        if self.goal.layered and not self._has_gaussian():
            return Estimate(np.full(self.count, np.nan), np.full(self.count, np.inf))
        if len(breaks := self._timeline.breaks):
            previous = np.append(-np.inf, breaks)[np.searchsorted(breaks, self.times)]
            # A time that is past a break only by rounding is the break itself.
            self.times = np.where(self.times - previous < 1e-11 * self.horizon, previous, self.times)
            since = (self.times - previous)[(self.order < self.count) & (self.times > previous)]
            self.survey = replace(self.survey, since_break=since.min(initial=np.inf))
        run = self._invert if self.goal.way == "contour" else self._run
        return refine(self.survey, self.goal, run, self._judge, self.request.points)

    def exponents(self) -> Array:
        """About the least that s^2 / 2t can be, where s is how far the noise must carry a path to get there."""
        request, found = self.request, np.zeros(self.count)
        for wall, ray in self.survey.rays.items():
            if (
                len(ray.x) < 2
                or self.problem.walls[wall.axis][0] == "periodic"
                or request.wall not in (None, wall)
            ):
                continue
            if request.wall:
                clock = np.union1d(np.linspace(0, self.horizon, 65), request.times)
                nearest = np.minimum.accumulate(
                    outward(wall) * domain_at(self.problem, clock)[:, wall.axis, wall.side]
                )
                x = outward(wall) * nearest[np.searchsorted(clock, request.times)]
            elif walls_move(self.problem) and not all(
                self.problem.absorbing[0][s] for s in (0, 1) if walls_move(self.problem, s)
            ):
                continue  # a wall may push the process along
            else:
                x = request.points[:, wall.axis]
            help_ = ray.at(np.maximum.accumulate(np.append(0, ray.drift)), x) * request.times
            found = np.maximum(found, (ray.at(ray.distance, x) - help_).clip(0) ** 2 / (2 * request.times))
        return found

    def _has_gaussian(self) -> bool:
        """Whether the density starts as one Gaussian, and meets only walls that reflect it simply."""
        problem = self.problem
        if problem.dimension > 1 or not problem.has_point_start or problem.walls[0][0] == "periodic":
            return False
        return self.survey.is_plain_around_start()

    @cached_property
    def _timeline(self) -> Timeline:
        if not self.varies:
            return Timeline(np.empty(0), np.array([self.horizon]))
        return timeline(self.problem, self.survey.surroundings, self.horizon)

    def _spans(self, space: Space, masses: Array, resolution: Resolution) -> Iterator[Span]:
        times, layered = self.times.clip(max=self.horizon), self.goal.layered
        if not (self.varies or layered):
            tolerance = max(1e-4 * resolution.tolerance, 1e-14)
            return exponential(space, masses, times, tolerance, resolution.floor)
        negligible = (
            np.log(EPSILON * resolution.floor * np.abs(masses).sum() + 1e-300)
            if self.cumulative
            else UNDERFLOW
        )
        pace = -np.log(resolution.floor) / 2 * (self.goal.target / resolution.tolerance) ** (1 / 8)
        first = min(times[0], self.survey.own_time)
        schedule = Schedule(
            self._timeline,
            first,
            resolution.stages,
            resolution.tolerance,
            pace,
            resolution.steps,
            negligible,
        )
        return steps(space, masses, times, schedule)

    def _run(self, mesh: Mesh, resolution: Resolution) -> Trial:
        space, layered = (
            space_on(self.problem, self.survey.classes, mesh, resolution.degree),
            self.goal.layered,
        )
        masses, at_once = space.start()
        whole, gone = masses.sum() + at_once.sum(), np.append(at_once, 0.0)
        value, error, size, escaped, left = np.zeros((5, len(self.times)))
        column = channel(self.request.wall) if self.request.wall else -1
        tracked = not layered and (self.cumulative or mesh.cuts or not self.varies)
        snapshots, done, imbalance = [(np.zeros(space.size), np.zeros(space.size))], 0, 0.0
        for span in self._spans(space, masses, resolution):
            last = int(np.searchsorted(self.times, span.end, side="right"))
            for rows in (slice(n, min(n + _CHUNK, last)) for n in range(done, last, _CHUNK)):
                if self.cumulative:
                    value[rows] = gone[column] + span.absorbed(self.times[rows])[:, column]
                else:
                    value[rows], error[rows], size[rows] = self._at(
                        space, span, self.times[rows], self.points[rows]
                    )
            weights, logs = span.weights(end := np.array([span.end]))
            left[done:] = abs(weights[0] @ span.mass) * np.exp(logs[0])
            if tracked:
                gone = gone + span.absorbed(end)[0]
                imbalance = max(
                    imbalance, abs((gone[:-1].sum() + weights[0] @ span.mass * np.exp(logs[0])) / whole - 1)
                )
                escaped[done:] = abs(gone[:-1][ESCAPED])
            snapshots += [(state, span.node_mass) for state in span.snapshots]
            done = last
        if self.cumulative:
            value[done:] = gone[column]
        error += (_ROUNDING + imbalance) * np.abs(value)
        back = np.argsort(self.order)
        value, error, size, escaped = value[back], error[back], size[back], escaped[back]
        if self.decays and self.varies and not layered:
            self.left = np.fmin(100 * left[back][: self.count] / whole, 1)
        if mesh.cuts and not layered:
            escaped[value == 0] += np.exp(-mesh.action)
        error += (lost := escaped * self._worth_of_escape(mesh))
        size = size if self.request.quantity == "expectation" else value
        cramped = (
            lost[: self.count]
            > self._allowed(size[: self.count]).clip(1e-3 * self.goal.floor * self.goal.target * self.natural)
            / 2
        ).any()
        # Over a long time a trickle through a place of little probability adds up.
        floor = 0.0 if layered else min(resolution.floor, 10 * self.survey.own_time / self.horizon)
        roughness = space.roughness(*np.swapaxes(snapshots, 0, 1), floor)
        return Trial(np.stack([value, size]), error, roughness, bool(cramped and mesh.action < 2000))

    def _invert(self, mesh: Mesh, resolution: Resolution) -> Trial:
        space, request = space_on(self.problem, self.survey.classes, mesh, resolution.degree), self.request
        operator, (masses, at_once) = space.operator(np.zeros(1)), space.start()
        back = np.argsort(self.order)
        places, place = np.unique(
            self.points[back, 0] if request.points.size else 0 * back, return_inverse=True
        )

        row = operator.outflow[0, channel(request.wall)] if request.wall else operator.mass[0]
        if request.payoff:
            row = space.gathered(space.integrals(request.payoff, 0.0))[0]

        def read(states: Array, rows: Indices) -> Array:
            if request.quantity != "density":
                return np.broadcast_to(states @ row, (len(rows), len(states)))
            wanted, which = np.unique(place[rows], return_inverse=True)
            x, column = places[wanted].repeat(len(states)), np.tile(np.arange(len(states)), len(wanted))
            return space.density(states, np.zeros(len(states)), column, x[:, None])[0].reshape(
                len(wanted), -1
            )[which]

        swirl = None
        if self.problem.walls[0][0] == "periodic":
            swirl = max(np.abs(ray.drift).max(initial=0) for ray in self.survey.rays.values())
        value, error, saddles = invert(operator, masses, read, self.times[back], self.cumulative, swirl)
        if request.payoff and mesh.cuts and not row.any():
            error += np.exp(-mesh.action)
        if request.wall and self.cumulative:
            value += at_once[channel(request.wall)]
        return Trial(np.stack([value, value]), error, space.roughness(saddles, operator.mass[0], 0.0))

    def _worth_of_escape(self, mesh: Mesh) -> Array | float:
        """The most that each answer changes for a unit of probability that is lost at the cuts."""
        if not mesh.cuts:
            return 0.0
        if self.request.payoff:
            ends = [edges[[0, len(edges) // 2, -1]] for edges in mesh.edges]
            return float(np.abs(self.request.payoff(ends)).max()) or 1.0
        if self.request.quantity == "lifetime":
            return self.horizon
        return np.tile(self.natural, 2) * (_STEEP if self.request.quantity in ("density", "flux") else 1)

    def _at(self, space: Space, span: Span, times: Array, points: Array) -> tuple[Array, Array, Array]:
        """The values, their own errors, and the sizes of their terms."""
        request, (times, column) = self.request, np.unique(times, return_inverse=True)
        weights, logs = span.weights(times)
        logs, tail = logs[column], np.zeros(len(column))
        if request.quantity == "density":
            value, tail = space.density(weights @ span.states, times, column, points)
            size = np.abs(value)
        elif request.payoff:
            moments = times if self.varies else times[:1]
            rows = np.array([space.gathered(space.integrals(request.payoff, t)) for t in moments])
            value, size = (rows * (weights @ span.states)[:, None]).sum(axis=2)[column].T
        else:
            row = span.outflow[:, channel(request.wall)] if request.wall else span.mass
            value, size = (weights @ row)[column], (np.abs(weights) @ np.abs(row))[column]
        if span.squares:
            if request.wall:
                squares, power = span.squares(times)[column, -request.wall.side, -request.wall.side], 1.5
            else:
                squares, power = space.interpolated(span.squares(times), times, column, points)[0], 0.5
            logs = logs - squares / (2 * times[column]) - power * np.log(times[column])
        scale = np.exp(logs)
        rounding = np.where(np.isinf(size), 0, _ROUNDING * (1 + np.abs(logs)) * np.abs(size))
        return value * scale, (tail + rounding) * scale, np.abs(size) * scale

    def _allowed(self, size: Array) -> Array:
        own, decayed = (
            allowed_error(size, self.natural * share, self.goal.aim, digits)
            for share, digits in ((1, True), (self.left, False))
        )
        return own if self.digits else np.maximum(own, decayed)

    def _judge(self, fine: Trial, coarse: Trial) -> tuple[Estimate, Array]:
        (value, _), (size, earlier_size) = fine.value.reshape(2, 2, -1)
        self.sizes = size
        same = fine.value[0] == coarse.value[0]  # as where a density is infinite
        gap, earlier_gap = np.where(same, 0, np.abs(fine.value[0] - coarse.value[0])).reshape(2, -1)
        share = np.fmin(np.abs(size / earlier_size), 1)
        own = np.where(np.isinf(value), 0, fine.error[: self.count])
        return Estimate(value, SAFETY * gap + 0.3 * share * earlier_gap + own), self._allowed(size)
