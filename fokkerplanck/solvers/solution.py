"""``solve``, and the solution that it returns."""

from __future__ import annotations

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
"""The ways in which `Solution.wall_derivative` can take a derivative by the walls."""


def solve(
    problem: Problem,
    method: MethodLike = "bernstein",
    *,
    terms: int | Sequence[int] | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Solve a Fokker-Planck problem for all times.

    Parameters
    ----------
    problem : Problem
        The diffusion, its domain and its start.
    method : str, Basis or Method
        The first two of these solve every problem. The others need a plain one: coefficients that do not
        change in time, finite fixed walls that absorb or reflect, no killing and no breakpoints.

        - ``"bernstein"`` chooses among one polynomial, transfer matrices and elements.
        - ``"elements"`` uses piecewise polynomials on an adaptive mesh. It has no analytic wall derivatives.
        - ``"sine"`` expands the density in sines, or in cosines where walls reflect.
        - ``"images"`` needs constant coefficients, a point start and no correlation, and no drift if a wall
          reflects. It keeps its relative accuracy in the tails.
        - ``"short-time-images"`` approximates the density and the survival under correlation, with a
          rigorous bound that is small until the walls of both axes are in reach.
        - ``"exact"`` gives only the joint density of the bars of two correlated Brownian motions.
        - ``"laplace"`` gives only the density and its wall derivatives, for a point start between two
          absorbing walls in one dimension. Its ``terms`` are the elements in each of a bar's three legs.
        - An instance of your own `~fokkerplanck.solvers.Basis` or `~fokkerplanck.solvers.Method`.
    terms : int or pair of int, optional
        A fixed resolution, or one for each axis. For an expansion it is the number of basis functions. By
        default the resolution is raised until ``tolerance`` is met.
    tolerance : float, optional
        The relative error above which a result comes with a `ConvergenceWarning`. The default is 1e-8. On a
        rectangle, whose corners slow convergence, it is 1e-4 with correlation and 1e-6 with a singular
        wall. ``math.inf`` never warns.

    Returns
    -------
    Solution
        Its methods compute each quantity, with an estimate of the error, when you ask for it.

    Raises
    ------
    fokkerplanck.solvers.UnsupportedError
        If the method cannot solve this problem. The message says why.

    Notes
    -----
    A density, survival, flux or exit probability may be in error by ``tolerance`` times its value, or times
    its natural size if that is more. The natural size is 1 for a probability, about the peak for a density,
    and about 1 / t for a flux. However small the value, down to about 1e-280, its relative error is also
    held to 100 ``tolerance``, kept between 1e-7 and 0.1. On a grid of 16 or more points of a rectangle,
    that holds only for the largest density.

    A mean exit time, a decay rate and a joint density are held to ``tolerance`` times the value, and an
    expectation to ``tolerance`` times the mean of ``abs(f)``.

    References
    ----------
    Dinolov (2014). Estimation of Volatility Using Open, Close, High, and Low Prices: Application to
    Stochastic Volatility Models and High-Frequency Data. It treats images, sines and Bernstein polynomials.

    Examples
    --------
    Brownian motion leaves (-1, 1) from x after a mean time of 1 - x^2:

    >>> solution = fp.solve(fp.Problem((-1, 1), start=0.2))
    >>> print(f"{solution.mean_exit_time().value:.6f}")
    0.960000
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
    """A solved problem, as `solve` returns it, whose methods give densities, probabilities and times.

    Each quantity is an `~fokkerplanck.solvers.Estimate`, with a ``value`` and its absolute ``error``.
    Positions and times broadcast against each other, and NaN gives NaN. In two dimensions, an array of
    positions ends in an axis of length 2. Many times cost little more than the latest one, so ask for all
    times and points in one call.

    A negative density or flux, a probability outside [0, 1] or a survival that rises gets an infinite error
    and a warning. If it is outside by less than its error and ``terms`` was not given, it is moved onto the
    bound instead.

    Attributes
    ----------
    problem : Problem
        What was solved.
    method : fokkerplanck.solvers.Method
        The method in use.
    terms : tuple of int or None
        The resolution on each axis, or None if it adapts to the tolerance.
    tolerance : float
        The relative error above which a result warns.

    Examples
    --------
    >>> solution = fp.solve(fp.Problem((-1, 1), start=0.2, drift=0.5))
    >>> survival = solution.survival([0.5, 1.0, 2.0])
    >>> survival.value.round(5).tolist()
    [0.58151, 0.2894, 0.0741]
    >>> bool(survival.error.max() < 1e-8)
    True
    """

    def __init__(self, problem: Problem, method: Method, terms: Terms | None, tolerance: float) -> None:
        self.problem, self.method, self.terms, self.tolerance = problem, method, terms, tolerance
        self._own = with_notes(problem)
        self._classes = classify(self._own)
        self._evaluate = self._prepare(self._own)

    def density(self, x: ArrayLike, t: ArrayLike) -> Estimate:
        """The density of the paths that have been neither absorbed nor killed. It integrates to `survival`.

        Parameters
        ----------
        x : array_like
            Positions, which in two dimensions end in an axis of length 2. Outside the domain the result is 0.
        t : array_like
            Positive times.

        Returns
        -------
        Estimate
            Probability per unit of length or area, in the shape to which positions and times broadcast.

        Examples
        --------
        >>> solution = fp.solve(fp.Problem((-1, 1), start=0.2))
        >>> solution.density([[-0.5], [0.5]], [0.1, 1.0]).value.round(4).tolist()
        [[0.1089, 0.1916], [0.8041, 0.2001]]
        """
        return self._at_points(x, t, (), self._evaluate)

    def survival(self, t: ArrayLike) -> Estimate:
        """The probability that a path has been neither absorbed nor killed.

        Parameters
        ----------
        t : array_like
            Finite times. Zero is allowed if the process starts from a point.

        Returns
        -------
        Estimate
            Probabilities, in the shape of ``t``.
        """
        times = self._times(t, allow_zero=self.problem.has_point_start)
        query = Query("survival", times.ravel(), np.empty((times.size, 0)))
        wanted = (query.times > 0) & (self._first_wall is None)
        return self._answer(query, wanted, times.shape, self._evaluate, elsewhere=1.0 * (query.times == 0))

    def flux(self, wall: str, t: ArrayLike) -> Estimate:
        """The density of the time of first passage through a wall.

        Parameters
        ----------
        wall : str
            ``"low"`` or ``"high"``; on a rectangle, ``"low1"``, ``"high1"``, ``"low2"`` or ``"high2"``.
        t : array_like
            Finite times. Zero is allowed if the process starts from a point.

        Returns
        -------
        Estimate
            The probability that the wall absorbs per unit of time, in the shape of ``t``. Its integral over
            time is `exit_probability`. At a moving wall it is measured relative to the wall.

        Examples
        --------
        The log-likelihood of three reaction times, in a model of decisions:

        >>> solution = fp.solve(fp.Problem((-1, 1), start=0, drift=1))
        >>> solution.flux("high", [0.1, 0.5, 2.0]).log().value.round(4).tolist()
        [-1.5151, -0.1302, -2.709]
        """
        times = self._times(t, allow_zero=self.problem.has_point_start)
        found = find_wall(wall, self.problem.dimension)
        query = Query("flux", times.ravel(), np.empty((times.size, 0)), (found,))
        wanted = (query.times > 0) & (self._lets_out(found, query.times) and self._first_wall is None)
        return self._answer(query, wanted, times.shape, self._evaluate)

    def exit_probability(self, wall: str, t: ArrayLike = np.inf) -> Estimate:
        """The probability of having left through a wall by a given time.

        Parameters
        ----------
        wall : str
            ``"low"`` or ``"high"``; on a rectangle, ``"low1"``, ``"high1"``, ``"low2"`` or ``"high2"``.
        t : array_like
            Times. The default gives the probability of ever leaving that way. For a problem that depends on
            time, what survives for good then counts as error, so ask for a finite time if much does.

        Returns
        -------
        Estimate
            Probabilities, in the shape of ``t``.

        Examples
        --------
        >>> print(f"{fp.solve(fp.Problem((0, 1), start=0.3)).exit_probability('high').value:.6f}")
        0.300000
        """
        found, times = (
            find_wall(wall, self.problem.dimension),
            self._times(t, allow_zero=True, allow_forever=True),
        )
        wanted = (times > 0) & (self._lets_out(found, times) and self._first_wall is None)
        at_once = 1.0 * (times > 0) * (found == self._first_wall)
        solver = partial(direct.exit_probability, self._own, self._goal, found)
        return self._directly("exit probability", solver, times, wanted, at_once, self._whole)

    def mean_exit_time(self) -> Estimate:
        """The mean time until the process is absorbed or killed.

        Returns
        -------
        Estimate
            A scalar, which is infinite if the process may survive for ever.
        """
        solver, forever = partial(direct.mean_exit_time, self._own, self._goal), np.array(np.inf)
        return self._directly(
            "mean exit time", lambda _: solver(), forever, np.array(self._first_wall is None)
        )

    def stationary_density(self, x: ArrayLike) -> Estimate:
        """The density to which the process settles, scaled to a mass of 1.

        Parameters
        ----------
        x : array_like
            Positions, which in two dimensions end in an axis of length 2.

        Returns
        -------
        Estimate
            The density at each position.

        Raises
        ------
        ValueError
            If there is no such density, as when a wall absorbs. The message says why.

        Examples
        --------
        This process settles to a standard normal law:

        >>> problem = fp.Problem((-np.inf, np.inf), start=1, drift=lambda x: -x, diffusion=2)
        >>> print(f"{fp.solve(problem).stationary_density(0.0).value:.6f}")
        0.398942
        """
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
        """The slowest rates at which the density decays: the least eigenvalues of minus the generator.

        A zero eigenvalue is left out. A current round a ring, or a rotation, can make eigenvalues complex.
        Their real parts are then given, so each conjugate pair appears twice.

        Parameters
        ----------
        count : int
            The number of rates, from 1 to 100.

        Returns
        -------
        Estimate
            Rates per unit of time, in rising order, of shape (count,).

        Examples
        --------
        >>> fp.solve(fp.Problem((0, np.pi), start=1, diffusion=2)).decay_rates(3).value.round(6).tolist()
        [1.0, 4.0, 9.0]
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
        """The mean of f(X(t)), in which the paths that were absorbed or killed count as 0.

        Divide by `survival` for the mean among the survivors. With interest as the killing rate, the result
        is the price of the payoff ``f``.

        Parameters
        ----------
        f : callable
            A function ``f(x)`` or ``f(x, y)`` of arrays. It may have kinks and jumps.
        t : array_like
            Positive times. ``np.inf`` gives the mean under the stationary density.

        Returns
        -------
        Estimate
            The integral of ``f`` against the density, in the shape of ``t``.

        Examples
        --------
        A call with a strike of 100 that is knocked out at 80 and at 120:

        >>> stock = fp.Problem((80, 120), start=100, diffusion=lambda s: (0.2 * s) ** 2, killing=0.05)
        >>> print(f"{fp.solve(stock).expectation(lambda s: np.maximum(s - 100, 0), 1.0).value:.4f}")
        0.9955
        """
        if not callable(f):
            raise ValueError(f"expectation needs a function of the position, not {f!r}")
        times = self._times(t, allow_forever=True)
        solver = partial(direct.expectation, self._own, self._goal, partial(sample, f, "the payoff", 0))
        return self._directly("expectation", solver, times, (times > 0) & (self._first_wall is None))

    def plot_density(self, t: ArrayLike, *, x: ArrayLike | None = None) -> Figure:
        """Draw the density over time: a map of time and position, or for a rectangle a panel at each time.

        Parameters
        ----------
        t : array_like
            The times to draw. On an interval, a single time draws all times up to it.
        x : array_like, optional
            The range of positions, shaped like a domain. By default it is where the probability lies.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.
        """
        return pictures.density_figure(self._sketch, self._times(t), x)

    def plot_flux(self, t: ArrayLike) -> Figure:
        """Draw the density of the time of first passage through each wall that lets probability out.

        Parameters
        ----------
        t : array_like
            The times to draw. A single time draws all times up to it.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.
        """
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
        """The derivative of the `density` with respect to the positions of walls.

        Moving a wall changes which paths survive, so these derivatives give the law of a path's extremes.

        Parameters
        ----------
        x, t : array_like
            Positions and positive times, as for `density`.
        walls : str or sequence of str
            The names of one to four walls, which must be finite and stand still. A name may be repeated.
        scheme : {"analytic", "mixed", "finite-difference"}
            ``"analytic"`` differentiates the method's own expansion exactly. ``"finite-difference"`` takes
            central differences, and is the only choice for a problem that is not plain (see `solve`).
            ``"mixed"`` is Dinolov's scheme: analytic in the first half of the walls, and differences in the
            rest.
        halvings : int
            Differences take the step ``(least width) / (100 * 2**halvings)``. It may be from -3 to 40.

        Returns
        -------
        Estimate
            The derivative, in the shape to which positions and times broadcast.

        Examples
        --------
        >>> solution = fp.solve(fp.Problem((-0.5, 1), start=0))
        >>> print(f"{solution.wall_derivative(0.3, 1.0, 'high').value:.6f}")
        0.252575
        """
        names = [walls] if isinstance(walls, str) else list(walls)
        if not 1 <= len(names) <= 4:
            raise ValueError("name between one and four walls to differentiate by")
        return self._at_points(x, t, names, self._differentiator(scheme, halvings))

    def joint_density(
        self, close: ArrayLike, t: ArrayLike, *, scheme: Scheme = "analytic", halvings: int = 6
    ) -> Estimate:
        """The joint density of a bar that closes at ``close``, with its low and its high on the walls.

        The bar opens at the problem's start, and every wall must absorb. With p the `density`, the result is
        -d2p / (dlow dhigh), or in two dimensions the fourth derivative of p, once by each wall.

        Parameters
        ----------
        close : array_like
            The positions at the end of the bar, which in two dimensions end in an axis of length 2.
        t : array_like
            The length of the bar.
        scheme : {"analytic", "mixed", "finite-difference"}
            How the derivative is taken; see `wall_derivative`.
        halvings : int
            Differences take the step ``(least width) / (100 * 2**halvings)``.

        Returns
        -------
        Estimate
            The density, not its logarithm, in the shape to which closes and times broadcast. A truncated
            expansion can come out negative, and ``.log()`` of the result is then NaN.

        Examples
        --------
        >>> solution = fp.solve(fp.Problem((-0.5, 1), start=0))
        >>> print(f"{solution.joint_density(0.3, 1.0).log().value:.6f}")
        -1.127360
        >>> print(f"{fp.ochl_logpdf(0.3, -0.5, 1.0, sigma=1.0):.6f}")
        -1.127360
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
    def _sketch(self) -> Solution:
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
