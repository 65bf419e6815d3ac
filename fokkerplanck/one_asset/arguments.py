"""Checks and conversions that the one-asset functions share. NaN passes through them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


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
