"""Sums of Gaussians between two sets of points, compiled."""

import math

import numpy as np

from estimators.core.arrays import Floats
from fokkerplanck.compiled import exp, kernel


@kernel
def gauss_sum(sources: Floats, masses: Floats, targets: Floats, sd: float, reach: float) -> Floats:
    """Row by row, the density at ``targets`` of normals with this ``sd`` around ``sources``."""
    total = np.zeros(targets.shape)
    rate, scale = -0.5 / sd**2, 1 / (sd * math.sqrt(2 * math.pi))
    for row in range(len(masses)):
        low, high = math.inf, -math.inf
        for j in range(masses.shape[1]):
            if masses[row, j] > 0:
                low, high = min(low, sources[row, j] - reach * sd), max(high, sources[row, j] + reach * sd)
        first, stop = targets.shape[1], 0
        for i in range(targets.shape[1]):
            if low < targets[row, i] < high:
                first, stop = min(first, i), i + 1
        near, sums = targets[row, first:stop], total[row, first:stop]
        for j in range(masses.shape[1]):
            if masses[row, j] > 0:
                centre, height = sources[row, j], scale * masses[row, j]
                for i in range(len(near)):
                    sums[i] += height * exp(rate * (near[i] - centre) ** 2)
    return total
