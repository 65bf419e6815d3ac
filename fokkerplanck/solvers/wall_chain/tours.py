"""Shortest paths that touch all four walls. The log density falls as minus half their squared length.

Such a path bounces like a billiard ball, except that it may take two walls at once in an obtuse corner.
"""

import numpy as np

from fokkerplanck.solvers.wall_chain.billiards import billiard_lengths
from fokkerplanck.solvers.wall_chain.box import Box, Floats

_ALL = 15
_PARTS = [[part for part in range(16) if part | walls == walls] for walls in range(16)]


def tour_lengths(box: Box, opens: Floats, closes: Floats) -> Floats:
    """Whitened lengths (opens, closes) of the shortest tours of the walls between points given as gaps."""
    return _by_walls(box, opens, closes)[..., _ALL]


def detour_lengths(box: Box, opens: Floats, closes: Floats, places: Floats) -> Floats:
    """For each place, the length of the shortest tour from any open to any close that passes through it."""
    there, back = (_by_walls(box, ends, places).min(axis=0) for ends in (opens, closes))
    return (there + back[:, ::-1]).min(axis=1)


def _by_walls(box: Box, starts: Floats, ends: Floats) -> Floats:
    """Lengths (starts, ends, 16) of the shortest paths that touch at least the walls in each bit mask."""
    cosines = np.kron([[1, box.rho], [box.rho, 1]], [[1.0, -1.0], [-1.0, 1.0]]).astype(np.float64)
    starts, ends = np.ascontiguousarray(starts), np.ascontiguousarray(ends)
    lengths = billiard_lengths(starts, ends, cosines)
    obtuse = [(0, 2), (1, 3)] if box.rho >= 0 else [(0, 3), (1, 2)]
    tips = box.gaps(np.array(box.widths) * (np.array(obtuse) % 2))
    there, back, across = (billiard_lengths(points, tips, cosines) for points in (starts, ends, tips))
    for tip, (first, second) in enumerate(obtuse):
        free = 1 << first | 1 << second
        for walls in _PARTS[_ALL ^ free]:
            for before in _PARTS[walls]:
                via_tip = there[:, None, tip, before] + back[:, tip, walls ^ before]
                np.minimum(lengths[..., free | walls], via_tip, out=lengths[..., free | walls])
        via_both = there[:, None, tip, 0] + across[0, 1, 0] + back[:, 1 - tip, 0]
        np.minimum(lengths[..., _ALL], via_both, out=lengths[..., _ALL])
    by_wall = lengths.reshape(*lengths.shape[:2], 2, 2, 2, 2)
    for axis in range(2, 6):
        without, touching = np.moveaxis(by_wall, axis, 0)
        np.minimum(without, touching, out=without)
    return lengths
