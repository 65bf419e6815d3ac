"""Solve at two resolutions, and refine the mesh where the solution is rough until they agree.

The coarser solution has a lower degree, fewer stages, looser time steps, nearer cuts and wider strips. So one
comparison shows every kind of error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from fokkerplanck.compiled import one_blas_thread
from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.line import Line
from fokkerplanck.solvers.elements.mesh import Mesh, Survey
from fokkerplanck.solvers.elements.operator import Stalled
from fokkerplanck.solvers.elements.plane import Plane
from fokkerplanck.solvers.elements.space import Space
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Terms, UnsupportedError

SAFETY = 2.0
_SPLIT = {1: 0.01, 2: 0.1}  # by dimension: elements this near to the roughest are split
_CHANCE = 3e-3  # of the allowed error: a closer agreement may be luck
_PATIENCE = 3  # rounds without progress
_MOST_NODES = {1: 12_000, 2: 50_000}  # by dimension: what takes some seconds
_HIGHEST_DEGREE = 64


@dataclass(frozen=True)
class Resolution:
    degree: int
    stages: int
    tolerance: float
    """Of a time step, or of a Krylov space."""
    floor: float = 1.0
    """Where the probability is below this share of the whole, it is held to an absolute error."""
    steps: int | None = None

    def coarser(self) -> "Resolution":
        lower = max(self.degree - 2 - self.degree // 16, 1)
        return replace(self, degree=lower, stages=self.stages - 1, tolerance=1.5 * self.tolerance)


@dataclass(frozen=True)
class Goal:
    tolerance: float
    terms: Terms | None = None
    """Fixes the degree, and leaves the first mesh as it is."""
    steps: int | None = None
    floor: float = 1.0
    """The smallest answer that is to have its digits, as a share of the natural size."""
    way: Literal["plain", "gaussian", "contour"] = "plain"
    """With the start's Gaussian taken out, or through the Laplace transform, all values have their digits."""
    rounds: int = 12
    follows_decay: bool = True
    """Whether time steps keep the digits of a solution that has all but died out."""

    @property
    def layered(self) -> bool:
        return self.way == "gaussian"

    @property
    def aim(self) -> float:
        """The tolerance. One that only silences warnings still gets a usable answer."""
        return min(self.tolerance, 1e-3)

    @property
    def target(self) -> float:
        """What the first resolution aims at."""
        return (
            1e-9 if self.terms else min(max(self.tolerance * (1 if self.way == "plain" else 3), 1e-12), 1e-4)
        )


class Trial(NamedTuple):
    """What one resolution gives."""

    value: Array
    error: Array
    """All that it knows of: rounding, what crossed the cuts, and the last terms of its polynomials."""
    roughness: list[Array]
    cramped: bool = False
    """Whether so much crossed the cuts that they must move out."""


Run = Callable[[Mesh, Resolution], Trial]
Judge = Callable[[Trial, Trial], tuple[Estimate, Array]]
"""From the finer and the coarser trial to the answer, and the error that is allowed."""


def space_on(survey: Survey, mesh: Mesh, degree: int, closed: bool = False) -> Space:
    return (Line if survey.problem.dimension == 1 else Plane)(
        survey.problem, survey.classes, mesh, degree, closed
    )


def refine(survey: Survey, goal: Goal, run: Run, judge: Judge, points: Array) -> Estimate:
    """An answer for each row of ``points``, which has no columns unless they are densities.

    Answers that could not be had at all are NaN, with an infinite error.
    """
    count = len(points)
    dimension, digits = survey.problem.dimension, -math.log10(goal.target)
    degree = round(digits) + 6 if dimension == 1 else max(round(digits) + 2, 7)
    stages = round(digits / 2) + (4 if dimension == 1 else 2)
    resolution = Resolution(degree, stages, 2 * goal.target, goal.floor, goal.steps)
    action = min(12 - math.log(goal.target * goal.floor), 800)
    depth = goal.target / 100 if dimension == 1 else goal.target**0.75
    mesh = survey.mesh(degree, goal.target, action, depth, goal.layered)
    if goal.terms:
        resolution = replace(resolution, degree=max(goal.terms) // (2 * dimension) + 1)
        if resolution.degree > _HIGHEST_DEGREE or not _affordable(mesh, resolution.degree):
            raise UnsupportedError(f"{max(goal.terms)} terms on each element take too long; use fewer terms")
    if goal.steps:
        resolution = replace(resolution, stages=3)  # of order 5, so that the error shows above rounding
    while resolution.degree > 3 and not _affordable(mesh, resolution.degree):
        resolution = replace(resolution, degree=resolution.degree - 1)
    best, shortfalls = Estimate(np.full(count, np.nan), np.full(count, np.inf)), []
    for _ in range(goal.rounds):
        try:
            with one_blas_thread(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                fine = run(mesh, resolution)
                result, allowed = judge(fine, run(mesh.trimmed(), resolution.coarser()))
                error = np.where(np.isnan(result.error) | (resolution.degree < 3), np.inf, result.error)
                if not goal.terms:
                    error += np.where(np.isfinite(allowed), _CHANCE * allowed.clip(0), 0)
                shortfall = np.where(error <= allowed, 0, np.nan_to_num(error / allowed, nan=np.inf))
        except Stalled:
            shortfalls.append(np.inf)
            mesh = mesh.bisected([np.ones(len(edges) - 1) for edges in mesh.edges], 1.0)
            if (
                goal.terms
                or goal.layered
                or shortfalls.count(np.inf) > 4 - 2 * dimension
                or not _affordable(mesh, resolution.degree)
            ):
                break
            continue
        kept = (error <= 3 * best.error) | (error <= allowed) & np.isfinite(error)
        best.value[kept], best.error[kept] = result.value[kept], error[kept]
        if goal.way == "contour":  # where its sum cancels, more elements do not help
            shortfall[fine.error > allowed] = 0
        if goal.terms or not shortfall.any():
            break
        shortfalls.append(
            np.log(shortfall.clip(1, 1e300)).sum() / np.count_nonzero(shortfall)
            + np.log(np.count_nonzero(shortfall))
        )
        if (
            len(shortfalls) > _PATIENCE
            and not fine.cramped
            and min(shortfalls[-_PATIENCE:]) > min(shortfalls[:-_PATIENCE]) - 0.5
        ):
            break
        if dimension == 1 or not fine.cramped:
            limit = _SPLIT[dimension] * max(own.max() for own in fine.roughness)
            if dimension == 1:  # where elements are cheap
                limit = min(limit, 100 * goal.target)
            for own, edges, x in zip(fine.roughness, mesh.edges, points[shortfall > 0].T, strict=False):
                own[np.searchsorted(edges[1:-1], x)] = np.inf
            mesh = mesh.bisected(fine.roughness, limit)
            resolution = replace(
                resolution, tolerance=max(resolution.tolerance / (8 if dimension == 1 else 3), 1e-13)
            )
        if mesh.retreats and not goal.layered and (fine.cramped or len(shortfalls) > 1):
            action, depth = action * (3 if fine.cramped else 1.3), depth / 4 ** (3 - dimension)
            mesh = mesh.within(survey.mesh(degree, goal.target, action, depth))
        if dimension > 1 and len(shortfalls) % 2 and _affordable(mesh, resolution.degree + 1):
            resolution = replace(resolution, degree=resolution.degree + 1)
        if not _affordable(mesh, resolution.degree):
            break
    return best


def _affordable(mesh: Mesh, degree: int) -> bool:
    return math.prod((len(edges) - 1) * degree for edges in mesh.edges) <= _MOST_NODES[len(mesh.edges)]
