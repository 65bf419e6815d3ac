"""Continuous piecewise polynomials on a mesh, and the Fokker-Planck operator in them.

With a = diffusion / 2 the current is J_i = drift_i p - sum_j d_j (a_ij p), and the weak form is
d/dt <v, p> = <grad v, J> - <v, killing p>. Integrals use the Lobatto nodes themselves, so the mass matrix is
diagonal, and no coefficient is differentiated on its own. The unknown is a carrier times p: the product that
stays continuous where the diffusion jumps. The result is d/dt (mass * state) = -K state.

The strip between the last element and a singular wall is not meshed. There p is a known power of the
distance, which gives the strip's mass, and the current through it, in terms of the last node.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fokkerplanck.solvers.arrays import Array, Indices
from fokkerplanck.solvers.elements.features import inward
from fokkerplanck.solvers.elements.mesh import Mesh
from fokkerplanck.solvers.elements.nodes import lobatto
from fokkerplanck.solvers.elements.operator import Operator
from fokkerplanck.solvers.problem.coefficients import (
    Varying,
    history,
    is_function,
    require_positive_definite,
    sample,
)
from fokkerplanck.solvers.problem.feller import Boundary, exponents, lets_out
from fokkerplanck.solvers.problem.statement import (
    Problem,
    require_no_births,
)
from fokkerplanck.solvers.problem.walls import Robin, Wall, outward
from fokkerplanck.solvers.quadrature import Quadrature, smooth_pieces

KILLED, ESCAPED = -2, -1
"""The last two channels of an outflow: by the killing rate, and through the cuts. The walls come first."""


_TIE = 1e-5  # the exponents of a strip are known to about this
_STICKY = 1e30  # a strip this much larger than its width fills without raising the density beside it
_SHORT = 120  # spread nodes: with so few, a sparse product is all overhead


def channel(wall: Wall) -> int:
    return 2 * wall.axis + wall.side


class Strip(NamedTuple):
    """Per unit of the density at the last node."""

    mass: Array
    current: Array
    exponent: Array
    """The density goes as the distance to this power."""
    push: Array


class Space(ABC):
    """A state has one number for each free node. Spread out, it has shape (elements, nodes) for each axis."""

    def __init__(
        self, problem: Problem, classes: dict[Wall, Boundary], mesh: Mesh, degree: int, closed: bool = False
    ) -> None:
        """The cuts absorb unless they are ``closed``."""
        self.problem, self.classes, self.mesh, self.nodes = problem, classes, mesh, lobatto(degree)
        self.strips = [wall for wall in classes if classes[wall] != "ordinary" and wall not in mesh.cuts]
        self.pinned = {wall: ESCAPED for wall in mesh.cuts if not closed}
        """The ends at which the state is zero, and the channel of what leaves there."""
        for wall in classes.keys() - mesh.cuts - {*self.strips}:
            if problem.absorbing[wall.axis][wall.side]:
                self.pinned[wall] = channel(wall)
        self.channels = 2 * problem.dimension + 2
        self.shape = tuple(n for edges in mesh.edges for n in (len(edges) - 1, degree + 1))
        self.index, self.size = self._numbering()

    @abstractmethod
    def operator(self, times: Array) -> Operator: ...

    @abstractmethod
    def carrier(self, positions: Sequence[Array], times: Array) -> Array:
        """The state over the density, at positions of shape (times, ...)."""

    def edges_at(self, times: Array) -> list[Array]:
        """For each axis, shape (times, edges)."""
        return [edges + np.zeros((len(times), 1)) for edges in self.mesh.edges]

    def _numbering(self) -> tuple[Indices, int]:
        """Each spread node's place in the state, or -1. Neighbours get near numbers, for a narrow band."""
        axes, degree = [], self.nodes.count - 1
        for axis, edges in enumerate(self.mesh.edges):
            count = (len(edges) - 1) * degree
            numbers = np.arange(count + 1)
            if self.problem.walls[axis][0] == "periodic":  # the ring is folded flat
                numbers = np.where(2 * numbers < count, 2 * numbers, 2 * (count - numbers) - 1).clip(0)
            numbers -= Wall(axis, 0) in self.pinned
            if Wall(axis, 1) in self.pinned:
                numbers[-1] = -1
            axes.append(numbers[np.arange(0, count, degree)[:, None] + np.arange(degree + 1)].ravel())
        sizes = [int(numbers.max()) + 1 for numbers in axes]
        if len(axes) == 1:
            return axes[0], sizes[0]
        first, second = axes[0][:, None], axes[1]
        index = first * sizes[1] + second if sizes[1] <= sizes[0] else first + second * sizes[0]
        return np.where((first < 0) | (second < 0), -1, index).ravel(), sizes[0] * sizes[1]

    @cached_property
    def _gather(self) -> sparse.csr_array:
        free = np.flatnonzero(self.index >= 0)
        order = free[np.argsort(self.index[free], kind="stable")]
        starts = np.searchsorted(self.index[order], np.arange(self.size + 1))
        return sparse.csr_array((np.ones(len(order)), order, starts), (self.size, len(self.index)))

    @cached_property
    def _dense_gather(self) -> Array:
        return 1.0 * (self.index[:, None] == np.arange(self.size))

    def gathered(self, spread: Array) -> Array:
        """Sum over the elements that share each node."""
        lead = spread.shape[: spread.ndim - len(self.shape)]
        if len(self.index) <= _SHORT:
            return spread.reshape(*lead, -1) @ self._dense_gather
        return (self._gather @ spread.reshape(-1, len(self.index)).T).T.reshape(*lead, self.size)

    def spread(self, states: Array) -> Array:
        return np.where(self.index < 0, 0, states.take(self.index, axis=-1)).reshape(
            *states.shape[:-1], *self.shape
        )

    def positions(self, edges: Array) -> Array:
        """The nodes of one axis, where coefficients are sampled: shape (..., elements, nodes)."""
        x = edges[..., :-1, None] + (edges[..., 1:] - edges[..., :-1])[..., None] * self.nodes.points
        return x if self.problem.has_constant_coefficients else inward(x)

    def field(self, name: str, positions: Sequence[Array], times: Array) -> Array:
        """A coefficient at positions of shape (times, ...), checked. The first axes are its own."""
        rank, given = {"drift": 1, "diffusion": 2, "killing": 0}[name], getattr(self.problem, name)
        if not is_function(given):
            return given.reshape(given.shape + (1,) * positions[0].ndim) + np.zeros(positions[0].shape)
        values = history(given, name, rank, positions, times)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite everywhere in the domain")
        if name == "diffusion":
            require_positive_definite(values)
        if name == "killing":
            require_no_births(values)
        return values

    def strip(self, wall: Wall, positions: Sequence[Array], times: Array) -> Strip:
        """Beside the last nodes, which are at ``positions`` of shape (times, ...)."""
        end = self.problem.domain[wall]
        pairs = [
            np.stack([x, (x + end) / 2 if i == wall.axis else x], axis=-1) for i, x in enumerate(positions)
        ]
        drift = self.field("drift", pairs, times)[wall.axis]
        diffusion = self.field("diffusion", pairs, times)[wall.axis, wall.axis]
        distance = np.abs(pairs[wall.axis] - end)
        (power, push), width = exponents(drift, diffusion, distance, wall), distance[..., 0]
        leaks = lets_out(self.problem, self.classes, wall) & (push < 1)
        exponent = np.where(leaks, 1, push) - power
        # Without a finite power law, a strip that leaks is swept clear, and any other keeps all it gets.
        spread = exponent > _TIE - 1
        mass = width * np.where(spread, 1 / np.where(spread, 1 + exponent, 1), np.where(leaks, 1, _STICKY))
        return Strip(mass, leaks * diffusion[..., 0] * (1 - push) / (2 * width), exponent, push)

    def robin_rate(self, wall: Wall, times: Array) -> Array | None:
        kind = self.problem.walls[wall.axis][wall.side]
        if not isinstance(kind, Robin) or wall in self.mesh.cuts or wall in self.strips:
            return None
        if not isinstance(kind.rate, Varying):
            return np.full(len(times), float(kind.rate))
        rates = history(kind.rate, "the rate of a Robin wall", 0, [], times)
        if not ((rates >= 0) & np.isfinite(rates)).all():
            raise ValueError("the rate of a Robin wall must be finite and not negative at all times")
        return rates

    @cached_property
    def wall_shares(self) -> Array:
        """Shape (channels, spread nodes): which channel each pinned node belongs to. A corner is halved."""
        shares = np.zeros(
            (self.channels, *(e * n for e, n in zip(self.shape[::2], self.shape[1::2], strict=True)))
        )
        for wall, own in self.pinned.items():
            np.moveaxis(shares[own], wall.axis, 0)[-wall.side] += 1
        return (shares / shares.sum(axis=0).clip(1)).reshape(self.channels, -1)

    def start(self) -> tuple[Array, Array]:
        """The probability at each node, and by channel that which starts on an absorbing wall."""
        if self.problem.has_point_start:
            shares = []
            for x, edges in zip(self.problem.start, self.mesh.edges, strict=True):
                element, local = locate(edges[None], np.array([x]), np.zeros(1, dtype=int))
                shares.append(np.zeros((len(edges) - 1, self.nodes.count)))
                shares[-1][element] = self.nodes.lagrange(local).round(100)
            masses = reduce(np.multiply.outer, shares)
        else:
            masses = self.integrals(partial(sample, self.problem.start, "start", 0), None)[0]
            if not masses.any():
                raise ValueError(
                    "the start density is zero at every node; if it is very narrow, start from a point"
                )
        return self.gathered(masses), self.wall_shares @ masses.ravel()

    def integrals(self, function: Callable[[Sequence[Array]], Array], t: float | None) -> Array:
        """Of a function of a grid, and of its size, times each spread node's polynomial.

        With a time they are divided by the carrier, so that they weigh a state. Strips are included.
        """
        dimension, times = self.problem.dimension, np.array([t or 0.0])
        edges = [own[0] for own in self.edges_at(times)]
        grids: list[Array] = []
        tables = []
        for axis, own in enumerate(edges):
            pieces = np.union1d(own, _kinks(function, edges, axis))
            count = self.nodes.count + (12 if dimension == 1 else 2)
            if dimension > 1:  # a slanting kink converges slowly, so two resolutions must differ by much
                count = max(count, min(2 * self.nodes.count**3, 1600) // len(pieces))
            rule = Quadrature(pieces, count)
            x, weights = rule.nodes, rule.weights
            for wall in (wall for wall in self.strips if wall.axis == axis):
                end, width = own[-wall.side], abs(own[-wall.side] - self.problem.domain[wall])
                x, weights = np.append(x, end), np.append(weights, width if t is None else 0.0)
            element, local = locate(own[None], x, np.zeros(len(x), dtype=int))
            columns = element[:, None] * self.nodes.count + np.arange(self.nodes.count)
            entries = (weights[:, None] * self.nodes.lagrange(local)).ravel()
            rows, shape = (
                np.arange(len(x)).repeat(self.nodes.count),
                (len(own[1:]) * self.nodes.count, len(x)),
            )
            tables.append(sparse.csr_array((entries, (columns.ravel(), rows)), shape))
            grids.append(x)
        values = function(grids)
        if t is not None:
            values = values / self.carrier([x[None] for x in np.meshgrid(*grids, indexing="ij")], times)[0]
        totals = np.array(
            [reduce(lambda rest, table: (table @ rest).T, tables, v) for v in (values, np.abs(values))]
        )
        for wall in self.strips if t is not None else ():
            grids = [self.positions(own).ravel() for own in edges]
            grids[wall.axis] = grids[wall.axis][[-wall.side]]
            positions = [x[None] for x in np.meshgrid(*grids, indexing="ij")]
            lumps = (self.strip(wall, positions, times).mass / self.carrier(positions, times))[0] * function(
                grids
            )
            along = (
                np.outer(np.diff(edges[1 - wall.axis]), self.nodes.weights).ravel() if dimension > 1 else 1.0
            )
            ends = np.moveaxis(totals, 1 + wall.axis, 1)[:, -wall.side]
            ends += (np.array([lumps.ravel(), np.abs(lumps.ravel())]) * along).reshape(ends.shape)
        return totals.reshape(2, *self.shape)

    def interpolated(
        self, spread: Array, times: Array, column: Indices, points: Array
    ) -> tuple[Array, Array]:
        """Polynomials at points, each at ``times[column]``, and the size of their last terms there."""
        located = [locate(edges, x, column) for edges, x in zip(self.edges_at(times), points.T, strict=True)]
        where = [part for element, _ in located for part in (element, slice(None))]
        local = spread[(column, *where)]
        tables = [self.nodes.lagrange(x) for _, x in located]
        value, tail = _contract(local, tables), np.zeros(len(column))
        for axis, (_, x) in enumerate(located):
            last = np.broadcast_to(self.nodes.to_legendre[-1], tables[axis].shape)
            # At an element's ends the error is far smaller, and on an absorbing wall there is none.
            envelope = np.minimum(self.nodes.count**2 * x * (1 - x), 1)
            tail += envelope * np.abs(_contract(local, [*tables[:axis], last, *tables[axis + 1 :]]))
        return value, tail

    def density(self, states: Array, times: Array, column: Indices, points: Array) -> tuple[Array, Array]:
        """At points, from the states at ``times[column]``, with the size of the last terms."""
        box = np.stack([edges[:, [0, -1]] for edges in self.edges_at(times)], axis=1)[column]
        near = np.clip(points, box[..., 0], box[..., 1])
        factor = 1 / self.carrier(list(near.T), times[column])
        for wall in self.classes:
            beyond = np.flatnonzero(outward(wall) * (points - near)[:, wall.axis] > 0)
            if wall in self.mesh.cuts:
                factor[beyond] = 0
            elif len(beyond) and wall in self.strips:
                exponent = self.strip(wall, list(near[beyond].T), times[column[beyond]]).exponent
                y, width = (np.abs(x[beyond, wall.axis] - self.problem.domain[wall]) for x in (points, near))
                with np.errstate(divide="ignore"):  # a density may be infinite on the wall
                    factor[beyond] *= (y / width) ** np.where(np.abs(exponent) < 1e-4, 0, exponent)
        value, tail = self.interpolated(self.spread(states), times, column, near)
        return factor * value, np.where(np.isinf(factor), 0, factor) * tail

    def relative(self, changes: Array, states: Array, mass: Array, floor: float) -> Array:
        """For each element, the probability in ``changes`` over its own plus ``floor`` times the whole.

        ``changes`` is spread out, and the first axis of it and of ``states`` is time.
        """
        weights, nodes = self.spread(mass), tuple(range(2, 1 + len(self.shape), 2))
        own = np.abs(self.spread(states) * weights).sum(axis=nodes)
        if self.strips:  # a strip's mass says nothing of the polynomial beside it
            weights = np.minimum(
                weights, 1e3 * np.median(weights, axis=tuple(range(-1, -len(self.shape), -2)), keepdims=True)
            )
        whole = own.sum(axis=tuple(range(1, own.ndim)), keepdims=True)
        return (np.abs(changes * weights).sum(axis=nodes) / (own + floor * whole + 1e-300)).max(axis=0)

    def roughness(self, states: Array, mass: Array, floor: float) -> list[Array]:
        """For each axis, how far each element is from resolving the states: the size of its last terms."""
        spread, found = self.spread(states), []
        for axis in range(self.problem.dimension):
            last = np.abs(np.moveaxis(spread, 2 + 2 * axis, -1) @ self.nodes.to_legendre[-2:].T).sum(axis=-1)
            shares = self.relative(np.expand_dims(last, 2 + 2 * axis), states, mass, floor)
            found.append(np.moveaxis(shares, axis, 0).reshape(shares.shape[axis], -1).max(axis=1))
        return found


def locate(edges: Array, x: Array, column: Indices) -> tuple[Indices, Array]:
    """The element of each x among the edges in row ``column``, and its place from 0 to 1 within that."""
    if len(edges) == 1 or (edges[0] == edges).all():
        element = np.searchsorted(edges[0, 1:-1], x, side="right")
    else:
        element = (edges[column, 1:-1] <= x[:, None]).sum(axis=1)
    low, high = edges[column, element], edges[column, element + 1]
    return element, ((x - low) / (high - low)).clip(0, 1)


def _contract(local: Array, tables: Sequence[Array]) -> Array:
    return np.einsum(("ni,ni->n", "nij,ni,nj->n")[len(tables) - 1], local, *tables)


def _kinks(function: Callable[[Sequence[Array]], Array], edges: Sequence[Array], axis: int) -> Array:
    """Places along an axis between which the function is smooth, but for kinks that slant across the axes."""
    own = edges[axis]
    # Each element gets a share of [0, 1], lest a wide domain hide a kink in a small one.
    unit = ((own - own[0]) / np.ptp(own) + np.linspace(0, 1, len(own))) / 2

    def along(share: float, u: Array) -> Array:
        grids = [
            np.interp(u, unit, own) if i == axis else x[:-1] + share * np.diff(x) for i, x in enumerate(edges)
        ]
        values = np.moveaxis(function(grids), axis, 0).reshape(len(u), -1)
        return values @ np.linspace(1, 2, values.shape[1])

    found = [smooth_pieces(partial(along, share), 400, unit) for share in (0.41, 0.83)[: len(edges)]]
    return np.interp(reduce(np.intersect1d, found), unit, own)
