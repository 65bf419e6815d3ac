"""How a price tick enters the likelihood of a bar."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from estimators.core.arrays import Floats, Params
from estimators.data import Moves

# A tick below this share of a bar's range moves sigma by less than half a percent, and is ignored.
_COARSE_TICK = 0.005


def censoring(moves: Moves, sigma: Floats, params: Params) -> tuple[Moves, Any]:
    """The bars and the delta to score them with.

    Rounding hides a wick of up to half a tick, though it shortens none on average. So a tied wall moves out
    by half a tick more than delta says, and a wall without a tie stays where delta puts it.
    """
    top, bottom = np.maximum(moves.close, 0), np.minimum(moves.close, 0)
    coarse = moves.tick > _COARSE_TICK * (np.fmax(moves.high, top) - np.fmin(moves.low, bottom))
    delta = params.get("delta", 0.0)
    if not coarse.any():
        return moves, delta
    hidden = np.where(coarse, moves.tick / 2, 0.0)
    high = moves.high - np.minimum(hidden, (moves.high - top) / 2)
    low = moves.low + np.minimum(hidden, (bottom - moves.low) / 2)
    return replace(moves, low=low, high=high), delta + hidden / np.sqrt(moves.length) / sigma


def unchanged_logpdf(moves: Moves, sigma: Floats, mu: Any) -> Floats:
    """The log of a return's mean density within half a tick of zero. Unlike that at zero, it is bounded."""
    spread, drift = sigma * np.sqrt(moves.length), np.abs(mu) * moves.length
    mass = ndtr((moves.tick / 2 - drift) / spread) - ndtr((-moves.tick / 2 - drift) / spread)
    with np.errstate(divide="ignore"):
        return np.log(mass / moves.tick)
