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
        first, second = points[..., 0], points[..., 1]
        return np.stack([first, self.widths[0] - first, second, self.widths[1] - second], axis=-1)

    def whiten(self, gaps: Floats) -> Floats:
        """Coordinates (..., 2) in which the motion is standard and the box is a parallelogram."""
        first, second = gaps[..., 0], gaps[..., 2]
        return np.stack([first, (second - self.rho * first) / self.shear], axis=-1)

    def along(self, wall: int, positions: Floats) -> Floats:
        """Gaps of the points on ``wall`` at which the other asset stands at ``positions``."""
        points = np.full((len(positions), 2), self.widths[wall // 2] * (wall % 2))
        points[:, 1 - wall // 2] = positions
        return self.gaps(points)
