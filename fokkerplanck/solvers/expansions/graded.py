"""Piecewise polynomials for a wall at or near a point where the coefficients degenerate.

There the density behaves like a fractional power of the distance, which one polynomial cannot follow.
On layers that shrink geometrically it is analytic, and convergence is exponential again.
"""

import math
from dataclasses import dataclass

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.expansions.bases import Basis, Ends, vanishing_polynomials
from fokkerplanck.solvers.problem.statement import Problem

RATIO = 0.125
"""The width of each layer over that of the one before."""
_DEEPEST = 32
_NEGLIGIBLE = 1e-15
_RESOLVABLE = 1e-11  # of a wall's coordinate: closer than this, rounding moves the quadrature nodes


@dataclass(frozen=True)
class Graded(Basis):
    """``terms`` polynomials on the bulk, and fewer on each layer beyond the start."""

    depths: tuple[int, int]
    """The layers that each wall needs."""
    bottomless: tuple[bool, bool]
    """Whether a wall could use more. Its layers then grow with the terms, for error estimates to see."""
    busy: tuple[int, int]
    """The layers that keep the full degree: those down to the start."""

    name = "bernstein"

    def layers(self, terms: int) -> list[int]:
        share = terms / 64 if terms <= 54 else 1 - 8 / terms  # never quite 1
        return [
            math.ceil(depth * share) if bottomless else min(depth, (terms + 1) // 2)
            for depth, bottomless in zip(self.depths, self.bottomless, strict=True)
        ]

    def size(self, terms: int) -> int:
        levels = [(side, level) for side in (0, 1) for level in range(1, self.layers(terms)[side] + 1)]
        return terms + 2 + sum(self._bubbles(terms, side, level) + 1 for side, level in levels)

    def _bubbles(self, terms: int, side: int, level: int) -> int:
        return max(terms // 8 + 2, round(terms * 0.7 ** max(0, level - self.busy[side])))

    def breakpoints(self, terms: int) -> Array:
        low, high = (RATIO ** np.arange(1, count + 1) for count in self.layers(terms))
        return np.concatenate([[0.0], low[::-1], 1 - high, [1.0]])

    def gauss_nodes(self, terms: int) -> int:
        return terms + 16

    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        """Coarse functions come first: rounding errors in the stiff layers then stay out of the bulk."""
        edges, layers = self.breakpoints(terms), self.layers(terms)
        piece = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
        width = np.diff(edges)[piece]
        local = (x - edges[piece]) / width

        def linear(at_edges: Array) -> Array:
            left, rise = at_edges[piece], np.diff(at_edges)[piece]
            return (left + rise * local, rise / width, 0 * x)[min(derivative, 2)][:, None]

        def bubbles(index: int, count: int) -> Array:
            block, here = np.zeros((len(x), count)), piece == index
            block[here] = vanishing_polynomials(local[here], count, (True, True), derivative)
            return block / width[:, None] ** derivative

        columns = [linear(shape) for shape in _whole_lines(edges, absorbing)] + [bubbles(layers[0], terms)]
        for side, distance in enumerate((edges, 1 - edges)):
            for level in range(1, layers[side] + 1):
                columns.append(linear(_vertex_function(distance, level, absorbing[side])))
                columns.append(bubbles(layers[0] + (2 * side - 1) * level, self._bubbles(terms, side, level)))
        return np.hstack(columns)


def _whole_lines(edges: Array, absorbing: Ends) -> list[Array]:
    if not any(absorbing):
        return [np.ones_like(edges), edges]
    return [] if all(absorbing) else [edges if absorbing[0] else 1 - edges]


def _vertex_function(distance: Array, level: int, absorbing: bool) -> Array:
    """A hat beside an absorbing wall. Beside a reflecting one a step, as hats would cancel to form it."""
    if absorbing:
        return np.interp(distance, [0, RATIO**level, RATIO ** (level - 1)], [0, 1, 0])
    return (distance < RATIO**level / 2).astype(float)


def graded_for(problem: Problem) -> Graded | None:
    """The grading that the problem needs, if any."""
    if problem.dimension > 1 or problem.has_constant_coefficients:
        return None
    (low, endless_low), (high, endless_high) = _depth(problem, 0), _depth(problem, 1)
    if not (low or high):
        return None
    return Graded(
        (low, high), (endless_low, endless_high), (_start_level(problem, 0), _start_level(problem, 1))
    )


def _start_level(problem: Problem, side: int) -> int:
    if not problem.has_point_start:
        return 1
    distance = abs(problem.start[0] - problem.domain[0, side]) / problem.widths[0]
    return int(math.log(distance, RATIO) + 0.5) if distance > RATIO**5 else 4


def _depth(problem: Problem, side: int) -> tuple[int, bool]:
    """The layers down to where the coefficients stop changing, and whether they never do."""
    wall, width = problem.domain[0, side], problem.widths[0]
    distance = width * RATIO ** np.arange(1, _DEEPEST + 2)
    distance = distance[distance > _RESOLVABLE * max(abs(wall), side * width)]
    positions = [wall - (2 * side - 1) * distance]
    drift, diffusion = problem.drift_on(positions)[0], problem.diffusion_on(positions)[0, 0]
    least = np.minimum(diffusion[1:], diffusion[:-1])
    drift_change = np.abs(np.diff(drift))
    steep_drift = (drift_change > np.minimum(np.abs(drift[1:]), np.abs(drift[:-1]))) & (
        drift_change * distance[:-1] > 0.05 * least
    )
    changing = np.flatnonzero((np.abs(np.diff(diffusion)) > 0.2 * least) | steep_drift)
    if not len(changing) or changing[-1] == 0:
        return 0, False
    depth = int(changing[-1]) + 1
    if depth < len(least):
        return depth, False
    # The wall is the singular point. Stopping at a distance e from it costs e^power.
    power = 2 - math.log(diffusion[-1] / diffusion[-2], RATIO)
    if problem.absorbing[0][side]:
        power = min(power, abs(1 + (2 * side - 1) * 2 * drift[-1] * distance[-1] / diffusion[-1]))
    return min(depth, math.ceil(math.log(_NEGLIGIBLE, RATIO) / np.clip(power, 0.1, 1))), True
