"""Crude per-bar volatilities, for starting values and for placing grids."""

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from estimators.data import Moves

# E ln(range / sigma) and E ln|close / sigma| of a Brownian bar.
MEAN_LOG_RANGE = 0.425676
MEAN_LOG_RETURN = -0.635181


def moved(moves: Moves) -> NDArray[np.bool_]:
    """Which bars have a range or a return."""
    return (moves.high > moves.low) | (np.abs(moves.close) > 0)


def rough_log_sigma(moves: Moves) -> Floats:
    """An unbiased, noisy ln(sigma) for each bar that moved: from its range, or else from its return."""
    width = moves.high - moves.low
    has_range = width > 0
    size = np.where(has_range, width, np.abs(moves.close)) / np.sqrt(moves.length)
    return np.log(size[moved(moves)]) - np.where(has_range, MEAN_LOG_RANGE, MEAN_LOG_RETURN)[moved(moves)]


def rough_autoregression(log_sigma: Floats) -> tuple[float, float, float]:
    """The mean, persistence and innovation sd of an AR(1) seen through white noise, by autocovariances."""
    mean = float(log_sigma.mean())
    centred = log_sigma - mean
    lags = min(10, len(centred) // 4)
    if lags == 0:
        return mean, 0.9, 0.15
    covariance = np.array([centred[k:] @ centred[:-k] for k in range(1, 2 * lags + 1)]) / len(centred)
    near, far = covariance[:lags].mean(), covariance[lags:].mean()
    # Only a starting point, so kept to where a search moves freely.
    phi = float(np.clip((far / near) ** (1 / lags), 0.7, 0.98)) if near > 0 and far > 0 else 0.7
    variance = max(near / phi ** (lags / 2), 0.02)
    return mean, phi, float(np.sqrt(variance * (1 - phi**2)))
