"""Pairs of bars, as the two-asset studies score, censor and mirror them."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

import fokkerplanck as fp

Array = NDArray[np.float64]
Bars = tuple[Array, Array, Array]


def logpdf(close: Array, low: Array, high: Array, sigma: Array | float, rho: float, delta: float) -> Array:
    """The censored density, or at ``delta`` = 0 the plain one."""
    if delta == 0:
        return np.asarray(fp.ochl2_logpdf(close, low, high, sigma, rho))
    return fp.censored_ochl2_logpdf(close, low, high, sigma, rho, delta)


def censor(bars: Bars, delta: float) -> Bars:
    """What the censored model observes of these bars."""
    close, low, high = bars
    return close, np.minimum(low + delta, close.clip(max=0)), np.maximum(high - delta, close.clip(0))


def symmetric_views(bars: Bars, rho: float) -> Iterator[tuple[Bars, float]]:
    """The eight pairs of equal density that swapping the assets, mirroring one and reversing time give."""
    for swap, mirror, reverse in product((False, True), repeat=3):
        close, low, high = (column[..., ::-1] if swap else column for column in bars)
        mirrored = np.array([False, mirror])
        close, low, high = np.where(mirrored, [-close, -high, -low], [close, low, high])
        if reverse:
            close, low, high = -close, low - close, high - close
        yield (close, low, high), -rho if mirror else rho
