"""Solve at two resolutions, and refine the mesh where the solution is rough until they agree.

The coarser solution has a lower degree, fewer stages, looser time steps, nearer cuts and wider strips. So one
comparison shows every kind of error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from fokkerplanck.compiled import one_blas_thread
from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.line import Line
from fokkerplanck.solvers.elements.mesh import Mesh, first_mesh
from fokkerplanck.solvers.elements.operator import Stalled
from fokkerplanck.solvers.elements.plane import Plane
from fokkerplanck.solvers.elements.space import Space
from fokkerplanck.solvers.elements.survey import Survey
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Terms, UnsupportedError

SAFETY = 2.0
_STEP_SHARE = 0.07  # of the tolerance, for the finer solution's time steps, so that it is far the better one
_CHANCE = 0.01  # of the allowed error: a closer agreement may be luck
_RIPPLING = 1e-2  # a roughness above this spoils the solution in other elements too
_PATIENCE = 3  # rounds without progress
_MOST_NODES = {1: 12_000, 2: 50_000}  # by dimension: what takes some seconds
_MOST_WORK = 3e5  # nodes times steps on an interval, which takes some seconds; the tails get a tenth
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
    ends: Sequence[float] = ()
    """Of the coarser solution's time steps. With a stage more, they serve the finer one."""

    def coarser(self) -> "Resolution":
        lower = max(self.degree - 2 - self.degree // 16, 1)
        return replace(self, degree=lower, stages=self.stages - 1, tolerance=15 * self.tolerance)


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
        return 1e-9 if self.terms else min(max(self.tolerance, 1e-12), 1e-4)


class Trial(NamedTuple):
    """What one resolution gives."""

    value: Array
    error: Array
    """All that it knows of: rounding, what crossed the cuts, and the last terms of its polynomials."""
    roughness: list[Array]
    cramped: bool = False
    """Whether so much crossed the cuts that they must move out."""
    ends: Sequence[float] = ()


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
    plan, shortfalls = _Plan(survey, goal), []
    best = Estimate(np.full(len(points), np.nan), np.full(len(points), np.inf))
    for _ in range(1 if goal.terms else goal.rounds):
        try:
            with one_blas_thread(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                coarse = run(plan.mesh.trimmed(), plan.resolution.coarser())
                fine = run(plan.mesh, replace(plan.resolution, ends=coarse.ends))
                result, allowed = judge(fine, coarse)
        except Stalled:
            shortfalls.append(np.inf)
            if goal.layered or shortfalls.count(np.inf) > 2 or len(plan.mesh.edges) > 1 or not plan.halve():
                break
            continue
        error = np.where(np.isnan(result.error) | (plan.resolution.degree < 3), np.inf, result.error)
        if not goal.terms:
            error += np.where(np.isfinite(allowed), _CHANCE * allowed.clip(0), 0)
        error[np.isinf(result.value) & np.isfinite(error)] = 0  # as a density may be, on a singular wall
        kept = (error <= 3 * best.error) | (np.isfinite(error) & (error <= allowed))
        best.value[kept], best.error[kept] = result.value[kept], error[kept]
        missed = error > allowed
        if goal.way == "contour" and fine.roughness[0].max() < 1e-3:
            missed &= fine.error <= allowed  # where its sum cancels, more elements do not help
        if not missed.any():
            break
        shortfalls.append(np.log(error[missed].clip(max=1e300)).mean() + np.log(missed.sum()))
        earlier, lately = shortfalls[:-_PATIENCE], shortfalls[-_PATIENCE:]
        stuck = bool(earlier) and min(lately) > min(earlier) - 0.5 and not fine.cramped
        costly = plan.line and len(fine.ends) * plan.nodes > (
            _MOST_WORK if goal.floor == 1 else _MOST_WORK / 10
        )
        if stuck or costly or not plan.advance(fine, points[missed], len(shortfalls)):
            break
    return best


class _Plan:
    """The mesh and the resolution of the next round."""

    def __init__(self, survey: Survey, goal: Goal) -> None:
        self.survey, self.goal, self.line = survey, goal, survey.problem.dimension == 1
        digits = -math.log10(goal.target)
        # A time step costs the cube of the degree, so loose tolerances get no more than they need.
        degree = max(round(1.5 * digits) + 2, 11) if digits < 8 else round(digits) + 6
        self.degree = degree = degree if self.line else max(round(digits) + 2, 7)
        self.action = min(12 - math.log(goal.target) - math.log(goal.floor), 800)
        self.depth = goal.target / 100 if self.line else goal.target**0.75
        self.mesh = first_mesh(survey, degree, goal.target, self.action, self.depth, goal.layered)
        if goal.terms:
            degree = max(goal.terms) // (2 * survey.problem.dimension) + 1
            if degree > _HIGHEST_DEGREE or not _affordable(self.mesh, degree):
                raise UnsupportedError(
                    f"{max(goal.terms)} terms on each element take too long; use fewer terms"
                )
        while degree > 3 and not _affordable(self.mesh, degree):
            degree -= 1
        # A given number of steps gets three stages, of order 5, so that its error shows above rounding.
        stages = 3 if goal.steps else round(digits / 2) + (4 if self.line else 2)
        self.resolution = Resolution(
            degree, stages, _STEP_SHARE * goal.target * (1 + 14 * goal.layered), goal.floor, goal.steps
        )

    @property
    def nodes(self) -> int:
        return math.prod((len(edges) - 1) * self.resolution.degree for edges in self.mesh.edges)

    def halve(self) -> bool:
        self.mesh = self.mesh.bisected([np.ones(len(edges) - 1) for edges in self.mesh.edges], 1.0)
        return _affordable(self.mesh, self.resolution.degree)

    def advance(self, fine: Trial, doubtful: Array, rounds: int) -> bool:
        """Refine where the solution is rough and at the doubtful points. False if there is no room to."""
        mesh, degree, target = self.mesh, self.resolution.degree, self.goal.target
        worst = max(own.max() for own in fine.roughness)
        # An unresolved peak sends ripples everywhere, even across the cuts, so it is mended first.
        if self.line and self.goal.way == "plain" and self.goal.floor == 1 and worst > _RIPPLING:
            self.mesh = mesh.bisected(fine.roughness, worst / 3)
            return _affordable(self.mesh, degree)
        if self.line or not fine.cramped:
            # On an interval elements are cheap, so all that may matter are split at once.
            limit = min(worst / 100, 100 * target) if self.line else worst / 10
            for own, edges, x in zip(fine.roughness, mesh.edges, doubtful.T, strict=False):
                own[np.searchsorted(edges[1:-1], x)] = np.inf
            mesh = mesh.bisected(fine.roughness, limit)
        if mesh.retreats and not self.goal.layered and (fine.cramped or rounds > 1):
            self.action *= 3 if fine.cramped else 1.3
            self.depth /= 16 if self.line else 4
            mesh = mesh.within(first_mesh(self.survey, self.degree, target, self.action, self.depth, False))
        raised = degree + (not self.line and rounds % 2)
        for own_mesh, own_degree in (mesh, raised), (mesh, degree), (self.mesh, degree + 1):
            if _affordable(own_mesh, own_degree):
                self.mesh = own_mesh
                tolerance = max(self.resolution.tolerance / (8 if self.line else 3), 1e-13)
                self.resolution = replace(self.resolution, degree=own_degree, tolerance=tolerance)
                return True
        return False


def _affordable(mesh: Mesh, degree: int) -> bool:
    return math.prod((len(edges) - 1) * degree for edges in mesh.edges) <= _MOST_NODES[len(mesh.edges)]
