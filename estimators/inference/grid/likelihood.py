"""The grid filter as a `Likelihood`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Floats, Params
from estimators.inference.grid.lattice import LADDER, lay_lattice, suggested_span
from estimators.inference.grid.score import score
from estimators.inference.grid.summaries import paths_of
from estimators.inference.grid.sweep import Sweep
from estimators.results.paths import Paths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_LARGE_BYTES = 31 * 2**20


class GridLikelihood:
    """For one random state, with or without white noise on top."""

    levels = len(LADDER)

    def __init__(self, model: StochasticVolatility) -> None:
        # Freeing one large array makes glibc keep freed memory. Otherwise it returns each pass's blocks
        # to the system, and a fifth of a fit goes on page faults.
        np.empty(_LARGE_BYTES, dtype=np.uint8)
        self._model = model
        self._span = suggested_span(model.moves)
        self._observed_by = [parameter.name for parameter in model.observation.parameters(model.moves)]
        self._latest: tuple[dict[str, float], int, Sweep] | None = None

    def sweep(self, params: Params, level: int) -> Sweep:
        if self._latest is None or self._latest[:2] != (params, level):
            self._latest = None  # frees its blocks before the next ones are made
            model, resolution = self._model, LADDER[level]
            lattice = lay_lattice(model.dynamics, model.moves, self._span, params, resolution)
            sweep = Sweep(model.observation, model.dynamics, model.moves, params, lattice, resolution.reach)
            self._latest = (dict(params), level, sweep)
        return self._latest[2]

    def loglik(self, params: Params, level: int) -> float:
        return self.sweep(params, level).loglik

    def gradient(self, params: Params, level: int) -> Floats:
        return score(self.sweep(params, level), self._model.free, self._observed_by)

    def paths(self, params: Params, level: int) -> Paths:
        return paths_of(self.sweep(params, level), self._model.bars)
