"""The solution near one corner, and its derivatives by the corner's two walls.

With the correlation whitened away, two walls meet at an angle a. Near that corner the killed density is a
multiple of h(open) h(close), where h = r^k sin(k theta) and k = pi / a. Differentiating this product once for
each wall, and dividing by its value for independent assets, gives (r r')^(k - 2) times a bounded mixture of
angular shapes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.two_assets.fast.gaps import END, OBTUSE, SIDE, Array

_TINY = 5e-324  # turns 0 / 0 into 0, and changes nothing else


class Wedges(NamedTuple):
    """The two obtuse or the two acute corners, seen from both ends. ``side`` is the first asset's."""

    partner: int
    """OBTUSE or ACUTE."""
    power: Array
    """k, (n,)"""
    undone: Array
    """What each missing derivative multiplies the mixture by, (n,)"""
    radii: Array
    """(end, side, n)"""
    shapes: Array
    """h_12, h / (x1 x2), h_1 / x2 and h_2 / x1 at r = 1, near 1 on the bisector: (end, side, 4, n)"""


def wedges(gaps: Array, rho: Array, partner: int) -> Wedges:
    signed = rho if partner == OBTUSE else -rho
    sine, cosine = np.sqrt((1 + signed) / 2), np.sqrt((1 - signed) / 2)
    angle = 2 * np.arctan2(sine, cosine)
    power = math.pi / angle
    root = np.sqrt(power * (power - 1))
    radii, shapes = np.empty((2, 2, rho.size)), np.empty((2, 2, 4, rho.size))
    _fill(gaps, partner, angle, power, sine, cosine, root, radii, shapes)
    return Wedges(partner, power, 2 * cosine / root, radii, shapes)


def _even_series(function: Callable[[Array], Array], top: float, terms: int) -> Array:
    """Coefficients, highest first, of the polynomial in x^2 that matches an even function for |x| < top."""
    fit = np.polynomial.Chebyshev.interpolate(lambda y: function(np.sqrt(y)), terms - 1, (0, top**2))
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].copy()


_ARCTAN = _even_series(lambda x: np.arctan(x) / x, 1.0, 16)
_ARCH = _even_series(lambda x: np.cos(x) / (np.pi**2 / 4 - x * x), np.pi / 2, 8)


@inline
def _arctan(x: float) -> float:
    """For |x| <= 1."""
    series = _ARCTAN[0]
    for term in range(1, 16):
        series = series * (x * x) + _ARCTAN[term]
    return x * series


@inline
def _arch(x: float) -> float:
    """sin(x) / (x (pi - x)) on [0, pi]. Without their zeros, ratios of sines stay exact on the walls."""
    series, centred = _ARCH[0], x - math.pi / 2
    for term in range(1, 8):
        series = series * (centred * centred) + _ARCH[term]
    return series


@kernel
def _fill(
    gaps: Array, partner: int, angle: Array, power: Array, sine: Array, cosine: Array, root: Array,
    radii: Array, shapes: Array,
) -> None:  # fmt: skip
    for corner in range(4):
        wall = corner * SIDE
        radius, out = radii[wall // END, corner % 2], shapes[wall // END, corner % 2]
        for i in range(angle.size):
            first, second = gaps[wall, i], gaps[wall ^ partner, i]
            across = sine[i] * ((first - second) / (first + second + _TINY))
            norm = math.sqrt(cosine[i] * cosine[i] + across * across)
            radius[i] = (first + second) * norm / (2 * sine[i] * cosine[i])
            out[0, i] = 2 * _arctan(across / (norm + cosine[i]))  # the angle from the bisector
        for i in range(angle.size):
            k, first, second = power[i], angle[i] / 2 + out[0, i], angle[i] / 2 - out[0, i]
            over_first = sine[i] / ((math.pi - first) * _arch(first))
            over_second = sine[i] / ((math.pi - second) * _arch(second))
            turn = math.pi / 2 + (k - 2) * out[0, i]
            out[0, i] = turn * (math.pi - turn) * _arch(turn)
            out[1, i] = k * k * _arch(k * first) * over_first * over_second
            out[2, i] = root[i] * (math.pi - (k - 1) * second) * _arch((k - 1) * second) * over_second
            out[3, i] = root[i] * (math.pi - (k - 1) * first) * _arch((k - 1) * first) * over_first


@kernel
def mixture(gaps: Array, partner: int, shapes: Array) -> Array:
    """The product rule (side, n): each wall's derivative falls on one end, more often on the nearer."""
    values = np.empty((2, gaps.shape[1]))
    for side in range(2):
        wall, other, at_open, at_close = side * SIDE, side * SIDE ^ partner, shapes[0, side], shapes[1, side]
        for i in range(gaps.shape[1]):
            one = gaps[wall, i] / (gaps[wall, i] + gaps[wall ^ END, i] + _TINY)
            two = gaps[other, i] / (gaps[other, i] + gaps[other ^ END, i] + _TINY)
            on_open = (1 - two) * at_open[0, i] * at_close[1, i] + two * at_open[2, i] * at_close[3, i]
            on_close = (1 - two) * at_open[3, i] * at_close[2, i] + two * at_open[1, i] * at_close[0, i]
            values[side, i] = (1 - one) * on_open + one * on_close
    return values
