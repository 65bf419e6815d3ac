"""Inversion of the Laplace transform along a parabola through the saddle point."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Complexes, Floats

_POLE_ORDER = 9  # in z, on a narrow box: each wall raises the lowest eigenvalue's pole in s by one
_HIGHEST_POWER = 7  # of z far out: one for each wall, one for ds / dz, and two for ends next to walls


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
        """The shortest rule that reaches ``accuracy`` for all tours between these lengths, at each ``t``.

        The rule's error is the least, over real x on either side of w, of the integrand at x times
        exp(-2 pi |x - w| / step). The integrand is taken as a Gaussian tail times the worst power of x.
        """
        digits, root = -math.log(accuracy), np.sqrt(t)
        low, high = nearest / np.sqrt(2 * t), saddle(farthest, t)
        w = np.linspace((saddle(nearest, t) / root).min(), (high / root).max(), 33)[:, None]
        vertex = w * root
        miss = np.maximum(high - vertex, vertex - low)
        growth = _HIGHEST_POWER * np.log1p(np.sqrt(miss**2 + digits) / vertex)
        right = miss + np.sqrt(miss**2 + digits + growth)
        x = vertex * np.linspace(0.05, 0.95, 19)[:, None, None]
        rise = (x - farthest / np.sqrt(2 * t)) ** 2 - (high - farthest / np.sqrt(2 * t)) ** 2
        left = ((digits + rise + _POLE_ORDER * np.log(high / x)) / (2 * (vertex - x))).min(axis=0)
        step = (np.pi / (np.maximum(left, right) * root)).min(axis=1)
        count = (np.sqrt(miss**2 + digits + 3) / root).max(axis=1) / step
        best = count.argmin()
        return cls(w[best] + 1j * step[best] * (np.arange(math.ceil(count[best])) + 0.5), step[best], decay)

    @property
    def s(self) -> Complexes:
        return self.nodes**2 - self.decay

    def weights(self, t: float) -> Complexes:
        """The rule's weights, less the factor e^(st) at the parabola's vertex."""
        return 2 * self.step / np.pi * self.nodes * np.exp((self.nodes**2 - self.nodes[0].real ** 2) * t)

    def apparent_lengths(self, transform: Complexes, t: float) -> Floats:
        """The tours whose Gaussian tails have the slope that ``transform`` (nodes, ...) has at the vertex.

        Deep in a sharp corner a high power of z makes them much shorter than the true tours.
        """
        return math.sqrt(2) * np.maximum(self.nodes[0].real * t - self._slope(transform, t) / 2, 0.0)

    def invert(self, transform: Complexes, t: float) -> tuple[Floats, Floats]:
        """The log of the inverse of ``transform`` (nodes, ...), and the error that the sum itself reveals.

        That error is the last term, for the truncation; the rounding of terms that cancel; and twice the
        aliasing of a Gaussian with the slope that is found. Where the sum is not positive the log is NaN and
        the error infinite.
        """
        peak, weights = self.nodes[0].real ** 2, self.weights(t)
        total = np.tensordot(weights, transform, axes=1).real
        doubts = np.abs(weights) * np.append(np.full(len(weights) - 1, 1e-12), 0.1)
        area = np.abs(weights[0] * transform[0]) * math.sqrt(math.pi / t) / self.step
        clearance = 2 * np.pi / self.step - np.abs(self._slope(transform, t))
        aliasing = 2 * area * np.exp(self.step**2 * t / 4 - clearance**2 / (4 * t))
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(
                total > 0, (np.tensordot(doubts, np.abs(transform), 1) + aliasing) / total, np.inf
            )
            return np.log(np.where(total > 0, total, np.nan)) + (peak - self.decay) * t, error

    def _slope(self, transform: Complexes, t: float) -> Floats:
        """The derivative in z of the integrand's log at the vertex, from its phase. It is 0 at a saddle."""
        return np.angle(self.weights(t)[0] * transform[0]) / self.nodes[0].imag
