"""Images for correlated axes: an approximation for short times, with a rigorous error bound."""

from functools import partial

import numpy as np

from fokkerplanck.solvers.interface.estimate import EPSILON, Array, Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.methods.images import Images, images, require_brownian
from fokkerplanck.solvers.methods.separable import factors, is_separable, prepare_axes
from fokkerplanck.solvers.problem.regions import marginal
from fokkerplanck.solvers.problem.statement import Problem


class ShortTimeImages(Method):
    """The free Gaussian times, for each axis, the chance that its bridge stays between its two walls.

    Each chance is exact, by images. The approximation is to multiply them as if they were independent,
    which is good until the walls of both axes are within reach. The error is Frechet's bound on the
    chance of both, given the chance of each.
    """

    name = "short-time-images"

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        require_brownian(self, problem)
        if problem.dimension == 1 or is_separable(problem):
            return Images().prepare(problem, terms, tolerance)
        if not problem.all_walls_absorb:
            self.refuse("needs absorbing walls when the axes are correlated; use 'bernstein'")
        return partial(self._evaluate, problem, prepare_axes(Images(), problem, None, tolerance))

    def _evaluate(self, problem: Problem, axes: list[Evaluator], query: Query) -> Estimate:
        if query.walls:
            self.refuse(
                "gives only the density and the survival when the axes are correlated; use 'bernstein'"
            )
        scale: Array
        if query.quantity == "survival":
            first, second = (factor.value for factor in factors(axes, query))
            scale = np.ones(len(query.times))
        else:
            first, second = (
                self._bridge(marginal(problem, i), query.points[:, i], query.times) for i in (0, 1)
            )
            scale = _gaussian(problem, query)
        both = first * second
        bound = np.maximum(np.minimum(first, second) - both, both - np.maximum(first + second - 1, 0))
        return Estimate(scale * both, scale * (np.abs(bound) + 64 * EPSILON))

    def _bridge(self, line: Problem, x: Array, times: Array) -> Array:
        direct, variance = (x - line.start[0]) ** 2, line.diffusion[0, 0] * times
        shares = (
            image.sign * np.exp((direct - (x - image.position) ** 2) / (2 * variance))
            for image in images(self, line, times.max())
        )
        return sum(shares, np.zeros(len(x)))


def _gaussian(problem: Problem, query: Query) -> Array:
    offset = query.points - problem.start - np.outer(query.times, problem.drift)
    distance = np.einsum("ni,ij,nj->n", offset, np.linalg.inv(problem.diffusion), offset)
    return np.exp(-distance / (2 * query.times)) / (
        2 * np.pi * query.times * np.sqrt(np.linalg.det(problem.diffusion))
    )
