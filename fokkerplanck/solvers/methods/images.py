"""The method of images: Gaussians at the start's reflections in the walls."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, log_ndtr

from fokkerplanck.solvers.arrays import EPSILON, Array
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.interface.separable import factors, is_separable, multiply, prepare_axes
from fokkerplanck.solvers.problem.statement import Problem, marginal
from fokkerplanck.solvers.problem.walls import outward

_MOST_SHELLS = 2000


class Images(Method):
    """Exact for constant coefficients and a point start. ``terms`` is the number of periods each way."""

    name = "images"

    def prepare(self, problem: Problem, terms: Terms | None, tolerance: float) -> Evaluator:
        require_brownian(self, problem)
        if is_separable(problem):
            return partial(multiply, prepare_axes(self, problem, terms, tolerance))
        if problem.dimension == 2:
            self.refuse(
                "is exact in two dimensions only at rho = 0, as a reflection reverses the correlation; "
                "'short-time-images' is an approximation"
            )
        if problem.drift.any() and not problem.all_walls_absorb:
            self.refuse("cannot combine a drift with a reflecting wall; use 'bernstein'")
        return partial(self._sum, problem, terms[0] if terms else math.inf)

    def _sum(self, problem: Problem, periods: float, query: Query) -> Estimate:
        value, error = np.zeros((2, len(query.times)))
        for image in images(self, problem, query.times.max()):
            term, exponent = _term(problem, image, query)
            kept = abs(image.period) <= periods
            value += term * kept
            error += np.abs(term) * (EPSILON * (8 + exponent) if kept else 1.0)
        return Estimate(value, error)


def require_brownian(method: Method, problem: Problem) -> None:
    if not problem.has_constant_coefficients:
        method.refuse("needs constant coefficients, since only then is an image a solution; use 'bernstein'")
    if not problem.has_point_start:
        method.refuse("needs a point to start from; use 'bernstein' or 'sine' for a density")


class Image(NamedTuple):
    period: int
    sign: int
    position: float
    slopes: tuple[int, int]
    """The derivatives of the position by the low and the high wall."""


def images(method: Method, problem: Problem, latest: float) -> Iterator[Image]:
    """Every image within twelve standard deviations of the nearest ones: the rest are below rounding."""
    low, width, start = problem.domain[0, 0], problem.widths[0], problem.start[0]
    shells = 2 + math.ceil(6 * math.sqrt(problem.diffusion[0, 0] * latest) / width)
    if shells > _MOST_SHELLS:
        method.refuse(f"would need {shells:,} reflections at t = {latest:g}; use 'sine' for long times")
    at_low, at_high = (-1 if absorbs else 1 for absorbs in problem.absorbing[0])
    for n in range(-shells, shells + 1):
        sign = (at_low * at_high) ** abs(n)
        yield Image(n, sign, start + 2 * n * width, (-2 * n, 2 * n))
        yield Image(n, sign * at_low, 2 * low - start + 2 * n * width, (2 - 2 * n, 2 * n))


def _term(problem: Problem, image: Image, query: Query) -> tuple[Array, Array]:
    """The image's share of the quantity, and the size of its exponent, by which rounding grows."""
    drift, diffusion, t = problem.drift[0], problem.diffusion[0, 0], query.times
    deviation = np.sqrt(diffusion * t)
    weight = drift * (image.position - problem.start[0]) / diffusion
    if query.quantity == "survival":
        low, high = (problem.domain[0, :, None] - image.position - drift * t) / deviation
        near, far = np.where(low > 0, [-low, -high], [high, low])  # the tail that does not cancel
        mass = np.exp(weight + log_ndtr(near)) - np.exp(weight + log_ndtr(far))
        return image.sign * mass, abs(weight) + deviation / problem.widths[0]
    x = problem.domain[query.walls[0]] if query.quantity == "flux" else query.points[:, 0]
    z = (x - image.position) / deviation
    exponent = (z - drift * t / deviation) ** 2 / 2
    gaussian = image.sign * np.exp(weight - exponent) / (deviation * math.sqrt(2 * math.pi))
    if query.quantity == "flux":
        factor = outward(query.walls[0]) * diffusion * z / (2 * deviation)
    else:
        order = len(query.walls)
        slope = math.prod(image.slopes[wall.side] for wall in query.walls)
        factor = slope * eval_hermitenorm(order, z) / deviation**order
    return factor * gaussian, abs(weight) + exponent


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
