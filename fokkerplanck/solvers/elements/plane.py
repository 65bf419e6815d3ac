"""The operator on a rectangle."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.banded import Pattern
from fokkerplanck.solvers.elements.operator import Operator
from fokkerplanck.solvers.elements.space import KILLED, Space, channel
from fokkerplanck.solvers.interface.method import UnsupportedError
from fokkerplanck.solvers.problem.coefficients import (
    is_function,
)
from fokkerplanck.solvers.problem.walls import outward


class Plane(Space):
    """A rectangle, with the products of two axes' polynomials."""

    @cached_property
    def _grid(self) -> list[Array]:
        return list(np.meshgrid(*(self.positions(edges).ravel() for edges in self.mesh.edges), indexing="ij"))

    @cached_property
    def _carried(self) -> int | None:
        """The axis whose diffusion is the carrier. Across a jump on axis i, each a_ij p is continuous."""
        if not (is_function(self.problem.diffusion) and any(map(len, self.mesh.anchors))):
            return None
        diffusion = self.field("diffusion", [x[None] for x in self._grid], np.zeros(1))[:, :, 0]
        for axis in (None, 0, 1):
            ratios = diffusion / (1 if axis is None else diffusion[axis, axis])
            sides = []
            for i, (edges, anchors) in enumerate(zip(self.mesh.edges, self.mesh.anchors, strict=True)):
                first = np.searchsorted(edges, anchors) * self.nodes.count
                sides.append([ratios[i].take(first - step, axis=1 + i) for step in (0, 1)])
            if all(
                np.allclose(after, before, rtol=1e-9, atol=1e-12 * np.abs(ratios).min())
                for after, before in sides
            ):
                return axis
        raise UnsupportedError("the entries of the diffusion jump in different ratios, which is not solved")

    def carrier(self, positions: Sequence[Array], times: Array) -> Array:
        if self._carried is None:
            return np.ones(positions[0].shape)
        return self.field("diffusion", positions, times)[self._carried, self._carried]

    @cached_property
    def _slopes(self) -> list[sparse.csr_array]:
        """The derivative along each axis, within the elements."""
        own = [
            sparse.kron(sparse.diags_array(1 / np.diff(e)), self.nodes.derivative, "csr")
            for e in self.mesh.edges
        ]
        same = [sparse.eye_array(matrix.shape[0]) for matrix in own]
        return [sparse.kron(own[0], same[1], "csr"), sparse.kron(same[0], own[1], "csr")]

    @cached_property
    def _tests(self) -> list[sparse.csr_array]:
        """The slopes of the test functions: one for each free node, and then one for each channel."""
        functions = sparse.vstack([self._gather, sparse.csr_array(self.wall_shares)], "csr")
        return [(functions @ slope.T).tocsr() for slope in self._slopes]

    def operator(self, times: Array) -> Operator:
        matrix, mass, outflow = self.matrix(float(times[0]))
        entries = matrix.tocoo()
        pattern = Pattern(entries.row.astype(np.intp), entries.col.astype(np.intp), self.size)
        return Operator(pattern, entries.data[None], outflow.sum(axis=0)[None], mass[None], outflow[None])

    def matrix(self, t: float) -> tuple[sparse.csr_array, Array, Array]:
        """K, the mass and the outflow at one time."""
        times, grid = np.array([t]), [x[None] for x in self._grid]
        density = 1 / self.carrier(grid, times)[0]
        half = self.field("diffusion", grid, times)[:, :, 0] / 2 * density
        drift = self.field("drift", grid, times)[:, 0] * density
        lengths = [np.outer(np.diff(edges), self.nodes.weights).ravel() for edges in self.mesh.edges]
        area = np.outer(*lengths)
        lumps, shear = np.zeros((2, 2, *area.shape))  # by the axis along which the strip lies
        outflow = np.zeros((self.channels, *area.shape))
        for wall in self.classes:
            end, other = (slice(None),) * wall.axis + (-wall.side,), 1 - wall.axis
            if wall in self.strips:
                strip = self.strip(wall, [x[end][None] for x in self._grid], times)
                lumps[other][end] = strip.mass[0] * lengths[other]
                outflow[channel(wall)][end] = strip.current[0] * lengths[other] * density[end]
                # Across the strip a_xy p rises from zero, which drives a current along it.
                shear[other][end] = -outward(wall) * half[0, 1][end] * lengths[other] * (strip.push[0] > 1e-3)
            elif (rate := self.robin_rate(wall, times)) is not None:
                outflow[channel(wall)][end] = rate[0] * lengths[other] * density[end]
        mass = (area + lumps.sum(axis=0)) * density
        outflow[KILLED] = self.field("killing", grid, times)[0] * mass

        def times_by(values: Array) -> sparse.dia_array:
            return sparse.diags_array(values.ravel())

        whole = sparse.csr_array((self.size + self.channels, self.size))
        for i, tests in enumerate(self._tests):
            weight = area + lumps[i]
            current = times_by(weight) @ self._slopes[i] @ times_by(half[i, i]) + times_by(
                shear[i] - weight * drift[i]
            )
            if half[0, 1].any():
                current += times_by(area) @ self._slopes[1 - i] @ times_by(half[0, 1])
            whole = whole + tests @ (current @ self._gather.T)
        rates = self.gathered(outflow.reshape(-1, *self.shape))
        matrix = whole[: self.size] + times_by(rates.sum(axis=0))
        return matrix, self.gathered(mass.reshape(self.shape)), rates - whole[self.size :].toarray()
