"""Billiard paths in the whitened box, found by mirroring the start in one wall after another."""

import math
from itertools import permutations

import numpy as np

from fokkerplanck.compiled import kernel
from fokkerplanck.solvers.wall_chain.box import Floats

_ORDERS = np.array(
    [[size, *order, *[0] * (4 - size)] for size in range(5) for order in permutations(range(4), size)]
)
_SLACK = 1e-9


@kernel
def billiard_lengths(starts: Floats, ends: Floats, cosines: Floats) -> Floats:
    """Least length (starts, ends, 16) of a path that bounces once off each wall in a bit mask, or infinity.

    Points are gaps (n, 4), and ``cosines`` (4, 4) are the inner products of the walls' inward normals.
    """
    lengths = np.full((len(starts), len(ends), 16), np.inf)
    images, point, rho = np.empty((5, 4)), np.empty(4), cosines[0, 2]
    for start in range(len(starts)):
        for order in range(len(_ORDERS)):
            bounces, mask = _ORDERS[order, 0], 0
            for j in range(4):
                images[0, j] = starts[start, j]
            for bounce in range(bounces):
                wall = _ORDERS[order, 1 + bounce]
                mask |= 1 << wall
                for j in range(4):
                    images[bounce + 1, j] = images[bounce, j] - 2 * images[bounce, wall] * cosines[wall, j]
            for end in range(len(ends)):
                inside = True
                for j in range(4):
                    point[j] = ends[end, j]
                for bounce in range(bounces, 0, -1):  # trace the ray back from the end
                    wall = _ORDERS[order, bounce]
                    share = point[wall] / (point[wall] - images[bounce, wall]) if point[wall] > 0 else 0.0
                    inside = images[bounce, wall] < _SLACK
                    for j in range(4):
                        point[j] += share * (images[bounce, j] - point[j])
                        inside &= point[j] > -_SLACK
                    if not inside:
                        break
                if inside:
                    x, y = ends[end, 0] - images[bounces, 0], ends[end, 2] - images[bounces, 2]
                    length = math.sqrt(x * x + (y - rho * x) ** 2 / (1 - rho * rho))
                    lengths[start, end, mask] = min(lengths[start, end, mask], length)
    return lengths
