"""Two ways in which resolutions can agree with each other and all be wrong.

A thin feature of a function can fall between the quadrature nodes of every resolution compared.

The rate of escape from a deep well is exponentially small, and too few terms overstate it by orders of
magnitude. At a late time every resolution has then lost its mass, or spread it over the wells, and they
agree. They disagree on when that happened, so their histories are compared.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.expansions.axis import Axis
from fokkerplanck.solvers.interface.tolerance import typical_diffusion
from fokkerplanck.solvers.problem.coefficients import sample, stretched
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.quadrature import FINE, strays

History = Callable[[Array], Array]
"""From increasing times to the mass and its first moments on the unit domain: shape (moments, times)."""

_TIME_RATIO = 4.0
_EARLIEST = 1 / 64  # of the time that diffusion takes to cross the domain
_DISCORD = 0.02  # of the mass at the start


def has_slow_times(problem: Problem, times: Array) -> bool:
    """Whether a well is possible, and any of the times is late enough to be misjudged by it."""
    if problem.has_constant_coefficients and (problem.all_walls_absorb or not problem.drift.any()):
        return False
    return bool(times.max() > _crossing_time(problem))


@np.errstate(over="ignore", invalid="ignore")
def after_discord(problem: Problem, times: Array, fine: History, coarse: History) -> Mask:
    """The late times that follow a disagreement between two resolutions on where the mass is."""
    crossing = _crossing_time(problem)
    count = math.ceil(math.log(times.max(), _TIME_RATIO) - math.log(_EARLIEST * crossing, _TIME_RATIO))
    probes = np.append(0, times.max() * _TIME_RATIO ** np.arange(-count, 1.0))
    history = fine(probes)
    agree = np.abs(history - coarse(probes)).max(axis=0) <= _DISCORD * np.abs(history[0]).max()
    return times > max(crossing, probes[1:][~agree[1:]].min(initial=np.inf))


def _crossing_time(problem: Problem) -> float:
    return float((problem.widths**2 / typical_diffusion(problem)).min())


class FineSamples:
    """A problem's functions on the `FINE` grid, to check each resolution's nodes against."""

    def __init__(self, problem: Problem) -> None:
        self._problem, grid = problem, [FINE[problem.dimension]] * problem.dimension
        self._coefficients = self._sample_coefficients(grid)
        # On an interval the start has a rule of its own, which seeks out its spikes.
        self._start = None if problem.has_point_start or problem.dimension == 1 else self._sample_start(grid)

    def missed_by(self, axes: Sequence[Axis]) -> bool:
        """Whether a coefficient or the start density has a feature that the axes' quadrature misses."""
        nodes = [axis.rule.nodes for axis in axes]
        pairs = zip(self._coefficients, self._sample_coefficients(nodes), strict=True)
        if any(strays(fine, seen, nodes, 1.0).any() for fine, seen in pairs):
            return True
        if self._start is None:
            return False
        nodes = [axis.fine_rule[0].nodes for axis in axes]
        return bool(strays(self._start, self._sample_start(nodes), nodes, self._start.max()).any())

    def _sample_coefficients(self, unit: Sequence[Array]) -> list[Array]:
        """Each entry of the coefficients that vary, without its dimensions."""
        problem, entries = self._problem, []
        if problem.has_constant_coefficients:
            return []
        grid, variances = stretched(problem.domain, unit), typical_diffusion(problem)
        if callable(problem.drift):
            scales = problem.widths / variances
            entries += [scale * entry for scale, entry in zip(scales, problem.drift_on(grid), strict=True)]
        if callable(problem.diffusion):
            diffusion, upper = (
                problem.diffusion_on(grid),
                zip(*np.triu_indices(problem.dimension), strict=True),
            )
            entries += [diffusion[i, j] / np.sqrt(variances[i] * variances[j]) for i, j in upper]
        return entries

    def _sample_start(self, unit: Sequence[Array]) -> Array:
        return sample(self._problem.start, "start", 0, stretched(self._problem.domain, unit))
