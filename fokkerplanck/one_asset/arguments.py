"""Checks and conversions that the one-asset functions share. NaN passes through them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

PARAMETERS = """
Parameters
----------
close : array_like
    The log of the close, minus the log of the open.
low : array_like
    The log of the low, minus the log of the open.
high : array_like
    The log of the high, minus the log of the open.
width : array_like
    The range: the log of the high, minus the log of the low.
sigma : array_like
    The volatility: the standard deviation of the log price over one unit of time. It must be positive.
delta : array_like
    How far each observed extreme falls short of the path's, in units of ``sigma * sqrt(t)``. It must be
    finite and not negative. For n trades in a bar it is near ``0.5826 / sqrt(n)``.
mu : array_like
    The drift of the log price per unit of time.
t : array_like
    The length of the bar, in the unit of time of ``sigma``. It must be positive and finite.
"""
LOG_DENSITY = """
Returns
-------
ndarray or float
    The natural logarithm, as float64 in the shape to which the arguments broadcast. It is ``-inf`` outside
    the support, and where a price or a parameter is infinite. NaN gives NaN in that element only.

Raises
------
ValueError
    If an argument is not real, or a parameter is outside the range given above.
"""


def real(name: str, value: ArrayLike) -> Array:
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "fiubO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a real number or an array of real numbers")


def scale_and_shift(sigma: ArrayLike, mu: ArrayLike, t: ArrayLike) -> tuple[Array, Array]:
    """The standard deviation sigma sqrt(t) and the mean mu t of the close."""
    sigma, mu, t = real("sigma", sigma), real("mu", mu), real("t", t)
    _refuse("sigma must be positive", sigma, sigma <= 0)
    if t.ndim == 0 and t == 1:
        return sigma, mu
    _refuse("t must be positive and finite", t, (t <= 0) | (t == np.inf))
    return sigma * np.sqrt(t), mu * t


def margin(delta: ArrayLike) -> Array:
    delta = real("delta", delta)
    _refuse("delta must be finite and not negative", delta, (delta < 0) | (delta == np.inf))
    return delta


def _refuse(rule: str, values: Array, broken: NDArray[np.bool_]) -> None:
    if np.count_nonzero(broken):
        raise ValueError(f"{rule}, got {values[broken].flat[0]}")
