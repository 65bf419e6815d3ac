"""The sampler of Byun, Hyun and Sung: one bar's volatility at a time, then the parameters given the path."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.inference.mcmc.approximation import Approximation
from estimators.inference.mcmc.path_density import PathDensity, log_sigma_of
from estimators.inference.mcmc.sampler import PathSampler


class SingleSiteSampler(PathSampler):
    """The approximation only supplies the first path and the size of the random-walk steps."""

    carries_path = False

    def __init__(self, density: PathDensity, approximation: Approximation) -> None:
        super().__init__(density)
        self._approximation, self.moves = approximation, len(density.model.free)

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        law, factors = self._approximation.at(params), self.density.factors
        self.path = law.colour(rng.standard_normal((count, self.density.bars, factors)))
        self._strides = 2.4 / math.sqrt(factors) * law.site_spreads(factors)
        self._observed = self.density.observed(log_sigma_of(self.path), params)
        self._terms = np.empty_like(self._observed)

    def retune(self, params: Params) -> None:
        """It does not adapt."""

    def attempt(self, params: Params) -> Floats:
        latent, observed = self.density.latent(self.path, params), self._observed
        if self.density.observed_by:
            observed = self.density.observed(np.broadcast_to(log_sigma_of(self.path), latent.shape), params)
        self._latest = observed, observed + latent
        return self._latest[1].sum(axis=1)

    def keep(self, accepted: NDArray[np.bool_]) -> None:
        self._observed[accepted], self._terms[accepted] = (array[accepted] for array in self._latest)

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """The even bars are independent given the odd ones, so each half steps at once."""
        for first in (0, 1):
            sites, path = np.s_[:, first::2], self.path.copy()
            path[sites] += self._strides[sites] * rng.standard_normal(path[sites].shape)
            observed = self.density.observed(log_sigma_of(path), params)
            gains = observed + self.density.latent(path, params) - self._terms
            gains[:, :-1] += gains[:, 1:].copy()
            accepted = gains[sites] > -rng.exponential(size=gains[sites].shape)
            np.copyto(self.path[sites], path[sites], where=accepted[..., None])
            np.copyto(self._observed[sites], observed[sites], where=accepted)
            self._terms = self._observed + self.density.latent(self.path, params)
        return self._terms.sum(axis=1)
