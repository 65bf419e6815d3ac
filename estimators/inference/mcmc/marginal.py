"""The sampler that integrates the path out, with the exact filter."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.inference.exact import likelihood_of, refine, tolerance
from estimators.inference.mcmc.sampler import Sampler
from estimators.inference.mcmc.smoothing import Smoothed, mixture_of
from estimators.inference.quadrature import OutOfReach

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_MOST_SMOOTHERS = 100


class MarginalSampler(Sampler):
    """It has no latent state, and so also serves observation-driven dynamics."""

    def __init__(self, model: StochasticVolatility) -> None:
        self.likelihood, self.level = likelihood_of(model), 0
        self.out_of_reach = 0
        """How many points were refused because the filter failed there."""
        self._draws: list[dict[str, float]] = []
        self._within = tolerance(len(model.bars))

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._logliks = np.empty(count)

    def retune(self, params: Params) -> None:
        """Take the coarsest level that the next one confirms."""
        finer, error = refine(self.likelihood, _floats_of(params, 0), self._within)
        self.level = max(finer - (error <= self._within), 0)

    def attempt(self, params: Params) -> Floats:
        count = max(map(np.size, params.values()))
        self._latest = np.array([self._loglik(_floats_of(params, row)) for row in range(count)])
        return self._latest

    def keep(self, accepted: NDArray[np.bool_]) -> None:
        self._logliks = np.where(accepted, self._latest, self._logliks)

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        return self._logliks.copy()

    def record(self, params: Params) -> None:
        self._draws += [_floats_of(params, row) for row in range(len(self._logliks))]

    def smoothed(self) -> Smoothed:
        chosen = _representatives(pd.DataFrame(self._draws), min(len(self._draws) // 8, _MOST_SMOOTHERS))
        mixed = mixture_of(self.likelihood.paths(self._draws[i], self.level).volatility for i in chosen)
        remark = f"proposals refused because they were beyond the filter's reach: {self.out_of_reach:,}"
        return replace(mixed, remarks=(remark,) * bool(self.out_of_reach))

    def _loglik(self, params: Params) -> float:
        try:
            return self.likelihood.loglik(params, self.level)
        except OutOfReach:
            self.out_of_reach += 1
            return -math.inf


def _floats_of(params: Params, row: int) -> dict[str, float]:
    """One chain's values."""
    return {name: float(value[row] if np.ndim(value) else value) for name, value in params.items()}


def _representatives(draws: pd.DataFrame, count: int) -> list[int]:
    """Rows chosen one by one so that their first two moments stay nearest to those of all (herding)."""
    scores = ((draws - draws.mean()) / draws.std()).loc[:, draws.nunique() > 1].to_numpy()
    features = np.hstack([scores, (scores**2 - 1) / 2])
    chosen: list[int] = []
    excess = np.zeros(features.shape[1])
    for _ in range(count):
        distances = ((features + excess) ** 2).sum(axis=1)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
        excess += features[chosen[-1]]
    return chosen
