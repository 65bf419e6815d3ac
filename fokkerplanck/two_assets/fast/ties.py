"""The mean of the copula over the places where tied walls may be.

A tied wall lies anywhere within its margin of the observed extreme. The copula is evaluated once, with each
such wall at its expected place. Two parts of it vary too quickly for that, and are averaged: the tail
exponents by a two-point rule for each tied wall, and the corner singularities in closed form.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.two_assets.fast.corners import acute_depths
from fokkerplanck.two_assets.fast.exponents import exponents
from fokkerplanck.two_assets.fast.gaps import ACUTE, END, OBTUSE, SIDE, Array, widths
from fokkerplanck.two_assets.fast.wedge import mixture, wedges


def tied_walls(observed: Array) -> NDArray[np.bool_]:
    """Which walls (4, n) have the open or the close on them."""
    return np.minimum(observed[:END], observed[END:]) == 0


def moved(gaps: Array, shifts: Array) -> Array:
    """The gaps after each wall has moved outwards by ``shifts`` (4, n)."""
    return (gaps.reshape(2, 4, -1) + shifts).reshape(8, -1)


def place_and_average(observed: Array, margins: Array, rho: Array, walls: list[int]) -> tuple[Array, Array]:
    """If these ``walls`` tie: how far to move each wall (4, n), and what to add to the log copula there."""
    tied, whole = np.isin(np.arange(4), walls)[:, None], np.concatenate([margins, margins])
    mean, spread = (np.concatenate([law, law]) for law in _wall_law(observed, margins))
    shifts, middle = np.where(tied, mean, whole), moved(observed, np.where(tied, whole / 2, whole))
    tails = _exponent_mean(moved(observed, shifts), spread, rho, walls)
    return shifts, tails + _corner_mean(middle, moved(observed, whole), rho, walls)


def _wall_law(observed: Array, margins: Array) -> tuple[Array, Array]:
    """Each asset's mean and standard deviation (2, n) of a tied wall's distance from the observed one.

    Within its margin the wall is close to exponential, with the slope of the one-asset exponents. The
    formulas are exact for a gentle and for a steep slope.
    """
    span, move = widths(observed) + 2 * margins, np.abs(observed[:2] - observed[END : END + 2])
    tilt = margins / 2 * (np.pi**2 / (span * span * span) - 2 * (2 * span - move))
    root = np.sqrt(4 + tilt * tilt)
    return margins * (1 + (root + tilt)) / (2 + 2 * root), margins / 2 / np.sqrt(3 + tilt * tilt)


def _exponent_mean(gaps: Array, spreads: Array, rho: Array, walls: list[int]) -> Array:
    """The log of the tail exponents' mean factor over the tied ``walls``, less its value at ``gaps``."""
    signs = np.zeros((4, 1 + 2 ** len(walls), 1))
    signs[walls, 1:, 0] = np.transpose(list(product((-1, 1), repeat=len(walls))))
    nodes = (gaps.reshape(2, 4, 1, -1) + signs * spreads[:, None]).reshape(8, -1)
    values = exponents(nodes, np.tile(rho, signs.shape[1])).log_ratio.reshape(signs.shape[1], -1)
    most = values[1:].max(axis=0)
    return most - values[0] + np.log(np.exp(values[1:] - most).mean(axis=0))


def _corner_mean(middle: Array, outer: Array, rho: Array, walls: list[int]) -> Array:
    """The log of the corners' mean factor, less its value with the tied ``walls`` half way out.

    Integrating over a tied wall undoes its derivative, and leaves the wedge's solution at the ``outer`` wall.
    """
    total = np.zeros(rho.size)
    for partner in (OBTUSE, ACUTE):
        centre, edge = wedges(middle, rho, partner), wedges(outer, rho, partner)
        at_centre = mixture(middle, partner, centre.shapes)
        for side in range(2):
            (at_open, at_close), corner = edge.shapes[:, side], (side * SIDE, side * SIDE ^ partner)
            untied = [wall for wall in corner if wall not in walls]
            if len(untied) == 2:
                continue
            if untied:
                slope, gap, other_end = 2 + corner.index(untied[0]), outer[untied[0]], outer[untied[0] ^ END]
                mean = other_end * at_open[slope] * at_close[1] + gap * at_open[1] * at_close[slope]
                mean *= edge.undone / (gap + other_end)
            else:
                mean = edge.undone**2 * at_open[1] * at_close[1]
            growth = (edge.radii[:, side] / centre.radii[:, side]).prod(axis=0)
            term = np.log(mean / at_centre[side]) + (edge.power - 2) * np.log(growth)
            total += term * _hold(centre.radii[:, side], middle, rho) if partner == ACUTE else term
    return total


def _hold(radii: Array, gaps: Array, rho: Array) -> Array:
    """How far an acute wedge's solution holds: 1 if an end is in its corner, 0 if both are beyond depth 1."""
    rest = np.square(np.square(np.maximum(1 - acute_depths(radii, gaps, rho) ** 2, 0)))
    return 1 - (1 - rest[0]) * (1 - rest[1])
