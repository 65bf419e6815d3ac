"""The first mesh for a question, and its refinement.

Elements grow geometrically away from a point start, and shrink geometrically towards a singular wall. They
end at breakpoints and jumps, follow the coefficients, and are cut off where the process does not get to.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.features import apart_from, jumps, kinks, smooth_edges
from fokkerplanck.solvers.elements.reach import Ray, cast, fields_on, support
from fokkerplanck.solvers.interface.tolerance import typical_diffusion
from fokkerplanck.solvers.problem.coefficients import Varying, require_positive_definite, sample
from fokkerplanck.solvers.problem.feller import Boundary, classify, lets_out
from fokkerplanck.solvers.problem.statement import (
    Problem,
    domain_at,
    finite_part,
    is_killed,
    noted,
    require_no_births,
    varying_parts,
    walls_move,
)
from fokkerplanck.solvers.problem.walls import Wall, outward
from fokkerplanck.solvers.quadrature import FINE

_GRADING = 4.0  # the ratio of neighbouring elements beside a singular wall or a corner
_MARGIN = 1.3  # the finer solution is cut at this multiple of the coarser one's action
_MOST_PIECES = {1: 400, 2: 24}  # by dimension: on an axis of the first mesh, for each reason to add some


class Layer(NamedTuple):
    """The element from ``inner`` to an obstacle, whose outer half is squeezed by t / (t + delay)."""

    inner: float
    obstacle: float
    delay: float


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: tuple[Array, ...]
    """For each axis, at time zero."""
    anchors: tuple[Array, ...]
    """The edges at which coefficients jump, which stand still."""
    cuts: frozenset[Wall]
    """The ends that are no wall, but a place beyond the process's reach."""
    retreats: dict[Wall, float]
    """Where the coarser solution ends instead, so that the two show what a cut or a strip costs."""
    action: float
    """The chance of reaching a cut is thought to be below exp(-action)."""
    layers: tuple[Layer, ...] = ()

    def trimmed(self) -> "Mesh":
        edges = list(self.edges)
        for wall, end in self.retreats.items():
            edges[wall.axis] = edges[wall.axis][outward(wall) * (edges[wall.axis] - end) <= 0]
        return replace(self, edges=tuple(edges))

    def bisected(self, roughness: Sequence[Array], limit: float) -> "Mesh":
        """Split the elements that are not smoother than the limit."""
        edges = []
        for old, own in zip(self.edges, roughness, strict=True):
            new = (old[:-1] + np.diff(old) / 2)[~(own < limit) & (np.diff(old) > 1e-11 * np.abs(old[1:]))]
            edges.append(np.union1d(old, new))
        return replace(self, edges=tuple(edges))

    def within(self, wider: "Mesh") -> "Mesh":
        """The wider mesh, with this one's elements where they overlap."""
        edges = []
        for axis, (old, new) in enumerate(zip(self.edges, wider.edges, strict=True)):
            kept = [x for wall, x in wider.retreats.items() if wall.axis == axis]
            own = np.concatenate([old, new[(new < old[0]) | (new > old[-1])], kept, wider.anchors[axis]])
            edges.append(np.unique(own))
        return replace(wider, edges=tuple(edges))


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
        """When to look at coefficients that vary: through the span, and between each two stated breaks."""
        if not (parts := varying_parts(self.problem)):
            return np.zeros(1)
        ends = np.unique(np.concatenate([[0, self.latest], *(part.breaks for part in parts)]))
        middles = (ends[1:] + ends[:-1])[ends[1:] <= self.latest] / 2
        return np.union1d(
            self.latest * np.array([0, 0.13, 0.37, 0.61, 0.97]), middles[:: 1 + len(middles) // 8]
        )

    @cached_property
    def classes(self) -> dict[Wall, Boundary]:
        return classify(self.problem, self.times)

    @cached_property
    def source(self) -> Array:
        source = noted(self.problem, "support", partial(support, self.problem))
        for wall, boundary in self.classes.items():
            if (
                self.problem.has_point_start
                and boundary == "natural"
                and source[wall] == self.problem.domain[wall]
            ):
                raise ValueError("the start is on a natural boundary, which the process cannot leave")
        return source

    @cached_property
    def rays(self) -> dict[Wall, Ray]:
        earliest = min(
            10 ** np.floor(np.log10(self.earliest)), 1e-8
        )  # most surveys can then share their rays

        def find() -> dict[Wall, Ray]:
            classes = self.classes.items()
            return {w: cast(self.problem, w, kind, self.source, times, earliest) for w, kind in classes}

        fields = (self.problem.drift, self.problem.diffusion, self.problem.killing)
        times = self.times if any(isinstance(field, Varying) for field in fields) else np.zeros(1)
        return noted(self.problem, ("rays", earliest, *times), find)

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
        if (
            self.problem.dimension > 1
            or not self.problem.has_point_start
            or self.problem.walls[0][0] == "periodic"
        ):
            return False
        start, near = self.source[0, 0], min(abs(ray.x[-1] - ray.x[0]) for ray in self.rays.values())
        if not near or any(
            self.classes[wall] != "ordinary" and not self._cut(wall, 40.0) for wall in self.rays
        ):
            return False
        sides = start + 1e-9 * min(near, np.ptp(finite_part(self.problem))) * np.array([-1.0, 1.0])
        fields = fields_on(self.problem, [sides], self.times[:1])
        return start not in self.problem.breakpoints[0] and all(
            np.isclose(v.flat[0], v.flat[1], 1e-4, 1e-6) for v in fields
        )

    def mesh(self, degree: int, tolerance: float, action: float, depth: float, layered: bool = False) -> Mesh:
        """Cut where the chance of arriving is exp(-action), with strips of ``depth`` beside singular walls.

        A ``layered`` mesh is for the density over its Gaussian, which has boundary layers and no peak.
        """
        box, retreats, cuts = self.problem.domain.copy(), {}, set()
        for wall, boundary in self.classes.items():
            if ends := self._cut(wall, action):
                cuts.add(wall)
            elif boundary != "ordinary":
                ends = self._strip(wall, depth)
            if ends:
                retreats[wall], box[wall] = ends
        built = [self._axis(i, box, retreats, cuts, degree, tolerance, layered) for i in range(len(box))]
        edges, anchors = zip(*built, strict=True)
        mesh = Mesh(edges, anchors, frozenset(cuts), retreats, action)
        return self._with_layers(mesh, 5 - np.log(tolerance)) if layered else mesh

    def _cut(self, wall: Wall, action: float) -> tuple[float, float] | None:
        """Where the coarser and the finer solution end, if short of the wall."""
        problem, ray, boundary = self.problem, self.rays[wall], self.classes[wall]
        endless = boundary == "natural"
        fixed = walls_move(problem) or problem.walls[wall.axis][wall.side] == "periodic"
        if not endless and (fixed or len(ray.x) < 3 or (np.isinf(self.latest) and not self._holds(wall))):
            return None
        if len(ray.x) < 3:  # a start density that reaches a natural wall
            near, far = self._strip(wall, 1e-30)
            return near, far
        height = ray.action(self.latest) if np.isfinite(self.latest) else self._lasting_action(wall, action)
        if self.covers and outward(wall) * (self.targets[wall] - ray.x[0]) > 0:
            beyond = float(ray.at(height, self.targets[wall]))
            height = height - (min(beyond, 800.0) if endless else beyond)  # any farther is an underflow
        near, far = (int(np.searchsorted(height, level * action)) for level in (1, _MARGIN))
        far = max(far, near + 1)
        if far >= len(ray.x) - 1:
            if not endless:
                return None
            far = len(ray.x) - 1
            near = min(near, max(far - 60, far // 2))  # sixty probes are four decades
        if (
            not endless
            and ray.distance[far] > 0.8 * ray.distance[-1]
            and ray.climb[-1] < ray.climb[far] + action
        ):
            return None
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
        ray, other = self.rays[wall], self.rays[Wall(wall.axis, 1 - wall.side)]
        potential = ray.potential
        signed = (
            potential - potential.min()
            if potential[-1] >= potential.max() - action
            else potential.max() - potential
        )
        height = np.minimum.accumulate(signed[::-1])[::-1]
        if (
            self.problem.absorbing[wall.axis][1 - wall.side]
            and self.classes[Wall(wall.axis, 1 - wall.side)] != "natural"
        ):
            height = height - min(other.potential.max(), 700)  # the cut must be harder to reach than the exit
        if is_killed(self.problem):
            unforced = replace(ray, drift=np.abs(ray.drift))
            height = np.maximum(height, unforced.action(np.inf))
        if (
            self.problem.dimension > 1 and height[-1] < _MARGIN * action
        ):  # the other axis may still take it out
            return ray.action(action * self.own_time / 4)
        return height

    @cached_property
    def own_time(self) -> float:
        """The time to diffuse to the farthest wall that is in reach, or over which drift or killing tell."""
        walls = [ray.distance[-1] for wall, ray in self.rays.items() if self.classes[wall] != "natural"]
        lengths = [max(walls, default=0.0) or np.inf]
        for ray in self.rays.values():
            rate = np.abs(ray.drift) + np.sqrt(ray.killing)
            lengths += list(ray.distance[1:][np.cumsum(rate * np.diff(ray.distance)) > 2][:1])
        return min(lengths) ** 2 if np.isfinite(min(lengths)) else 1.0

    def _strip(self, wall: Wall, depth: float) -> tuple[float, float]:
        """Where the elements stop short of a singular wall: so near that crossing the rest takes no time."""
        problem, position = self.problem, self.problem.domain[wall]
        own_time = self.earliest if np.isfinite(self.earliest) else self.own_time
        ray, opposite = self.rays[wall], self.rays[Wall(wall.axis, 1 - wall.side)]
        length = abs(self.source[wall.axis, 1 - wall.side] - position)
        length = length or abs(np.interp(np.sqrt(own_time), opposite.distance, opposite.x) - position)
        if len(self.targets) and self.targets[wall] != position:
            length = np.fmin(length, abs(self.targets[wall] - position) / np.sqrt(depth))
        width = depth * length
        if len(ray.x) > 2:
            left = ray.distance[-1] - ray.distance
            width = min(
                width,
                abs(ray.x[min(np.searchsorted(-left, -np.sqrt(depth * own_time)), len(left) - 1)] - position),
            )
        width = min(max(width, 1e-10 * abs(position)), length / _GRADING**3)
        return position - outward(wall) * width * _GRADING ** (3 - problem.dimension), position - outward(
            wall
        ) * width

    def _axis(
        self,
        axis: int,
        box: Array,
        retreats: dict[Wall, float],
        cuts: set[Wall],
        degree: int,
        tolerance: float,
        layered: bool,
    ) -> tuple[Array, Array]:
        problem, (low, high) = self.problem, box[axis]
        anchors = problem.breakpoints[axis]
        edges = np.array([low, high, *(x for wall, x in retreats.items() if wall.axis == axis)])
        smooth = not problem.has_constant_coefficients or (
            problem.dimension > 1 and not problem.has_point_start
        )
        if smooth:
            signals = partial(self._signals, axis, box)
            key = ("features", axis, *box.flat, *(self.times if varying_parts(problem) else ()))
            grid, powers, values, found, bends = noted(problem, key, partial(self._features, axis, box))
            anchors = np.union1d(anchors, apart_from(anchors, found, 1e-12 * (high - low)))
            anchors = np.union1d(anchors, apart_from(anchors, bends, 1e-9 * (high - low)))
        anchors = anchors[(low < anchors) & (anchors < high)]
        edges = np.union1d(edges, anchors)
        edges = _with(edges, np.clip(self.source[axis], low, high), 1e-14 * np.abs(self.source[axis]))
        for wanted, room in self._gradings(axis, box, cuts, degree, layered):
            inside = (low < wanted) & (wanted < high)
            edges = _with(edges, wanted[inside], room[inside])
        most = _MOST_PIECES[problem.dimension]
        if smooth:
            tolerances = (tolerance**0.6, tolerance) if problem.dimension == 1 else (tolerance**0.4,) * 2
            fine = grid, values
            edges = smooth_edges(
                lambda x: signals(x)[1], powers, edges, fine, degree, tolerances, len(edges) + most
            )
        if layered:
            return edges, anchors
        return self._against_drift(
            axis, edges, degree, len(edges) + (2 * most if self.steepness else min(2 * most, 100))
        ), anchors

    def _features(self, axis: int, box: Array) -> tuple[Array, Array, Array, Array, Array]:
        """A fine grid, `_signals` on it, their jumps, and those kinks that are worth an edge."""
        grid = box[axis, 0] + np.ptp(box[axis]) * FINE[self.problem.dimension]
        powers, values = self._signals(axis, box, grid)
        changing = np.ptp(values, axis=1) > 0

        def signals(x: Array) -> Array:
            return self._signals(axis, box, x)[1][changing]

        # A wall could pass over a kink, and the steps follow one well enough.
        most = 0 if walls_move(self.problem) else _MOST_PIECES[self.problem.dimension] // 2
        bends = kinks(signals, grid, values[changing])[:most]
        return grid, powers, values, jumps(signals, grid, values[changing])[0], bends

    def _gradings(
        self, axis: int, box: Array, cuts: set[Wall], degree: int, layered: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Edges that are wanted, and how near another edge must be to do instead."""
        problem, width = self.problem, np.ptp(box[axis])
        walls = [Wall(axis, side) for side in (0, 1)]
        if layered:
            first = 2 * min(self.rays[wall].distance[-1] for wall in walls)
        else:
            first = degree / 4 * np.sqrt(self.earliest if np.isfinite(self.latest) else self.own_time)
        if not problem.has_point_start:
            length = np.ptp(self.source[axis]) / np.sqrt(typical_diffusion(problem)[axis])
            x = np.linspace(
                self.source[axis, 0],
                self.source[axis, 1],
                2 + int(min(length / first, 12 // problem.dimension**2)),
            )
            yield x, np.full(len(x), (x[1] - x[0]) / 4)
        for wall in walls:
            ray, position = self.rays[wall], problem.domain[wall]
            if ray.distance[-1] > first:
                steps = first * 2.0 ** np.arange(np.log2(ray.distance[-1] / first))
                x = np.interp(steps, ray.distance, ray.x)
                yield (
                    x,
                    np.minimum(
                        np.abs(x - ray.x[0]) / 4,
                        np.abs(x - position) / 2 + (self.classes[wall] == "ordinary") * width,
                    ),
                )
                if problem.walls[axis][0] == "periodic":  # the start is as near the other way round
                    beyond = ray.x[0] + outward(wall) * abs(x[0] - ray.x[0]) * 2.0 ** np.arange(40)
                    yield beyond - outward(wall) * width, np.abs(beyond - ray.x[0]) / 4
            if np.isinf(position):
                continue
            thickness = degree / 4 * np.sqrt(self.since_break)
            if self.classes[wall] == "ordinary" and thickness < ray.distance[-1] / 2:
                depths = ray.distance[-1] / 3.0 ** np.arange(
                    1, min(np.log(3 * ray.distance[-1] / thickness) / np.log(3), 12)
                )
                x = np.interp(ray.distance[-1] - depths, ray.distance, ray.x)
                yield x, np.abs(x - position) / 3
            if self.classes[wall] != "ordinary":
                nearest = abs(box[wall] - position)
                y = nearest * _GRADING ** np.arange(1, np.log(width / nearest) / np.log(_GRADING) - 0.3)
                yield position - outward(wall) * y, y / 3
            elif wall not in cuts and problem.dimension > 1 and problem.walls[axis][0] != "periodic":
                y = width / _GRADING ** np.arange(1.5, 1.5 + self._corner_layers)
                yield position - outward(wall) * y, y / 3

    @cached_property
    def _corner_layers(self) -> int:
        """With correlation, or a singular wall, the density is not smooth in the corners."""
        singular = any(boundary in ("regular", "exit", "entrance") for boundary in self.classes.values())
        middle = [ray.x[len(ray.x) // 3 :][:1] for wall, ray in self.rays.items() if wall.side]
        return 2 * (singular or bool(fields_on(self.problem, middle, self.times)[1][0, 1].any()))

    def _signals(self, axis: int, box: Array, x: Array) -> tuple[Array, Array]:
        """The coefficients along an axis, and the power of a width that frees each of its units."""
        problem = self.problem
        coordinates = [low + (high - low) * FINE[2] for low, high in box]
        coordinates[axis] = x
        times = self.times[:1] if walls_move(problem) else self.times[:: problem.dimension]
        drift, diffusion, killing = fields_on(problem, coordinates, times)
        for name, values in ("drift", drift), ("diffusion", diffusion), ("killing", killing):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} is not finite everywhere in the domain")
        require_positive_definite(diffusion)
        require_no_births(killing)
        found = [(2, killing / diffusion[axis, axis])] if is_killed(problem) else []
        for i in range(problem.dimension):
            found += [
                (0, np.log(diffusion[i, i])),
                (1, drift[i] / np.sqrt(diffusion[i, i] * diffusion[axis, axis])),
            ]
        if problem.dimension > 1:
            found.append((0, diffusion[0, 1] / np.sqrt(diffusion[0, 0] * diffusion[1, 1])))
            if not problem.has_point_start:  # on an interval it has a quadrature of its own
                found.append(
                    (0, sample(problem.start, "start", 0, coordinates)[None] * np.ptp(box, axis=1).prod())
                )
        rows = [np.moveaxis(values, 1 + axis, -1).reshape(-1, len(x)) for _, values in found]
        return np.repeat([power for power, _ in found], [len(own) for own in rows]), np.vstack(rows)

    def _against_drift(self, axis: int, edges: Array, degree: int, most: int) -> Array:
        """Bisect while the density may change within an element by more than its polynomials can follow."""
        rays = [self.rays[Wall(axis, side)] for side in (0, 1)]
        climbs = [ray.climb + 3 * self.steepness * ray.distance for ray in rays]
        x, climb = np.append(rays[0].x[::-1], rays[1].x), np.append(-climbs[0][::-1], climbs[1])
        while True:
            steep = np.diff(np.interp(edges, x, climb)) > degree * (1 if self.problem.dimension == 1 else 1.3)
            if not steep.any() or len(edges) + steep.sum() > most:
                return edges
            edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[steep])

    def _with_layers(self, mesh: Mesh, exponent: float) -> Mesh:
        """What reflects the Gaussian adds exp(-2 s y / t) of it, at a distance y before an obstacle at s.

        Two elements follow each such layer until it has decayed by the ``exponent``.
        """
        edges, layers, added = mesh.edges[0], [], []
        for obstacle in (edges[0], *mesh.anchors[0], *mesh.retreats.values(), edges[-1]):
            wall = Wall(0, int(obstacle > self.source[0, 0]))
            inner = edges[np.searchsorted(edges, obstacle) - outward(wall)]
            far, middle = self.rays[wall].at(
                self.rays[wall].distance, np.array([obstacle, (inner + obstacle) / 2])
            )
            layers.append(Layer(inner, obstacle, 2 * far * (far - middle) / exponent))
            added += [(inner + obstacle) / 2, obstacle + (inner - obstacle) / 7]
        return replace(mesh, edges=(np.union1d(edges, added),), layers=tuple(layers))


def _with(edges: Array, wanted: Array, room: Array) -> Array:
    """Add each wanted edge that has no other within its room."""
    return np.union1d(edges, wanted[np.abs(wanted[:, None] - edges).min(axis=1) > room])
