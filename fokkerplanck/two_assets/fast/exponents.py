"""The tails' exponents: the shortest tour for wide bars, and the lowest eigenvalue for narrow ones."""

import math
from typing import NamedTuple

import numpy as np

from fokkerplanck.compiled import exp, inline, kernel, log
from fokkerplanck.two_assets.fast.gaps import ACUTE, ASSET, END, OBTUSE, SIDE, Array, width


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
    (routes, legs), (blur, action, eigenvalue, log_ratio) = (
        np.empty((2, 8, rho.size)),
        np.empty((4, rho.size)),
    )
    _fill_blur(gaps, blur)
    _through_corners(gaps, rho, blur, routes)
    _out_and_back(gaps, rho, blur, legs, routes)
    _combine(gaps, rho, routes, action, eigenvalue, log_ratio)
    return Exponents(blur, routes, action, eigenvalue, log_ratio)


@kernel
def _fill_blur(gaps: Array, blur: Array) -> None:
    for i in range(blur.size):
        first, second = width(gaps, 0, i) ** 2, width(gaps, ASSET, i) ** 2
        blur[i] = 1 / (first + second + 1 / first + 1 / second)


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
def _out_and_back(gaps: Array, rho: Array, blur: Array, legs: Array, routes: Array) -> None:
    """Routes 4 to 7: bounce off one wall, enter the obtuse corner across from it, bounce off the last."""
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
    for wall in range(len(gaps) // 2):
        for i in range(rho.size):
            length = legs[wall, i] + legs[wall ^ ASSET ^ END, i]
            routes[4 + wall, i] = length * length / 2


@inline
def _lowest_eigenvalue(first: float, second: float, rho: float) -> float:
    """From the inverse squared widths. Exact at rho = 0 and 1 and for a long strip; 0.8 is fitted."""
    share, overlap = first / (first + second), exp(0.8 * log((1 - rho) * (1 + rho)))
    spread = math.sqrt((share - 0.5) * (share - 0.5) + share * (1 - share) * overlap)
    return math.pi**2 / 2 * (first + second) * (0.5 + spread)


@kernel
def _combine(
    gaps: Array, rho: Array, routes: Array, action: Array, eigenvalue: Array, log_ratio: Array
) -> None:
    for i in range(rho.size):
        least = routes[0, i]
        for route in range(1, 8):
            least = min(least, routes[route, i])
        action[i], log_ratio[i] = least, 0.0
    for route in range(len(routes)):
        for i in range(rho.size):
            weight = (
                1.0 if route < 4 else rho[i] * rho[i] / 2
            )  # at rho = 0 the first four are the whole story
            log_ratio[i] += weight * exp(action[i] - routes[route, i])
    for i in range(rho.size):
        first, second = width(gaps, 0, i), width(gaps, ASSET, i)
        action[i] -= log(log_ratio[i])
        eigenvalue[i] = _lowest_eigenvalue(1 / (first * first), 1 / (second * second), rho[i])
        log_ratio[i] = -action[i] - eigenvalue[i]
    for asset in range(len(gaps) // 4):
        for i in range(rho.size):
            span, move = width(gaps, asset, i), abs(gaps[asset, i] - gaps[asset ^ END, i])
            alone = (2 * span - move) * (2 * span - move) / 2 - log(1 + exp(-4 * span * move))
            log_ratio[i] += alone + math.pi**2 / 2 / (span * span)
