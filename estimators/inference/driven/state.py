"""The path of the state, which the bars decide."""

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.data import Moves
from estimators.inference.driven.kernels import carry
from estimators.inference.quadrature import OutOfReach
from estimators.models.dynamics import Dynamics

_NEWTON_STEPS = 25
_NUDGE = 1e-7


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
        path[1:] += np.clip(carry(gaps, (nudged - following) / _NUDGE), -2, 2)
    return False
