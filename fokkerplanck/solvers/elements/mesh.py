"""The first mesh for a question, and its refinement.

Elements grow geometrically away from a point start, and shrink geometrically towards a singular wall. They
end at breakpoints and jumps, follow the coefficients, and are cut off where the process does not get to.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.features import apart_from, jumps, kinks, smooth_edges
from fokkerplanck.solvers.elements.reach import fields_on
from fokkerplanck.solvers.elements.survey import GRADING, Survey
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.interface.tolerance import typical_diffusion
from fokkerplanck.solvers.problem.coefficients import require_positive_definite, sample, stretched
from fokkerplanck.solvers.problem.statement import (
    is_killed,
    noted,
    require_no_births,
    walls_move,
)
from fokkerplanck.solvers.problem.walls import Wall, outward
from fokkerplanck.solvers.quadrature import FINE

_MOST_PIECES = {1: 400, 2: 24}  # by dimension: on an axis of the first mesh, for each reason to add some
_CORNER_LAYERS = 2
_MOMENT = 1e-6  # of the span of time: a jump that is a little way off so soon after has moved there

Wishes = Iterator[tuple[Array, Array]]
"""Edges that are wanted, each with how near another edge must be to do instead."""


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


def first_mesh(
    survey: Survey, degree: int, tolerance: float, action: float, depth: float, layered: bool
) -> Mesh:
    """Cut where the chance of arriving is exp(-action), with strips of ``depth`` beside singular walls.

    A ``layered`` mesh is for the density over its Gaussian, which has boundary layers and no peak.
    """
    box, retreats, cuts = survey.problem.domain.copy(), {}, set()
    for wall, boundary in survey.classes.items():
        if ends := survey.cut(wall, action):
            cuts.add(wall)
        elif boundary != "ordinary":
            ends = survey.strip(wall, depth)
        if ends:
            retreats[wall], box[wall] = ends
    edges, anchors = [], []
    for index in range(len(box)):
        axis = _Axis(survey, index, box, degree)
        own = axis.graded([x for wall, x in retreats.items() if wall.axis == index], cuts, layered)
        own = axis.following_coefficients(own, tolerance)
        edges.append(own if layered else axis.against_drift(own))
        anchors.append(axis.anchors)
    mesh = Mesh(tuple(edges), tuple(anchors), frozenset(cuts), retreats, action)
    return _with_layers(survey, mesh, 5 - np.log(tolerance)) if layered else mesh


class _Axis:
    """The edges along one axis of a box."""

    def __init__(self, survey: Survey, index: int, box: Array, degree: int) -> None:
        self.survey, self.problem, self.index, self.box, self.degree = (
            survey,
            survey.problem,
            index,
            box,
            degree,
        )
        self.low, self.high = box[index]
        self.width, self.most = self.high - self.low, _MOST_PIECES[len(box)]
        self.walls = [Wall(index, side) for side in (0, 1)]
        self.is_periodic = self.problem.walls[index][0] == "periodic"
        # On an interval a start density has a quadrature of its own.
        self.follows_start = len(box) > 1 and not self.problem.has_point_start
        self.is_plain = self.problem.has_constant_coefficients and not self.follows_start
        anchors = self.problem.breakpoints[index]
        if not self.is_plain:
            key = ("features", index, *box.flat, *survey.times)
            self._fine, self._powers, leaps, bends = noted(self.problem, key, self._features)
            anchors = np.union1d(anchors, apart_from(anchors, leaps, 1e-12 * self.width))
            anchors = np.union1d(anchors, apart_from(anchors, bends, 1e-9 * self.width))
        self.anchors = anchors[(self.low < anchors) & (anchors < self.high)]

    def graded(self, retreats: Sequence[float], cuts: set[Wall], layered: bool) -> Array:
        edges, source = (
            np.union1d([self.low, self.high, *retreats], self.anchors),
            self.survey.source[self.index],
        )
        wishes = [(source, 1e-14 * np.abs(source)), *self._around_start(layered), *self._beside_walls(cuts)]
        for wanted, room in wishes:
            apart = np.abs(wanted[:, None] - edges).min(axis=1) > room
            edges = np.union1d(edges, wanted[apart & (self.low < wanted) & (wanted < self.high)])
        return edges

    def _around_start(self, layered: bool) -> Wishes:
        survey, rays = self.survey, [self.survey.rays[wall] for wall in self.walls]
        if layered:  # only a wall close by gives the state a short scale
            first = 2 * min(ray.distance[-1] for ray in rays)
        else:  # a polynomial follows a Gaussian over a quarter of its degree in standard deviations
            first = (
                self.degree / 4 * np.sqrt(survey.earliest if np.isfinite(survey.latest) else survey.own_time)
            )
        if not self.problem.has_point_start:
            low, high = survey.source[self.index]
            pieces = (high - low) / np.sqrt(typical_diffusion(self.problem)[self.index]) / first
            x = np.linspace(low, high, 2 + int(min(pieces, 12 // len(self.box) ** 2)))
            yield x, np.full(len(x), (x[1] - x[0]) / 4)
        for wall, ray in zip(self.walls, rays, strict=True):
            if ray.distance[-1] > first:
                x = np.interp(
                    first * 2.0 ** np.arange(np.log2(ray.distance[-1] / first)), ray.distance, ray.x
                )
                room = np.abs(x - ray.x[0]) / 4
                if survey.classes[wall] != "ordinary":
                    room = np.minimum(room, np.abs(x - self.problem.domain[wall]) / 2)
                yield x, room
                if self.is_periodic:  # the start is as near the other way round
                    offsets = abs(x[0] - ray.x[0]) * 2.0 ** np.arange(40)
                    yield ray.x[0] + outward(wall) * (offsets - self.width), offsets / 4

    def _beside_walls(self, cuts: set[Wall]) -> Wishes:
        thickness = self.degree / 4 * np.sqrt(self.survey.since_break)
        for wall in self.walls:
            position, ray = self.problem.domain[wall], self.survey.rays[wall]
            if np.isinf(position):
                continue
            y = np.empty(0)
            if self.survey.classes[wall] != "ordinary":
                nearest = abs(self.box[wall] - position)
                y = nearest * GRADING ** np.arange(1, np.log(self.width / nearest) / np.log(GRADING) - 0.3)
            elif thickness < (length := ray.distance[-1]) / 2:
                depths = length / 3.0 ** np.arange(1, min(np.log(3 * length / thickness) / np.log(3), 12))
                y = np.abs(np.interp(length - depths, ray.distance, ray.x) - position)
            elif (
                wall not in cuts and len(self.box) > 1 and not self.is_periodic and self._has_rough_corners()
            ):
                y = self.width / GRADING ** (1.5 + np.arange(_CORNER_LAYERS))
            yield position - outward(wall) * y, y / 3

    def _has_rough_corners(self) -> bool:
        """They are with correlation, and beside a singular wall."""
        if {"regular", "exit", "entrance"} & {*self.survey.classes.values()}:
            return True
        middle = list(self.box.mean(axis=1)[:, None])
        return bool(fields_on(self.problem, middle, self.survey.times)[1][0, 1].any())

    def following_coefficients(self, edges: Array, tolerance: float) -> Array:
        """Roughly, where they are smooth: comparing resolutions then shows what more is needed."""
        if self.is_plain:
            return edges
        tolerances = (tolerance**0.6, tolerance) if len(self.box) == 1 else (tolerance**0.4,) * 2
        most = len(edges) + self.most
        return smooth_edges(self._values, self._powers, edges, self._fine, self.degree, tolerances, most)

    def against_drift(self, edges: Array) -> Array:
        """Bisect while the density may change within an element by more than its polynomials can follow."""
        low, high = (self.survey.rays[wall] for wall in self.walls)
        down, up = (ray.climb + 3 * self.survey.steepness * ray.distance for ray in (low, high))
        x, climb = np.append(low.x[::-1], high.x), np.append(-down[::-1], up)
        most = len(edges) + (2 * self.most if self.survey.steepness else min(2 * self.most, 100))
        while True:
            steep = np.diff(np.interp(edges, x, climb)) > self.degree * (1 if len(self.box) == 1 else 1.3)
            if not steep.any() or len(edges) + steep.sum() > most:
                return edges
            edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[steep])

    def _features(self) -> tuple[tuple[Array, Array], Array, Array, Array]:
        """`_signals` on a fine grid, their powers, their jumps, and those kinks that are worth an edge."""
        grid = self.low + self.width * FINE[len(self.box)]
        powers, values = self._signals(grid)
        # A wall could pass over a kink, and the steps follow one well enough.
        bends = (
            np.empty(0) if walls_move(self.problem) else kinks(self._values, grid, values)[: self.most // 2]
        )
        leaps = jumps(self._values, grid, values)[0]
        if len(leaps) and len(self.survey.times) > 1:
            self._require_still(leaps, grid)
        return (grid, values), powers, leaps, bends

    def _require_still(self, leaps: Array, grid: Array) -> None:
        """A jump that passes through elements costs a great many steps, for two or three unsure digits."""
        soon = partial(self._values, delay=_MOMENT * self.survey.latest)
        moves = np.abs(jumps(soon, grid, soon(grid))[0][:, None] - leaps).min(axis=1) / self.width
        if ((moves > 1e-12) & (moves < 1000 * _MOMENT)).any():
            raise UnsupportedError(
                "a coefficient jumps at a place that moves, which is not solved; smooth the jump, as with "
                "tanh, or measure the position from that place, so that it stands still"
            )

    def _values(self, x: Array, delay: float = 0.0) -> Array:
        return self._signals(x, delay)[1]

    def _signals(self, x: Array, delay: float = 0.0) -> tuple[Array, Array]:
        """The power of a width that frees each coefficient of its units, and the coefficients at x."""
        problem, axis = self.problem, self.index
        coordinates = stretched(self.box, [FINE[2]] * len(self.box))
        coordinates[axis] = x
        times = self.survey.times[:1] if walls_move(problem) else self.survey.times[:: problem.dimension]
        drift, diffusion, killing = fields_on(problem, coordinates, times + delay)
        for name, values in ("drift", drift), ("diffusion", diffusion), ("killing", killing):
            if not np.isfinite(values).all():
                raise ValueError(f"{name} is not finite everywhere in the domain")
        require_positive_definite(diffusion)
        require_no_births(killing)
        own = diffusion[axis, axis]
        found = [(2, killing / own)] if is_killed(problem) else []
        for i in range(problem.dimension):
            found += [(0, np.log(diffusion[i, i])), (1, drift[i] / np.sqrt(diffusion[i, i] * own))]
        if problem.dimension > 1:
            found.append((0, diffusion[0, 1] / np.sqrt(diffusion[0, 0] * diffusion[1, 1])))
        if self.follows_start:
            area = np.diff(self.box).prod()
            found.append((0, area * sample(problem.start, "start", 0, coordinates)[None]))
        rows = [np.moveaxis(values, 1 + axis, -1).reshape(-1, len(x)) for _, values in found]
        return np.repeat([power for power, _ in found], [len(part) for part in rows]), np.vstack(rows)


def _with_layers(survey: Survey, mesh: Mesh, exponent: float) -> Mesh:
    """What reflects the Gaussian adds exp(-2 s y / t) of it, at a distance y before an obstacle at s.

    Two elements follow each such layer until it has decayed by the ``exponent``.
    """
    edges, layers, added = mesh.edges[0], [], []
    for obstacle in (edges[0], *mesh.anchors[0], *mesh.retreats.values(), edges[-1]):
        wall = Wall(0, int(obstacle > survey.source[0, 0]))
        ray, inner = survey.rays[wall], edges[np.searchsorted(edges, obstacle) - outward(wall)]
        far, middle = ray.at(ray.distance, np.array([obstacle, (inner + obstacle) / 2]))
        layers.append(Layer(inner, obstacle, 2 * far * (far - middle) / exponent))
        added += [(inner + obstacle) / 2, obstacle + (inner - obstacle) / 7]
    return replace(mesh, edges=(np.union1d(edges, added),), layers=tuple(layers))
