"""The walls of an interval or a rectangle."""

from typing import Any, NamedTuple

import numpy as np

KINDS = ("absorbing", "reflecting")


class Wall(NamedTuple):
    """``side`` is 0 for the low end of ``axis`` and 1 for the high end."""

    axis: int
    side: int


def outward(wall: Wall) -> int:
    """The sign of the outward normal."""
    return 2 * wall.side - 1


def walls_by_name(dimension: int) -> dict[str, Wall]:
    suffixes = [""] if dimension == 1 else ["1", "2"]
    return {
        name + suffix: Wall(axis, side)
        for axis, suffix in enumerate(suffixes)
        for side, name in enumerate(("low", "high"))
    }


def find_wall(name: str, dimension: int) -> Wall:
    known = walls_by_name(dimension)
    if not isinstance(name, str) or name not in known:
        raise ValueError(f"there is no wall {name!r}; the walls are {', '.join(known)}")
    return known[name]


def absorbing_ends(walls: Any, dimension: int) -> tuple[tuple[bool, bool], ...]:
    """For each axis, whether its low and its high wall absorb."""
    if isinstance(walls, dict):
        kinds = np.full((dimension, 2), "absorbing", dtype=object)
        for name, kind in walls.items():
            kinds[find_wall(name, dimension)] = kind
    elif isinstance(walls, str):
        kinds = np.full((dimension, 2), walls, dtype=object)
    else:
        kinds = np.atleast_2d(np.array(walls, dtype=object))
    if kinds.shape != (dimension, 2):
        raise ValueError("walls must be one kind, a (low, high) pair for each axis, or a dict by wall name")
    for kind in kinds.flat:
        if kind not in KINDS:
            raise ValueError(f"a wall is 'absorbing' or 'reflecting', not {kind!r}")
    return tuple((low == "absorbing", high == "absorbing") for low, high in kinds)
