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
    """(8, CHANNELS, n)"""


def describe(gaps: Array, rho: Array) -> Description:
    tails = exponents(gaps, rho)
    corners, radii, depths = corner_terms(gaps, rho, tails.reach)
    shear = np.sqrt((1 - rho) * (1 + rho))
    path, eigenvalue = np.sqrt(tails.action**2 + 4), tails.eigenvalue
    unit = np.sqrt(0.5 + path / 16)  # grows with the bars, so that far out the features see only their shape
    narrower = 1 / np.sqrt((1 / widths(gaps) ** 2).sum(axis=0))
    shares = np.exp((tails.action - tails.routes) / (2 + path / 4))
    features = np.empty((8, CHANNELS, rho.size))
    _wall_features(gaps, rho, shear, unit, eigenvalue / (eigenvalue + path), features)
    _corner_features(gaps, radii, depths, shear, unit, narrower, features)
    _route_features(gaps, shares, shear, unit, narrower, 15 / (15 + path + eigenvalue), features)
    doubt = shear * path + np.sqrt(shear) * eigenvalue + np.sqrt(eigenvalue * path)
    return Description(tails.log_ratio + corners - 3 * np.log(shear), doubt, features)


@inline
def _squash(x: float, scale: float) -> float:
    return x / math.sqrt(x * x + scale * scale)


@kernel
def _wall_features(gaps: Array, rho: Array, shear: Array, unit: Array, narrowness: Array, out: Array) -> None:
    for wall in range(8):
        for i in range(rho.size):
            gap, other_end, span = gaps[wall, i], gaps[wall ^ END, i], width(gaps, wall, i)
            out[wall, 0, i] = gap / span + rho[i]
            out[wall, 1, i] = (gap - other_end) / (gap + other_end + 0.05 * span) + math.sqrt(shear[i])
            out[wall, 2, i] = span / (span + 6 * gap)
            out[wall, 3, i] = _squash(gap - other_end, unit[i]) + narrowness[i]


@kernel
def _corner_features(
    gaps: Array, radii: Array, depths: Array, shear: Array, unit: Array, narrower: Array, out: Array
) -> None:
    for wall in range(8):
        end, side = wall // END, wall // SIDE % 2
        radius, depth = radii[end, side], depths[end, side ^ (wall & ASSET)]
        for i in range(shear.size):
            gap, beside, facing = gaps[wall, i], gaps[wall ^ ASSET, i], gaps[wall ^ ACUTE, i]
            offset, over_radius = (gap - beside) / shear[i], 1 / (radius[i] + 0.25 * narrower[i])
            out[wall, 4, i] = unit[i] / (radius[i] + unit[i]) + _squash(offset, unit[i])
            out[wall, 5, i] = (narrower[i] + offset) * over_radius
            out[wall, 6, i] = (gap + beside) * over_radius + (gap - beside) / (
                gap + beside + 0.1 * narrower[i]
            )
            out[wall, 7, i] = 1 / (1 + 2 * depth[i]) + (gap - facing) / (gap + facing + 0.3 * narrower[i])


@kernel
def _route_features(
    gaps: Array, shares: Array, shear: Array, unit: Array, narrower: Array, centrality: Array, out: Array
) -> None:
    for wall in range(8):
        asset, side, end = wall & ASSET, wall // SIDE % 2, wall // END
        obtuse, acute, out_and_back = side ^ end, 2 + (side ^ end ^ asset), 4 + (wall % END ^ end)
        for i in range(shear.size):
            span, other_span = width(gaps, wall, i), width(gaps, wall ^ ASSET, i)
            wider, both, usual = span - other_span, span + other_span, shear[i] * unit[i]
            apart = gaps[wall, i] - gaps[wall ^ END, i] - gaps[wall ^ ASSET, i] + gaps[wall ^ ASSET ^ END, i]
            out[wall, 8, i] = shares[obtuse, i] + wider / both + _squash(apart, 1.5 * usual)
            out[wall, 9, i] = shares[acute, i] + _squash(wider, usual)
            out[wall, 10, i] = shares[out_and_back, i] + wider / (both + 3) + apart / both
            out[wall, 11, i] = centrality[i] + _squash(wider, shear[i] * narrower[i])
