"""The walls of an interval or a rectangle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.problem.coefficients import Varying

_NAMED_KINDS = ("absorbing", "reflecting", "periodic")


@dataclass(frozen=True)
class Robin:
    """A wall that absorbs in part: the outward current is ``rate`` times the density at the wall.

    Parameters
    ----------
    rate : float or Varying
        A length per unit of time, which is not negative. At 0 the wall reflects, and at infinity it absorbs.
        ``Varying(f)`` makes it a function ``f(t)`` of time.

    Examples
    --------
    >>> problem = fp.Problem((0, 1), start=0.5, walls=("reflecting", fp.Robin(2.0)))
    >>> print(f"{fp.solve(problem).mean_exit_time().value:.4f}")
    1.2500
    """

    rate: float | Varying

    def __post_init__(self) -> None:
        if not (isinstance(self.rate, Varying) or (isinstance(self.rate, Real) and self.rate >= 0)):
            raise ValueError(f"the rate of a Robin wall must be a number that is not negative: {self.rate!r}")


Kind = str | Robin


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


def wall_name(wall: Wall, dimension: int) -> str:
    return list(walls_by_name(dimension))[2 * wall.axis + wall.side]


def wall_kinds(walls: object, dimension: int) -> tuple[tuple[Kind, Kind], ...]:
    """For each axis, the kinds of its low and its high wall."""
    if isinstance(walls, dict):
        kinds = np.full((dimension, 2), "absorbing", dtype=object)
        for name, kind in walls.items():
            kinds[find_wall(name, dimension)] = kind
    elif isinstance(walls, str | Robin):
        kinds = np.full((dimension, 2), walls, dtype=object)
    else:
        kinds = np.atleast_2d(np.array(walls, dtype=object))
        # One kind may stand for both walls of an axis, unless the whole could be read as (low, high).
        if dimension == 2 and kinds.shape == (1, 2) and any(np.ndim(k) or k == "periodic" for k in kinds[0]):
            kinds = np.array([k if np.ndim(k) else (k, k) for k in kinds[0]], dtype=object)
    if kinds.shape != (dimension, 2):
        raise ValueError("walls must be one kind, a (low, high) pair for each axis, or a dict by wall name")
    pairs = tuple((_simplest(low), _simplest(high)) for low, high in kinds)
    if any((low == "periodic") != (high == "periodic") for low, high in pairs):
        raise ValueError("a periodic wall needs the opposite wall to be periodic too")
    return pairs


def _simplest(kind: object) -> Kind:
    if isinstance(kind, Robin):
        return "reflecting" if kind.rate == 0 else "absorbing" if kind.rate == math.inf else kind
    if isinstance(kind, str) and kind in _NAMED_KINDS:
        return kind
    raise ValueError(f"a wall is 'absorbing', 'reflecting', 'periodic' or Robin(rate), not {kind!r}")
