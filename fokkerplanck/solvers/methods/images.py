"""The method of images: Gaussians at the start's reflections in the walls."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, log_ndtr

from fokkerplanck.solvers.interface.estimate import EPSILON, Array, Estimate
from fokkerplanck.solvers.interface.method import Evaluator, Method, Query, Terms
from fokkerplanck.solvers.methods.separable import is_separable, multiply, prepare_axes
from fokkerplanck.solvers.problem.statement import Problem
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
