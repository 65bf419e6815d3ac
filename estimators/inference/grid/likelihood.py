"""The grid filter as a `Likelihood`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.grid.lattice import lay_lattice, suggested_span
from estimators.inference.grid.paths import paths_of
from estimators.inference.grid.score import score
from estimators.inference.grid.sweep import Sweep
from estimators.inference.quadrature import LADDER
from estimators.results.paths import Paths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_LARGE_BYTES = 31 * 2**20

Pass = TypeVar("Pass")


class SweptLikelihood(ABC, Generic[Pass]):
    """Keeps its latest forward pass, which the gradient and the paths then walk back."""

    def __init__(self, model: StochasticVolatility) -> None:
        # Freeing one large array makes glibc keep freed memory. Otherwise it returns each pass's blocks
        # to the system, and a fifth of a fit goes on page faults.
        np.empty(_LARGE_BYTES, dtype=np.uint8)
        self._model, self._span = model, suggested_span(model.moves)
        self._latest: tuple[dict[str, float], int, Pass] | None = None

    def sweep(self, params: Params, level: int) -> Pass:
        if self._latest is None or self._latest[:2] != (params, level):
            self._latest = None  # frees its blocks before the next ones are made
            self._latest = (dict(params), level, self._new_sweep(params, level))
        return self._latest[2]

    @abstractmethod
    def _new_sweep(self, params: Params, level: int) -> Pass: ...


class GridLikelihood(SweptLikelihood[Sweep]):
    """For one random state, with or without white noise on top."""

    levels = len(LADDER)

    def loglik(self, params: Params, level: int) -> float:
        return self.sweep(params, level).loglik

    def gradient(self, params: Params, level: int) -> Floats:
        return score(self.sweep(params, level), self._model.free, self._model._observation_names)

    def paths(self, params: Params, level: int) -> Paths:
        return paths_of(self.sweep(params, level), self._model.bars)

    def _new_sweep(self, params: Params, level: int) -> Sweep:
        model, resolution = self._model, LADDER[level]
        lattice = lay_lattice(model.dynamics, model.moves, self._span, params, resolution)
        return Sweep(model.observation, model.dynamics, model.moves, params, lattice, resolution.reach)
