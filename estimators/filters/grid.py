"""The filter and smoother of one or two random factors, by the trapezoid rule on a grid.

A pass back over the bars gives the adjoint: how the log-likelihood responds to each bar's density and to each
transition. Only those are differenced in the parameters, so a component needs no derivatives of its own.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from estimators.components.dynamics import Autoregression, Dynamics, LinearFactor, WhiteNoise
from estimators.components.observations import Observation
from estimators.components.offsets import Offset
from estimators.components.space import SHIFT, StateSpace, is_built_in
from estimators.core.arrays import Floats, Indices, Params
from estimators.core.parameters import Parameter
from estimators.filters import grid_kernels as kernels
from estimators.filters.lattice import (
    LADDER,
    PLANE_LADDER,
    Resolution,
    lay_lattice,
    lay_plane,
    log_evidence,
    scaled_density,
    suggested_span,
)
from estimators.filters.paths import Marginals, Paths, paths_of
from estimators.numerics.differences import nudged
from estimators.numerics.quadrature import normal_masses

_LARGE_BYTES = 31 * 2**20  # just under the size from which glibc maps memory anew for every array
_VALUES_PER_BLOCK, _PAIRS_PER_BLOCK = 3 * 2**16, 2**19  # so that a block's arrays stay in the cache
_KEPT_BYTES = 2**28  # past this, a block is filtered again on the way back rather than kept
_PROBES = np.array([-1.0, 0.0, 1.0])
_STRETCHES, _SHORTEST_STRETCH = 200, 25  # bars, well beyond the smoother's memory


@dataclass(frozen=True)
class Table:
    """The densities of n bars at M values of the state's ln(sigma)."""

    log_density: Floats
    density: Floats
    """Scaled to a peak of 1 in each bar."""
    peak: Floats
    changes: dict[str, Floats] = field(default_factory=dict)
    """Of ``log_density``, by the parameter that was nudged."""

    @classmethod
    def of(cls, log_density: Floats, rows: slice) -> Self:
        return cls(log_density, *scaled_density(log_density, rows))


@dataclass(frozen=True)
class Block:
    """The filter and the smoother over n consecutive bars, with M values of the state's ln(sigma)."""

    rows: slice
    table: Table
    smoothed: Floats
    """(n, M): the log-likelihood's derivative in the log densities, which is the smoothed law."""
    motion: tuple[Floats, ...]
    """What `Pass.motion` gave."""
    by_motion: tuple[Floats, ...]
    """The log-likelihood's derivative in each of those."""
    start_change: Callable[[Params], float]
    """What other parameters add through the law of the block's first state, were that the initial one."""
    by_noise: Callable[[], Floats] | None
    """Each bar's share of the derivative in the sd of the white noise."""
    marginals: Callable[[], Marginals]


class Pass(ABC):
    """The forward pass at one set of parameters, ready to be walked back. Memory is bounded by blocks."""

    loglik: float

    def __init__(self, space: StateSpace, params: Params, h: Floats, log_sigmas: Floats) -> None:
        self.space, self.params, self._h, self.log_sigmas = space, params, h[None], log_sigmas
        self._moves = space.moves[:, None]

    @abstractmethod
    def backwards(self) -> Iterator[Block]:
        """The blocks from last to first."""

    @abstractmethod
    def next_state(self) -> pd.DataFrame: ...

    def log_density(self, rows: slice, params: Params) -> Floats:
        return self.space.logpdf(self._moves[rows], self.log_sigmas[None], params)

    def motion(self, rows: slice, params: Params) -> tuple[Floats, ...]:
        """The mean and the sd of the next h, each broadcast to (n, K)."""
        law = self.space.dynamics.step(self._h, *self.space.adjusted(self._moves[rows], params))
        return tuple(np.broadcast_to(values, (rows.stop - rows.start, self._h.size)) for values in law)

    def paths(self) -> Paths:
        blocks = (block.marginals() for block in self.backwards())
        return paths_of(self.space, self.params, self.loglik, blocks, self.next_state())

    @cached_property
    def scores(self) -> Floats:
        """(free parameters, bars): each bar's share of the gradient."""
        scores = np.empty((len(self.space.free), len(self.space)))
        for block in self.backwards():
            by_offset = cache(partial(self._by_offset, block))
            for row, parameter in zip(scores, self.space.free, strict=True):
                row[block.rows] = self._shares(block, parameter, by_offset)
        return scores

    def _shares(self, block: Block, parameter: Parameter, by_offset: Callable[[], Floats]) -> Floats:
        name, params, change = parameter.name, self.params, np.zeros(len(block.smoothed))
        owner, near = self.space.owners.get(name), {**params, name: nudged(parameter, params[name])}
        if isinstance(owner, WhiteNoise):
            return block.by_noise() if block.by_noise else change
        if isinstance(owner, Offset):
            moves = self.space.moves[block.rows]
            change += by_offset() * np.subtract(owner.value(moves, near), owner.value(moves, params))
        if isinstance(owner, Observation | None):  # the drift has no owner, and enters both
            change += self._density_changes(block, near, name)
        if isinstance(owner, Dynamics | None):
            change += self._motion_changes(block, near)
            if block.rows.start == 0:
                change[0] += block.start_change(near)
        return change / (near[name] - params[name])

    def _by_offset(self, block: Block) -> Floats:
        """The derivative in each bar's offset. One shift serves all their parameters."""
        near = {**self.params, SHIFT: 1e-7}
        return (self._density_changes(block, near, SHIFT) + self._motion_changes(block, near)) / near[SHIFT]

    def _density_changes(self, block: Block, near: Params, name: str) -> Floats:
        """What each bar's density adds at ``near``, which differs in the parameter of this name."""
        table = block.table
        if name not in table.changes:
            with np.errstate(invalid="ignore"):  # where a density is 0, so is the mass
                change = self.log_density(block.rows, near) - table.log_density
            table.changes[name] = np.where(table.density > 0, change, 0.0)
        return np.vecdot(block.smoothed, table.changes[name])

    def _motion_changes(self, block: Block, near: Params) -> Floats:
        """What each bar's motion at ``near`` adds. One that bars share is spread evenly over them."""
        total = np.zeros(len(block.smoothed))
        for new, old, adjoint in zip(
            self.motion(block.rows, near), block.motion, block.by_motion, strict=True
        ):
            change = np.einsum("ij,ij->i", adjoint.reshape(len(old), -1), (new - old).reshape(len(old), -1))
            total += change if len(change) == len(total) else change.sum() / len(total)
        return total

    def _blocks(self, size: int) -> Iterator[slice]:
        return (slice(at, min(at + size, len(self.space))) for at in range(0, len(self.space), size))


class _Filtered(NamedTuple):
    """The one-factor filter over n bars, with K states."""

    table: Table
    bars: kernels.LineBars
    predicted: Floats
    """(n + 1, K): the masses of the state before each bar, and after the last."""
    evidence: Floats
    windows: Indices


class LinePass(Pass):
    """For one factor, with or without white noise on top.

    It takes over the tables of the ``previous`` pass if they are the same, as they are for most of a Hessian.
    """

    def __init__(
        self,
        space: StateSpace,
        span: tuple[float, float],
        params: Params,
        resolution: Resolution,
        previous: Pass | None = None,
    ) -> None:
        self.lattice = lattice = lay_lattice(space, span, params, resolution, space.noise_sd(params))
        super().__init__(space, params, lattice.states, lattice.log_sigmas)
        self._basis = np.empty((0, 0))
        if type(space.dynamics) is Autoregression:
            # Its mean is a sum of 1, h and exp(-h), so three states give it at all the others.
            self._h = params["alpha"] + _PROBES[None]
            probed, wanted = (
                np.array([np.ones_like(h), h, np.exp(-h)])
                for h in (_PROBES, lattice.states - params["alpha"])
            )
            self._basis = np.linalg.solve(probed, wanted)
        reads_all = not all(map(is_built_in, space.components))  # a plug-in may read any parameter
        of_densities = [p for p in params if reads_all or not isinstance(space.owners.get(p), Dynamics)]
        self._tabulated_at = lattice.log_sigmas.tobytes(), [params[name] for name in of_densities]
        tables = previous._give_up_tables(self._tabulated_at) if isinstance(previous, LinePass) else {}
        self._geometry = (float(lattice.states[0]), lattice.spacing, float(resolution.reach))
        self._checkpoints: list[tuple[slice, Floats, _Filtered | None]] = []
        self.loglik = 0.0
        arrays_of_states = 2 if len(self._basis) else 4
        bytes_per_bar = 8 * (3 * len(lattice.log_sigmas) + arrays_of_states * len(lattice.states))
        mean, sd = space.dynamics.initial(params)
        masses = normal_masses((lattice.states - mean) / sd, lattice.spacing, sd)
        widest = max(len(lattice.log_sigmas), len(lattice.states))
        for rows in self._blocks(max(16, 2 ** int(math.log2(_VALUES_PER_BLOCK / widest)))):
            found = self._filter(rows, masses, tables.pop((rows.start, rows.stop), None))
            keep = (len(space) - rows.start) * bytes_per_bar < _KEPT_BYTES
            self._checkpoints.append((rows, masses, found if keep else None))
            self.loglik += float(np.sum(log_evidence(found.evidence, rows) + found.table.peak))
            masses = found.predicted[-1].copy()
        self._next_masses = masses

    def motion(self, rows: slice, params: Params) -> tuple[Floats, ...]:
        """With a basis, the mean is at the three probes, and the sd is one column."""
        mean, sd = super().motion(rows, params)
        return mean, sd[:, :1] if len(self._basis) else sd

    def next_state(self) -> pd.DataFrame:
        return pd.DataFrame({"h": self.lattice.states, "weight": self._next_masses / self._next_masses.sum()})

    def backwards(self) -> Iterator[Block]:
        future = np.empty(0)
        for rows, masses, kept in reversed(self._checkpoints):
            found = kept or self._filter(rows, masses)
            arrays = found.bars, found.predicted, found.evidence, found.windows
            future, by_likelihood, *by_motion = kernels.backward(future, *arrays, self._geometry)
            yield self._block(rows, found, by_likelihood, tuple(by_motion))

    def _give_up_tables(self, tabulated_at: object) -> dict[tuple[int, int], Table]:
        """By rows. This pass is spent, and frees its blocks before the next ones are made."""
        kept, self._checkpoints = self._checkpoints if tabulated_at == self._tabulated_at else [], []
        return {(rows.start, rows.stop): found.table for rows, _, found in kept if found}

    def _filter(self, rows: slice, masses: Floats, table: Table | None = None) -> _Filtered:
        table = table or Table.of(self.log_density(rows, self.params), rows)
        mean, sd = _writable(self.motion(rows, self.params))
        bars = kernels.LineBars(self.lattice.over_noise(table.density), mean, sd, self._basis)
        return _Filtered(table, bars, *kernels.forward(masses, bars, self._geometry))

    def _block(self, rows: slice, found: _Filtered, adjoint: Floats, by_motion: tuple[Floats, ...]) -> Block:
        lattice, derivative = self.lattice, self.lattice.noise_derivative
        density, (likelihood, mean, sd, _) = found.table.density, found.bars
        smoothed = density * lattice.spread(adjoint)

        def start_change(near: Params) -> float:
            """To first order, since a nudge to the mean is not small beside a narrow law."""
            (mean, sd), (new_mean, new_sd) = (self.space.dynamics.initial(at) for at in (self.params, near))
            z, first = (lattice.states - mean) / sd, adjoint[0] * likelihood[0]
            return float(first @ (z * (new_mean - mean) + (z**2 - 1) * (new_sd - sd)) / sd)

        def marginals() -> Marginals:
            predicted = lattice.spread(found.predicted[:-1])
            persistent = (adjoint * likelihood) @ np.exp(lattice.states)
            is_comb = 0 < self.space.noise_sd(self.params) < 0.6 * lattice.spacing
            comb = (lattice.spacing, lattice.states[0]) if is_comb else None
            laws = smoothed, predicted * density, predicted
            return Marginals(rows, lattice.log_sigmas, *laws, persistent, comb)

        by_noise = None if derivative is None else lambda: np.vecdot(adjoint, density @ derivative)
        return Block(rows, found.table, smoothed, (mean, sd), by_motion, start_change, by_noise, marginals)


class PlanePass(Pass):
    """For two factors. Only the masses between blocks, and the bars' densities, are kept."""

    def __init__(
        self, space: StateSpace, span: tuple[float, float], params: Params, resolution: Resolution
    ) -> None:
        self.plane = plane = lay_plane(space, span, params, resolution)
        super().__init__(space, params, plane.h, plane.log_sigmas)
        self._geometry = (float(plane.h[0]), plane.spacings[0], float(resolution.reach))
        size = max(32, _PAIRS_PER_BLOCK // plane.places.size)
        self._predicted = np.empty((min(size, len(space)) + 1, *plane.places.shape))
        self._checkpoints: list[tuple[slice, Floats, Floats | None]] = []
        self.loglik, masses = 0.0, self._initial_masses(params)
        for rows in self._blocks(size):
            log_density = self.log_density(rows, params)
            keep = (len(space) - rows.start) * 16 * len(plane.log_sigmas) < _KEPT_BYTES
            self._checkpoints.append((rows, masses, log_density if keep else None))
            self.loglik += self._filter(rows, masses, Table.of(log_density, rows))[1]
            masses = self._predicted[rows.stop - rows.start].copy()
        self._next_masses = masses

    def next_state(self) -> pd.DataFrame:
        weights = self._next_masses / self._next_masses.sum()
        of_h, of_g = np.nonzero(weights > 1e-16)  # the rest is lost in the rounding of their sum
        return pd.DataFrame({"h": self.plane.h[of_h], "g": self.plane.g[of_g], "weight": weights[of_h, of_g]})

    def motion(self, rows: slice, params: Params) -> tuple[Floats, ...]:
        """Also (U, G, G): the masses with which g goes from node to node, over each of U kinds of bar."""
        g, examples = self.plane.g, self._moves[rows][self._kinds(rows)[0]]
        law = self.space.factors[1].step(g[None], *self.space.adjusted(examples, params))
        mean, sd = (np.broadcast_to(values, (len(examples), len(g)))[..., None] for values in law)
        return *super().motion(rows, params), self.plane.g_masses(mean, sd)

    def backwards(self) -> Iterator[Block]:
        future = np.empty((0, 0))
        for rows, masses, kept in reversed(self._checkpoints):
            table = Table.of(self.log_density(rows, self.params) if kept is None else kept, rows)
            bars = self._filter(rows, masses, table)[0]
            future, smoothed, of_h, *by_motion = kernels.plane_backward(future, bars, self._geometry)
            start_change = partial(self._start_change, future, masses)
            marginals = partial(self._marginals, rows, smoothed, bars.density, of_h)
            motion = bars.mean, bars.sd, bars.transitions
            yield Block(rows, table, smoothed, motion, tuple(by_motion), start_change, None, marginals)

    def _kinds(self, rows: slice) -> tuple[Indices, Indices]:
        """An example of each kind of bar, and the kind of each. A built-in g reads only a bar's length."""
        lengths = self.space.moves.length[rows]
        traits = lengths if isinstance(self.space.factors[1], LinearFactor) else np.arange(len(lengths))
        return np.unique(traits, return_index=True, return_inverse=True)[1:]

    def _filter(self, rows: slice, masses: Floats, table: Table) -> tuple[kernels.PlaneBars, float]:
        """Fill the predicted masses. Returns the kernels' arguments and the log-likelihood."""
        density, peak = table.density, table.peak
        predicted, kinds = self._predicted[: len(density) + 1], self._kinds(rows)[1].astype(np.uint32)
        predicted[0] = masses
        mean, sd, transitions = _writable(self.motion(rows, self.params))
        bars = kernels.PlaneBars(predicted, density, self.plane.places, mean, sd, transitions, kinds)
        return bars, float(np.sum(log_evidence(kernels.plane_forward(bars, self._geometry), rows) + peak))

    def _initial_masses(self, params: Params) -> Floats:
        return self.plane.initial_masses(self.space.dynamics, self.space.second, params)

    def _start_change(self, adjoint: Floats, masses: Floats, near: Params) -> float:
        return float(np.vdot(adjoint, self._initial_masses(near) - masses))

    def _marginals(self, rows: slice, smoothed: Floats, density: Floats, of_h: Floats) -> Marginals:
        plane = self.plane
        predicted = self._predicted[: len(density)].reshape(len(density), -1) @ plane.to_sums
        laws, comb = (smoothed, predicted * density, predicted), (max(plane.spacings), plane.log_sigmas[0])
        return Marginals(rows, plane.log_sigmas, *laws, of_h @ np.exp(plane.h), comb)


class GridFilter:
    """An `ExactFilter` that keeps its latest forward pass, which the gradient and the paths walk back."""

    def __init__(self, space: StateSpace) -> None:
        # Freeing one large array makes glibc keep freed memory. Otherwise it returns each pass's blocks
        # to the system, and page faults slow a fit; the exact-fit benchmark says by how much.
        np.empty(_LARGE_BYTES, dtype=np.uint8)
        self._space, self._ladder = space, LADDER if len(space.factors) == 1 else PLANE_LADDER
        self._span = None if space.offsets else suggested_span(space, {})
        self._latest: tuple[dict[str, float], int, Pass] | None = None
        self.levels = len(self._ladder)

    def loglik(self, params: Params, level: int) -> float:
        return self.forward(params, level).loglik

    def gradient(self, params: Params, level: int) -> Floats:
        return self.forward(params, level).scores.sum(axis=1)

    def scatter(self, params: Params, level: int) -> Floats | None:
        """The covariance of the gradient, from its parts over stretches of bars: a rough information.

        Two factors have none, since their bars share a transition; nor has a short series.
        """
        run, stretch = self.forward(params, level), max(len(self._space) // _STRETCHES, _SHORTEST_STRETCH)
        if not isinstance(run, LinePass) or len(self._space) < 5 * len(self._space.free) * stretch:
            return None
        parts = np.add.reduceat(run.scores, np.arange(0, len(self._space), stretch), axis=1)
        return np.atleast_2d(np.cov(parts)) * parts.shape[1]

    def paths(self, params: Params, level: int) -> Paths:
        return self.forward(params, level).paths()

    def forward(self, params: Params, level: int) -> Pass:
        if self._latest is None or self._latest[:2] != (params, level):
            space, resolution = self._space, self._ladder[level]
            setting = space, self._span or suggested_span(space, params), params, resolution
            previous, self._latest = self._latest and self._latest[2], None
            if len(space.factors) == 1:
                self._latest = dict(params), level, LinePass(*setting, previous)
            else:
                del previous  # frees its blocks before the next ones are made
                self._latest = dict(params), level, PlanePass(*setting)
        return self._latest[2]


def _writable(arrays: Iterable[Floats]) -> list[Floats]:
    """As the kernels take them."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]
