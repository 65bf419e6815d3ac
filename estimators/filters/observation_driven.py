"""Observation-driven dynamics, such as GARCH, in which past bars fix the state."""

import math

import numpy as np
import pandas as pd

from estimators.components.dynamics import Dynamics
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.data import Moves
from estimators.filters.lattice import LADDER, SHARPEST_BAR, log_evidence, scaled_density
from estimators.filters.paths import Marginals, Paths, paths_of
from estimators.numerics.differences import by_differences
from estimators.numerics.quadrature import OutOfReach, normal_masses
from fokkerplanck.compiled import kernel

_BARS_PER_BLOCK = 2048  # so that a block's table stays in the cache
_NEWTON_STEPS = 25  # after which the path is followed bar by bar
_NUDGE = 1e-7  # about the root of the rounding error, for a one-sided difference


def is_observation_driven(space: StateSpace) -> bool:
    """Whether the dynamics leave h no noise of its own."""
    params = space.starting_values()
    start = np.full((1, 1), space.dynamics.initial(params)[0])
    return not np.any(space.dynamics.step(start, *space.adjusted(space.moves[:, None], params))[1])


class ObservationDrivenFilter:
    """An `ExactFilter` in which only the white noise, if there is any, needs integrating."""

    levels = len(LADDER)

    def __init__(self, space: StateSpace) -> None:
        self._space, self._moves, bars = space, space.moves[:, None], len(space)
        self._blocks = [slice(at, min(at + _BARS_PER_BLOCK, bars)) for at in range(0, bars, _BARS_PER_BLOCK)]

    def loglik(self, params: Params, level: int) -> float:
        path, noise = state_path(self._space, params), _noise_rule(self._space.noise_sd(params), level)
        return sum(self._weigh(rows, path, *noise, params)[1] for rows in self._blocks)

    def gradient(self, params: Params, level: int) -> Floats:
        return by_differences(lambda values: self.loglik(values, level), self._space.free)(dict(params))[1]

    def paths(self, params: Params, level: int) -> Paths:
        path = state_path(self._space, params)
        nodes, masses = _noise_rule(self._space.noise_sd(params), level)

        def marginals(rows: slice) -> Marginals:
            joint = self._weigh(rows, path, nodes, masses, params)[0]
            # Later bars say nothing of this bar's noise, so smoothing changes nothing.
            laws = joint, joint, np.broadcast_to(masses, joint.shape)
            return Marginals(rows, nodes, *laws, np.ones(len(joint)), centre=path[rows, None])

        last = pd.DataFrame({"h": path[-1:], "weight": 1.0})
        return paths_of(self._space, params, self.loglik(params, level), map(marginals, self._blocks), last)

    def _weigh(
        self, rows: slice, path: Floats, nodes: Floats, masses: Floats, params: Params
    ) -> tuple[Floats, float]:
        """The unnormalised law of each bar's noise given the bar, and the log-likelihood of these bars."""
        log_density = self._space.logpdf(self._moves[rows], path[rows, None] + nodes, params)
        density, peak = scaled_density(log_density, rows)
        joint = density * masses
        return joint, float(np.sum(log_evidence(joint.sum(axis=1), rows) + peak))


def _noise_rule(omega: float, level: int) -> tuple[Floats, Floats]:
    """The trapezoid rule for N(0, omega^2): its nodes and their masses."""
    resolution = LADDER[level]
    if omega == 0:
        return np.zeros(1), np.ones(1)
    step = resolution.spacing(1.0, SHARPEST_BAR / omega)  # in units of omega
    count = math.ceil(min(resolution.reach, 100 / omega) / step)
    z = step * np.arange(-count, count + 1, dtype=np.float64)
    return omega * z, normal_masses(z, step, 1.0)


def state_path(space: StateSpace, params: Params) -> Floats:
    """h at each of n bars and after the last.

    Newton's method solves for the whole path in a few vectorised calls of ``step``. Where it does not
    converge, as it may not across a discontinuity in ``step``, the path is followed bar by bar.
    """
    dynamics, moves = space.dynamics, space.moves
    with np.errstate(all="ignore"):  # what overflows, or is undefined, is reported below
        path = np.full(len(moves) + 1, dynamics.initial(params)[0], dtype=float)
        if not _solve(dynamics, *space.adjusted(moves[:, None], params), path):
            for t in range(len(moves)):
                seen = space.adjusted(moves[t : t + 1], params)
                path[t + 1 : t + 2] = dynamics.step(path[t : t + 1], *seen)[0]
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
        path[1:] += np.clip(_linear_recursion(gaps, (nudged - following) / _NUDGE), -2, 2)
    return False


@kernel
def _linear_recursion(gaps: Floats, slopes: Floats) -> Floats:
    """The linear recursion x(t) = gaps(t) + slopes(t) x(t - 1), from 0."""
    changes, change = np.empty(len(gaps)), 0.0
    for t in range(len(gaps)):
        changes[t] = change = gaps[t] + slopes[t] * change
    return changes
