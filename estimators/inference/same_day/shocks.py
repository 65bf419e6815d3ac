"""How a return enters the shock of its own bar.

With e(t) = (close(t) - mu) / sigma(t), the shock that leads to h(t) is tau (rho e(t) + sqrt(1 - rho^2) z(t)).
Given the close and sigma, the high and the low are those of a Brownian bridge. That is the likelihood of
Byun, Hyun and Sung, who take it as an approximation to a volatility that moves within the bar.
"""

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.data import Moves
from estimators.models.dynamics import over_length, surprise


def same_day_shocks(moves: Moves, params: Params) -> tuple[Floats, Floats]:
    """For each bar, tau rho (the response of h to e), and e sigma. Both are 0 where the close is missing."""
    _, tau = over_length(params["phi"], params["tau"], np.append(1.0, moves.length[:-1]))
    seen = np.isfinite(moves.close)
    return tau * params["rho"] * seen, np.where(seen, surprise(moves, params["mu"]), 0.0)
