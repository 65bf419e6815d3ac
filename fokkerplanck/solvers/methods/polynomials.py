"""The Galerkin methods: one expansion for the whole domain, elements, and the default's choice of them."""

from functools import partial

import numpy as np

from fokkerplanck.solvers.arrays import Indices
from fokkerplanck.solvers.elements.evolution import Request
from fokkerplanck.solvers.elements.refinement import Goal
from fokkerplanck.solvers.elements.transient import answer, sharpen
from fokkerplanck.solvers.expansions.bases import Basis, Bernstein
from fokkerplanck.solvers.expansions.galerkin import Galerkin
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms, UnsupportedError, select
from fokkerplanck.solvers.interface.separable import is_separable, multiply, prepare_axes
from fokkerplanck.solvers.interface.tolerance import misses
from fokkerplanck.solvers.methods.images import Images
from fokkerplanck.solvers.methods.transfer import passage_density
from fokkerplanck.solvers.problem.feller import classify, lets_out
from fokkerplanck.solvers.problem.statement import Problem, extensions, with_kinds


class Elements(Method):
    """Piecewise polynomials. ``steps`` fixes the number of time steps, for a convergence table."""

    name = "elements"
    _solves_extensions = True

    def __init__(self, steps: int | None = None) -> None:
        self.steps = steps

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        if is_separable(problem):
            return partial(multiply, prepare_axes(self, problem, terms, tolerance))

        def evaluate(query: Query) -> Estimate:
            if _is_derivative(query):
                raise UnsupportedError(
                    "elements have no analytic wall derivatives, and this problem needs them; "
                    "use scheme='finite-difference'"
                )
            return answer(problem, _request(query), Goal(tolerance, terms, self.steps))

        return evaluate


class Expansion(Galerkin):
    """One basis for the whole domain. Its sums cancel in the tails, whose digits come from elsewhere."""

    def __init__(self, basis: Basis, fallback: Method | None = None) -> None:
        """The ``fallback`` is tried for the values that miss the tolerance."""
        super().__init__(basis)
        self.fallback = fallback

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        classes = classify(problem)
        barred = [wall for wall in classes if not lets_out(problem, classes, wall)]
        expansion = super().prepare(
            with_kinds(problem, dict.fromkeys(barred, "reflecting")), terms, tolerance
        )
        if terms is not None or is_separable(problem):
            return expansion

        def evaluate(query: Query) -> Estimate:
            result = expansion(query)
            if (
                _is_derivative(query)
                or not (rows := misses(problem, query, result, tolerance, digits=True)).any()
            ):
                return result
            if _has_images(problem) and not misses(problem, query, result, tolerance).any():
                _replace(result, np.flatnonzero(rows), Images().prepare(problem, None, tolerance), query)
            sharpen(problem, _request(query), Goal(tolerance), result)
            if self.fallback:
                rows = misses(problem, query, result, tolerance)
                _replace(result, np.flatnonzero(rows), self.fallback.prepare(problem, None, tolerance), query)
            return result

        return evaluate


class Polynomials(Method):
    """The default: one polynomial or transfer matrices where they are quick and sure, and else elements."""

    name = "bernstein"
    _solves_extensions = True

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        if is_separable(problem):
            return partial(multiply, prepare_axes(self, problem, terms, tolerance))
        elements = Elements().prepare(problem, terms, tolerance)
        if extensions(problem):
            return elements
        expansion = Expansion(Bernstein(), Elements()).prepare(problem, terms, tolerance)
        singular = problem.dimension == 1 and set(classify(problem).values()) != {"ordinary"}
        transfers = problem.dimension == 1 and problem.has_point_start and terms is None and not singular

        def evaluate(query: Query) -> Estimate:
            whole = problem.has_constant_coefficients or (terms is not None and not singular)
            if whole or _is_derivative(query):
                return expansion(query)
            if not (transfers and query.quantity == "flux"):
                return elements(query)
            result = passage_density(problem, query.walls[0], query.times)
            if (rows := misses(problem, query, result, Goal(tolerance).aim, digits=True)).any():
                rest = elements(select(query, rows))
                result.value[rows], result.error[rows] = rest.value, rest.error
            return result

        return evaluate


def _is_derivative(query: Query) -> bool:
    return query.quantity == "density" and bool(query.walls)


def _request(query: Query) -> Request:
    return Request(query.quantity, query.times, query.points, query.walls[0] if query.walls else None)


def _has_images(problem: Problem) -> bool:
    brownian = problem.dimension == 1 and problem.has_constant_coefficients and problem.has_point_start
    return brownian and (problem.all_walls_absorb or not problem.drift.any())


def _replace(result: Estimate, rows: Indices, evaluate: Evaluator, query: Query) -> None:
    """Take another method's values at those rows, where they are surer."""
    if len(rows):
        try:
            other = evaluate(select(query, rows))
        except UnsupportedError:
            return
        surer = other.error < result.error[rows]
        result.value[rows[surer]], result.error[rows[surer]] = other.value[surer], other.error[surer]
