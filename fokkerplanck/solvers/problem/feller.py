"""Feller's classification of the walls at which a coefficient vanishes or blows up.

At a distance y from the wall let the diffusion go as y^power, and let push = 2 y (inward drift) / diffusion.
The scale density then goes as y^-push and the speed density as y^(push - power), so that:

- the process reaches the wall if push < 1 and power < 2;
- it can come back from the wall if push - power > -1;
- a push without bound decides alone: inward it bars the wall, and outward it carries the process there in
  finite time unless the drift vanishes as fast as y.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.problem.coefficients import Varying, history, probe_grid, sample
from fokkerplanck.solvers.problem.statement import Problem, finite_part, noted, walls_move
from fokkerplanck.solvers.problem.walls import Robin, Wall, outward, wall_name, walls_by_name

Boundary = Literal["ordinary", "regular", "exit", "entrance", "natural"]
"""Ordinary walls have plain coefficients. The other names are Feller's, and an infinite end is natural."""

_NEAR = 1e-7  # of the domain: near enough for the leading powers, and far enough for rounding to spare them
_TIE = 1e-6  # exponents are measured to about this, so nearer than this to a threshold is on it
_CHANGE = 1e-3  # a coefficient that changes by this share when the distance is halved is singular


class Exponents(NamedTuple):
    power: Array
    push: Array


def exponents(drift: Array, diffusion: Array, distance: Array, wall: Wall) -> Exponents:
    """From samples of the wall's own components at two distances from it, along the last axis."""
    power = np.log(diffusion[..., 1] / diffusion[..., 0]) / np.log(distance[..., 1] / distance[..., 0])
    return Exponents(power, (-2 * outward(wall) * drift * distance / diffusion)[..., 0])


def classify(problem: Problem, times: Sequence[float] | Array = (0.0,)) -> dict[Wall, Boundary]:
    """The class of each wall, which must be compatible with its stated kind at each of the times."""
    return noted(problem, ("classes", *times), lambda: _classify(problem, np.asarray(times)))


def _classify(problem: Problem, times: Array) -> dict[Wall, Boundary]:
    classes = {}
    for wall in walls_by_name(problem.dimension).values():
        classes[wall] = boundary = _class_of(problem, wall, times)
        kind, name = problem.walls[wall.axis][wall.side], wall_name(wall, problem.dimension)
        if boundary in ("regular", "exit") and isinstance(kind, Robin):
            raise ValueError(
                f"the {name} wall cannot be Robin, as the coefficients are singular there and the density "
                "need not have a finite value; make it 'absorbing' or 'reflecting'"
            )
    return classes


def lets_out(problem: Problem, classes: dict[Wall, Boundary], wall: Wall) -> bool:
    """Whether any probability leaves through the wall."""
    reachable = classes[wall] not in ("entrance", "natural")
    return reachable and problem.walls[wall.axis][wall.side] not in ("reflecting", "periodic")


@np.errstate(all="ignore")
def _class_of(problem: Problem, wall: Wall, times: Array) -> Boundary:
    position, kind = problem.domain[wall], problem.walls[wall.axis][wall.side]
    if np.isinf(position):
        return "natural"
    if problem.has_constant_coefficients or kind == "periodic" or walls_move(problem, wall.side):
        return "ordinary"
    drift, diffusion, killing, distance = _beside(problem, wall, times)
    if (diffusion < 0).any():
        raise ValueError("diffusion is not positive definite everywhere inside the domain")
    if not (diffusion.all() and np.isfinite([drift, diffusion]).all()):
        return "natural"  # faster than any power
    near, far = (exponents(drift[..., n:], diffusion[..., n:], distance[n:], wall) for n in (0, 1))
    blows_up = [np.abs(c[..., 0]) > (1 + _CHANGE) * np.abs(c[..., 1]) for c in (drift, killing)]
    if not (
        (np.abs(near.power) > _CHANGE) | (blows_up[0] & (np.abs(near.push) > _TIE**2)) | blows_up[1]
    ).any():
        return "ordinary"
    power, push = (2 * a - b for a, b in zip(near, far, strict=True))  # extrapolated to the wall
    unbounded = np.abs(near.push) > np.maximum((1 + _CHANGE) * np.abs(far.push), _CHANGE)
    lingers = np.abs(drift[..., 0]) * distance[1] < (1 + _CHANGE) * np.abs(drift[..., 1]) * distance[0]
    reached = np.where(unbounded, (push < 0) & ~lingers, (push < 1 - _TIE) & (power < 2 - _TIE))
    left = np.where(unbounded, push > 0, (push - power > _TIE - 1) & (power < 2 - _TIE))
    if not reached.any():
        return "entrance" if (left & ~unbounded).all() else "natural"
    return "regular" if left.all() else "exit"


def _beside(problem: Problem, wall: Wall, times: Array) -> tuple[Array, Array, Array, Array]:
    """The wall's own drift and diffusion, and the killing, at three distances along their last axis."""
    box, position = finite_part(problem), problem.domain[wall]
    width = box[wall.axis, 1] - box[wall.axis, 0]
    if problem.has_point_start:
        width = min(width, 1e3 * abs(problem.start[wall.axis] - position)) or width
    nearest = max(_NEAR * min(width, abs(position) or np.inf), 1e-12 * abs(position))
    coordinates = [probes[2::7] for probes in probe_grid(box)]
    coordinates[wall.axis] = position - outward(wall) * nearest * np.array([1.0, 2.0, 4.0])

    def values(field: object, name: str, rank: int) -> Array:
        if isinstance(field, Varying):
            grid = [x + np.zeros((len(times), *x.shape)) for x in np.meshgrid(*coordinates, indexing="ij")]
            own = history(field, name, rank, grid, times)[(wall.axis,) * rank]
        else:
            own = sample(field, name, rank, coordinates, finite=False)[(wall.axis,) * rank][None]
        return np.moveaxis(own, 1 + wall.axis, -1)

    fields = (problem.drift, "drift", 1), (problem.diffusion, "diffusion", 2), (problem.killing, "killing", 0)
    drift, diffusion, killing = np.broadcast_arrays(*(values(*field) for field in fields))
    return drift, diffusion, killing, np.abs(coordinates[wall.axis] - position)
