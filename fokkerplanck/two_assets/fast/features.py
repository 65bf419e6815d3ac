"""The asymptotic baseline of the log copula, and the bounded inputs of the network that corrects it.

A channel is one function of the bars, as seen from each of the eight gaps. Terms of different symmetry share
a channel at no loss, because the network's first step separates them.
"""

import math
from typing import NamedTuple

import numpy as np

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.two_assets.fast.corners import corner_terms
from fokkerplanck.two_assets.fast.exponents import exponents
from fokkerplanck.two_assets.fast.gaps import ACUTE, ASSET, END, SIDE, Array, width, widths

CHANNELS = 12


class Description(NamedTuple):
    baseline: Array
    """(n,)"""
    doubt: Array
    """Over rho, the order of the baseline's error in the tails, (n,)"""
    features: Array
    """(CHANNELS, 8, n)"""


def describe(gaps: Array, rho: Array) -> Description:
    blur, routes, action, eigenvalue, log_ratio = exponents(gaps, rho)
    baseline, radii, depths = corner_terms(gaps, rho, blur)
    shear, path = np.sqrt((1 - rho) * (1 + rho)), np.sqrt(action * action + 4)
    unit = np.sqrt(0.5 + path / 16)  # grows with the bars: far out, features see only their shape
    narrower = 1 / np.sqrt((1 / np.square(widths(gaps))).sum(axis=0))
    narrowness, centrality = eigenvalue / (eigenvalue + path), 15 / (15 + path + eigenvalue)
    doubt = shear * path + np.sqrt(shear) * eigenvalue + np.sqrt(eigenvalue * path)
    baseline += log_ratio - 3 * np.log(shear)
    shares = np.exp((action - routes) * (0.25 / (unit * unit)))
    features = np.empty((CHANNELS, 8, rho.size))  # in this order the rows of one loop cannot overlap
    _wall_features(gaps, rho, shear, unit, narrowness, features)
    _corner_features(gaps, radii, depths, shear, unit, narrower, features)
    _route_features(gaps, shares, shear, unit, narrower, centrality, features)
    return Description(baseline, doubt, features)


@inline
def _squash(x: float, scale: float) -> float:
    return x / math.sqrt(x * x + scale * scale)


@kernel
def _wall_features(gaps: Array, rho: Array, shear: Array, unit: Array, narrowness: Array, out: Array) -> None:
    for wall in range(len(gaps)):
        for i in range(rho.size):
            gap, other_end, span = gaps[wall, i], gaps[wall ^ END, i], width(gaps, wall, i)
            out[0, wall, i] = gap / span + rho[i]
            out[1, wall, i] = (gap - other_end) / (gap + other_end + 0.05 * span) + math.sqrt(shear[i])
            out[2, wall, i] = span / (span + 6 * gap)
            out[3, wall, i] = _squash(gap - other_end, unit[i]) + narrowness[i]


@kernel
def _corner_features(
    gaps: Array, radii: Array, depths: Array, shear: Array, unit: Array, narrower: Array, out: Array
) -> None:
    for wall in range(len(gaps)):
        end, side = wall // END, wall // SIDE % 2
        radius, depth = radii[end, side], depths[end, side ^ (wall & ASSET)]
        for i in range(shear.size):
            gap, beside, facing = gaps[wall, i], gaps[wall ^ ASSET, i], gaps[wall ^ ACUTE, i]
            offset, over_radius = (gap - beside) / shear[i], 1 / (radius[i] + 0.25 * narrower[i])
            out[4, wall, i] = unit[i] / (radius[i] + unit[i]) + _squash(offset, unit[i])
            out[5, wall, i] = (narrower[i] + offset) * over_radius
            out[6, wall, i] = (gap + beside) * over_radius + (gap - beside) / (
                gap + beside + 0.1 * narrower[i]
            )
            out[7, wall, i] = 1 / (1 + 2 * depth[i]) + (gap - facing) / (gap + facing + 0.3 * narrower[i])


@kernel
def _route_features(
    gaps: Array, shares: Array, shear: Array, unit: Array, narrower: Array, centrality: Array, out: Array
) -> None:
    for wall in range(len(gaps)):
        asset, side, end = wall & ASSET, wall // SIDE % 2, wall // END
        obtuse, acute, out_and_back = side ^ end, 2 + (side ^ end ^ asset), 4 + (wall % END ^ end)
        for i in range(shear.size):
            span, other_span = width(gaps, wall, i), width(gaps, wall ^ ASSET, i)
            wider, both, usual = span - other_span, span + other_span, shear[i] * unit[i]
            apart = gaps[wall, i] - gaps[wall ^ END, i] - gaps[wall ^ ASSET, i] + gaps[wall ^ ASSET ^ END, i]
            out[8, wall, i] = shares[obtuse, i] + wider / both + _squash(apart, 1.5 * usual)
            out[9, wall, i] = shares[acute, i] + _squash(wider, usual)
            out[10, wall, i] = shares[out_and_back, i] + wider / (both + 3) + apart / both
            out[11, wall, i] = centrality[i] + _squash(wider, shear[i] * narrower[i])
