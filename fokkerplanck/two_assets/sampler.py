"""Draws of two correlated bars, by bisecting the path only where two extremes might share a piece of it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.compiled import inline, kernel, run_in_chunks
from fokkerplanck.one_asset.arguments import Array
from fokkerplanck.one_asset.sampling import SampledBars, shape_of_draws
from fokkerplanck.two_assets.standard import parameters

_DEPTH = 32
_NEGLIGIBLE = 22.0  # a piece is passed over if it sets a record with a chance below exp(-_NEGLIGIBLE)
_PIECE = 2048


def sample_ochl2(
    sigma: ArrayLike,
    rho: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
    *,
    size: int | tuple[int, ...] | None = None,
    seed: int | np.random.Generator | None = None,
) -> SampledBars:
    """Draw the closes, lows and highs of two correlated Brownian motions, from the density `ochl2_logpdf`.

    Parameters
    ----------
    sigma : array_like, shape (..., 2)
        Volatilities of the log prices, per square root of the unit of time. One number serves both assets.
    rho : array_like
        The correlation, strictly between -1 and 1. It broadcasts with the axes before the last.
    mu : array_like, shape (..., 2), default 0
        Drifts of the log prices per unit of time. One number serves both assets.
    t : array_like, default 1
        The length of the bar. It broadcasts as ``rho`` does.
    size : int or tuple of int, optional
        The shape of the draws, without the assets' axis. By default it is the parameters' joint shape.
    seed : int or numpy.random.Generator, optional
        The source of randomness. The draws do not depend on the number of threads.

    Returns
    -------
    SampledBars
        The named tuple (close, low, high) of log prices minus the log open, each of shape ``(*size, 2)``.

    Raises
    ------
    ValueError
        If a parameter is out of its range or infinite, or does not broadcast to ``size``.

    Notes
    -----
    The closes are exact, and the path between is bisected by Brownian bridges. A piece with a chance below
    exp(-22) of holding each extreme is dropped. A piece that could hold only one of the four gets it from the
    exact law of a bridge's maximum. A piece that could hold several is halved, down to ``t / 2**32``, where
    they are drawn independently. So, but for an event of probability under 1e-5, each extreme is within
    ``6e-5 * sigma * sqrt(t)`` of that of an exact path, and each asset's own bar has no bias at all. Draws
    cost more as ``abs(rho)`` nears 1, where the extremes tend to fall together.

    Examples
    --------
    >>> bars = fp.sample_ochl2([0.01, 0.02], rho=0.8, size=2000, seed=0)
    >>> bars.high.shape
    (2000, 2)
    >>> print(f"{np.corrcoef(bars.close.T)[0, 1]:.1f}")
    0.8
    """
    checked = parameters(sigma, rho, mu, t)
    if any(np.isinf(array).any() for array in checked):
        raise ValueError("sigma and mu must be finite to draw bars")
    shape = shape_of_draws(np.broadcast_shapes(*(array.shape for array in checked)), size)
    columns = np.stack([np.broadcast_to(array, shape).ravel() for array in checked], axis=-1)
    scale, shift, correlation = columns[:, :2], columns[:, 2:4], columns[:, 4].copy()
    generator = np.random.default_rng(seed)
    ends = generator.standard_normal(scale.shape)
    ends[:, 1] = correlation * ends[:, 0] + np.sqrt(1 - correlation**2) * ends[:, 1]
    ends += shift / scale
    ends[np.isnan(ends).any(axis=1)] = np.nan
    records, entropy = np.empty((len(ends), 4)), generator.integers(2**63, size=2).tolist()

    def draw(start: int, stop: int) -> None:
        stream = np.random.default_rng([*entropy, start])
        _draw_extremes(ends[start:stop], correlation[start:stop], records[start:stop], stream)

    run_in_chunks(draw, len(ends), chunk=_PIECE)
    return SampledBars(*((scale * x).reshape(*shape, 2) for x in (ends, -records[:, 2:], records[:, :2])))


@kernel
def _draw_extremes(ends: Array, rho: Array, records: Array, generator: np.random.Generator) -> None:
    """Fill ``records`` with the maxima of x, y, -x and -y over unit bridges from 0 to ``ends``."""
    pieces, halves = np.empty((256, 4)), np.empty((256, 4))
    for bar in range(len(ends)):
        x, y, r = ends[bar, 0], ends[bar, 1], rho[bar]
        if math.isnan(x):
            records[bar] = math.nan
            continue
        high1, high2, dip1, dip2 = max(x, 0.0), max(y, 0.0), max(-x, 0.0), max(-y, 0.0)
        pieces[0, 0], pieces[0, 1], pieces[0, 2], pieces[0, 3] = 0.0, 0.0, x, y
        count, shear = 1, math.sqrt(1.0 - r * r)
        for depth in range(_DEPTH + 1):
            if 2 * count > len(halves):
                halves = np.empty((4 * count, 4))
            length, kept = 0.5**depth, 0
            near, spread = 0.5 * _NEGLIGIBLE * length, 0.5 * math.sqrt(length)
            for i in range(count):
                x0, y0, x1, y1 = pieces[i, 0], pieces[i, 1], pieces[i, 2], pieces[i, 3]
                up1, down1 = (high1 - x0) * (high1 - x1) < near, (dip1 + x0) * (dip1 + x1) < near
                up2, down2 = (high2 - y0) * (high2 - y1) < near, (dip2 + y0) * (dip2 + y1) < near
                if up1 + down1 + up2 + down2 > 1 and depth < _DEPTH:
                    step = spread * generator.standard_normal()
                    x = 0.5 * (x0 + x1) + step
                    y = 0.5 * (y0 + y1) + r * step + shear * spread * generator.standard_normal()
                    high1, high2, dip1, dip2 = max(high1, x), max(high2, y), max(dip1, -x), max(dip2, -y)
                    halves[kept, 0], halves[kept, 1], halves[kept, 2], halves[kept, 3] = x0, y0, x, y
                    kept += 1
                    halves[kept, 0], halves[kept, 1], halves[kept, 2], halves[kept, 3] = x, y, x1, y1
                    kept += 1
                    continue
                if up1:
                    high1 = max(high1, _peak(x0, x1, length * generator.standard_exponential()))
                if down1:
                    dip1 = max(dip1, _peak(-x0, -x1, length * generator.standard_exponential()))
                if up2:
                    high2 = max(high2, _peak(y0, y1, length * generator.standard_exponential()))
                if down2:
                    dip2 = max(dip2, _peak(-y0, -y1, length * generator.standard_exponential()))
            pieces, halves, count = halves, pieces, kept
            if count == 0:
                break
        records[bar, 0], records[bar, 1], records[bar, 2], records[bar, 3] = high1, high2, dip1, dip2


@inline
def _peak(start: float, end: float, exponential: float) -> float:
    """The maximum of a bridge, given its length times a standard exponential."""
    return 0.5 * (start + end + math.sqrt((end - start) ** 2 + 2.0 * exponential))
