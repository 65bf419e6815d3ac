"""``exp`` and ``log`` as branch-free polynomials, because loops that call the C library stay scalar."""

import math

import numpy as np

from fokkerplanck.compiled.policy import inline

ROUNDER = 1.5 * 2.0**52
"""Adding it to a double leaves the nearest integer in the low bits."""
_LN2_HIGH = 6.93147180369123816490e-01  # its low bits are zero, so multiples of it are exact
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = 1 / math.log(2)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))


@inline
def exp(x: float) -> float:
    """The exponential of a scalar, in a form that lets the loop of a `kernel` vectorise.

    Parameters
    ----------
    x : float
        The exponent.

    Returns
    -------
    float
        ``e**x`` to about one unit in the last place. It is 0 below x = -708 and infinite above x = 709.

    Examples
    --------
    >>> from fokkerplanck.compiled import exp
    >>> round(exp(1.0), 12)
    2.718281828459
    """
    shifted = x * _LOG2_E + ROUNDER
    twos = shifted - ROUNDER
    rest = (x - twos * _LN2_HIGH) - twos * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    value: float = series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inline
def log(x: float) -> float:
    """The natural logarithm of a scalar, in a form that lets the loop of a `kernel` vectorise.

    Parameters
    ----------
    x : float
        Any number, subnormal ones included.

    Returns
    -------
    float
        ``ln(x)`` to about one unit in the last place. It is ``-inf`` at 0 and NaN below 0.

    Examples
    --------
    >>> from fokkerplanck.compiled import log
    >>> round(log(2.0), 12)
    0.69314718056
    """
    subnormal = x < _SMALLEST_NORMAL
    bits = np.float64(x * 2.0**54 if subnormal else x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    excess = np.int64(bits - (exponent << 52)).view(np.float64) - 1.0
    twos = np.float64(np.int32(exponent)) - (54.0 if subnormal else 0.0)
    ratio = excess / (2.0 + excess)
    square = ratio * ratio
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    value: float = twos * _LN2_HIGH + (excess - (ratio * (excess - series * square) - twos * _LN2_LOW))
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value
