"""Normalising and resampling."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel

Indices = NDArray[np.intp]


class Extinct(ArithmeticError):
    """Every particle has weight zero."""


@dataclass(frozen=True)
class Weights:
    """Weights that sum to 1, with their logarithms."""

    values: Floats
    logs: Floats

    @classmethod
    def equal(cls, particles: int) -> "Weights":
        return cls(np.full(particles, 1 / particles), np.full(particles, -math.log(particles)))

    @property
    def effective_size(self) -> float:
        """1 / sum(w^2): the number of equally weighted particles that would be as accurate."""
        return float(1 / (self.values @ self.values))

    def times(self, log_factors: Floats) -> tuple["Weights", float]:
        """The weights multiplied by exp(log_factors), and the logarithm of the factors' weighted mean."""
        logs = self.logs + log_factors
        peak = logs.max()
        if not math.isfinite(peak):
            raise Extinct
        logs -= peak
        values = np.exp(logs)
        total = values.sum()
        values *= 1 / total
        logs -= math.log(total)
        return Weights(values, logs), float(peak + math.log(total))


@kernel
def systematic(weights: Floats, uniform: float) -> Indices:
    """Sorted ancestors, among which particle i appears N w[i] times on average, and within 1 of that."""
    size = len(weights)
    # Each particle marks where its copies end; counting the marks needs no unpredictable branch.
    marks = np.zeros(size + 1, np.intp)
    last = size - 1
    while weights[last] == 0:
        last -= 1
    below = 0.0
    for i in range(last):
        below += weights[i]
        marks[np.uint64(min(int(below * size + uniform), size))] += 1
    for i in range(1, size):
        marks[i] += marks[i - 1]
    return marks[:size]
