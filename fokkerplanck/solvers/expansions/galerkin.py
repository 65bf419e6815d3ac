"""The Galerkin method, for any basis."""

from contextlib import nullcontext
from functools import cached_property, lru_cache, partial

import numpy as np

from fokkerplanck.compiled import one_blas_thread
from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.expansions.bases import Basis, Bernstein
from fokkerplanck.solvers.expansions.budget import require_affordable, unknowns
from fokkerplanck.solvers.expansions.false_agreement import FineSamples, after_discord, has_slow_times
from fokkerplanck.solvers.expansions.graded import graded_for
from fokkerplanck.solvers.expansions.many_times import through_time_nodes
from fokkerplanck.solvers.expansions.refinement import RUNG, at_resolution, refine, rung_for
from fokkerplanck.solvers.expansions.system import System, uses_spectrum
from fokkerplanck.solvers.expansions.windows import in_windows
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.interface.separable import is_separable, multiply, prepare_axes
from fokkerplanck.solvers.interface.tolerance import typical_diffusion
from fokkerplanck.solvers.problem.statement import Problem

_QUICK = 200  # unknowns that cost little to try first
_WORTH_THREADS = 1024  # unknowns


class Galerkin(Method):
    """Expand the density in a basis along each normalised axis, and solve exactly in time."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.name = basis, basis.name

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        if is_separable(problem):
            return partial(multiply, prepare_axes(self, problem, terms, tolerance))
        whole = _Expansions(self, problem)
        if terms is not None:
            require_affordable(whole.basis, terms)
            return lambda query: at_resolution(whole, problem, query, terms)

        def adaptive(part: Problem, query: Query) -> Estimate:
            if part is problem:
                return whole.refined(query, tolerance)
            return _Expansions(self, part).refined(query, tolerance / 2)  # the window has an error of its own

        evaluate: Evaluator = partial(adaptive, problem)
        if problem.has_point_start:
            evaluate = partial(in_windows, adaptive, problem, tolerance=tolerance)
        return partial(through_time_nodes, problem, tolerance, evaluate)


class _Expansions:
    """A problem at any resolution. The latest systems are kept for further queries."""

    def __init__(self, method: Galerkin, problem: Problem) -> None:
        graded = graded_for(problem) if isinstance(method.basis, Bernstein) else None
        self.method, self.problem, self.basis = method, problem, graded or method.basis
        self._system = lru_cache(maxsize=12)(partial(System, problem, self.basis))

    @cached_property
    def _samples(self) -> FineSamples:
        return FineSamples(self.problem)

    def __call__(self, terms: Terms, query: Query) -> Estimate:
        if query.quantity == "density" and not self.problem.has_point_start:
            absorbing = {wall for wall in query.walls if self.problem.absorbing[wall.axis][wall.side]}
            if len(absorbing) < len(query.walls):
                self.method.refuse(
                    "differentiates a start density once by each absorbing wall and no further; "
                    "use scheme='finite-difference'"
                )
        with one_blas_thread() if unknowns(self.basis, terms) <= _WORTH_THREADS else nullcontext():
            return self._system(terms)(query)

    def finest(self, terms: Terms) -> Array:
        return self.problem.widths * [axis.finest for axis in self._system(terms).axes]

    def blind(self, terms: Terms, fewer: Terms, query: Query) -> Mask:
        fine = self._system(terms)
        if self._samples.missed_by(fine.axes):
            return np.ones(len(query.times), dtype=bool)
        if not has_slow_times(self.problem, query.times):
            return np.zeros(len(query.times), dtype=bool)
        with one_blas_thread():
            return after_discord(self.problem, query.times, fine.moments, self._system(fewer).moments)

    def refined(self, query: Query, tolerance: float) -> Estimate:
        problem, most = self.problem, self._most_unknowns(query)
        first = np.full(problem.dimension, 12.0)
        if problem.has_point_start:  # resolve the Gaussian of the earliest time
            deviations = problem.widths / np.sqrt(typical_diffusion(problem) * query.times.min())
            share = 0.7 if query.quantity == "density" else 0.45  # integrals converge sooner than values
            first += share * np.minimum(deviations, 24) * np.sqrt(-np.log(np.clip(tolerance, 1e-16, 1e-2)))
        rungs = [rung_for(count) for count in first]
        while problem.dimension == 1 and self.basis.size(round(RUNG ** rungs[0])) > _QUICK:
            rungs[0] -= 1
        return refine(
            self, problem, query, tolerance, rungs, lambda terms: unknowns(self.basis, terms) <= most
        )

    def _most_unknowns(self, query: Query) -> float:
        """What takes a few seconds. Squaring costs three times as much for each wall derivative."""
        if uses_spectrum(self.problem, self.basis):
            return 2048
        derivatives = len(query.walls) if query.quantity == "density" else 0
        return (660 if self.problem.dimension == 1 else 1024) / 3 ** (derivatives / 3)
