"""Quantities over all time, each from its own linear problem: exits, the stationary density, decay rates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from fokkerplanck.solvers.arrays import EPSILON, Array
from fokkerplanck.solvers.elements.mesh import Mesh
from fokkerplanck.solvers.elements.operator import Operator, Stalled
from fokkerplanck.solvers.elements.refinement import SAFETY, Goal, Resolution, Trial, refine, space_on
from fokkerplanck.solvers.elements.space import ESCAPED, KILLED, Space, channel
from fokkerplanck.solvers.elements.survey import Survey
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.interface.tolerance import allowed_error, seeks_digits, typical_diffusion
from fokkerplanck.solvers.problem.feller import lets_out
from fokkerplanck.solvers.problem.statement import Problem, is_killed
from fokkerplanck.solvers.problem.walls import Wall, outward, wall_name

_ROUNDING = 512 * EPSILON
_NEVER = 1e-280  # a rate of killing, in the problem's own time, that makes a closed system solvable
_FLOOR = {1: 0.0, 2: 1e-3}  # by dimension; a corner is never smooth, so it must be allowed to be negligible
_ADRIFT = 0.02  # if this much of the stationary probability is by the cuts, wherever they are, there is none
_SPARE = 3  # eigenvalues beyond those wanted, as the nearest to the shift need not have the least real parts
_DENSE = 1500  # nodes: up to this many, eigenvalues too crowded to iterate for are all computed
_RESOLVED = 1e-3  # an eigenvalue below this share of the shift is found again with a smaller shift


class NotStationaryError(ValueError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"there is no stationary density: {reason}")


class Steady:
    """A problem that does not depend on time."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self.problem, self.goal = problem, goal
        self.survey = Survey(problem, np.inf, np.inf)
        for wall, boundary in self.survey.classes.items():
            if boundary == "exit" and not lets_out(problem, self.survey.classes, wall):
                raise UnsupportedError(
                    f"the {wall_name(wall, problem.dimension)} wall is an exit boundary, so paths "
                    "that reach it stay there for good; make it 'absorbing' to solve over all time"
                )
        self.outlets = [wall for wall in self.survey.classes if lets_out(problem, self.survey.classes, wall)]

    def exit_probability(self, wall: Wall) -> Estimate:
        def judge(fine: Trial, coarse: Trial) -> tuple[Estimate, Array]:
            result = _compared(fine, coarse, [channel(wall)])
            return result, self.goal.aim * np.abs(result.value)

        return refine(self.survey, self.goal, self._occupation, judge, _nowhere(1))

    def mean_exit_time(self) -> Estimate:
        never = Estimate(np.array([np.inf]), np.zeros(1))
        if not (self.outlets or is_killed(self.problem)):
            return never
        doubts = []

        def judge(fine: Trial, coarse: Trial) -> tuple[Estimate, Array]:
            (lost, time), (coarse_lost, coarse_time) = (
                trial.value[[ESCAPED - 1, -1]] for trial in (fine, coarse)
            )
            # It is infinite if as much is lost at a farther cut, or if a farther cut adds as much time again.
            doubts.append(
                0 < 0.99 * coarse_lost < lost < 1.01 * coarse_lost
                or (lost > 0 and time > 2 * coarse_time > 0)
            )
            if doubts[-2:] == [True, True] or time * _NEVER > 0.01 * self.survey.own_time:
                return never, np.zeros(1)
            result = _compared(fine, coarse, [-1])
            return result, self.goal.aim * np.abs(result.value) * (not doubts[-1])

        return refine(self.survey, self.goal, self._occupation, judge, _nowhere(1))

    def _occupation(self, mesh: Mesh, resolution: Resolution) -> Trial:
        """From the time spent at each node: what leaves by each channel, and last the whole time."""
        space, operator = self._system(mesh, resolution)
        solve, (masses, at_once) = (
            operator.solver(_NEVER / self.survey.own_time),
            space.start(),
        )
        state, mass = solve(masses), operator.mass[0]
        value = np.append(at_once + operator.outflow[0] @ state, mass @ state)
        if self.problem.dimension > 1:  # the peak at a point start does no harm, and should not draw the mesh
            state = solve(mass * state / np.abs(state).max())
        roughness = space.roughness(state[None], mass, _FLOOR[self.problem.dimension])
        return Trial(value, _ROUNDING * np.abs(value), roughness)

    def density(self, points: Array) -> Estimate:
        def read(space: Space, state: Array) -> tuple[Array, Array]:
            value, error = space.density(state[None], np.zeros(1), np.zeros(len(points), dtype=int), points)
            if space.mesh.cuts and self.problem.dimension > 1:  # a point may lie beyond them
                error[value == 0] += np.exp(-space.mesh.action / 2) * np.abs(state).max()
            return value, error

        def allowed(value: Array) -> Array:
            peak = np.abs(value[np.isfinite(value)]).max(initial=0)
            return allowed_error(value, peak, self.goal.aim, seeks_digits(value, points))

        targets = np.stack([points.min(axis=0), points.max(axis=0)], axis=1)
        survey = replace(self.survey, targets=targets, covers=self.problem.dimension == 1 or len(points) == 1)
        return self._stationary(survey, read, allowed, points)

    def expectation(self, payoff: Callable[[Sequence[Array]], Array]) -> Estimate:
        def read(space: Space, state: Array) -> tuple[Array, Array]:
            masses, at_once = space.start()
            value = space.gathered(space.integrals(payoff, 0.0)) @ state * (masses.sum() + at_once.sum())
            return value, np.full(2, _ROUNDING * abs(value[1]))

        return self._stationary(
            self.survey, read, lambda value: self.goal.aim * np.array([value[1], np.inf]), _nowhere(2)
        )

    def _stationary(
        self,
        survey: Survey,
        read: Callable[[Space, Array], tuple[Array, Array]],
        allowed: Callable[[Array], Array],
        points: Array,
    ) -> Estimate:
        if self.outlets:
            name = wall_name(self.outlets[0], self.problem.dimension)
            raise NotStationaryError(f"probability leaves through the {name} wall")
        adrift = []

        def run(mesh: Mesh, resolution: Resolution) -> Trial:
            space, operator = self._system(mesh, resolution, closed=True)
            if operator.outflow[0, KILLED].any():
                raise NotStationaryError("the killing rate removes probability")
            mass = operator.mass[0]
            state = _equilibrium(operator, self.survey.own_time, self.problem.dimension)
            outer = (
                space.gathered(space.integrals(lambda grid: _by_the_cuts(mesh, grid), 0.0))[0] @ state
                if mesh.cuts
                else 0
            )
            value, error = read(space, state)
            floor = _FLOOR[self.problem.dimension]
            if floor and points.shape[1]:  # but the way to a density in the tails is not negligible
                floor = min(floor, np.abs(value).max() * np.prod([np.ptp(edges) for edges in mesh.edges]))
            roughness = space.roughness(state[None], mass, floor)
            return Trial(value, error + _ROUNDING * np.abs(value), roughness, outer > _ADRIFT)

        def judge(fine: Trial, coarse: Trial) -> tuple[Estimate, Array]:
            adrift.append(fine.cramped)
            if adrift[-1] and (len(adrift) > 2 or self.goal.terms):
                raise NotStationaryError("nothing holds the process, which spreads or drifts away for ever")
            result = _compared(fine, coarse, slice(None))
            return Estimate(result.value, result.error + (np.inf if fine.cramped else 0)), np.where(
                fine.cramped, -1, allowed(fine.value)
            )

        return refine(survey, self.goal, run, judge, points)

    def decay_rates(self, count: int) -> Estimate:
        try:  # a stationary density is the eigenfunction of zero
            self._stationary(self.survey, lambda *_: (np.ones(1), np.zeros(1)), np.abs, _nowhere(1))
            closed = True
        except NotStationaryError:
            closed = False
        wanted = count + closed

        def run(mesh: Mesh, resolution: Resolution) -> Trial:
            while np.prod([(len(edges) - 1) * resolution.degree for edges in mesh.edges]) < 3 * wanted + 12:
                resolution = replace(resolution, degree=resolution.degree + 2)
            space, operator = self._system(mesh, resolution, closed)
            scale, shift = _symmetriser(space, operator), 10 / self._crossing_time(mesh)
            (rates, modes), first = _least(operator, scale, shift, wanted), shift
            error = _ROUNDING * (rates + shift) ** 2 / shift
            while (slow := int((rates < _RESOLVED * shift).sum())) > closed and shift > _NEVER:
                if rates[int(closed)] < -(_RESOLVED**2) * shift:  # the mesh is too coarse
                    break
                shift = max(rates[slow - 1], 1e-10 * shift)
                rates[:slow], modes[:slow] = _least(operator, scale, shift, slow)
                error[:slow] = _ROUNDING * (rates[:slow] + shift) ** 2 / shift
            states, mass = np.vstack([modes.real, modes.imag]), operator.mass[0]
            if shift < first:  # a slow rate is set where its mode is least, which one more solve makes exact
                solve, slowest = operator.solver(shift), int(closed)
                state = solve(modes[slowest].real)[None]
                roughness = space.roughness(state, mass, abs(rates[slowest]) * self.survey.own_time / 100)
            else:
                roughness = space.roughness(states / mass, mass**1.5 / scale, 1e-3)
            return Trial(rates[closed:], error[closed:], roughness)

        sinking = []

        def judge(fine: Trial, coarse: Trial) -> tuple[Estimate, Array]:
            result = _compared(fine, coarse, slice(None))
            sinking.append(np.isinf(self.problem.widths).any() and fine.value[-1] < 1e-3 * coarse.value[-1])
            if sinking[-2:] == [True, True]:
                raise ValueError(
                    "there are no decay rates: nothing holds the process, so its spectrum is continuous"
                )
            return result, self.goal.aim * np.abs(result.value)

        return refine(self.survey, self.goal, run, judge, _nowhere(count))

    def _crossing_time(self, mesh: Mesh) -> float:
        """Of diffusion alone, along the longer axis."""
        lengths = np.zeros(self.problem.dimension)
        for wall, ray in self.survey.rays.items():
            lengths[wall.axis] += ray.at(ray.distance, mesh.edges[wall.axis][-wall.side])
        lengths += np.diff(self.survey.source)[:, 0] / np.sqrt(typical_diffusion(self.problem))
        return float(lengths.max() ** 2)

    def _system(self, mesh: Mesh, resolution: Resolution, closed: bool = False) -> tuple[Space, Operator]:
        space = space_on(self.survey, mesh, resolution.degree, closed)
        return space, space.operator(np.zeros(1))


def _equilibrium(operator: Operator, own_time: float, dimension: int) -> Array:
    """The state of unit mass that K leaves alone, by inverse iteration."""
    mass = operator.mass[0]
    if dimension > 1:  # a moderate shift is far quicker, and serves if unlike starts are soon forgotten
        solve = operator.solver(10 * _RESOLVED / own_time)
        states = np.array([np.ones(len(mass)), np.random.default_rng(0).random(len(mass)) ** 8])
        for _ in range(40):
            states = np.array([solve(mass * state) for state in states])
            states /= (states @ mass)[:, None]
            if (np.abs(states[0] - states[1]) <= 1e-10 * np.abs(states[0])).all():  # in the tails too
                break
        if np.abs(states[0] - states[1]) @ mass < 1e-12:
            return states[0]
    state = operator.solver(_NEVER / own_time)(mass / mass.sum())
    return state / (state @ mass)


def _nowhere(count: int) -> Array:
    return np.empty((count, 0))


def _compared(fine: Trial, coarse: Trial, rows: slice | list[int]) -> Estimate:
    gap = np.where(fine.value == coarse.value, 0, np.abs(fine.value - coarse.value))
    return Estimate(fine.value[rows], (SAFETY * gap + np.where(np.isinf(fine.value), 0, fine.error))[rows])


def _by_the_cuts(mesh: Mesh, coordinates: Sequence[Array]) -> Array:
    """1 where only the finer solution reaches, and else 0."""
    grid = np.meshgrid(*coordinates, indexing="ij")
    return 1.0 * np.any(
        [outward(wall) * (grid[wall.axis] - mesh.retreats[wall]) > 0 for wall in mesh.cuts], axis=0
    )


def _symmetriser(space: Space, operator: Operator) -> Array:
    """The root of each node's share at equilibrium, or a guess at it. Without it a drift costs digits."""
    grid = [
        x[None]
        for x in np.meshgrid(*(space.positions(edges).ravel() for edges in space.mesh.edges), indexing="ij")
    ]
    drift, diffusion = (space.field(name, grid, np.zeros(1)) for name in ("drift", "diffusion"))
    logs = []
    for axis, edges in enumerate(space.mesh.edges):
        push = np.moveaxis((2 * drift[axis] / diffusion[axis, axis])[0], axis, 0)
        push = np.median(push.reshape(len(push), -1), axis=1) * (space.problem.walls[axis][0] != "periodic")
        own = np.cumsum(push * np.outer(np.diff(edges), space.nodes.weights).ravel())
        own -= np.log(np.median(np.moveaxis(diffusion[axis, axis, 0], axis, 0).reshape(len(own), -1), axis=1))
        logs.append(own - (own.max() + own.min()) / 2)
    spread = np.exp((reduce(np.add.outer, logs) / 2).clip(-600, 600)).reshape(space.shape)
    return space.gathered(spread) * np.sqrt(operator.mass[0])


def _least(operator: Operator, scale: Array, shift: float, count: int) -> tuple[Array, Array]:
    """The least real parts of the eigenvalues, and the modes as rows of masses."""
    solve, gain, size = operator.solver(shift), shift * operator.mass[0] / scale, len(scale)
    inverse = LinearOperator((size, size), lambda z: gain * solve(scale * z), dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    try:
        values, vectors = eigs(inverse, count + _SPARE, v0=start, ncv=min(2 * count + 30, size), maxiter=30)
    except ArpackError as failure:
        if size > _DENSE:
            raise Stalled from failure
        values, vectors = np.linalg.eig(np.transpose([inverse @ unit for unit in np.eye(size)]))
    rates = np.where(np.abs(values) > 1e-13, (shift * (1 / values - 1)).real, np.inf)
    order = np.argsort(rates)[:count]
    return rates[order], vectors.T[order] * scale
