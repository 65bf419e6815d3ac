"""The four corners' factors in the copula: each wedge's own solution, levelled off away from its corner."""

import math

import numpy as np

from fokkerplanck.compiled import kernel, log
from fokkerplanck.two_assets.fast.gaps import ACUTE, ASSET, OBTUSE, Array, width
from fokkerplanck.two_assets.fast.wedge import mixture, wedges


def corner_terms(gaps: Array, rho: Array, blur: Array) -> tuple[Array, Array, Array]:
    """The log of the corners' factors (n,), and the obtuse radii and the acute depths (end, side, n).

    An obtuse corner's power levels off beyond the radius sqrt(blur). An acute one's factor is 1 from depth 1
    on.
    """
    obtuse, acute, untied = wedges(rho, OBTUSE), wedges(rho, ACUTE), np.zeros((4, rho.size), bool)
    (radii, obtuse_shapes), (depths, acute_shapes) = obtuse.at(gaps), acute.at(gaps)
    to_depths(depths, gaps, rho)
    _fade(acute_shapes.reshape(4, 4, rho.size), depths.reshape(4, rho.size))
    angular = mixture(gaps, OBTUSE, obtuse_shapes, untied, obtuse.undone)
    angular *= mixture(gaps, ACUTE, acute_shapes, untied, acute.undone)
    total = np.empty(rho.size)
    _log_product(angular, radii, blur, obtuse.power, depths, acute.power, total)
    return total, radii, depths


@kernel
def to_depths(radii: Array, gaps: Array, rho: Array) -> None:
    """Turn distances from the acute corners into shares of the way to where the parallelogram is widest."""
    for i in range(rho.size):
        first, second = width(gaps, 0, i), width(gaps, ASSET, i)
        unit = math.sqrt((1 - rho[i]) * (1 + rho[i]) * (0.5 / (first * first) + 0.5 / (second * second)))
        for corner in range(4):
            radii[corner // 2, corner % 2, i] *= unit


@kernel
def _fade(shapes: Array, depths: Array) -> None:
    """``shapes`` are (corner, 4, n) and ``depths`` (corner, n)."""
    for corner in range(len(shapes)):
        for shape in range(shapes.shape[1]):
            for i in range(depths.shape[1]):
                rest = max(1 - depths[corner, i] * depths[corner, i], 0.0)
                shapes[corner, shape, i] = 1 + (rest * rest) * (rest * rest) * (shapes[corner, shape, i] - 1)


@kernel
def _log_product(
    angular: Array,
    radii: Array,
    blur: Array,
    obtuse_power: Array,
    depths: Array,
    acute_power: Array,
    total: Array,
) -> None:
    for side in range(len(angular)):
        for i in range(blur.size):
            near = deep = 1.0
            for end in range(2):
                radius, depth = radii[end, side, i], min(depths[end, side, i], 1.0)
                rest = 1 - depth * depth
                near *= radius / math.sqrt(radius * radius + blur[i])
                deep *= depth * math.sqrt((1 + rest) * (1 + rest * rest))  # sqrt(1 - rest^4)
            radial = (obtuse_power[i] - 2) * log(near) + (acute_power[i] - 2) * log(deep)
            total[i] = log(angular[side, i]) + radial + (total[i] if side else 0.0)
