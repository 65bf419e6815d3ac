"""From bars to noisy, unbiased measurements of ln(sigma)."""

import math
from dataclasses import dataclass

import numpy as np

import fokkerplanck as fp
from estimators.core.arrays import Floats
from estimators.data import Moves
from estimators.models.rough import MEAN_LOG_RANGE, MEAN_LOG_RETURN

# The paper's rounded figure, so that its estimates are reproduced. The exact sd is 0.286672.
_RANGE_VARIANCE = 0.29**2
_RETURN_VARIANCE = math.pi**2 / 8


@dataclass(frozen=True)
class Proxy:
    """ln(sigma) plus noise of mean 0, for each bar; NaN where there is no measurement."""

    name: str
    values: Floats
    variance: float
    """Of the noise, in theory."""
    excess: Floats
    """What a bar adds to that variance because its return stands in for a missing range."""
    remarks: tuple[str, ...] = ()


def measure(moves: Moves, observe: str, mu: float, delta: float) -> Proxy:
    """The log absolute return for ``"close"``, and otherwise the log range.

    Where ``observe`` includes the close, a bar without a range is measured by its return.
    """
    width = moves.high - moves.low
    by_range = (width > 0) & (observe != "close")
    by_return = np.isfinite(moves.close) & ~by_range & (observe != "range")
    mean, variance = _log_range_moments(delta)
    values = np.log(np.where(by_range, width, np.nan)) - mean
    remarks: tuple[str, ...] = ()
    if by_return.any():
        size = np.abs(moves.close - mu * moves.length)
        values[by_return] = (np.log(_without_zeros(size, moves.tick)) - MEAN_LOG_RETURN)[by_return]
        if zeros := (size[by_return] == 0).sum():
            remarks += (f"zero returns, taken as moves of less than half a price step: {zeros:,}",)
    values -= 0.5 * np.log(moves.length)
    if observe == "close":
        return Proxy("log absolute return", values, _RETURN_VARIANCE, np.zeros(len(moves)), remarks)
    if by_return.any():
        remarks += (f"bars without a range, measured by their absolute return: {by_return.sum():,}",)
    return Proxy(
        "log range", values, variance, np.where(by_return, _RETURN_VARIANCE - variance, 0.0), remarks
    )


def _without_zeros(size: Floats, tick: Floats) -> Floats:
    """A zero becomes step / (2 e), the geometric mean of the moves that round to it.

    Where the tick is not known, the step is the smallest move so far.
    """
    step = np.where(tick > 0, tick, np.fmin.accumulate(np.where(size > 0, size, np.nan)))
    return np.where(size == 0, step / (2 * math.e), size)


def _log_range_moments(delta: float) -> tuple[float, float]:
    """The mean and the variance of ln(range / sigma), when each extreme falls short by delta sigma."""
    if delta == 0:
        return MEAN_LOG_RANGE, _RANGE_VARIANCE
    points = np.linspace(-25, 2.5, 1101)
    weights = np.exp(fp.censored_range_logpdf(np.exp(points), 1.0, delta) + points)
    mean = np.average(points, weights=weights)
    return float(mean), float(np.average((points - mean) ** 2, weights=weights))
