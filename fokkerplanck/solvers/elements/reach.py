"""How far the process gets: along each axis, from the start towards each wall.

Distance is Lamperti's, s = integral of dx / sqrt(diffusion), in which the noise has unit variance. With b the
outward drift in those units and k the killing rate, the chance of getting to s by the time t is about
exp(-action), where action = max over rates r of (integral of sqrt(b^2 + 2 k + 2 r) - b) - r t.
It only guides the mesh. Whatever crosses a cut that it suggests is measured, and counts as error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.problem.coefficients import Varying, history, sample
from fokkerplanck.solvers.problem.feller import Boundary
from fokkerplanck.solvers.problem.statement import Problem, finite_part
from fokkerplanck.solvers.problem.walls import Wall, outward

_SPACING = 0.15  # of the probes, in the logarithm of the distance
_RATES = 2.5 ** np.arange(-2, 16)[:, None]  # times 1 / t
_FARTHEST = 1e15  # times the start's own scale
_NEAREST = 1e-60  # of the start's distance from a singular wall at zero


@dataclass(frozen=True, eq=False)
class Ray:
    """Probes from the start outward. The coefficients are the most favourable to getting far."""

    x: Array
    distance: Array
    drift: Array
    """Outward and in Lamperti's units, between each two probes, as is the killing rate."""
    killing: Array

    def action(self, t: float) -> Array:
        rates = _RATES / t if t < np.inf else np.zeros((1, 1))
        speed = np.sqrt(self.drift**2 + 2 * (self.killing + rates))
        with np.errstate(invalid="ignore", divide="ignore"):  # the form that does not cancel is taken
            slope = np.where(
                self.drift > 0, 2 * (self.killing + rates) / (speed + self.drift), speed - self.drift
            )
        total = np.cumsum(slope * np.diff(self.distance), axis=1) - (_RATES if t < np.inf else 0)
        # Against a drift b the climb is tried about b^2 times in each unit of time.
        tries = np.log1p(t * np.maximum.accumulate(self.drift.clip(None, 0) ** 2)) if t < np.inf else 0
        return np.append(0, np.maximum.accumulate((total.max(axis=0) - tries).clip(0)))

    @property
    def potential(self) -> Array:
        """Minus the logarithm of the stationary density, but for a factor of the diffusion."""
        return np.append(0, np.cumsum(-2 * self.drift * np.diff(self.distance)))

    @property
    def climb(self) -> Array:
        """The rises and falls of the potential, added up."""
        return np.append(0, np.cumsum(2 * np.abs(self.drift) * np.diff(self.distance)))

    def at(self, values: Array, x: Array | float) -> Array:
        """Interpolate what is known at the probes."""
        sign = np.sign(self.x[-1] - self.x[0])
        return np.interp(sign * np.asarray(x), sign * self.x, values)


def fields_on(problem: Problem, coordinates: Sequence[Array], times: Array) -> list[Array]:
    """The drift, the diffusion and the killing rate on a grid, unchecked: shapes (..., times or 1, *grid)."""
    found = []
    for name, rank in ("drift", 1), ("diffusion", 2), ("killing", 0):
        if isinstance(field := getattr(problem, name), Varying):
            grid = [x + np.zeros((len(times), *x.shape)) for x in np.meshgrid(*coordinates, indexing="ij")]
            found.append(history(field, name, rank, grid, times))
        else:
            found.append(np.expand_dims(sample(field, name, rank, coordinates, finite=False), rank))
    return found


def support(problem: Problem) -> Array:
    """A box that holds the start: shape (dimension, 2)."""
    if problem.has_point_start:
        return problem.start[:, None] + np.zeros(2)
    count, coordinates = (2**16, 2**9)[problem.dimension - 1], []
    for (low, high), centre in zip(problem.domain, finite_part(problem).mean(axis=1), strict=True):
        if np.isfinite(high - low):
            coordinates.append(low + (high - low) * (np.arange(count) + 0.5) / count)
            continue
        offsets = np.geomspace(*((1e-9, 1e15), (1e-4, 1e6))[problem.dimension - 1], count)
        origin = low if np.isfinite(low) else high if np.isfinite(high) else centre
        x = origin + np.append(-offsets[::-1], offsets)
        coordinates.append(np.unique(x[(low < x) & (x < high)]))
    mass = np.abs(np.nan_to_num(sample(problem.start, "start", 0, coordinates, finite=False), posinf=0))
    for axis, x in enumerate(coordinates):
        mass = mass * np.gradient(x).reshape(-1, *[1] * (problem.dimension - 1 - axis))
    if not mass.any():
        raise ValueError("the start density is zero at every node; if it is very narrow, start from a point")
    box = problem.domain.copy()
    for axis, x in enumerate(coordinates):
        along = np.moveaxis(mass, axis, 0).reshape(len(x), -1).sum(axis=1)
        for side, order in enumerate((slice(None), slice(None, None, -1))):
            if np.isinf(box[axis, side]):
                first = np.argmax(np.cumsum(along[order]) > 1e-17 * along.sum())
                if first == 0 and along[order][0] > 1e-3 * along.max():
                    raise ValueError("the start density must have a finite mass on an infinite domain")
                box[axis, side] = x[order][max(first - 1, 0)]
            elif first := np.argmax(along[order] > 0):
                box[axis, side] = x[order][first - 1]
    return box


def cast(
    problem: Problem, wall: Wall, boundary: Boundary, source: Array, times: Array, earliest: float
) -> Ray:
    """The ray from the box ``source`` to a wall. It ends early where the coefficients overflow."""
    origin, end, sign = source[wall], problem.domain[wall], outward(wall)
    coordinates = [_across(problem, axis, source) for axis in range(problem.dimension)]
    scale = abs(end - origin) if np.isfinite(end) else float(np.ptp(finite_part(problem)[wall.axis]))
    if scale == 0:
        return Ray(np.array([origin]), np.zeros(1), np.empty(0), np.empty(0))
    first = np.log(min(1e-9, 1e-3 * np.sqrt(earliest) / scale))
    if np.isinf(end):
        x = origin + sign * scale * np.exp(np.arange(first, np.log(_FARTHEST), _SPACING))
    else:
        nearest = 1e-4 if boundary == "ordinary" else max(_NEAREST, 1e-12 * abs(end) / scale)
        z = np.arange(first, -np.log(nearest), _SPACING)
        x = np.where(z < 0, origin + sign * scale * expit(z), end - sign * scale * expit(-z))
        x = np.append(x, end) if boundary == "ordinary" else x
    x = sign * np.unique(sign * np.append(origin, x))
    coordinates[wall.axis] = (x[1:] + x[:-1]) / 2
    drift, diffusion, killing = fields_on(problem, coordinates, times)
    others = tuple(n for n in range(problem.dimension + 1) if n != 1 + wall.axis)
    with np.errstate(all="ignore"):
        sigma = np.sqrt(diffusion[wall.axis, wall.axis].max(axis=others))
        speed = (sign * drift[wall.axis]).max(axis=others) / sigma
        distance = np.append(0, np.cumsum(np.abs(np.diff(x)) / sigma))
        rate = killing.min(axis=others).clip(0)
        sound = np.abs(speed) + rate + distance[1:] + sigma < 1e100
    count = len(sound) if sound.all() else int(sound.argmin())
    return Ray(x[: count + 1], distance[: count + 1], speed[:count], rate[:count])


def _across(problem: Problem, axis: int, source: Array) -> Array:
    """Where to look along the other axis: all over if it is finite, and else at the start."""
    low, high = problem.domain[axis] if np.isfinite(problem.widths[axis]) else source[axis]
    x = low + (high - low) * (np.arange(7) + 0.5) / 7
    on_wall = np.isin(x, problem.domain[axis])
    return np.unique(np.where(on_wall, x + 1e-3 * (finite_part(problem)[axis].mean() - x), x))
