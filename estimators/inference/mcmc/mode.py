"""Where the posterior is, and how wide: Newton's method on differences, many points to a call."""

from itertools import combinations

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.mcmc.sampler import Sampler, overflow_allowed
from estimators.inference.mcmc.space import Space

_STEP = 0.02
_ITERATIONS = 25
_STEP_FRACTIONS = np.array([1, 0.5, 0.2, 0.05])[:, None]
# No direction is taken as wider than 2, nor followed further in one step. Warm-up corrects the first.
_WIDEST = 2.0


class Surface:
    """The log posterior of the parameters, given the latent state of one chain."""

    def __init__(self, space: Space, sampler: Sampler, batch: int) -> None:
        self.space, self.sampler, self._batch = space, sampler, batch

    @overflow_allowed
    def __call__(self, points: Floats) -> Floats:
        heights = self.space.log_prior(points)
        inside = np.flatnonzero(np.isfinite(heights))
        for start in range(0, len(inside), self._batch):
            rows = inside[start : start + self._batch]
            heights[rows] += self.sampler.attempt(self.space.values(points[rows]))
        return heights

    def shape(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The height, the gradient, and the covariance that the curvature implies."""
        axes, (first, second) = np.eye(len(point)), np.triu_indices(len(point), 1)
        offsets = _STEP * np.array([*axes, *(a + b for a, b in combinations(axes, 2))])
        heights = self(point + np.vstack([np.zeros(len(point)), offsets, -offsets]))
        if not np.isfinite(heights).all():  # against a wall, from which warm-up must find the way
            return heights[0], np.zeros(len(point)), _STEP**2 * axes
        ahead, behind = heights[1:].reshape(2, -1)
        along, across = np.split((2 * heights[0] - ahead - behind) / _STEP**2, [len(point)])
        curvature = np.diag(along)
        curvature[second, first] = (across - along[first] - along[second]) / 2
        sizes, directions = np.linalg.eigh(curvature, "L")
        covariance = (directions / np.maximum(np.abs(sizes), _WIDEST**-2)) @ directions.T
        return heights[0], (ahead - behind)[: len(point)] / (2 * _STEP), covariance


def find_mode(surface: Surface) -> tuple[Floats, Floats]:
    """A point near the mode, and a covariance. The sampler is retuned on the way, so the surface shifts."""
    point = surface.space.start
    for _ in range(_ITERATIONS):
        surface.sampler.retune(surface.space.values(point))
        if not len(point):
            return point, np.empty((0, 0))
        height, slope, covariance = surface.shape(point)
        step = covariance @ slope
        trials = point + _STEP_FRACTIONS * step / max(1, np.abs(step).max() / _WIDEST)
        gains = surface(trials) - height
        if gains.max() > 0:
            point = trials[gains.argmax()]
        if not gains.max() > 0.1:
            break
    return point, covariance
