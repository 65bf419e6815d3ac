"""``solve``, and the solution that it returns."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.solvers import pictures
from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.elements import direct
from fokkerplanck.solvers.elements.refinement import Goal
from fokkerplanck.solvers.elements.timeline import meeting
from fokkerplanck.solvers.expansions.corners import attainable_tolerance
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import (
    Evaluator,
    Method,
    Query,
    Terms,
    UnsupportedError,
    select,
)
from fokkerplanck.solvers.interface.tolerance import misses, never_rising, within_bounds
from fokkerplanck.solvers.methods.choice import MethodLike, as_method
from fokkerplanck.solvers.methods.differences import central_differences, step_size
from fokkerplanck.solvers.methods.polynomials import Elements
from fokkerplanck.solvers.problem.coefficients import sample
from fokkerplanck.solvers.problem.feller import classify, lets_out
from fokkerplanck.solvers.problem.statement import (
    Problem,
    domain_at,
    extensions,
    finite_part,
    inside,
    varying_parts,
    walls_move,
    with_notes,
)
from fokkerplanck.solvers.problem.walls import Wall, find_wall, walls_by_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RATES = 100

Scheme = Literal["analytic", "mixed", "finite-difference"]


def solve(
    problem: Problem,
    method: MethodLike = "bernstein",
    *,
    terms: int | Sequence[int] | None = None,
    tolerance: float | None = None,
) -> "Solution":
    """Solve a problem for all times.

    Parameters
    ----------
    method
        ``"bernstein"``, ``"sine"``, ``"images"``, ``"short-time-images"``, a ``Basis`` or a ``Method``.
        The first uses one polynomial for constant coefficients between plain walls, and else ``"elements"``.
        These two alone solve every problem. ``"exact"`` gives only the joint density of two Brownian bars,
        and ``"laplace"`` only that of one bar of any diffusion.
    terms
        The resolution, or one for each axis. By default it is raised until ``tolerance`` is met.
    tolerance
        A result whose error exceeds ``tolerance`` times its value raises a ``ConvergenceWarning``. Values far
        below the quantity's natural size may have a hundred times that relative error. The default is 1e-8,
        or on a rectangle 1e-4 with correlation and 1e-6 with a singular wall, as its corners then slow
        convergence. ``math.inf`` never warns.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"solve needs a Problem, not {type(problem).__name__}")
    chosen = as_method(method)
    if tolerance is not None and not (isinstance(tolerance, Real) and tolerance > 0):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    if tolerance is None:
        tolerance = max(chosen.default_tolerance, attainable_tolerance(problem))
    return Solution(problem, chosen, _terms_by_axis(terms, problem.dimension), tolerance)


def _terms_by_axis(terms: int | Sequence[int] | None, dimension: int) -> Terms | None:
    if terms is None:
        return None
    counts = np.asarray(terms)
    if counts.dtype.kind not in "iu" or counts.shape not in ((), (dimension,)) or (counts < 1).any():
        raise ValueError(f"terms must be a positive integer, or one for each axis, not {terms!r}")
    return tuple(int(count) for count in np.broadcast_to(counts, dimension))


class Solution:
    """What ``solve`` returns. Each quantity is an ``Estimate``, a value with its absolute error.

    Positions and times broadcast against each other. In two dimensions a position ends in an axis of
    length 2. Outside the domain a density is 0, and NaN in gives NaN out.
    """

    def __init__(self, problem: Problem, method: Method, terms: Terms | None, tolerance: float) -> None:
        self.problem, self.method, self.terms, self.tolerance = problem, method, terms, tolerance
        self._own = with_notes(problem)
        self._classes = classify(self._own)
        self._evaluate = self._prepare(self._own)

    def density(self, x: ArrayLike, t: ArrayLike) -> Estimate:
        """The density at x of the paths that have not been absorbed or killed by time t."""
        return self._at_points(x, t, (), self._evaluate)

    def survival(self, t: ArrayLike) -> Estimate:
        """The probability of not having been absorbed or killed by time t."""
        times = self._times(t, allow_zero=self.problem.has_point_start)
        query = Query("survival", times.ravel(), np.empty((times.size, 0)))
        wanted = (query.times > 0) & (self._first_wall is None)
        return self._answer(query, wanted, times.shape, self._evaluate, elsewhere=1.0 * (query.times == 0))

    def flux(self, wall: str, t: ArrayLike) -> Estimate:
        """The probability absorbed by a wall per unit of time: the density of first passage through it."""
        times = self._times(t, allow_zero=self.problem.has_point_start)
        found = find_wall(wall, self.problem.dimension)
        query = Query("flux", times.ravel(), np.empty((times.size, 0)), (found,))
        wanted = (query.times > 0) & (self._lets_out(found, query.times) and self._first_wall is None)
        return self._answer(query, wanted, times.shape, self._evaluate)

    def exit_probability(self, wall: str, t: ArrayLike = np.inf) -> Estimate:
        """The probability of having left through that wall by the time t, or ever."""
        found, times = (
            find_wall(wall, self.problem.dimension),
            self._times(t, allow_zero=True, allow_forever=True),
        )
        wanted = (times > 0) & (self._lets_out(found, times) and self._first_wall is None)
        at_once = 1.0 * (times > 0) * (found == self._first_wall)
        solver = partial(direct.exit_probability, self._own, self._goal, found)
        return self._directly("exit probability", solver, times, wanted, at_once, self._whole)

    def mean_exit_time(self) -> Estimate:
        """The mean time until the process is absorbed or killed. It is infinite if that may never happen."""
        solver, forever = partial(direct.mean_exit_time, self._own, self._goal), np.array(np.inf)
        return self._directly(
            "mean exit time", lambda _: solver(), forever, np.array(self._first_wall is None)
        )

    def stationary_density(self, x: ArrayLike) -> Estimate:
        """The density at x that the process settles to, of unit mass. ``ValueError`` if there is none."""
        points = self._points(x)
        flat, solver = (
            points.reshape(-1, points.shape[-1]),
            partial(direct.stationary_density, self._own, self._goal),
        )
        wanted = inside(self.problem.domain, flat)
        if not wanted.any():  # it must still exist
            solver(finite_part(self.problem).mean(axis=1)[None])
        return self._directly("stationary density", solver, points, wanted.reshape(points.shape[:-1]))

    def decay_rates(self, count: int) -> Estimate:
        """The least ``count`` eigenvalues of minus the generator, in order, leaving out a zero one.

        They are rates per unit of time. A current round a ring, or a rotation, can make eigenvalues complex:
        their real parts are given, so each conjugate pair appears twice.
        """
        if not (isinstance(count, Integral) and 0 < count <= _MOST_RATES):
            raise ValueError(
                f"the number of decay rates must be an integer from 1 to {_MOST_RATES}, not {count!r}"
            )
        solver = partial(direct.decay_rates, self._own, self._goal)
        return self._directly(
            "decay rate", lambda rows: solver(len(rows)), np.zeros(count), np.ones(count, bool)
        )

    def expectation(self, f: Callable[..., ArrayLike], t: ArrayLike) -> Estimate:
        """The mean of f(X(t)), with 0 for lost paths: ``f(x)`` or ``f(x, y)`` integrated against the density.

        Divide by ``survival(t)`` for the mean among the survivors. With interest as the killing rate it
        is a price. ``f`` may have kinks and jumps. At ``t=np.inf`` it is the stationary mean.
        """
        if not callable(f):
            raise ValueError(f"expectation needs a function of the position, not {f!r}")
        times = self._times(t, allow_forever=True)
        solver = partial(direct.expectation, self._own, self._goal, partial(sample, f, "the payoff", 0))
        return self._directly("expectation", solver, times, (times > 0) & (self._first_wall is None))

    def plot_density(self, t: ArrayLike, *, x: ArrayLike | None = None) -> "Figure":
        """A figure of the density over time.

        On an interval it is a map over time and position, up to the time ``t`` or at the given times. On a
        rectangle it has a panel for each time. ``x`` is the range of positions, shaped like a domain; by
        default it is where the probability is.
        """
        return pictures.density_figure(self._sketch, self._times(t), x)

    def plot_flux(self, t: ArrayLike) -> "Figure":
        """A figure of the first-passage density through each wall, up to the time ``t`` or at given times."""
        walls = [
            name for name, wall in walls_by_name(self.problem.dimension).items() if self._lets_out(wall, t)
        ]
        return pictures.flux_figure(self._sketch, self._times(t, allow_zero=True), walls)

    def wall_derivative(
        self,
        x: ArrayLike,
        t: ArrayLike,
        walls: str | Sequence[str],
        *,
        scheme: Scheme = "analytic",
        halvings: int = 6,
    ) -> Estimate:
        """The derivative of the density by the position of each of up to four named walls, repeats allowed.

        ``"analytic"`` differentiates the method's own expansion exactly. ``"finite-difference"`` takes
        central differences with the step (least width) / (100 * 2^halvings). ``"mixed"`` is analytic in
        the first half of the walls and takes differences in the rest.
        """
        names = [walls] if isinstance(walls, str) else list(walls)
        if not 1 <= len(names) <= 4:
            raise ValueError("name between one and four walls to differentiate by")
        return self._at_points(x, t, names, self._differentiator(scheme, halvings))

    def joint_density(
        self, close: ArrayLike, t: ArrayLike, *, scheme: Scheme = "analytic", halvings: int = 6
    ) -> Estimate:
        """The joint density of the close, and of a low and a high that lie on the walls, over a time t.

        It is -d2p/(d low d high), or in two dimensions the fourth derivative by all four walls. A truncated
        expansion can come out negative: ``.log()`` of the result is then NaN.
        """
        if not self.problem.all_walls_absorb:
            raise ValueError("the joint density of close, low and high needs every wall to be absorbing")
        differentiate = self._differentiator(scheme, halvings)

        def signed(query: Query) -> Estimate:
            result = differentiate(query)
            return Estimate(0.0 - result.value, result.error) if self.problem.dimension == 1 else result

        return self._at_points(close, t, list(walls_by_name(self.problem.dimension)), signed)

    def __repr__(self) -> str:
        options = f"method={self.method.name!r}, terms={self.terms}, tolerance={self.tolerance:g}"
        return f"Solution({self.problem}, {options})"

    def _prepare(self, problem: Problem) -> Evaluator:
        if (found := extensions(problem)) and not self.method._solves_extensions:
            self.method.refuse(f"does not solve problems with {' and '.join(found)}; use 'bernstein'")
        return self.method.prepare(problem, self.terms, self.tolerance)

    @property
    def _goal(self) -> Goal:
        """For the direct quantities. ``terms`` counts only if the method knows of elements."""
        own = self.method._solves_extensions
        return Goal(
            self.tolerance,
            self.terms if own else None,
            self.method.steps if isinstance(self.method, Elements) else None,
        )

    @property
    def _sketch(self) -> "Solution":
        """The same, for a picture, which needs no digits in the tails."""
        return Solution(self.problem, self.method, self.terms, np.inf)

    @property
    def _whole(self) -> float:
        """A bound on probabilities. A start density need not be normalised."""
        return 1.0 if self.problem.has_point_start else np.inf

    @cached_property
    def _first_wall(self) -> Wall | None:
        """The absorbing wall on which the process starts, if it does."""
        problem = self.problem
        for wall in self._classes if problem.has_point_start else ():
            on_it = (
                problem.start[wall.axis] == problem.domain[wall] and problem.absorbing[wall.axis][wall.side]
            )
            if on_it and lets_out(problem, self._classes, wall):
                return wall
        return None

    def _lets_out(self, wall: Wall, times: ArrayLike) -> bool:
        classes = self._classes
        if classes[wall] != "ordinary" and varying_parts(self.problem):  # it may come within reach later
            latest = np.nan_to_num(np.asarray(times, dtype=float), posinf=1e3).max(initial=0)
            classes = classify(self.problem, np.linspace(0, latest, 65))
        return lets_out(self.problem, classes, wall)

    def _differentiator(self, scheme: Scheme, halvings: int) -> Evaluator:
        if scheme == "analytic":
            return self._evaluate
        if scheme not in ("mixed", "finite-difference"):
            raise ValueError(f"scheme must be 'analytic', 'mixed' or 'finite-difference', not {scheme!r}")
        if not -3 <= halvings <= 40:
            raise ValueError(f"halvings must be between -3 and 40, not {halvings}")
        step = step_size(self.problem, halvings)

        def by_differences(query: Query) -> Estimate:
            analytic = len(query.walls) // 2 if scheme == "mixed" else 0
            result = central_differences(self._prepare, self.problem, query, analytic, step)
            try:
                other = self._evaluate(query)
            except UnsupportedError:
                other = central_differences(self._prepare, self.problem, query, analytic, 2 * step)
            return Estimate(result.value, np.abs(result.value - other.value) + other.error)

        return by_differences

    def _times(self, t: ArrayLike, allow_zero: bool = False, allow_forever: bool = False) -> Array:
        times = np.asarray(t, dtype=float)
        if (
            bad := (times < 0) | (np.isinf(times) & (not allow_forever)) | ((times == 0) & (not allow_zero))
        ).any():
            raise ValueError(
                f"t must be positive{'' if allow_forever else ' and finite'}, not {times[bad].flat[0]:g}"
            )
        if walls_move(self.problem):
            when, crossed = meeting(self.problem, times[np.isfinite(times)].max(initial=0))
            if crossed:
                raise ValueError(f"the walls cross at t = {when:.6g}; ask only for earlier times")
            if when < np.inf and not any(self.problem.absorbing[0]):
                raise ValueError(
                    f"the walls meet at t = {when:.6g}, and neither absorbs what is between them"
                )
        return times

    def _points(self, x: ArrayLike) -> Array:
        points = np.asarray(x, dtype=float)
        if self.problem.dimension == 1:
            return points[..., None]
        if points.shape[-1:] != (2,):
            raise ValueError(f"positions must end in an axis of length 2, but their shape is {points.shape}")
        return points

    def _at_points(self, x: ArrayLike, t: ArrayLike, names: Sequence[str], evaluate: Evaluator) -> Estimate:
        problem, points, times = self.problem, self._points(x), self._times(t)
        shape = np.broadcast_shapes(points.shape[:-1], times.shape)
        points = np.broadcast_to(points, (*shape, problem.dimension)).reshape(-1, problem.dimension)
        walls = tuple(find_wall(name, problem.dimension) for name in names)
        if walls and (walls_move(problem) or any(np.isinf(problem.domain[wall]) for wall in walls)):
            raise UnsupportedError("only walls that are finite and stand still can be differentiated by")
        query = Query("density", np.broadcast_to(times, shape).ravel(), points, walls)
        domain = problem.domain
        if walls_move(problem):
            moments, column = np.unique(np.nan_to_num(query.times), return_inverse=True)
            domain = domain_at(problem, moments)[column]
        wanted = inside(domain, points)
        if not walls:
            wanted &= self._first_wall is None
            for wall, boundary in self._classes.items():
                if boundary == "ordinary" and problem.absorbing[wall.axis][wall.side]:
                    wanted &= points[:, wall.axis] != domain[(..., *wall)]
        return self._answer(query, wanted, shape, evaluate, depth=4)

    def _answer(
        self,
        query: Query,
        wanted: Mask,
        shape: tuple[int, ...],
        evaluate: Evaluator,
        elsewhere: Array | float = 0.0,
        depth: int = 3,
    ) -> Estimate:
        """Evaluate the wanted rows, and warn the caller, ``depth`` frames up, of inaccurate ones."""
        unknown = np.isnan([query.times, *query.points.T]).any(axis=0)
        value, error = np.where(unknown, np.nan, elsewhere), np.where(unknown, np.nan, 0.0)
        if (rows := wanted & ~unknown).any():
            asked = select(query, rows)
            result = evaluate(asked)
            if not (asked.quantity == "density" and asked.walls):
                most = self._whole if asked.quantity == "survival" else np.inf
                result = within_bounds(result, most, self.terms is None)
            if asked.quantity == "survival":
                result = never_rising(result, asked.times)
            value[rows], error[rows] = result.value, result.error
            missed = misses(self.problem, asked, result, self.tolerance, digits=True)
            self._warn(f"method {self.method.name!r}", result, missed, depth + 1)
        return Estimate(value.reshape(shape)[()], error.reshape(shape)[()])

    def _directly(
        self,
        name: str,
        solver: Callable[[Array], direct.Answer],
        arguments: Array,
        wanted: Mask,
        elsewhere: Array | float = 0.0,
        most: float = np.inf,
    ) -> Estimate:
        """Like `_answer`, for the direct quantities. ``wanted`` has the result's shape."""
        unknown = np.isnan(arguments).reshape(*wanted.shape, -1).any(axis=-1) if wanted.size else wanted
        value, error = np.where(unknown, np.nan, elsewhere), np.where(unknown, np.nan, 0.0)
        if (rows := wanted & ~unknown).any():
            result, allowed = solver(arguments[rows])
            if name != "expectation":
                result = within_bounds(result, most, self.terms is None)
            value[rows], error[rows] = result.value, result.error
            self._warn(f"the {name}", result, ~(result.error <= allowed) | np.isnan(result.value), 4)
        return Estimate(value[()], error[()])

    def _warn(self, subject: str, result: Estimate, missed: Mask, depth: int) -> None:
        if missed.any():
            worst = np.flatnonzero(missed)[np.argmax(result.error[missed])]
            warnings.warn(
                f"{subject} missed the tolerance {self.tolerance:g} on {missed.sum()} of {len(missed)} "
                f"values; the worst is {result.value[worst]:.6g} +- {result.error[worst]:.2g}",
                ConvergenceWarning,
                stacklevel=depth,
            )
