"""Exact draws of the close, low and high of a Brownian bar."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.compiled import kernel, run_in_chunks
from fokkerplanck.one_asset.arguments import Array, scale_and_shift

# A range below this has probability under 1e-20, whatever the close: no double-precision uniform reaches it.
_NARROWEST = 0.3
_NEGLIGIBLE = 45.0  # images below exp(-_NEGLIGIBLE) of the first are dropped
_LAST_STEP = 1e-6  # Halley's method cubes the error, so a step this small leaves only rounding
_MOST_STEPS = 100
_PIECE = 16384


class SampledBars(NamedTuple):
    """Log prices minus the log open."""

    close: Array
    low: Array
    high: Array


def sample_ochl(
    sigma: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
    *,
    size: int | tuple[int, ...] | None = None,
    seed: int | np.random.Generator | None = None,
) -> SampledBars:
    """Draw the close, the low and the high of Brownian bars exactly, from the density of `ochl_logpdf`.

    No path is simulated, so there is no bias from a time step. The close is normal, the high given the close
    has a quantile in closed form, and the low given both is found by inverting its series.

    Parameters
    ----------
    sigma : array_like
        The standard deviation of the log price over one unit of time. It must be positive and finite.
    mu : array_like
        The drift of the log price per unit of time.
    t : array_like
        The length of the bar.
    size : int or tuple of int, optional
        The shape of the draws, to which the three parameters must broadcast. By default it is their own.
    seed : int or numpy.random.Generator, optional
        A seed gives the same draws on any number of threads.

    Returns
    -------
    close, low, high : ndarray
        A named tuple of log prices minus the log open, each of shape ``size``.

    Examples
    --------
    The mean range is sqrt(8 / pi) = 1.596 times sigma:

    >>> close, low, high = fp.sample_ochl(1.0, size=20_000, seed=0)
    >>> print(f"{np.mean(high - low):.1f}")
    1.6
    """
    scale, shift = scale_and_shift(sigma, mu, t)
    if np.isinf(scale).any() or np.isinf(shift).any():
        raise ValueError("sigma and mu must be finite to draw bars")
    shape = shape_of_draws(np.broadcast_shapes(scale.shape, shift.shape), size)
    generator = np.random.default_rng(seed)
    close = shift + scale * generator.standard_normal(shape)
    body = np.ravel(np.abs(close) / scale)
    upper, lower = generator.standard_exponential(body.size), generator.random(body.size)
    run_in_chunks(lambda a, b: _draw_wicks(body[a:b], upper[a:b], lower[a:b]), body.size, chunk=_PIECE)
    low = np.minimum(close, 0) - scale * lower.reshape(shape)
    return SampledBars(close, low, np.maximum(close, 0) + scale * upper.reshape(shape))


def shape_of_draws(of_parameters: tuple[int, ...], size: int | tuple[int, ...] | None) -> tuple[int, ...]:
    if size is None:
        return of_parameters
    try:
        return np.broadcast_to(np.broadcast_to(0, of_parameters), size).shape
    except (TypeError, ValueError):
        raise ValueError(f"size must be a shape that {of_parameters} broadcasts to, got {size}") from None


@kernel
def _draw_wicks(bodies: Array, uppers: Array, lowers: Array) -> None:
    """Turn standard exponentials in ``uppers`` and uniforms in ``lowers`` into the two wicks."""
    for i in range(bodies.size):
        body = bodies[i]
        uppers[i] = uppers[i] / (body + math.sqrt(body * body + 2.0 * uppers[i]))
        lowers[i] = _lower_wick(body, uppers[i], 1.0 - lowers[i]) if body < math.inf else math.nan


@kernel
def _lower_wick(body: float, upper: float, chance: float) -> float:
    """The length that the lower wick exceeds with probability ``chance``, by Halley's method in a bracket."""
    target = math.log(chance)
    short, long = max(_NARROWEST - body - upper, 0.0), math.inf
    reach = body + upper
    wick = max(0.9 - reach, 0.0) + (0.1 - target) / (reach + math.sqrt(reach * reach - 2.0 * target + 0.2))
    for _ in range(_MOST_STEPS):
        survival, slope, curvature = _survival(body, upper, wick)
        miss, slope = math.log(survival) - target, slope / survival
        curvature = curvature / survival - slope * slope
        short, long = (wick, long) if miss > 0.0 else (short, wick)
        step = -miss / (slope - 0.5 * miss * curvature / slope)
        if abs(step) <= _LAST_STEP * min(wick, 1.0):
            return wick + step
        wick += step
        if not short < wick < min(long, short + 2.0):
            wick = min(0.5 * (short + long), short + 1.0)
        if long - short <= 1e-15 * wick or long <= 1e-17 / (1.0 + body):
            return wick
    return math.nan


@kernel
def _survival(body: float, upper: float, lower: float) -> tuple[float, float, float]:
    """P(lower wick > ``lower`` | body, upper wick), and two derivatives.

    The complement is the killed density's derivative by the upper wall, over its limit for a far lower wall.
    """
    width, first = body + upper + lower, body + 2.0 * upper
    value = slope = curvature = 0.0
    n = 1
    while True:
        beyond = 2.0 * ((n - 1) * width + lower)
        images = ((-2.0 * upper, n - 1), (0.0, -n), (2.0 * body, -n), (2.0 * (body + upper), n + 1))
        for offset, weight in images:
            x = first + beyond + offset
            exponent = 0.5 * (beyond + offset) * (x + first)
            if n > 1 and not exponent < _NEGLIGIBLE:  # all later images are further still
                return value / first, slope / first, curvature / first
            if weight != 0:
                image = -weight * math.exp(-exponent)
                value += image * x
                slope += image * 2 * n * (1.0 - x * x)
                curvature += image * 4 * n * n * x * (x * x - 3.0)
        n += 1
