"""The OCHL density of ordinary bars, by one short formula that needs no sorting by series.

With body b, wicks a <= c and width L in units of sigma sqrt(t), and phi the standard normal density, it is

    sum over n >= 1 of  4 n^2 (phi''(2nL - b) + phi''(2nL + b))
                        - 4 n (n + 1) (phi''(2nL + b + 2a) + phi''(2nL + b + 2c)).

Every image is a product of powers of four exponentials, so 21 cost little more than four. The plain sum
cancels on narrow bars, and where the open and the close approach one extreme. Those bars, about one in 100
under the model, are left to the general series, as are all that are impossible or not finite.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline, kernel, log
from fokkerplanck.compiled.lanes import aligned
from fokkerplanck.compiled.vector_math import ROUNDER
from fokkerplanck.one_asset import sums
from fokkerplanck.one_asset.arguments import Array
from fokkerplanck.one_asset.blocks import evaluate

NARROWEST = 0.8125
"""From this width on, the images after the nearest one of n = 6 are below 2e-15 of the sum."""
_LEAST_SHARE = 1 / 16  # of the nearest image's position squared; a smaller sum has lost two digits
_SPAN = 1e50  # the density's units stay a normal double while sigma sqrt(t) is within this factor of 1
_TILE = 128  # the stages pass their results on through the first-level cache
_MOST_UNUSUAL = 16_000  # bars, set aside before the general series takes them
# Tiles in a piece. Each piece passes the GIL to and fro for its unusual bars, so a long array gets long ones.
_FEWEST_TILES, _MOST_TILES, _PIECES = 2000, 10_000, 8
_HALVING_SERIES = tuple((-math.log(2)) ** n / math.factorial(n) for n in range(12, -1, -1))
_FACTOR = 4 / math.sqrt(2 * math.pi)


def log_density(close: Array, low: Array, high: Array, scale: Array, shift: Array) -> Array:
    """The log density of any bars. ``scale`` is sigma sqrt(t) and ``shift`` is mu t."""
    tiles = min(max(math.ceil(close.size / (_PIECES * _TILE)), _FEWEST_TILES), _MOST_TILES)
    return evaluate(_work, close, low, high, scale, shift, block=tiles * _TILE, constant=_TILE)[0]


def _work(*rows: Array) -> None:
    close, low, high, scale, shift, out = rows
    room = min(out.size + _TILE, _MOST_UNUSUAL)
    scratch, unusual, places, start = aligned(9 * _TILE), np.empty((5, room)), np.empty(room, np.intp), 0
    while start < out.size:
        start, count = _sum_images(close, low, high, scale, shift, out, start, unusual, places, scratch)
        if count:
            out[places[:count]] = evaluate(sums.bar, *unusual[:, :count], sums.NO_CENSORING)[0]


@inline
def _halved(times: float) -> float:
    """2**-times, for times >= 0. It stops at 2**-80, where an image no longer counts, to need no cases."""
    times = times if times < 80.0 else 80.0
    shifted = ROUNDER - times
    rest, series = times + (shifted - ROUNDER), _HALVING_SERIES[0]
    for coefficient in _HALVING_SERIES[1:]:
        series = series * rest + coefficient
    bits = np.float64(series).view(np.int64) + (np.float64(shifted).view(np.int64) << 52)
    return np.int64(bits).view(np.float64)


@inline
def _chain(x: float, step: float, ratio: float, weights: tuple[float, ...], sixth: float) -> float:
    """The five images at x, x + step, ..., and what is given for the ``sixth``, over the first one's bell."""
    first, rise, bend = x * x - 1.0, step * (x + x + step), 2.0 * step * step
    second, rise = first + rise, rise + bend  # by differences, as the processor has adders to spare
    third, rise = second + rise, rise + bend
    fourth, rise = third + rise, rise + bend
    total = weights[3] * fourth + ratio * (weights[4] * (fourth + rise) + sixth)
    return weights[0] * first + ratio * (weights[1] * second + ratio * (weights[2] * third + ratio * total))


@kernel
def _sum_images(
    close: Array, low: Array, high: Array, scale: Array, shift: Array, out: Array,
    first: int, unusual: Array, places: NDArray[np.intp], scratch: Array,
) -> tuple[int, int]:  # fmt: skip
    """Fill ``out`` for the ordinary bars from ``first`` on. Return the stop, and a count of the others.

    Those are copied to the columns of ``unusual`` while they are in the cache, until it has no more room.
    ``scratch`` holds nine rows of a tile. In one loop the chain of dependent operations would be too long
    for the processor to overlap one vector of bars with the next.
    """
    size, count = out.size, 0
    for start in range(first, size, _TILE):
        if count + _TILE > places.size:
            return start, count
        closes, lows = close[start if close.size == size else 0 :], low[start if low.size == size else 0 :]
        highs, scales = high[start if high.size == size else 0 :], scale[start if scale.size == size else 0 :]
        shifts, values = shift[start if shift.size == size else 0 :], out[start : start + _TILE]
        for i in range(values.size):
            y, inverse = closes[i], 1.0 / scales[i]
            upper, lower = highs[i] - (y if y > 0.0 else 0.0), (y if y < 0.0 else 0.0) - lows[i]
            body = abs(y) * inverse
            near = (upper if upper < lower else lower) * inverse
            far = (lower if upper < lower else upper) * inverse
            width, score = body + near + far, (y - shifts[i]) * inverse
            usable = (upper >= 0.0) & (lower >= 0.0) & (width >= NARROWEST) & (width < _SPAN)
            usable &= (inverse < _SPAN) & (inverse > 1 / _SPAN)
            scratch[i], scratch[_TILE + i], scratch[2 * _TILE + i] = body, near, far
            scratch[3 * _TILE + i] = _FACTOR * inverse * inverse * inverse if usable else math.nan
            scratch[4 * _TILE + i] = 0.5 * score * score + 2.0 * (near + far) * width
            rate = 2 / math.log(2) * (body + near + far)
            scratch[5 * _TILE + i] = _halved(rate * body)
            scratch[6 * _TILE + i] = _halved(rate * near)
            scratch[7 * _TILE + i] = _halved(rate * (far - near))
            scratch[8 * _TILE + i] = _halved(2 / math.log(2) * near * (near + body))
        for i in range(values.size):
            body, near, far = scratch[i], scratch[_TILE + i], scratch[2 * _TILE + i]
            by_body, by_near, by_excess = (
                scratch[5 * _TILE + i],
                scratch[6 * _TILE + i],
                scratch[7 * _TILE + i],
            )
            near_squared, excess_squared = by_near * by_near, by_excess * by_excess
            by_wicks = near_squared * by_excess
            by_width = by_body * by_wicks
            q = by_width * by_width  # each step of a chain shrinks the next by exp(-4 L^2)
            q3 = q * q * q
            squares = 1.0, 4.0, 9.0 * q, 16.0 * q3, 25.0 * (q3 * q3)
            products = 2.0, 6.0, 12.0 * q, 20.0 * q3, 30.0 * (q3 * q3)
            step = 2.0 * (body + near + far)
            nearest, outer, ratio = step - body, step + body, q * by_width * by_body
            near_ratio, inner_ratio, last = ratio * near_squared, q * by_wicks, nearest + 5.0 * step
            beyond_far = _chain(outer + 2.0 * far, step, near_ratio * excess_squared, products, -0.0)
            wicks = _chain(outer + 2.0 * near, step, near_ratio, products, -0.0)
            wicks += excess_squared * by_excess * beyond_far
            rest = _chain(outer, step, ratio, squares, -0.0) - near_squared * scratch[8 * _TILE + i] * wicks
            sixth = (36.0 * q) * (q3 * q3) * q3 * inner_ratio * (last * last - 1.0)
            total = _chain(nearest, step, inner_ratio, squares, sixth) + by_body * by_body * rest
            scratch[3 * _TILE + i] *= total if total > _LEAST_SHARE * nearest * nearest else math.nan
        for i in range(values.size):
            values[i] = log(scratch[3 * _TILE + i]) - scratch[4 * _TILE + i]
        for i in range(values.size):
            if values[i] != values[i]:
                unusual[0, count], unusual[1, count], unusual[2, count] = closes[i], lows[i], highs[i]
                unusual[3, count], unusual[4, count], places[count] = scales[i], shifts[i], start + i
                count += 1
    return size, count
