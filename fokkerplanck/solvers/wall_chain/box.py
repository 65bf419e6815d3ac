"""The rectangle of the two ranges, in units of the sigmas, and points in it.

A point is stored as its four *gaps*: its distances to the walls (low 1, high 1, low 2, high 2). Unlike
coordinates, gaps keep their relative precision next to every wall.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Complexes = NDArray[np.complex128]

WALLS = range(4)


class Corner(NamedTuple):
    """Where two walls meet, and their angle once the correlation is whitened away."""

    walls: tuple[int, int]
    angle: float

    @property
    def power(self) -> float:
        """k: a solution that vanishes on both walls goes as r^k."""
        return math.pi / self.angle

    def distance(self, gaps: Floats) -> Floats:
        """Whitened distance of points from this corner."""
        first, second = gaps[..., self.walls[0]], gaps[..., self.walls[1]]
        return np.hypot(first, (second + math.cos(self.angle) * first) / math.sin(self.angle))


@dataclass(frozen=True)
class Box:
    """[0, widths[0]] x [0, widths[1]], for a Brownian motion with unit variances and correlation ``rho``."""

    widths: tuple[float, float]
    rho: float

    @property
    def shear(self) -> float:
        """sqrt(1 - rho^2): the sine of every whitened corner, and the ratio of plain to whitened area."""
        return math.sqrt((1 - self.rho) * (1 + self.rho))

    @property
    def corners(self) -> list[Corner]:
        alike, unlike = math.acos(-self.rho), math.acos(self.rho)
        return [Corner((0, 2), alike), Corner((0, 3), unlike), Corner((1, 2), unlike), Corner((1, 3), alike)]

    def gaps(self, points: Floats) -> Floats:
        """Gaps (..., 4) of coordinates (..., 2)."""
        return gaps_between(points, np.zeros(2), np.array(self.widths))

    def whiten(self, gaps: Floats) -> Floats:
        """Coordinates (..., 2) in which the motion is standard and the box is a parallelogram."""
        first, second = gaps[..., 0], gaps[..., 2]
        return np.stack([first, (second - self.rho * first) / self.shear], axis=-1)

    def along(self, wall: int, positions: Floats) -> Floats:
        """Gaps of the points on ``wall`` at which the other asset stands at ``positions``."""
        points = np.full((len(positions), 2), self.widths[wall // 2] * (wall % 2))
        points[:, 1 - wall // 2] = positions
        return self.gaps(points)


def gaps_between(points: Floats, low: Floats, high: Floats) -> Floats:
    """Gaps (..., 4) of ``points`` (..., 2) to walls at ``low`` and ``high``."""
    gaps = np.stack([points - low, high - points], axis=-1)
    return gaps.reshape(*gaps.shape[:-2], 4)


def infinite_logpdf(opens: Floats, closes: Floats, rho: Floats | float) -> Floats:
    """The log density where it is -inf or inf, and NaN elsewhere. A zero wins over an infinity.

    It is zero if the open and the close share a wall. Near a corner it goes as r^(k - 2).
    """
    zero = ((opens == 0) & (closes == 0)).any(axis=-1)
    infinite = np.zeros_like(zero)
    for first, second, sign in ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)):
        there = (opens[..., first] + opens[..., second] == 0) | (
            closes[..., first] + closes[..., second] == 0
        )
        zero, infinite = zero | there & (sign * rho < 0), infinite | there & (sign * rho > 0)
    return np.select([zero, infinite], [-np.inf, np.inf], np.nan)
