"""The likelihood of observation-driven dynamics, such as GARCH, in which past bars fix the state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.arrays import Floats, Params
from estimators.data import Moves
from estimators.errors import InputError
from estimators.inference.grid.lattice import LADDER, OutOfReach
from estimators.inference.grid.summaries import mean_and_interval, score_returns
from estimators.inference.maximise import by_differences
from estimators.inference.quadrature import log_evidence, paths_from_table, scaled_density
from estimators.models.dynamics import Dynamics
from estimators.results.paths import VOLATILITY_COLUMNS, Paths
from fokkerplanck.compiled import kernel

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_BARS_PER_BLOCK = 2048
_NEWTON_STEPS = 25
_NUDGE = 1e-7
_SHARPEST_BAR = 0.2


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
    step = 1 / math.hypot(1, omega / _SHARPEST_BAR) / resolution.fineness
    count = math.ceil(min(resolution.reach, 100 / omega) / step)
    z = step * np.arange(-count, count + 1)
    return omega * z, np.exp(-0.5 * z**2) * (step / math.sqrt(2 * math.pi))


def state_path(dynamics: Dynamics, moves: Moves, params: Params) -> Floats:
    """h at each of n bars and after the last.

    Newton's method solves for the whole path in a few vectorised calls of ``step``. Where it does not
    converge, as it may not across a jump in ``step``, the path is followed bar by bar.
    """
    with np.errstate(all="ignore"):  # what overflows, or is undefined, is reported below
        path = np.full(len(moves) + 1, dynamics.initial(params)[0], dtype=float)
        if not _solve(dynamics, moves[:, None], params, path):
            for t in range(len(moves)):
                path[t + 1 : t + 2] = dynamics.step(path[t : t + 1], moves[t : t + 1], params)[0]
    if not (sound := np.abs(path) < 200).all():
        bar = int(sound.argmin())
        missing = bar > 0 and np.isnan(moves.close[bar - 1] + moves.low[bar - 1] + moves.high[bar - 1])
        hint = "; the bar before it has missing values, which step must handle" if missing else ""
        raise OutOfReach(f"the dynamics give ln(sigma) = {path[bar]:.3g} at bar {bar + 1}{hint}")
    return path


def _solve(dynamics: Dynamics, moves: Moves, params: Params, path: Floats) -> bool:
    """Improve ``path`` in place, and say whether it now obeys the dynamics."""
    for _ in range(_NEWTON_STEPS):
        trial = path[:-1, None] + [0, _NUDGE]
        following, nudged = np.broadcast_to(dynamics.step(trial, moves, params)[0], trial.shape).T
        gaps = following - path[1:]
        if np.abs(gaps).max() < 1e-14:
            return True
        path[1:] += np.clip(_carry(gaps, (nudged - following) / _NUDGE), -2, 2)
    return False


@kernel
def _carry(gaps: Floats, slopes: Floats) -> Floats:
    """The linear recursion x(t) = gaps(t) + slopes(t) x(t - 1), from 0."""
    changes, change = np.empty(len(gaps)), 0.0
    for t in range(len(gaps)):
        changes[t] = change = gaps[t] + slopes[t] * change
    return changes
