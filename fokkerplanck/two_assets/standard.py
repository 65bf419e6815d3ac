"""From the user's arguments to driftless bars in units of sigma sqrt(t), one cache-sized block at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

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
        standard, offset = _standardise(np.array(inputs[:-1]).reshape(5, 2, -1), inputs[-1])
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


@np.errstate(all="ignore")
def _standardise(lengths: Array, rho: Array) -> tuple[Array, Array]:
    """The bars (3, n, 2) in units of their scales, and the log of the drift's factor and of the Jacobian.

    ``lengths`` (5, 2, n) are the close, low, high, scale and shift of each asset.
    """
    close, low, high, scale, _ = lengths
    inside = (low <= np.minimum(close, 0.0)) & (high >= np.maximum(close, 0.0))
    missing, unit = np.isnan(lengths).any(axis=(0, 1)) | np.isnan(rho), 1 / scale
    bars, mean = lengths[:3] * unit, lengths[4] * unit
    tilt = ((mean - rho * mean[::-1]) * (bars[0] - 0.5 * mean)).sum(axis=0) / ((1 - rho) * (1 + rho))
    offset = tilt - 3 * np.log(scale).sum(axis=0)
    possible = inside.all(axis=0) & ((bars[2] - bars[1]).sum(axis=0) < np.inf) & (offset > -np.inf)
    offset[~possible] = -np.inf
    offset[missing] = np.nan
    return bars.swapaxes(1, 2), offset
