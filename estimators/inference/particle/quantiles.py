"""Weighted quantiles in linear time, from a histogram rather than a sort."""

import math

import numpy as np

from estimators.core.arrays import Floats
from fokkerplanck.compiled import kernel

_BINS = 512
_FEWEST_BINS_BETWEEN = 64
_MOST_ZOOMS = 20


def mean_and_sd(values: Floats, weights: Floats) -> tuple[float, float]:
    """Of (N,) values, under weights that sum to 1."""
    mean = float(values @ weights)
    return mean, math.sqrt(_squared_distances(values, mean) @ weights)


def mean_and_quantiles(
    values: Floats, weights: Floats, levels: tuple[float, float]
) -> tuple[float, float, float]:
    """Of (N,) values, under weights that sum to 1. The quantiles err by under 2% of their distance."""
    mean, sd = mean_and_sd(values, weights)
    if sd <= 1e-14 * abs(mean):
        return mean, mean, mean
    # By Cantelli's inequality both quantiles lie within this distance of the mean.
    reach = sd / math.sqrt(min(levels[0], 1 - levels[1]))
    origin, width = mean - reach, 2 * reach / _BINS
    lower, upper = _positions(values, weights, origin, width, *levels)
    for _ in range(_MOST_ZOOMS):  # a heavy tail leaves the bulk in a few bins
        if upper - lower > _FEWEST_BINS_BETWEEN or width < 1e-13 * abs(origin):
            break
        origin, width = origin + width * (lower - 2), width * (upper - lower + 4) / _BINS
        lower, upper = _positions(values, weights, origin, width, *levels)
    return mean, origin + width * lower, origin + width * upper


@kernel
def _squared_distances(values: Floats, centre: float) -> Floats:
    squares = np.empty(len(values))
    for i in range(len(values)):
        squares[i] = (values[i] - centre) ** 2
    return squares


@kernel
def _positions(
    values: Floats, weights: Floats, origin: float, width: float, first: float, second: float
) -> tuple[float, float]:
    masses, inverse = np.zeros(_BINS), 1 / width
    bins = np.empty(len(values), np.uint16)
    for i in range(len(values)):
        bins[i] = np.int32(min(max((values[i] - origin) * inverse, 0.0), _BINS - 1.0))
    for i in range(len(values)):
        masses[bins[i]] += weights[i]
    below = lower = upper = 0.0
    for k in range(_BINS):
        if below < first <= below + masses[k]:
            lower = k + (first - below) / masses[k]
        if below < second <= below + masses[k]:
            upper = k + (second - below) / masses[k]
        below += masses[k]
    return lower, upper
