"""The four corners' factors in the copula: each wedge's own solution, levelled off away from its corner."""

import math

import numpy as np

from fokkerplanck.compiled import kernel
from fokkerplanck.two_assets.fast.gaps import ACUTE, OBTUSE, Array, widths
from fokkerplanck.two_assets.fast.wedge import mixture, wedges


def acute_depths(radii: Array, gaps: Array, rho: Array) -> Array:
    """Distances from the acute corners, as shares of the way to where the parallelogram stops widening."""
    first, second = 1 / widths(gaps) ** 2
    return radii * np.sqrt((1 - rho) * (1 + rho) * (first + second) / 2)


def corner_terms(gaps: Array, rho: Array, reach: Array) -> tuple[Array, Array, Array]:
    """The log of the corners' factors (n,), and the obtuse radii and the acute depths (end, side, n).

    An obtuse corner's power levels off beyond the radius ``reach``. An acute corner's factor is 1 from depth
    1 on.
    """
    obtuse, acute = wedges(gaps, rho, OBTUSE), wedges(gaps, rho, ACUTE)
    depths, near, deep = acute_depths(acute.radii, gaps, rho), *np.ones((2, 2, rho.size))
    _level_off(obtuse.radii, reach, depths, acute.shapes, near, deep)
    angular = mixture(gaps, OBTUSE, obtuse.shapes) * mixture(gaps, ACUTE, acute.shapes)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(angular) + (obtuse.power - 2) * np.log(near) + (acute.power - 2) * np.log(deep)
        return logs[0] + logs[1], obtuse.radii, depths


@kernel
def _level_off(radii: Array, reach: Array, depths: Array, acute: Array, near: Array, deep: Array) -> None:
    """Multiply ``near`` and ``deep`` by both ends' saturating radii, and fade the ``acute`` shapes to 1."""
    for end in range(2):
        for side in range(2):
            radius, shapes = radii[end, side], acute[end, side]
            for i in range(reach.size):
                depth = min(depths[end, side, i], 1.0)
                rest = 1 - depth * depth
                near[side, i] *= radius[i] / math.sqrt(radius[i] * radius[i] + reach[i] * reach[i])
                deep[side, i] *= depth * math.sqrt((1 + rest) * (1 + rest * rest))  # sqrt(1 - rest^4)
                for shape in range(4):
                    shapes[shape, i] = 1 + (rest * rest) * (rest * rest) * (shapes[shape, i] - 1)
