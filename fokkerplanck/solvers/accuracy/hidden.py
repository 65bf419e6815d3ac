"""Thin features of a function, which fall between the quadrature nodes of every resolution compared."""

from collections.abc import Sequence

import numpy as np

from fokkerplanck.solvers.accuracy.tolerance import typical_diffusion
from fokkerplanck.solvers.assembly.axis import Axis
from fokkerplanck.solvers.assembly.spikes import FINE, strays
from fokkerplanck.solvers.interface.estimate import Array
from fokkerplanck.solvers.problem.coefficients import sample, stretched
from fokkerplanck.solvers.problem.statement import Problem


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
