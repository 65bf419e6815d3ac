"""The operator on an interval, whose elements may move."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.banded import Pattern
from fokkerplanck.solvers.elements.operator import Operator
from fokkerplanck.solvers.elements.space import KILLED, Space
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.problem.statement import (
    domain_at,
    is_killed,
    walls_move,
)


class Gaussian(NamedTuple):
    """The factor exp(-s^2 / 2t + w) / sqrt(t) that is taken out of the state, at the spread nodes."""

    slope: Array
    """Of minus its logarithm, along the axis."""
    rate: Array
    """Of its logarithm at a node, less slope^2 diffusion / 2, whose part in 1 / t^2 would cancel."""


class Line(Space):
    """An interval. The carrier is half the diffusion, and the elements may move."""

    def carrier(self, positions: Sequence[Array], times: Array) -> Array:
        return self.field("diffusion", positions, times)[0, 0] / 2

    @cached_property
    def _squeezes(self) -> Array:
        """For each layer, how far each edge moves when its outer half shrinks to nothing."""
        edges, found = self.mesh.edges[0], []
        for inner, obstacle, _ in self.mesh.layers:
            half = (obstacle - inner) / 2
            found.append(half * (1 - np.abs((edges - inner) / half - 1)).clip(0))
        return np.array(found)

    def edges_at(self, times: Array) -> list[Array]:
        (edges,) = super().edges_at(times)
        if self.mesh.layers:
            delays = np.array([layer.delay for layer in self.mesh.layers])
            edges += delays / (times[:, None] + delays) @ self._squeezes
        if walls_move(self.problem):
            walls, moved = domain_at(self.problem, times)[:, 0], edges.copy()
            for side, (own, fixed) in self._levers.items():
                moved += (walls[:, side, None] - own) * np.maximum((edges - fixed) / (own - fixed), 0)
                if len(self.mesh.anchors[0]) and ((walls[:, side] - fixed) * (own - fixed) <= 0).any():
                    raise UnsupportedError(f"a wall moves past the breakpoint {fixed:g}, which is not solved")
            for side in self._levers:
                moved[:, -side] = walls[:, side]
            return [moved]
        return [edges]

    @cached_property
    def _levers(self) -> dict[int, tuple[float, float]]:
        """For each wall that moves, its first place and the nearest edge that it does not drag along."""
        ends = [self.mesh.edges[0][0], *self.mesh.anchors[0], self.mesh.edges[0][-1]]
        return {side: (ends[-side], ends[1 - 3 * side]) for side in (0, 1) if walls_move(self.problem, side)}

    @cached_property
    def _pattern(self) -> Pattern:
        index = self.index.reshape(self.shape)
        rows, columns = np.broadcast_arrays(index[:, :, None], index[:, None, :])
        return Pattern(rows.flatten(), columns.flatten(), self.size)

    def operator(
        self,
        times: Array,
        edges: Array | None = None,
        speeds: Array | float = 0.0,
        gaussian: Gaussian | None = None,
    ) -> Operator:
        """On moving ``edges``, the drift is taken relative to the ``speeds`` of the nodes."""
        nodes, edges = self.nodes, self.edges_at(times)[0] if edges is None else edges
        x, widths = self.positions(edges), (edges[:, 1:] - edges[:, :-1])[..., None]
        half = self.carrier([x], times)
        push = (self.field("drift", [x], times)[0] - speeds) / half
        parts = np.zeros((2 + self.channels, *x.shape))
        mass, sums, outflow = parts[0], parts[1], parts[2:]
        mass += widths * nodes.weights / half
        for wall in self.classes:
            end = (slice(None), -wall.side, -wall.side)
            if wall in self.strips:
                strip = self.strip(wall, [x[end]], times)
                mass[end] += strip.mass / half[end]
                outflow[wall.side][end] = strip.current / half[end]
            elif (rate := self.robin_rate(wall, times)) is not None:
                outflow[wall.side][end] = rate / half[end]
        if is_killed(self.problem):
            outflow[KILLED] = self.field("killing", [x], times) * mass
        advection = nodes.derivative.T * nodes.weights
        blocks = (
            nodes.stiffness / widths[..., None]
            - advection * (push + (gaussian.slope if gaussian else 0))[..., None, :]
        )
        if gaussian:
            tilt = gaussian.slope[..., None] * advection.T
            blocks += tilt
            sums += tilt.sum(axis=-2) + mass * (gaussian.rate - gaussian.slope * push * half)
        for wall, own in self.pinned.items():
            outflow[own, :, -wall.side] -= blocks[:, -wall.side, -wall.side]
        sums += outflow.sum(axis=0)
        totals = self.gathered(parts)
        return Operator(
            self._pattern, blocks.reshape(len(times), -1), totals[1], totals[0], totals[2:].swapaxes(0, 1)
        )
