"""Thin features of a coefficient, which fall between the quadrature nodes of every resolution compared."""

import numpy as np

from fokkerplanck.solvers.accuracy.tolerance import typical_diffusion
from fokkerplanck.solvers.interface.estimate import Array, Indices
from fokkerplanck.solvers.problem.statement import Problem

_FINE = (np.arange(4096) + 0.5) / 4096
_NEGLIGIBLE = 1e-9  # of a dimensionless coefficient, or of 1: a smaller departure may be rounding


def hides_a_feature(problem: Problem, nodes: Array) -> bool:
    """Whether a coefficient on an interval strays, between two nodes on [0, 1], further than they suggest.

    A function that the nodes resolve leaves the range of two neighbours by less than the steps beside them.
    """
    if problem.dimension > 1 or problem.has_constant_coefficients:
        return False
    # Each node goes before the fine points that follow it, so that no gap is empty.
    places = np.searchsorted(_FINE, nodes)
    positions = problem.domain[0, 0] + problem.widths[0] * np.insert(_FINE, places, nodes)
    starts = places + np.arange(len(nodes))
    diffusion = typical_diffusion(problem)[0]
    if callable(problem.diffusion) and _strays(problem.diffusion_on([positions])[0, 0] / diffusion, starts):
        return True
    return _strays(problem.drift_on([positions])[0] * (problem.widths[0] / diffusion), starts)


def _strays(samples: Array, starts: Indices) -> bool:
    seen = samples[starts]
    steps = np.abs(np.diff(seen, prepend=seen[0], append=seen[-1]))
    allowed = steps[:-2] + 2 * steps[1:-1] + steps[2:] + _NEGLIGIBLE * (1 + np.abs(seen[:-1]))
    spans = np.maximum.reduceat(samples, starts) - np.minimum.reduceat(samples, starts)
    return bool((spans[:-1] > allowed).any())
