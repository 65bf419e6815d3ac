"""What can be told of a problem before it is solved: how far it gets, and so where its domain may end."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.reach import Ray, cast, fields_on, support
from fokkerplanck.solvers.problem.coefficients import Varying
from fokkerplanck.solvers.problem.feller import Boundary, classify, lets_out
from fokkerplanck.solvers.problem.statement import (
    Problem,
    domain_at,
    finite_part,
    is_killed,
    noted,
    varying_parts,
    walls_move,
)
from fokkerplanck.solvers.problem.walls import Wall, outward

GRADING = 4.0
"""The ratio of neighbouring elements beside a singular wall or a corner."""
_MARGIN = 1.3  # the finer solution is cut at this multiple of the coarser one's action
_UNDERFLOW = 800.0  # an action whose chance is zero in double precision
_GLANCES = np.array([0, 0.13, 0.37, 0.61, 0.97])  # of the span of time; uneven, so as not to follow a period


@dataclass(frozen=True, eq=False)
class Survey:
    """A problem, as seen between two times. With an infinite ``latest`` it does not depend on time."""

    problem: Problem
    earliest: float
    latest: float
    targets: Array = field(default_factory=lambda: np.empty((0, 2)))
    """For each axis, the interval in which answers are wanted. It may have no rows, or hold NaN."""
    covers: bool = False
    """Whether the mesh must reach the targets, however unlikely they are."""
    steepness: float = 0.0
    """The logarithm of the solution changes at this rate along Lamperti's distance, even without a drift."""
    since_break: float = np.inf
    """The shortest time from a break to an answer. A break starts a boundary layer at each wall."""

    @cached_property
    def times(self) -> Array:
        """When to look at coefficients that vary: through the span, and between stated breaks."""
        if not (parts := varying_parts(self.problem)):
            return np.zeros(1)
        ends = np.unique(np.concatenate([[0, self.latest], *(part.breaks for part in parts)]))
        middles = (ends[1:] + ends[:-1])[ends[1:] <= self.latest] / 2
        return np.union1d(self.latest * _GLANCES, middles[:: 1 + len(middles) // 8])

    @cached_property
    def classes(self) -> dict[Wall, Boundary]:
        return classify(self.problem, self.times)

    @cached_property
    def source(self) -> Array:
        """A box that holds the start."""
        problem = self.problem
        source = noted(problem, "support", partial(support, problem))
        natural = [wall for wall, boundary in self.classes.items() if boundary == "natural"]
        if problem.has_point_start and any(source[wall] == problem.domain[wall] for wall in natural):
            raise ValueError("the start is on a natural boundary, which the process cannot leave")
        return source

    @cached_property
    def rays(self) -> dict[Wall, Ray]:
        problem, classes = self.problem, self.classes
        fields = (problem.drift, problem.diffusion, problem.killing)
        times = self.times if any(isinstance(field, Varying) for field in fields) else np.zeros(1)
        # Rounded, so that most surveys of a problem share their rays.
        earliest = min(10 ** np.floor(np.log10(self.earliest)), 1e-8)

        def find() -> dict[Wall, Ray]:
            return {w: cast(problem, w, classes[w], self.source, times, earliest) for w in classes}

        return noted(problem, ("rays", earliest, *times), find)

    @cached_property
    def own_time(self) -> float:
        """The time to diffuse to the farthest wall that is in reach, or over which drift or killing tell."""
        walls = [ray.distance[-1] for wall, ray in self.rays.items() if self.classes[wall] != "natural"]
        lengths = [max(walls, default=0.0) or np.inf]
        for ray in self.rays.values():
            rate = np.abs(ray.drift) + np.sqrt(ray.killing)
            lengths += list(ray.distance[1:][np.cumsum(rate * np.diff(ray.distance)) > 2][:1])
        return min(lengths) ** 2 if np.isfinite(min(lengths)) else 1.0

    @cached_property
    def surroundings(self) -> Array:
        """A finite box that holds most of the probability."""
        box = self.problem.domain.copy()
        for wall, ray in self.rays.items():
            if self.classes[wall] == "natural":
                box[wall] = ray.x[min(int(np.searchsorted(ray.action(self.latest), 5.0)), len(ray.x) - 1)]
        return box

    def starts_as_gaussian(self) -> bool:
        """Whether it starts at a point of a line, clear of walls and jumps, and no singular wall is near."""
        problem = self.problem
        if problem.dimension > 1 or not problem.has_point_start or problem.walls[0][0] == "periodic":
            return False
        start, room = problem.start[0], min(abs(ray.x[-1] - ray.x[0]) for ray in self.rays.values())
        singular = [wall for wall, boundary in self.classes.items() if boundary != "ordinary"]
        if not room or start in problem.breakpoints[0] or not all(self.cut(wall, 40.0) for wall in singular):
            return False
        sides = start + 1e-9 * min(room, np.ptp(finite_part(problem))) * np.array([-1.0, 1.0])
        fields = fields_on(problem, [sides], self.times[:1])
        return all(np.isclose(values.flat[0], values.flat[1], 1e-4, 1e-6) for values in fields)

    def cut(self, wall: Wall, action: float) -> tuple[float, float] | None:
        """Where the coarser and the finer solution end, if the chance of getting there is exp(-action)."""
        problem, ray, endless = self.problem, self.rays[wall], self.classes[wall] == "natural"
        fixed = walls_move(problem) or problem.walls[wall.axis][wall.side] == "periodic"
        if not endless and (fixed or len(ray.x) < 3 or (np.isinf(self.latest) and not self._holds(wall))):
            return None
        if len(ray.x) < 3:  # a start density reaches the natural wall
            return self.strip(wall, 1e-30)
        height = ray.action(self.latest) if np.isfinite(self.latest) else self._lasting_action(wall, action)
        if self.covers and outward(wall) * (self.targets[wall] - ray.x[0]) > 0:
            target = float(ray.at(height, self.targets[wall]))
            height = height - (min(target, _UNDERFLOW) if endless else target)
        near, far = (int(np.searchsorted(height, level * action)) for level in (1, _MARGIN))
        far = min(max(far, near + 1), len(ray.x) - 1)
        saves_little = ray.distance[far] > 0.8 * ray.distance[-1] and ray.climb[-1] < ray.climb[far] + action
        if saves_little and not endless:
            return None
        if far == len(ray.x) - 1:
            near = min(near, max(far - 60, far // 2))  # sixty probes are four decades
        advance = 0.0  # of the opposite wall, which pushes the process on
        if walls_move(problem) and np.isinf(problem.domain[wall]):
            opposite = domain_at(problem, np.linspace(0, self.latest, 257))[:, 0, 1 - wall.side]
            advance = outward(wall) * max((outward(wall) * (opposite - ray.x[0])).max(), 0)
        return ray.x[near] + advance, ray.x[far] + advance

    def _holds(self, wall: Wall) -> bool:
        """Whether nothing leaves through the wall, and the drift keeps the process away from it."""
        potential = self.rays[wall].potential
        return potential[-1] >= potential.max() and not lets_out(self.problem, self.classes, wall)

    def _lasting_action(self, wall: Wall, action: float) -> Array:
        """Over all time: how unlikely the process is to get this far and beyond, or else to come back."""
        problem, ray, opposite = self.problem, self.rays[wall], Wall(wall.axis, 1 - wall.side)
        potential = ray.potential
        rises = potential[-1] >= potential.max() - action
        signed = potential - potential.min() if rises else potential.max() - potential
        height = np.minimum.accumulate(signed[::-1])[::-1]
        if lets_out(problem, self.classes, opposite):  # the cut must be harder to reach than the exit
            height = height - min(self.rays[opposite].potential.max(), _UNDERFLOW)
        if is_killed(problem):
            height = np.maximum(height, replace(ray, drift=np.abs(ray.drift)).action(np.inf))
        if problem.dimension > 1 and height[-1] < _MARGIN * action:
            return ray.action(action * self.own_time / 4)  # the other axis may take it out first
        return height

    def strip(self, wall: Wall, depth: float) -> tuple[float, float]:
        """Where the coarser and the finer elements stop short of a singular wall.

        The rest is a share ``depth`` of the way from the start, and takes that share of the time to cross.
        """
        position, ray = self.problem.domain[wall], self.rays[wall]
        opposite = self.rays[Wall(wall.axis, 1 - wall.side)]
        spread = np.sqrt(self.earliest if np.isfinite(self.earliest) else self.own_time)
        length = abs(opposite.x[0] - position)
        length = length or abs(np.interp(spread, opposite.distance, opposite.x) - position)
        if len(self.targets) and self.targets[wall] != position:
            length = np.fmin(length, abs(self.targets[wall] - position) / np.sqrt(depth))
        width = depth * length
        if len(ray.x) > 2:
            last = np.searchsorted(ray.distance, ray.distance[-1] - np.sqrt(depth) * spread)
            width = min(width, abs(ray.x[last] - position))
        # Nearer than this to a wall that is not at zero, rounding would move the nodes.
        offset = outward(wall) * min(max(width, 1e-10 * abs(position)), length / GRADING**3)
        return position - offset * GRADING ** (3 - self.problem.dimension), position - offset
