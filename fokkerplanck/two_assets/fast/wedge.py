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
from fokkerplanck.two_assets.fast.gaps import END, OBTUSE, SIDE, Array, Flags

_TINY = 5e-324  # turns 0 / 0 into 0, and changes nothing else


class Wedges(NamedTuple):
    """The two obtuse or the two acute corners of each pair of bars. Arrays are (n,)."""

    partner: int
    """OBTUSE or ACUTE."""
    angle: Array
    power: Array
    sine: Array
    """Of half the angle, as is the cosine."""
    cosine: Array
    root: Array
    """sqrt(k (k - 1))"""
    undone: Array
    """What each missing derivative multiplies the `mixture` by."""

    def at(self, gaps: Array) -> tuple[Array, Array]:
        """The radii (end, side, n) and the shapes (end, side, 4, n). The side is that of the first asset.

        The shapes are h_12, h / (x1 x2), h_1 / x2 and h_2 / x1 at r = 1, scaled to be near 1 on the bisector.
        """
        radii, shapes = np.empty((2, 2, self.angle.size)), np.empty((2, 2, 4, self.angle.size))
        _fill(gaps, self.partner, self.angle, self.power, self.sine, self.cosine, self.root, radii, shapes)
        return radii, shapes


def wedges(rho: Array, partner: int) -> Wedges:
    wide, sharp = np.sqrt((1 + rho) / 2), np.sqrt((1 - rho) / 2)
    acute = np.arccos(rho)
    angle, sine, cosine = (math.pi - acute, wide, sharp) if partner == OBTUSE else (acute, sharp, wide)
    power = math.pi / angle
    root = np.sqrt(power * (power - 1))
    return Wedges(partner, angle, power, sine, cosine, root, 2 * cosine / root)


def _even_series(function: Callable[[Array], Array], top: float, terms: int) -> Array:
    """Coefficients, highest first, of the polynomial in x^2 that matches an even function for |x| < top."""
    fit = np.polynomial.Chebyshev.interpolate(lambda y: function(np.sqrt(y)), terms - 1, (0, top**2))
    return np.array(fit.convert(kind=np.polynomial.Polynomial).coef[::-1], dtype=np.float64)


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
    for corner in range(len(gaps) // 2):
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


def mixture(gaps: Array, partner: int, shapes: Array, tied: Flags, undone: Array) -> Array:
    """The product rule (side, n): each wall's derivative falls on one end, more often on the nearer.

    Integrating over a ``tied`` wall (4, n), from the open or the close out to ``gaps``, undoes its
    derivative.
    """
    values = np.empty((2, gaps.shape[1]))
    _mix(gaps, partner, shapes, tied, undone, values)
    return values


@kernel
def _mix(gaps: Array, partner: int, shapes: Array, tied: Flags, undone: Array, values: Array) -> None:
    for side in range(len(values)):
        wall, other, x, y = side * SIDE, side * SIDE ^ partner, shapes[0, side], shapes[1, side]
        for i in range(gaps.shape[1]):
            one = gaps[wall, i] / (gaps[wall, i] + gaps[wall ^ END, i] + _TINY)
            two = gaps[other, i] / (gaps[other, i] + gaps[other ^ END, i] + _TINY)
            on_open = (1 - two) * x[0, i] * y[1, i] + two * x[2, i] * y[3, i]
            on_close = (1 - two) * x[3, i] * y[2, i] + two * x[1, i] * y[0, i]
            both, neither = (1 - one) * on_open + one * on_close, undone[i] * undone[i] * x[1, i] * y[1, i]
            first = undone[i] * ((1 - one) * x[2, i] * y[1, i] + one * x[1, i] * y[2, i])
            second = undone[i] * ((1 - two) * x[3, i] * y[1, i] + two * x[1, i] * y[3, i])
            other_tied = tied[other, i]
            with_first, without_first = first if other_tied else both, neither if other_tied else second
            values[side, i] = without_first if tied[wall, i] else with_first
