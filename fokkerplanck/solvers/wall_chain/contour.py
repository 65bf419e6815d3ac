"""Inversion of the Laplace transform along a parabola through the saddle point."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Complexes, Floats


def saddle(distance: Floats | float, t: Floats | float) -> Floats:
    """sqrt((s + decay) t) where e^(st) F(s) is least along the real axis, for a tour of this length.

    The first term is that of a Gaussian tail. The second stands for the pole of order five at s = -decay.
    """
    return np.sqrt(np.square(distance) / (2 * t) + 4.0)


@dataclass(frozen=True)
class Contour:
    """The midpoint rule on s = z^2 - decay, z = w + iy, for y > 0. ``decay`` is the lowest eigenvalue."""

    nodes: Complexes
    step: float
    decay: float

    @classmethod
    def covering(cls, nearest: Floats, farthest: Floats, t: Floats, decay: float, accuracy: float) -> Self:
        """The shortest rule that reaches ``accuracy`` for all tours between these lengths, at each ``t``."""
        digits, root = -math.log(accuracy), np.sqrt(t)
        low, high = nearest / np.sqrt(2 * t), saddle(farthest, t)
        w = np.linspace((saddle(nearest, t) / root).min(), (high / root).max(), 33)[:, None]
        miss = np.maximum(high - w * root, w * root - low)
        gaussian = miss + np.sqrt(miss**2 + digits)
        poles = np.where(gaussian > w * root, (digits + high**2) / (2 * w * root), 0)
        step = (np.pi / (np.maximum(gaussian, poles) * root)).min(axis=1)
        count = (np.sqrt(miss**2 + digits + 3) / root).max(axis=1) / step
        best = count.argmin()
        return cls(w[best] + 1j * step[best] * (np.arange(math.ceil(count[best])) + 0.5), step[best], decay)

    @property
    def s(self) -> Complexes:
        return self.nodes**2 - self.decay

    def invert(self, transform: Complexes, t: float) -> tuple[Floats, Floats]:
        """The log of the inverse of ``transform`` (nodes, ...), and the error that the sum itself reveals.

        That error is the last term, for the truncation, and the rounding of terms that cancel. Where the
        sum is not positive the log is NaN and the error infinite.
        """
        peak = self.nodes[0].real ** 2
        weights = 2 * self.step / np.pi * self.nodes * np.exp((self.nodes**2 - peak) * t)
        total = np.tensordot(weights, transform, axes=1).real
        doubts = np.abs(weights) * np.append(np.full(len(weights) - 1, 1e-12), 0.1)
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(total > 0, np.tensordot(doubts, np.abs(transform), axes=1) / total, np.inf)
            return np.log(np.where(total > 0, total, np.nan)) + (peak - self.decay) * t, error
