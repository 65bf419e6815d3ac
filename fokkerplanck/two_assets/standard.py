"""From the user's arguments to driftless bars in units of sigma sqrt(t), one cache-sized block at a time."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.compiled import kernel, log
from fokkerplanck.one_asset.arguments import Array, real, scale_and_shift
from fokkerplanck.one_asset.blocks import evaluate


def pair(name: str, value: ArrayLike, *, shared: bool = False) -> Array:
    """``value`` with a last axis for the two assets. A number, or a ``shared`` column, serves both."""
    array = real(name, value)
    if shared and array.shape[-1:] == (1,):
        return np.broadcast_to(array, (*array.shape[:-1], 2))
    if array.ndim and array.shape[-1] != 2:
        raise ValueError(
            f"{name} must end in an axis of length 2, one for each asset, got shape {array.shape}"
        )
    return array if array.ndim else np.full(2, array)


def parameters(sigma: ArrayLike, rho: ArrayLike, mu: ArrayLike, t: ArrayLike) -> list[Array]:
    """Checked, and not yet broadcast: both sigma sqrt(t), both mu t, and rho."""
    sigma, mu, rho = pair("sigma", sigma, shared=True), pair("mu", mu, shared=True), real("rho", rho)
    if np.count_nonzero(invalid := np.abs(rho) >= 1):
        raise ValueError(f"rho must lie strictly between -1 and 1, got {rho[invalid].flat[0]}")
    first, second = (scale_and_shift(sigma[..., asset], mu[..., asset], t) for asset in (0, 1))
    return [first[0], second[0], first[1], second[1], rho]


def evaluate_standardised(
    logpdf: Callable[..., tuple[Array, ...]],
    bars: tuple[ArrayLike, ArrayLike, ArrayLike],
    checked: list[Array],
    *,
    outputs: int = 1,
    cost: int = 2,
) -> tuple[Array, ...]:
    """Broadcast the ``bars`` (close, low, high) against the ``checked`` `parameters`, and evaluate them.

    ``logpdf(close, low, high, rho)`` gets finite bars inside the support, shaped (n, 2) and (n,).
    The first of its ``outputs`` is their log density, to which the drift and the units are added here. Where
    it is not asked, that output is -inf or NaN, and the others are 0 or NaN.
    """

    def work(*rows: Array) -> None:
        inputs, results = rows[:-outputs], rows[-outputs:]
        standard, offset = np.empty((3, len(rows[0]), 2)), np.empty(len(rows[0]))
        _standardise(*[*inputs, standard, offset])
        arguments, asked = [*standard, np.array(inputs[-1])], np.isfinite(offset)
        if asked.all():
            for result, values in zip(results, logpdf(*arguments), strict=True):
                result[:] = values
        else:
            for result, values in zip(results, logpdf(*(array[asked] for array in arguments)), strict=True):
                result[:], result[asked] = np.where(np.isnan(offset), np.nan, 0.0), values
        np.add(results[0], offset, out=results[0])

    named = zip(("close", "low", "high"), bars, strict=True)
    columns = [array[..., asset] for array in (pair(*item) for item in named) for asset in (0, 1)]
    return evaluate(work, *columns, *checked, outputs=outputs, cost=cost)


@kernel
def _standardise(
    close1: Array, close2: Array, low1: Array, low2: Array, high1: Array, high2: Array,
    scale1: Array, scale2: Array, shift1: Array, shift2: Array, rho: Array, bars: Array, offset: Array,
) -> None:  # fmt: skip
    """Fill ``bars`` (3, n, 2), and ``offset`` with the log of the drift's factor and of the Jacobian."""
    for i in range(len(offset)):
        unit1, unit2 = 1.0 / scale1[i], 1.0 / scale2[i]
        bars[0, i, 0], bars[1, i, 0], bars[2, i, 0] = close1[i] * unit1, low1[i] * unit1, high1[i] * unit1
        bars[0, i, 1], bars[1, i, 1], bars[2, i, 1] = close2[i] * unit2, low2[i] * unit2, high2[i] * unit2
    for i in range(len(offset)):
        unit1, unit2, r = 1.0 / scale1[i], 1.0 / scale2[i], rho[i]
        mean1, mean2 = shift1[i] * unit1, shift2[i] * unit2
        tilt = (mean1 - r * mean2) * (close1[i] * unit1 - 0.5 * mean1)
        tilt += (mean2 - r * mean1) * (close2[i] * unit2 - 0.5 * mean2)
        value = tilt / ((1.0 - r) * (1.0 + r)) - 3.0 * (log(scale1[i]) + log(scale2[i]))
        possible = (low1[i] <= min(close1[i], 0.0)) & (high1[i] >= max(close1[i], 0.0))
        possible &= (low2[i] <= min(close2[i], 0.0)) & (high2[i] >= max(close2[i], 0.0))
        possible &= (high1[i] - low1[i]) * unit1 + (high2[i] - low2[i]) * unit2 < math.inf
        sizes = abs(close1[i]) + abs(close2[i]) + abs(low1[i]) + abs(low2[i]) + abs(high1[i]) + abs(high2[i])
        missing = math.isnan(sizes + scale1[i] + scale2[i] + abs(shift1[i]) + abs(shift2[i]) + r)
        value = value if possible & (value > -math.inf) else -math.inf
        offset[i] = math.nan if missing else value
