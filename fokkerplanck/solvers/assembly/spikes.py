"""What a function does between the nodes of a quadrature rule."""

from collections.abc import Sequence

import numpy as np

from fokkerplanck.solvers.interface.estimate import Array, Mask

FINE = {1: (np.arange(4096) + 0.5) / 4096, 2: (np.arange(128) + 0.5) / 128}
"""By dimension, where to look along each normalised axis."""
_SLACK = 1.5  # a smooth peak needs 1/8, and the cusp of sqrt|x| needs 1.4
_NEGLIGIBLE = 1e-9  # of a function's size: a smaller departure may be rounding


def strays(fine: Array, seen: Array, nodes: Sequence[Array], size: float) -> Mask:
    """Where a function on the `FINE` grid is far from what was ``seen`` of it on the grid of the ``nodes``.

    Far is outside the range of the four nearest nodes on each axis, by more than `_SLACK` times that range.
    Nothing is said of the strip between a wall and the outermost nodes, where it may blow up.
    """
    least = most = seen
    for axis, own in enumerate(nodes):
        nearest = (np.arange(len(own) - 1)[:, None] + np.arange(-1, 3)).clip(0, len(own) - 1).T
        least, most = least.take(nearest, axis).min(axis), most.take(nearest, axis).max(axis)
    slack = _SLACK * (most - least) + _NEGLIGIBLE * (size + np.abs(most))
    bounds, between = np.full((2, *np.add(seen.shape, 1)), np.inf), (slice(1, -1),) * len(nodes)
    bounds[0][between], bounds[1][between] = slack - least, slack + most
    for axis, own in enumerate(nodes):
        counts = np.diff(np.searchsorted(FINE[len(nodes)], own), prepend=0, append=fine.shape[axis])
        bounds = bounds.repeat(counts, 1 + axis)
    return (-fine > bounds[0]) | (fine > bounds[1])
