"""Shortest paths that touch all four walls. The log density falls as minus half their squared length.

Such a path bounces like a billiard ball, except that it may take two walls at once in an obtuse corner.
"""

import numpy as np

from fokkerplanck.solvers.wall_chain.billiards import billiard_lengths
from fokkerplanck.solvers.wall_chain.box import WALLS, Box, Floats

_ALL = 15
_NORMALS = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])  # of the walls, inwards
_PARTS = [[part for part in range(16) if part | walls == walls] for walls in range(16)]


def tour_lengths(box: Box, opens: Floats, closes: Floats) -> Floats:
    """Whitened lengths (opens, closes) of the shortest tours of the walls between points given as gaps."""
    return _by_walls(box, opens, closes)[..., _ALL]


def detour_lengths(box: Box, opens: Floats, closes: Floats, places: Floats) -> Floats:
    """For each place, the length of the shortest tour from any open to any close that passes through it."""
    lengths = _by_walls(box, np.concatenate([opens, closes]), places)
    there, back = lengths[: len(opens)].min(axis=0), lengths[len(opens) :].min(axis=0)
    return (there + back[:, ::-1]).min(axis=1)


def _by_walls(box: Box, starts: Floats, ends: Floats) -> Floats:
    """Lengths (starts, ends, 16) of the shortest paths that touch at least the walls in each bit mask."""
    cosines = _NORMALS @ np.array([[1, box.rho], [box.rho, 1]]) @ _NORMALS.T
    obtuse = [(0, 2), (1, 3)] if box.rho >= 0 else [(0, 3), (1, 2)]
    tips = box.gaps(np.array(box.widths) * (np.array(obtuse) % 2))
    legs = billiard_lengths(np.concatenate([starts, tips]), np.concatenate([ends, tips]), cosines)
    lengths, there, back = legs[:-2, :-2].copy(), legs[:-2, -2:], legs[-2:, :-2].swapaxes(0, 1)
    for tip, (first, second) in enumerate(obtuse):
        free = 1 << first | 1 << second
        for walls in _PARTS[_ALL ^ free]:
            for before in _PARTS[walls]:
                via_tip = there[:, None, tip, before] + back[:, tip, walls ^ before]
                np.minimum(lengths[..., free | walls], via_tip, out=lengths[..., free | walls])
        via_both = there[:, None, tip, 0] + legs[-2, -1, 0] + back[:, 1 - tip, 0]
        np.minimum(lengths[..., _ALL], via_both, out=lengths[..., _ALL])
    for wall in WALLS:
        by_wall = lengths.reshape(-1, 2, 1 << wall)
        np.minimum(by_wall[:, 0], by_wall[:, 1], out=by_wall[:, 0])
    return lengths
