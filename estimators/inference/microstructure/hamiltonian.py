"""Moves of the path, the noise and the drift, with the efficient price integrated out.

Given the efficient price these could hardly move, since it reveals the noise and every squared return.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpttrf, dpttrs

from estimators.core.arrays import Floats, Params
from estimators.inference.microstructure.latent import Latent, Stage

_ACCEPTANCE = 0.8
_DURATION = 1.4  # near a quarter turn, after which a standard normal is independent of its start
_MOST_LEAPS = 40


class PathStage(Stage):
    """Moves the whole path by Hamiltonian Monte Carlo. The mass is the path's expected precision."""

    names = ("xi", "mu")
    moves = 2

    def __init__(self, latent: Latent) -> None:
        super().__init__(latent)
        self._stride, self.rates = len(latent.bars) ** -0.25, [1.0]

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._steps = self.latent.steps(self.latent.params)

    def attempt(self, params: Params) -> Floats:
        return self.latent.density(self.latent.path, self.merged(params), self._steps)[0]

    def keep(self, accepted: NDArray[np.bool_]) -> None:
        """An attempt leaves the path as it is."""

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        latent, params = self.latent, self.merged(params)
        self._steps = latent.steps(params)
        pivots, below = self._mass(params)
        path, start = latent.path, latent.density(latent.path, params, self._steps)
        normals = rng.standard_normal(path.size)
        momentum = np.sqrt(pivots) * normals
        momentum[1:] += below * momentum[:-1]
        # Strides of many sizes free a chain from a place where the curvature is unusual.
        strides = np.repeat(self._stride * rng.uniform(0.5, 1.3, len(path)), path.shape[1])
        height, slope = start
        for _ in range(min(math.ceil(_DURATION / self._stride), _MOST_LEAPS)):
            momentum += strides / 2 * slope.ravel()
            path = path + (strides * dpttrs(pivots, below, momentum)[0]).reshape(path.shape)
            height, slope = latent.density(path, params, self._steps)
            slope[np.isinf(height)] = 0  # the chains share one linear system, which a NaN would cross
            momentum += strides / 2 * slope.ravel()
        energy = (normals**2 - momentum * dpttrs(pivots, below, momentum)[0]).reshape(path.shape).sum(axis=1)
        accepted = height - start[0] + energy / 2 > -rng.exponential(size=len(path))
        latent.path = np.where(accepted[:, None], path, latent.path)
        self.rates.append(float(accepted.mean()))
        if tuning:
            gain = (self.rates[-1] - _ACCEPTANCE) / math.sqrt(8 + len(self.rates))
            self._stride = min(self._stride * math.exp(gain), 1.0)
        return np.where(accepted, height, start[0])

    def _mass(self, params: Params) -> tuple[Floats, Floats]:
        """L D L' of the prior's precision plus the bars' information."""
        (decay, weight), (known, information) = self._steps, self.latent.information()
        precision = weight**2 * (1 + known * (params["rho"] ** 2 / (1 - params["rho"] ** 2))[:, None])
        diagonal = (precision + information).ravel()
        diagonal[:-1] += (decay**2 * precision).ravel()[1:]
        return dpttrf(diagonal, -(decay * precision).ravel()[1:])[:2]
