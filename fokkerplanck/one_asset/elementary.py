"""Branch-free elementary functions for the series kernels, accurate where the obvious forms cancel."""

import math

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline
from fokkerplanck.compiled.vector_math import ROUNDER

Row = NDArray[np.float64]

_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
_EXPM1_PAIRS = tuple((1 / math.factorial(n), 1 / math.factorial(n + 1)) for n in range(12, 0, -2))
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_EXCESS_SERIES = tuple((-1) ** (n + 1) * 2 * n / math.factorial(2 * n + 1) for n in range(7, 0, -1))


@inline
def decay_and_rest(rate: float) -> tuple[float, float]:
    """exp(-rate) and 1 - exp(-rate) for rate >= 0, each to full relative accuracy, for the price of one."""
    shifted = ROUNDER - rate * (1 / math.log(2))
    twos = shifted - ROUNDER
    rest = (-rate - twos * _LN2_HIGH) - twos * _LN2_LOW
    square, series = rest * rest, 0.0
    for even, odd in _EXPM1_PAIRS:  # in pairs, to halve the chain of dependent operations
        series = series * square + (even + odd * rest)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    excess = power * (rest + square * series)
    gone = rate > 700.0
    return (0.0 if gone else power + excess), (1.0 if gone else (1.0 - power) - excess)


@inline
def sincos_of_share(part: float, rest: float, inverse: float) -> tuple[float, float]:
    """Sine and cosine of pi part / (part + rest), given ``inverse`` = 1 / (part + rest).

    Working from the smaller of the two keeps the sine's relative accuracy at both ends.
    """
    half = (0.5 * math.pi) * inverse * (part if part < rest else rest)
    square = half * half
    sine = 0.0
    for coefficient in _SINE_SERIES:
        sine = sine * square + coefficient
    sine *= half
    cosine = math.sqrt(1.0 - sine * sine)  # well conditioned, as the half angle is at most pi / 4
    doubled = 1.0 - 2.0 * sine * sine
    return 2.0 * sine * cosine, (doubled if part < rest else -doubled)


@inline
def sine_excess(angle: float, sine: float, cosine: float) -> float:
    """sin x - x cos x, for x >= 0."""
    square = angle * angle
    series = 0.0
    for coefficient in _EXCESS_SERIES:
        series = series * square + coefficient
    return series * square * angle if angle < 0.5 else sine - angle * cosine
