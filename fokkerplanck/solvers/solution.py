"""``solve``, and the solution that it returns."""

import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.errors import ConvergenceWarning
from fokkerplanck.solvers.arrays import Array, Mask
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
from fokkerplanck.solvers.interface.tolerance import misses
from fokkerplanck.solvers.methods.choice import MethodLike, as_method
from fokkerplanck.solvers.methods.differences import central_differences, step_size
from fokkerplanck.solvers.problem.statement import Problem, inside
from fokkerplanck.solvers.problem.walls import find_wall, walls_by_name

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
        ``"exact"`` gives the joint density of two correlated Brownian bars, and nothing else.
    terms
        The resolution, or one for each axis. By default it is raised until ``tolerance`` is met.
    tolerance
        A result whose error exceeds ``tolerance`` times its value raises a ``ConvergenceWarning``. Values in
        the tails are held to the quantity's natural size instead, except for the joint density. The default
        is 1e-8, or 1e-4 if the axes are correlated, as convergence is then slow. ``math.inf`` never warns.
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
        self._evaluate = self._prepare(problem)

    def density(self, x: ArrayLike, t: ArrayLike) -> Estimate:
        """The density at x of the paths that have not been absorbed by time t."""
        return self._at_points(x, t, (), self._evaluate)

    def survival(self, t: ArrayLike) -> Estimate:
        """The probability of not having been absorbed by time t."""
        times = self._times(t, allow_zero=self.problem.has_point_start)
        query = Query("survival", times.ravel(), np.empty((times.size, 0)))
        return self._answer(query, query.times > 0, times.shape, self._evaluate, elsewhere=1.0)

    def flux(self, wall: str, t: ArrayLike) -> Estimate:
        """The probability absorbed by a wall per unit of time: the density of first passage through it."""
        times = self._times(t, allow_zero=self.problem.has_point_start)
        found = find_wall(wall, self.problem.dimension)
        query = Query("flux", times.ravel(), np.empty((times.size, 0)), (found,))
        wanted = (query.times > 0) & self.problem.absorbing[found.axis][found.side]
        return self._answer(query, wanted, times.shape, self._evaluate)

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
        return self.method.prepare(problem, self.terms, self.tolerance)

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

    @staticmethod
    def _times(t: ArrayLike, allow_zero: bool = False) -> Array:
        times = np.asarray(t, dtype=float)
        if (bad := (times < 0) | np.isinf(times) | ((times == 0) & (not allow_zero))).any():
            raise ValueError(f"t must be positive and finite, not {times[bad].flat[0]:g}")
        return times

    def _at_points(self, x: ArrayLike, t: ArrayLike, names: Sequence[str], evaluate: Evaluator) -> Estimate:
        dimension, points, times = self.problem.dimension, np.asarray(x, dtype=float), self._times(t)
        if dimension == 1:
            points = points[..., None]
        elif points.shape[-1:] != (2,):
            raise ValueError(f"positions must end in an axis of length 2, but their shape is {points.shape}")
        shape = np.broadcast_shapes(points.shape[:-1], times.shape)
        points = np.broadcast_to(points, (*shape, dimension)).reshape(-1, dimension)
        walls = tuple(find_wall(name, dimension) for name in names)
        query = Query("density", np.broadcast_to(times, shape).ravel(), points, walls)
        return self._answer(query, inside(self.problem.domain, points), shape, evaluate, depth=4)

    def _answer(
        self,
        query: Query,
        wanted: Mask,
        shape: tuple[int, ...],
        evaluate: Evaluator,
        elsewhere: float = 0.0,
        depth: int = 3,
    ) -> Estimate:
        """Evaluate the wanted rows, and warn the caller, ``depth`` frames up, of inaccurate ones."""
        unknown = np.isnan([query.times, *query.points.T]).any(axis=0)
        value, error = np.where(unknown, np.nan, elsewhere), np.where(unknown, np.nan, 0.0)
        if (rows := wanted & ~unknown).any():
            asked = select(query, rows)
            result = evaluate(asked)
            value[rows], error[rows] = result.value, result.error
            if (missed := misses(self.problem, asked, result, self.tolerance)).any():
                worst = np.flatnonzero(missed)[np.argmax(result.error[missed])]
                warnings.warn(
                    f"method {self.method.name!r} missed the tolerance {self.tolerance:g} on "
                    f"{missed.sum()} of {len(missed)} values; "
                    f"the worst is {result.value[worst]:.6g} +- {result.error[worst]:.2g}",
                    ConvergenceWarning,
                    stacklevel=depth,
                )
        return Estimate(value.reshape(shape)[()], error.reshape(shape)[()])
