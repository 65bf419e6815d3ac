"""One pass of the grid filter over the bars, and back, in blocks that keep memory bounded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.data import Moves
from estimators.inference.grid import kernels
from estimators.inference.grid.lattice import Lattice
from estimators.inference.quadrature import log_evidence, normal_masses, scaled_density
from estimators.models.dynamics import Dynamics
from estimators.models.observations import Observation

_VALUES_PER_BLOCK = 2**16
# Past this many bytes, a block is filtered again on the way back rather than kept.
_KEPT_BYTES = 2**28


@dataclass(frozen=True)
class Block:
    """The filter over n consecutive bars, with K states and M values of ln(sigma)."""

    rows: slice
    log_density: Floats
    """(n, M): of each bar at each ln(sigma)."""
    density: Floats
    """(n, M): its exponential, scaled to a peak of 1 in each bar."""
    likelihood: Floats
    """(n, K): ``density`` with the noise integrated out."""
    mean: Floats
    sd: Floats
    predicted: Floats
    """(n + 1, K): the masses of the state before each bar, and after the last."""
    evidence: Floats
    """(n,): ``likelihood`` with the state integrated out."""
    logliks: Floats
    """(n,): the log density of each bar given those before it."""


@dataclass(frozen=True)
class Adjoint:
    """The derivatives of the whole log-likelihood in a block's arrays of the same names, each (n, K)."""

    likelihood: Floats
    mean: Floats
    sd: Floats


class Sweep:
    """The forward pass at one set of parameters, ready to be walked back."""

    def __init__(
        self,
        observation: Observation,
        dynamics: Dynamics,
        moves: Moves,
        params: Params,
        lattice: Lattice,
        reach: float,
    ) -> None:
        self.observation, self.dynamics, self.moves = observation, dynamics, moves[:, None]
        self.params, self.lattice = params, lattice
        self._geometry = (float(lattice.states[0]), lattice.spacing, float(reach))
        self._checkpoints: list[tuple[slice, Floats, Block | None]] = []
        self.logliks = np.empty(len(moves))
        bytes_per_bar = 8 * (2 * len(lattice.log_sigmas) + 3 * len(lattice.states))
        size = max(16, _VALUES_PER_BLOCK // max(len(lattice.log_sigmas), len(lattice.states)))
        masses = self.initial_masses(params)
        for start in range(0, len(moves), size):
            block = self._filter(slice(start, min(start + size, len(moves))), masses)
            keep = (len(moves) - start) * bytes_per_bar < _KEPT_BYTES
            self._checkpoints.append((block.rows, masses, block if keep else None))
            self.logliks[block.rows], masses = block.logliks, block.predicted[-1].copy()
        self.next_masses = masses
        self.loglik = float(self.logliks.sum())

    def initial_masses(self, params: Params) -> Floats:
        mean, sd = self.dynamics.initial(params)
        return normal_masses((self.lattice.states - mean) / sd, self.lattice.spacing, sd)

    def log_density(self, rows: slice, params: Params) -> Floats:
        return self.observation.logpdf(self.moves[rows], np.exp(self.lattice.log_sigmas)[None], params)

    def transition(self, rows: slice, params: Params) -> tuple[Floats, Floats]:
        """The mean and the sd of the next state, each broadcast to (n, K)."""
        mean, sd = self.dynamics.step(self.lattice.states[None], self.moves[rows], params)
        shape = (rows.stop - rows.start, len(self.lattice.states))
        return np.broadcast_to(mean, shape), np.broadcast_to(sd, shape)

    def backwards(self) -> Iterator[tuple[Block, Adjoint]]:
        """The blocks from last to first, each with its adjoint."""
        future = np.empty(0)
        for rows, masses, kept in reversed(self._checkpoints):
            block = kept or self._filter(rows, masses)
            arrays = (block.predicted, block.likelihood, block.evidence, block.mean, block.sd)
            future, *derivatives = kernels.backward(future, *arrays, *self._geometry)
            yield block, Adjoint(*derivatives)

    def _filter(self, rows: slice, masses: Floats) -> Block:
        log_density = self.log_density(rows, self.params)
        density, peak = scaled_density(log_density, rows)
        likelihood = self.lattice.over_noise(density)
        mean, sd = (np.require(array, float, ["C", "W"]) for array in self.transition(rows, self.params))
        predicted, evidence = kernels.forward(masses, likelihood, mean, sd, *self._geometry)
        logliks = log_evidence(evidence, rows) + peak
        return Block(rows, log_density, density, likelihood, mean, sd, predicted, evidence, logliks)
