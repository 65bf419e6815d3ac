"""What one series says about itself without the likelihood: its delta, and the sd of its returns."""

import math

import numpy as np

from estimators.data import Moves
from estimators.inference.shortfall import shortfall_from_shapes
from estimators.models.dynamics import surprise
from estimators.models.one_asset import OneAssetModel


def shortfall_of(model: OneAssetModel, mu: float | None) -> tuple[float, float] | None:
    """delta and its variance, where the bars' shapes can give them. A ``mu`` of None is the mean return."""
    moves = model.bars.moves
    mu = np.nansum(moves.close) / moves.length.sum() if mu is None else mu
    spread = _return_sd(model.moves, mu)
    return shortfall_from_shapes(moves, mu / spread if spread > 0 else 0.0)


def disagreeing_sd(moves: Moves, mu: float, sigma: float) -> float | None:
    """The sd of the returns, if it differs from ``sigma`` by five standard errors and by 5%."""
    spread, count = _return_sd(moves, mu), np.isfinite(moves.close).sum()
    return spread if abs(spread / sigma - 1) > max(0.05, 5 / math.sqrt(2 * count + 1)) else None


def _return_sd(moves: Moves, mu: float) -> float:
    seen = moves[np.isfinite(moves.close)]
    return math.sqrt(np.mean(surprise(seen, mu) ** 2)) if len(seen) else math.nan
