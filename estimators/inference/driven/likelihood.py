"""Observation-driven dynamics as a `Likelihood`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.differences import by_differences
from estimators.inference.driven.state import state_path
from estimators.inference.quadrature import (
    LADDER,
    SHARPEST_BAR,
    log_evidence,
    normal_masses,
    scaled_density,
)
from estimators.inference.summaries import mean_and_interval, paths_from_table, score_returns
from estimators.results.paths import VOLATILITY_COLUMNS, Paths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_BARS_PER_BLOCK = 2048


def is_driven(model: StochasticVolatility) -> bool:
    """Whether the dynamics leave the state no noise of its own."""
    params = model._starting_values()
    mean, sd = model.dynamics.initial(params)
    driven = not np.any(model.dynamics.step(np.full((1, 1), mean), model.moves[:, None], params)[1])
    if driven and sd != 0:
        raise InputError("dynamics whose steps have a standard deviation of 0 must start with one of 0 too")
    if driven and model.second_factor == "ar1":
        raise InputError("observation-driven dynamics take factors=1 or second_factor='white', not 'ar1'")
    return driven


class DrivenLikelihood:
    """A `Likelihood` in which only the white noise, if there is any, needs integrating."""

    levels = len(LADDER)

    def __init__(self, model: StochasticVolatility) -> None:
        self._model, self._moves = model, model.moves[:, None]
        bars = len(model.moves)
        self._blocks = [slice(at, min(at + _BARS_PER_BLOCK, bars)) for at in range(0, bars, _BARS_PER_BLOCK)]

    def loglik(self, params: Params, level: int) -> float:
        path, noise = state_path(self._model.dynamics, self._model.moves, params), _noise_rule(params, level)
        return sum(self._weigh(rows, path, *noise, params)[1] for rows in self._blocks)

    def gradient(self, params: Params, level: int) -> Floats:
        objective = by_differences(lambda values: self.loglik({**params, **values}, level), self._model.free)
        return objective(dict(params))[1]

    def paths(self, params: Params, level: int) -> Paths:
        bars, path = self._model.bars, state_path(self._model.dynamics, self._model.moves, params)
        offsets, masses = _noise_rule(params, level)
        table, loglik = np.empty((len(bars), len(VOLATILITY_COLUMNS) + 2)), 0.0
        for rows in self._blocks:
            joint, part = self._weigh(rows, path, offsets, masses, params)
            predicted, persistent = np.broadcast_to(masses, joint.shape), np.exp(path[rows])
            laws = [
                mean_and_interval(law, offsets) if len(offsets) > 1 else (1, 1, 1)
                for law in (joint, predicted)
            ]
            # Later bars say nothing of this bar's noise, so smoothing changes nothing.
            factors = (*laws[0], *laws[0], *laws[1], 1)
            scores = score_returns(
                bars.moves[rows, None], predicted, path[rows, None] + offsets, params["mu"]
            )
            table[rows] = np.column_stack([*(persistent * factor for factor in factors), *scores])
            loglik += part
        return paths_from_table(loglik, table, bars.index, pd.DataFrame({"h": path[-1:], "weight": 1.0}))

    def _weigh(
        self, rows: slice, path: Floats, offsets: Floats, masses: Floats, params: Params
    ) -> tuple[Floats, float]:
        """The unnormalised law of each bar's noise given the bar, and the log-likelihood of these bars."""
        sigma = np.exp(path[rows, None] + offsets)
        density, peak = scaled_density(self._model.observation.logpdf(self._moves[rows], sigma, params), rows)
        joint = density * masses
        return joint, float(np.sum(log_evidence(joint.sum(axis=1), rows) + peak))


def _noise_rule(params: Params, level: int) -> tuple[Floats, Floats]:
    """The trapezoid rule for N(0, omega^2): its nodes and their masses."""
    omega, resolution = params["omega"], LADDER[level]
    if omega == 0:
        return np.zeros(1), np.ones(1)
    step = resolution.spacing(1.0, SHARPEST_BAR / omega)  # in units of omega
    count = math.ceil(min(resolution.reach, 100 / omega) / step)
    z = step * np.arange(-count, count + 1)
    return omega * z, normal_masses(z, step, 1.0)
