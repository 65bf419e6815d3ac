"""The filter and smoother of one or two random factors, by the trapezoid rule on a grid.

A pass back over the bars gives the adjoint: how the log-likelihood responds to each bar's density and to each
transition. Only those are differenced in the parameters, so a component needs no derivatives of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.components.dynamics import Dynamics, LinearFactor, WhiteNoise
from estimators.components.observations import Observation
from estimators.components.offsets import Offset
from estimators.components.space import SHIFT, StateSpace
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
_VALUES_PER_BLOCK, _PAIRS_PER_BLOCK = 2**16, 2**19  # so that a block's arrays stay in the cache
_KEPT_BYTES = 2**28  # past this, a block is filtered again on the way back rather than kept


@dataclass(frozen=True)
class Block:
    """The filter and the smoother over n consecutive bars, with M values of the state's ln(sigma)."""

    rows: slice
    log_density: Floats
    """(n, M): of each bar."""
    smoothed: Floats
    """(n, M): the log-likelihood's derivative in ``log_density``, which is the smoothed law."""
    motion: tuple[Floats, ...]
    """What `Pass.motion` gave."""
    by_motion: tuple[Floats, ...]
    """The log-likelihood's derivative in each of those."""
    start_change: Callable[[Params], float]
    """What other parameters add through the law of the block's first state, were that the initial one."""
    by_noise: Callable[[], float] | None
    """The derivative in the sd of the white noise."""
    marginals: Callable[[], Marginals]


class Pass(ABC):
    """The forward pass at one set of parameters, ready to be walked back. Memory is bounded by blocks."""

    loglik: float

    def __init__(self, space: StateSpace, params: Params, h: Floats, log_sigmas: Floats) -> None:
        self.space, self.params, self._h, self._log_sigmas = space, params, h[None], log_sigmas[None]
        self._moves = space.moves[:, None]

    @abstractmethod
    def backwards(self) -> Iterator[Block]:
        """The blocks from last to first."""

    @abstractmethod
    def next_state(self) -> pd.DataFrame: ...

    def log_density(self, rows: slice, params: Params) -> Floats:
        return self.space.logpdf(self._moves[rows], self._log_sigmas, params)

    def motion(self, rows: slice, params: Params) -> tuple[Floats, ...]:
        """The mean and the sd of the next h, each broadcast to (n, K)."""
        law = self.space.dynamics.step(self._h, *self.space.adjusted(self._moves[rows], params))
        return tuple(np.broadcast_to(values, (rows.stop - rows.start, self._h.size)) for values in law)

    def paths(self) -> Paths:
        blocks = (block.marginals() for block in self.backwards())
        return paths_of(self.space, self.params, self.loglik, blocks, self.next_state())

    def gradient(self) -> Floats:
        """In the free parameters."""
        free, gradient = self.space.free, np.zeros(len(self.space.free))
        for block in self.backwards():
            by_offset = self._by_offset(block) if self.space.owned_by(Offset) else None
            gradient += [self._derivative(block, parameter, by_offset) for parameter in free]
        return gradient

    def _derivative(self, block: Block, parameter: Parameter, by_offset: Floats | None) -> float:
        name, params, change = parameter.name, self.params, 0.0
        owner, near = self.space.owners.get(name), {**params, name: nudged(parameter, params[name])}
        if isinstance(owner, WhiteNoise):
            return block.by_noise() if block.by_noise else 0.0
        if isinstance(owner, Offset):
            moves = self._moves[block.rows]
            change = np.sum(by_offset * np.subtract(owner.value(moves, near), owner.value(moves, params)))
        if isinstance(owner, Observation | None):  # the drift has no owner, and enters both
            change += np.vdot(block.smoothed, self._density_change(block, near))
        if isinstance(owner, Dynamics | None):
            moved = sum(map(np.vdot, block.by_motion, self._motion_changes(block, near)))
            change += moved + block.start_change(near) if block.rows.start == 0 else moved
        return change / (near[name] - params[name])

    def _by_offset(self, block: Block) -> Floats:
        """(n, 1): the derivative in each bar's offset. One shift serves all their parameters."""
        near = {**self.params, SHIFT: 1e-7}
        change = np.vecdot(block.smoothed, self._density_change(block, near))
        for adjoint, moved in zip(block.by_motion, self._motion_changes(block, near), strict=True):
            if len(adjoint) == len(change):  # a motion that bars share does not read their prices
                change += np.vecdot(adjoint.reshape(len(change), -1), moved.reshape(len(change), -1))
        return change[:, None] / near[SHIFT]

    def _density_change(self, block: Block, near: Params) -> Floats:
        change, possible = np.zeros_like(block.smoothed), block.smoothed > 0
        return np.subtract(self.log_density(block.rows, near), block.log_density, out=change, where=possible)

    def _motion_changes(self, block: Block, near: Params) -> Iterator[Floats]:
        return map(np.subtract, self.motion(block.rows, near), block.motion)

    def _blocks(self, size: int) -> Iterator[slice]:
        return (slice(at, min(at + size, len(self.space))) for at in range(0, len(self.space), size))


class _Filtered(NamedTuple):
    """The one-factor filter over n bars, with K states."""

    log_density: Floats
    density: Floats
    """(n, M): scaled to a peak of 1 in each bar."""
    predicted: Floats
    """(n + 1, K): the masses of the state before each bar, and after the last."""
    likelihood: Floats
    """(n, K): ``density`` with the noise integrated out."""
    evidence: Floats
    """(n,): ``likelihood`` with the state integrated out."""
    mean: Floats
    sd: Floats
    logliks: Floats


class LinePass(Pass):
    """For one factor, with or without white noise on top."""

    def __init__(
        self, space: StateSpace, span: tuple[float, float], params: Params, resolution: Resolution
    ) -> None:
        self.lattice = lattice = lay_lattice(space, span, params, resolution, space.noise_sd(params))
        super().__init__(space, params, lattice.states, lattice.log_sigmas)
        self._geometry = (float(lattice.states[0]), lattice.spacing, float(resolution.reach))
        self._checkpoints: list[tuple[slice, Floats, _Filtered | None]] = []
        self.logliks = np.empty(len(space))
        bytes_per_bar = 8 * (2 * len(lattice.log_sigmas) + 3 * len(lattice.states))
        mean, sd = space.dynamics.initial(params)
        masses = normal_masses((lattice.states - mean) / sd, lattice.spacing, sd)
        widest = max(len(lattice.log_sigmas), len(lattice.states))
        for rows in self._blocks(max(16, _VALUES_PER_BLOCK // widest)):
            found = self._filter(rows, masses)
            keep = (len(space) - rows.start) * bytes_per_bar < _KEPT_BYTES
            self._checkpoints.append((rows, masses, found if keep else None))
            self.logliks[rows], masses = found.logliks, found.predicted[-1].copy()
        self._next_masses, self.loglik = masses, float(self.logliks.sum())

    def next_state(self) -> pd.DataFrame:
        return pd.DataFrame({"h": self.lattice.states, "weight": self._next_masses / self._next_masses.sum()})

    def backwards(self) -> Iterator[Block]:
        future = np.empty(0)
        for rows, masses, kept in reversed(self._checkpoints):
            found = kept or self._filter(rows, masses)
            arrays = found.predicted, found.likelihood, found.evidence, found.mean, found.sd
            future, by_likelihood, *by_motion = kernels.backward(future, *arrays, self._geometry)
            yield self._block(rows, found, by_likelihood, tuple(by_motion))

    def _filter(self, rows: slice, masses: Floats) -> _Filtered:
        log_density = self.log_density(rows, self.params)
        density, peak = scaled_density(log_density, rows)
        likelihood = self.lattice.over_noise(density)
        mean, sd = _writable(self.motion(rows, self.params))
        predicted, evidence = kernels.forward(masses, likelihood, mean, sd, self._geometry)
        logliks = log_evidence(evidence, rows) + peak
        return _Filtered(log_density, density, predicted, likelihood, evidence, mean, sd, logliks)

    def _block(self, rows: slice, found: _Filtered, adjoint: Floats, by_motion: tuple[Floats, ...]) -> Block:
        lattice, derivative = self.lattice, self.lattice.noise_derivative
        smoothed = found.density * lattice.spread(adjoint)

        def start_change(near: Params) -> float:
            """To first order, since a nudge to the mean is not small beside a narrow law."""
            (mean, sd), (new_mean, new_sd) = (self.space.dynamics.initial(at) for at in (self.params, near))
            z, first = (lattice.states - mean) / sd, adjoint[0] * found.likelihood[0]
            return float(first @ (z * (new_mean - mean) + (z**2 - 1) * (new_sd - sd)) / sd)

        def marginals() -> Marginals:
            predicted = lattice.spread(found.predicted[:-1])
            persistent = (adjoint * found.likelihood) @ np.exp(lattice.states)
            is_comb = 0 < self.space.noise_sd(self.params) < 0.6 * lattice.spacing
            comb = (lattice.spacing, lattice.states[0]) if is_comb else None
            laws = smoothed, predicted * found.density, predicted
            return Marginals(rows, lattice.log_sigmas, *laws, persistent, comb)

        by_noise = None if derivative is None else lambda: float(np.vdot(adjoint, found.density @ derivative))
        motion = (found.mean, found.sd)
        return Block(rows, found.log_density, smoothed, motion, by_motion, start_change, by_noise, marginals)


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
            self.loglik += self._filter(rows, masses, log_density)[1]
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
            log_density = self.log_density(rows, self.params) if kept is None else kept
            bars = self._filter(rows, masses, log_density)[0]
            future, smoothed, of_h, *by_motion = kernels.plane_backward(future, bars, self._geometry)
            start_change = partial(self._start_change, future, masses)
            marginals = partial(self._marginals, rows, smoothed, bars.density, of_h)
            motion = bars.mean, bars.sd, bars.transitions
            yield Block(rows, log_density, smoothed, motion, tuple(by_motion), start_change, None, marginals)

    def _kinds(self, rows: slice) -> tuple[Indices, Indices]:
        """An example of each kind of bar, and the kind of each. A built-in g reads only a bar's length."""
        lengths = self.space.moves.length[rows]
        traits = lengths if isinstance(self.space.factors[1], LinearFactor) else np.arange(len(lengths))
        return np.unique(traits, return_index=True, return_inverse=True)[1:]

    def _filter(self, rows: slice, masses: Floats, log_density: Floats) -> tuple[kernels.PlaneBars, float]:
        """Fill the predicted masses. Returns the kernels' arguments and the log-likelihood."""
        density, peak = scaled_density(log_density, rows)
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
        # to the system, and a fifth of a fit goes on page faults.
        np.empty(_LARGE_BYTES, dtype=np.uint8)
        self._space, self._ladder = space, LADDER if len(space.factors) == 1 else PLANE_LADDER
        self._span = None if space.offsets else suggested_span(space, {})
        self._latest: tuple[dict[str, float], int, Pass] | None = None
        self.levels = len(self._ladder)

    def loglik(self, params: Params, level: int) -> float:
        return self.forward(params, level).loglik

    def gradient(self, params: Params, level: int) -> Floats:
        return self.forward(params, level).gradient()

    def paths(self, params: Params, level: int) -> Paths:
        return self.forward(params, level).paths()

    def forward(self, params: Params, level: int) -> Pass:
        if self._latest is None or self._latest[:2] != (params, level):
            self._latest = None  # frees its blocks before the next ones are made
            space, kind = self._space, LinePass if len(self._space.factors) == 1 else PlanePass
            span = self._span or suggested_span(space, params)
            self._latest = (dict(params), level, kind(space, span, params, self._ladder[level]))
        return self._latest[2]


def _writable(arrays: Iterable[Floats]) -> list[Floats]:
    """As the kernels take them."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]
