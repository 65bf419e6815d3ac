"""The tails' exponents: the shortest tour for wide bars, and the lowest eigenvalue for narrow ones."""

import math
from typing import NamedTuple

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.two_assets.fast.gaps import ACUTE, ASSET, END, OBTUSE, SIDE, Array, width, widths


class Exponents(NamedTuple):
    """An action is half the squared whitened length of a tour: open, all four walls, close."""

    blur: Array
    """The square of the distance within which a path cannot tell a corner's walls apart."""
    routes: Array
    """Actions (8, n): two by both obtuse corners, two by both acute ones, four by one obtuse corner."""
    action: Array
    """Their soft minimum."""
    eigenvalue: Array
    """The slowest decay rate on the rectangle."""
    log_ratio: Array
    """The sum of the action and the eigenvalue at rho = 0, less that at rho."""


def exponents(gaps: Array, rho: Array) -> Exponents:
    spans, (routes, legs) = widths(gaps), np.empty((2, 8, rho.size))
    inverse_squares = 1 / (squares := spans * spans)
    blur = 1 / (squares[0] + squares[1] + inverse_squares[0] + inverse_squares[1])
    _through_corners(gaps, rho, blur, routes)
    _out_and_back(gaps, rho, blur, legs)
    routes[4:] = np.square(legs[:END] + legs[np.arange(END) ^ ASSET ^ END]) / 2
    least = routes.min(axis=0)
    shares = np.exp(least - routes)
    # At rho = 0 the first four routes are the whole story.
    action = least - np.log(shares[:4].sum(axis=0) + rho * rho / 2 * shares[4:].sum(axis=0))
    eigenvalue, moves = _lowest_eigenvalue(inverse_squares, rho), np.abs(gaps[:2] - gaps[END : END + 2])
    alone = np.square(2 * spans - moves) / 2 - np.log(1 + np.exp(-4 * spans * moves))
    alone += math.pi**2 / 2 * inverse_squares
    return Exponents(blur, routes, action, eigenvalue, alone[0] + alone[1] - action - eigenvalue)


@inline
def _length(first: float, second: float, rho: float, stretch: float, blur: float) -> float:
    """Whitened length of a step, rounded off below sqrt(blur). ``stretch`` is 1 / (1 - rho^2)."""
    across = first - rho * second
    return math.sqrt(across * across * stretch + second * second + blur)


@kernel
def _through_corners(gaps: Array, rho: Array, blur: Array, routes: Array) -> None:
    """Routes 0 to 3: open, corner, opposite corner, close, less what cutting the corners saves.

    The saving is known exactly at rho = 0, and vanishes as rho goes to 1.
    """
    for route in range(len(routes) // 2):
        wall, sign = route % 2 * SIDE, 1.0 if route < 2 else -1.0
        other = wall ^ (OBTUSE if route < 2 else ACUTE)
        for i in range(rho.size):
            r, b = sign * rho[i], blur[i]
            stretch = 1 / ((1 - r) * (1 + r))
            x1, w1, y1 = gaps[wall, i], width(gaps, wall, i), gaps[wall ^ SIDE ^ END, i]
            x2, w2, y2 = gaps[other, i], width(gaps, other, i), gaps[other ^ SIDE ^ END, i]
            length = (
                _length(x1, x2, r, stretch, b)
                + _length(w1, w2, r, stretch, b)
                + _length(y1, y2, r, stretch, b)
            )
            plain = _length(x1, x2, 0.0, 1.0, b) + _length(w1, w2, 0.0, 1.0, b) + _length(y1, y2, 0.0, 1.0, b)
            first, second = x1 + w1 + y1, x2 + w2 + y2
            excess = plain * plain / (first * first + second * second + 9 * b) - 1
            routes[route, i] = length * length / (2 + 2 * (1 - r) * (1 - r) * excess / stretch) - 4.5 * b


@kernel
def _out_and_back(gaps: Array, rho: Array, blur: Array, legs: Array) -> None:
    """Half of a route 4 to 7: from an end, off one wall, into the obtuse corner across from it."""
    for wall in range(len(gaps)):
        for i in range(rho.size):
            gap, along = gaps[wall, i], gaps[wall ^ ASSET, i]
            across, span = width(gaps, wall, i), width(gaps, wall ^ ASSET, i)
            squeeze = (1 - rho[i]) * (1 + rho[i])
            bounce = ((along - 2 * rho[i] * gap) * across + span * gap) / (gap + across)
            beyond, rounding = (
                bounce - span,
                squeeze * blur[i],
            )  # to keep the bounce on the wall, with no kink
            bounce = (
                span + math.sqrt(bounce * bounce + rounding) - math.sqrt(beyond * beyond + rounding)
            ) / 2
            there = _length(gap, along - bounce, rho[i], 1 / squeeze, blur[i])
            legs[wall, i] = there + _length(across, span - bounce, rho[i], 1 / squeeze, blur[i])


def _lowest_eigenvalue(inverse_squares: Array, rho: Array) -> Array:
    """From the inverse squared widths. Exact at rho = 0 and 1 and for a long strip; 0.8 is fitted."""
    first, second = inverse_squares
    share, overlap = first / (first + second), np.exp(0.8 * np.log((1 - rho) * (1 + rho)))
    spread = np.sqrt(np.square(share - 0.5) + share * (1 - share) * overlap)
    return math.pi**2 / 2 * (first + second) * (0.5 + spread)
