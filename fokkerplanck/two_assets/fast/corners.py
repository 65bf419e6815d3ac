"""The four corners' factors in the copula: each wedge's own solution, levelled off away from its corner."""

import numpy as np

from fokkerplanck.two_assets.fast.gaps import ACUTE, OBTUSE, Array, widths
from fokkerplanck.two_assets.fast.wedge import mixture, wedges


def corner_terms(gaps: Array, rho: Array, blur: Array) -> tuple[Array, Array, Array]:
    """The log of the corners' factors (n,), and the obtuse radii and the acute depths (end, side, n).

    An obtuse corner's power levels off beyond the radius sqrt(blur). An acute one's factor is 1 from depth 1
    on.
    """
    obtuse, acute, untied = wedges(rho, OBTUSE), wedges(rho, ACUTE), np.zeros((4, rho.size), bool)
    (radii, obtuse_shapes), (depths, acute_shapes) = obtuse.at(gaps), acute.at(gaps)
    to_depths(depths, gaps, rho)
    inside = np.minimum(depths, 1.0)
    rest = 1 - inside * inside
    acute_shapes -= 1
    acute_shapes *= np.square(rest * rest)[:, :, None]
    acute_shapes += 1
    angular = mixture(gaps, OBTUSE, obtuse_shapes, untied, obtuse.undone)
    angular *= mixture(gaps, ACUTE, acute_shapes, untied, acute.undone)
    near = radii / np.sqrt(radii * radii + blur)
    deep = inside * np.sqrt((1 + rest) * (1 + rest * rest))  # sqrt(1 - rest^4)
    logs = np.log(angular) + (obtuse.power - 2) * np.log(near[0] * near[1])
    logs += (acute.power - 2) * np.log(deep[0] * deep[1])
    return logs[0] + logs[1], radii, depths


def to_depths(radii: Array, gaps: Array, rho: Array) -> None:
    """Turn distances from the acute corners into shares of the way to where the parallelogram is widest."""
    radii *= np.sqrt((1 - rho) * (1 + rho) * (0.5 / np.square(widths(gaps))).sum(axis=0))
