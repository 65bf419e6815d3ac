"""The wall chain as a method of the solver layer."""

import numpy as np

from fokkerplanck.compiled import one_blas_thread
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.wall_chain.box import Box, Floats, gaps_between
from fokkerplanck.solvers.wall_chain.refinement import HIGHEST_DEGREE, LOWEST_DEGREE, refined_logpdf

_SMALLEST = np.finfo(float).smallest_subnormal


class WallChain(Method):
    """The joint density of the close and all four extremes, of two correlated Brownian motions.

    It needs constant coefficients, absorbing walls and a point start. ``tolerance`` is relative, and
    ``terms`` fixes the degree of the elements instead. Closes at one time share their factorisations.
    A density too small for a double misses the tolerance; `ochl2_logpdf` gives its log.
    """

    name = "exact"
    default_tolerance = 1e-4

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        if problem.dimension != 2 or not problem.has_constant_coefficients:
            self.refuse("is for two Brownian motions, so it needs two dimensions and constant coefficients")
        if not (problem.has_point_start and problem.all_walls_absorb):
            self.refuse("needs a point start and four absorbing walls")
        degree = None if terms is None else max(terms)
        if degree is not None and not LOWEST_DEGREE + 2 <= degree <= HIGHEST_DEGREE:
            self.refuse(f"takes a degree from {LOWEST_DEGREE + 2} to {HIGHEST_DEGREE} as terms, got {degree}")

        def evaluate(query: Query) -> Estimate:
            if not query.is_joint:
                self.refuse("gives only the joint density of the close and the extremes")
            logs, errors = np.empty((2, len(query.times)))
            for t in np.unique(query.times):
                rows = query.times == t
                with one_blas_thread():
                    logs[rows], errors[rows] = _at_time(problem, query.points[rows], t, tolerance, degree)
            density = np.exp(logs)
            settled = (errors == 0) | np.isinf(errors)
            rounding = np.where(np.isfinite(logs), _SMALLEST, 0.0)  # an underflow is not a true zero
            return Estimate(density, np.where(settled, 1.0, density) * errors + rounding)

        return evaluate


def _at_time(
    problem: Problem, closes: Floats, t: float, tolerance: float, degree: int | None
) -> tuple[Floats, Floats]:
    scale = np.sqrt(np.diag(problem.diffusion) * t)
    box = Box(tuple((problem.widths / scale).tolist()), float(problem.diffusion[0, 1] * t / scale.prod()))
    start, ends = (
        gaps_between(points, *problem.domain.T) / scale.repeat(2) for points in (problem.start, closes)
    )
    logs, errors = refined_logpdf(box, start, ends, tolerance, degree)
    tilt = (closes - problem.start - problem.drift * t / 2) @ np.linalg.solve(
        problem.diffusion, problem.drift
    )
    return logs + tilt - 3 * np.log(scale).sum(), errors
