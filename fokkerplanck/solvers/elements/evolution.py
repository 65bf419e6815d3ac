"""One quantity at some times, from the solution's spans or from its Laplace transform, at two resolutions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array, Indices, Mask
from fokkerplanck.solvers.elements.contour import invert
from fokkerplanck.solvers.elements.krylov import UNDERFLOW, Span, exponential
from fokkerplanck.solvers.elements.line import Line
from fokkerplanck.solvers.elements.mesh import Mesh
from fokkerplanck.solvers.elements.refinement import SAFETY, Goal, Resolution, Trial, refine, space_on
from fokkerplanck.solvers.elements.space import ESCAPED, Space, channel
from fokkerplanck.solvers.elements.stepping import Schedule, along, steps
from fokkerplanck.solvers.elements.survey import Survey
from fokkerplanck.solvers.elements.timeline import Timeline, meeting, timeline
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query
from fokkerplanck.solvers.interface.tolerance import allowed_error, natural_size
from fokkerplanck.solvers.problem.statement import Problem, domain_at, varying_parts, walls_move
from fokkerplanck.solvers.problem.walls import Wall, outward

_COMPANION = 0.94  # each answer is also compared at this share of its time, lest the two agree by chance
_ROUNDING = 64 * EPSILON
_CHUNK = 8192  # rows that are evaluated together
_STEEP = 100.0  # the most that a density or flux exceeds its natural size times the probability behind it
_SUDDEN = 1e-3  # of the earliest time wanted: elements graded for this keep the start clear of the walls
_FARTHEST = 2000.0  # an action beyond which cuts are not moved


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


class Evolution:
    """One request, solved in one way. Its rows, and their companions, are kept in the order of time."""

    def __init__(self, problem: Problem, request: Request, goal: Goal, steepness: float = 0.0) -> None:
        self.problem, self.request, self.goal, self.count = problem, request, goal, len(request.times)
        self.varies, self.cumulative = bool(varying_parts(problem)), request.quantity in ("exit", "lifetime")
        self.digits = goal.way != "plain" or goal.floor < 1
        latest = float(request.times.max())
        self.horizon = min(latest, meeting(problem, latest)[0])
        times = np.append(request.times, _COMPANION * request.times)
        order = np.argsort(times, kind="stable")
        self.times, self.points = times[order], np.vstack([request.points] * 2)[order]
        self.places = np.argsort(order).reshape(2, -1)
        """Where each row is among those, and where its companion is."""
        self.natural = request.natural(problem)
        self.sizes = np.zeros(self.count)
        """Of the answers: for an expectation, the mean size of the payoff."""
        self._left = np.ones(self.count)
        self._needed = len(times)
        targets = np.full((problem.dimension, 2), np.nan)
        if request.quantity == "density":
            targets = np.stack([request.points.min(axis=0), request.points.max(axis=0)], axis=1)
        elif request.wall:
            targets[request.wall] = problem.domain[request.wall]
        self.survey = Survey(
            problem, min(self.times[0], self.horizon), self.horizon, targets, self.digits, steepness
        )

    def solve(self) -> Estimate:
        if self.goal.layered and not self.survey.starts_as_gaussian():
            return Estimate(np.full(self.count, np.nan), np.full(self.count, np.inf))
        if len(breaks := self._timeline.breaks):
            previous = np.append(-np.inf, breaks)[np.searchsorted(breaks, self.times)]
            # A time that is past a break only by rounding is the break itself.
            self.times = np.where(self.times - previous < 1e-11 * self.horizon, previous, self.times)
            since = (self.times - previous)[self.places[0]]
            self.survey = replace(self.survey, since_break=since[since > 0].min(initial=np.inf))
        if self.varies and self.problem.dimension == 1:
            # Under a sudden early change, the ripples of a point start must not reach the walls.
            earliest, stops = self.survey.earliest, self._timeline.stops
            if 4 * stops[0] < min(earliest, self.horizon / len(stops)):
                # A step to the first stop can follow a change that is 16 times as quick.
                soonest = max(stops[0] / 16, _SUDDEN * min(earliest, self.survey.own_time))
                self.survey = replace(self.survey, earliest=soonest)
        run = self._invert if self.goal.way == "contour" else self._evolve
        return refine(self.survey, self.goal, run, self._judge, self.request.points)

    def exponents(self) -> Array:
        """About the least s^2 / 2t, where s is how far the noise must carry a path to get there."""
        problem, request, found = self.problem, self.request, np.zeros(self.count)
        if any(walls_move(problem, side) and not problem.absorbing[0][side] for side in (0, 1)):
            return found  # a wall may push the process along
        for wall, ray in self.survey.rays.items():
            if (
                len(ray.x) < 2
                or problem.walls[wall.axis][0] == "periodic"
                or request.wall not in (None, wall)
            ):
                continue
            if request.wall:
                clock = np.union1d(np.linspace(0, self.horizon, 65), request.times)
                places = outward(wall) * domain_at(problem, clock)[:, wall.axis, wall.side]
                x = outward(wall) * np.minimum.accumulate(places)[np.searchsorted(clock, request.times)]
            else:
                x = request.points[:, wall.axis]
            carried = ray.at(np.maximum.accumulate(np.append(0, ray.drift)), x) * request.times
            found = np.maximum(found, (ray.at(ray.distance, x) - carried).clip(0) ** 2 / (2 * request.times))
        return found

    @cached_property
    def _timeline(self) -> Timeline:
        if not self.varies:
            return Timeline(np.empty(0), np.array([self.horizon]))
        return timeline(self.problem, self.survey.surroundings, self.horizon, self.goal.target)

    def _spans(self, space: Space, masses: Array, resolution: Resolution) -> Iterator[Span]:
        times = self.times[: self._needed].clip(max=self.horizon)
        if not (self.varies or self.goal.layered):
            return exponential(
                space, masses, times, max(1e-4 * resolution.tolerance, 1e-14), resolution.floor
            )
        if resolution.ends and isinstance(space, Line) and not self.goal.layered:
            return along(space, masses, resolution.ends, resolution.stages)
        care = max(self.goal.target / resolution.tolerance / 15, 1)  # 1 at first, and more in each round
        schedule = Schedule(
            self._timeline,
            first=min(times[0], self.survey.own_time) / np.sqrt(care),
            stages=resolution.stages,
            tolerance=resolution.tolerance,
            pace=-np.log(resolution.floor) / 2 * care ** (1 / 8),
            steps=resolution.steps,
            negligible=np.log(EPSILON * resolution.floor * np.abs(masses).sum())
            if self.cumulative
            else UNDERFLOW,
        )
        return steps(space, masses, times, schedule)

    def _evolve(self, mesh: Mesh, resolution: Resolution) -> Trial:
        space, layered = (
            space_on(self.survey, mesh, resolution.degree),
            self.goal.layered,
        )
        masses, at_once = space.start()
        whole, gone = masses.sum() + at_once.sum(), np.append(at_once, 0.0)
        value, error, size, escaped, left = np.zeros((5, len(self.times)))
        column = channel(self.request.wall) if self.request.wall else -1
        # Steps conserve probability by their form, so they are audited only if the books are needed anyway.
        audited = not layered and (self.cumulative or mesh.cuts or not self.varies)
        snapshots, done, imbalance = [np.zeros((2, space.size))], 0, 0.0
        ends = []
        for span in self._spans(space, masses, resolution):
            last = int(self.times.searchsorted(span.end, side="right"))
            for rows in (slice(n, min(n + _CHUNK, last)) for n in range(done, last, _CHUNK)):
                if self.cumulative:
                    value[rows] = size[rows] = gone[column] + span.absorbed(self.times[rows])[:, column]
                else:
                    value[rows], error[rows], size[rows] = self._at(space, span, rows)
            left[done:] = span.left
            if audited:
                gone = gone + span.absorbed(np.array([span.end]))[0]
                imbalance = max(imbalance, abs((gone[:-1].sum() + span.left) / whole - 1))
                escaped[done:] = abs(gone[:-1][ESCAPED])
            if not self.varies or layered or span.end > self.times[0] / 2:  # the start need not be resolved
                snapshots += [np.array([state, span.node_mass]) for state in span.snapshots]
            ends.append(span.end)
            done = last
        if self.cumulative:
            value[done:] = size[done:] = gone[column]
        value[self._needed :] = np.nan
        if mesh.cuts and not layered:
            escaped[value == 0] += np.exp(-mesh.action)
        if self.varies and not (layered or self.cumulative) and self.goal.follows_decay:
            self._left = np.fmin(_STEEP * np.abs(left[self.places[0]]) / whole, 1)
        value, error, size = value[self.places], error[self.places[0]], np.abs(size[self.places])
        lost = escaped[self.places[0]] * self._worth_of_escape(mesh)
        cramped = (
            lost
            > np.maximum(self._allowed(size[0]), 1e-3 * self.goal.floor * self.goal.target * self.natural) / 2
        ).any()
        # Over a long time a trickle through a place of little probability adds up.
        floor = 0.0 if layered else min(resolution.floor, 10 * self.survey.own_time / self.horizon)
        roughness = space.roughness(np.array(snapshots)[:, 0], np.array(snapshots)[:, 1], floor)
        if layered:  # what the layers do not resolve spreads upstream, alike at both resolutions
            imbalance = roughness[0].max() / 2
        error += lost + (_ROUNDING + imbalance) * size[0]
        return Trial(
            np.array([value, size]), error, roughness, bool(cramped and mesh.action < _FARTHEST), ends
        )

    def _at(self, space: Space, span: Span, rows: slice) -> tuple[Array, Array, Array]:
        """The values, their own errors, and their sizes."""
        request, times, column = self.request, self.times[rows], np.arange(rows.stop - rows.start)
        if request.quantity in ("density", "expectation"):
            times, column = np.unique(times, return_inverse=True)
        weights, logs = span.weights(times)
        if request.quantity == "density":
            value, tail = space.density(weights @ span.states, times, column, self.points[rows])
            if span.doubt.any():
                doubt = np.broadcast_to(span.doubt @ span.states, (len(times), space.size))
                tail += np.nan_to_num(
                    np.abs(space.density(doubt, times, column, self.points[rows])[0]), posinf=0
                )
            size = terms = np.where(np.isinf(value), 0, np.abs(value))
        elif request.payoff:
            moments = [
                space.gathered(space.integrals(request.payoff, t))
                for t in (times if self.varies else times[:1])
            ]
            value, size = (np.array(moments) * (weights @ span.states)[:, None]).sum(axis=2)[column].T
            terms, tail = np.abs(size), 0 * size
        else:
            row = span.outflow[:, channel(request.wall)] if request.wall else span.mass
            value = size = weights @ row
            terms, tail = np.abs(weights) @ np.abs(row), np.full(len(size), abs(span.doubt @ row))
        times, logs = times[column], logs[column]
        if span.squares and request.wall:
            logs = (
                logs
                - span.squares(times)[:, -request.wall.side, -request.wall.side] / (2 * times)
                - 1.5 * np.log(times)
            )
        elif span.squares:
            distinct = np.unique(times)
            squares = space.interpolated(span.squares(distinct), distinct, column, self.points[rows])[0]
            logs = logs - squares / (2 * times) - np.log(times) / 2
        scale = np.exp(logs)
        return value * scale, (tail + _ROUNDING * (1 + np.abs(logs)) * terms) * scale, size * scale

    def _worth_of_escape(self, mesh: Mesh) -> Array | float:
        """The most that each answer changes for a unit of probability that is lost at the cuts."""
        if not mesh.cuts:
            return 0.0
        if self.request.payoff:
            ends = [edges[[0, len(edges) // 2, -1]] for edges in mesh.edges]
            return float(np.abs(self.request.payoff(ends)).max()) or 1.0
        if self.request.quantity == "lifetime":
            return self.horizon
        return self.natural * (_STEEP if self.request.quantity in ("density", "flux") else 1)

    def _invert(self, mesh: Mesh, resolution: Resolution) -> Trial:
        space, request = space_on(self.survey, mesh, resolution.degree), self.request
        operator, (masses, at_once) = space.operator(np.zeros(1)), space.start()
        row = operator.outflow[0, channel(request.wall)] if request.wall else operator.mass[0]
        if request.payoff:
            row = space.gathered(space.integrals(request.payoff, 0.0))[0]

        def read(states: Array, rows: Indices) -> Array:
            if request.quantity != "density":
                return np.broadcast_to(states @ row, (len(rows), len(states)))
            x, which = np.unique(self.points[rows, 0], return_inverse=True)
            column = np.tile(np.arange(len(states)), len(x))
            table = space.density(states, np.zeros(len(states)), column, x.repeat(len(states))[:, None])[0]
            return table.reshape(len(x), -1)[which]

        swirl = None
        if self.problem.walls[0][0] == "periodic":
            swirl = max(np.abs(ray.drift).max(initial=0) for ray in self.survey.rays.values())
        value, error, saddles = invert(operator, masses, read, self.times, self.cumulative, swirl)
        if request.payoff and mesh.cuts and not row.any():  # it is felt only beyond the cuts, if at all
            error += np.exp(-mesh.action)
        if request.wall and self.cumulative:
            value += at_once[channel(request.wall)]
        value, roughness = value[self.places], space.roughness(saddles, operator.mass[0], 0.0)
        return Trial(np.array([value, np.abs(value)]), error[self.places].max(axis=0), roughness)

    def _allowed(self, size: Array) -> Array:
        """Steps can follow a decay, so there the natural size shrinks with what is left."""
        own = allowed_error(size, self.natural, self.goal.aim, True)
        return (
            own
            if self.digits
            else np.maximum(own, allowed_error(size, self.natural * self._left, self.goal.aim, False))
        )

    def _judge(self, fine: Trial, coarse: Trial) -> tuple[Estimate, Array]:
        (values, sizes), others = fine.value, coarse.value[0]
        gaps = np.where(values == others, 0, np.abs(values - others))  # a density may be infinite
        error = SAFETY * gaps[0] + 0.3 * np.fmin(sizes[0] / sizes[1], 1) * gaps[1] + fine.error
        allowed, solved = self._allowed(sizes[0]), self.places[0] < self._needed
        self.sizes = np.where(solved, sizes[0], self.sizes)
        # The next round need go no further than the last answer that is in doubt.
        self._needed = self.places[0, solved & ~(error <= 0.99 * allowed)].max(initial=0) + 1
        return Estimate(values[0], error), np.where(solved, allowed, np.inf)
