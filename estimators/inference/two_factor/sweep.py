"""One pass of the two-factor filter over the bars, and back. Only the masses between blocks are kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.quadrature import log_evidence, scaled_density
from estimators.inference.two_factor import kernels
from estimators.inference.two_factor.plane import Plane

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_VALUES_PER_BLOCK = 2**19
_KEPT_BYTES = 2**27


@dataclass(frozen=True)
class Terms:
    """What n consecutive bars contribute at one set of parameters."""

    log_density: Floats
    """(n, M)."""
    mean: Floats
    """(n, K): of the next h. So is ``sd``."""
    sd: Floats
    transitions: Floats
    """(U, G, G): of g, over each of the U lengths that the bars have."""


@dataclass(frozen=True)
class Block:
    """The filter and the smoother over n consecutive bars."""

    rows: slice
    terms: Terms
    adjoint: Terms
    """The log-likelihood's derivative in each of ``terms``. That in ``log_density`` is the smoothed law."""
    density: Floats
    predicted: Floats
    """(n + 1, K, G). It is overwritten by the next block."""
    smoothed_h: Floats
    """(n, K): the smoothed masses of h."""
    by_start: Floats
    """(K, G): the derivative in ``predicted[0]``."""


class PlaneSweep:
    """The forward pass at one set of parameters, ready to be walked back."""

    def __init__(self, model: StochasticVolatility, params: Params, plane: Plane, reach: float) -> None:
        self.model, self.params, self.plane = model, params, plane
        self._moves, bars = model.moves[:, None], len(model.moves)
        self._geometry = (float(plane.h[0]), plane.spacings[0], float(reach))
        size = max(32, _VALUES_PER_BLOCK // plane.places.size)
        self._predicted = np.empty((min(size, bars) + 1, *plane.places.shape))
        self._checkpoints: list[tuple[slice, Floats, Floats | None]] = []
        self.loglik, masses = 0.0, plane.initial_masses(model.dynamics, params)
        for start in range(0, bars, size):
            rows = slice(start, min(start + size, bars))
            log_density = self.log_density(rows, params)
            keep = (bars - start) * 8 * len(plane.log_sigmas) < _KEPT_BYTES
            self._checkpoints.append((rows, masses, log_density if keep else None))
            self.loglik += self._filter(rows, masses, log_density)[2]
            masses = self._predicted[rows.stop - start].copy()
        self.next_masses = masses

    def log_density(self, rows: slice, params: Params) -> Floats:
        return self.model.observation.logpdf(self._moves[rows], np.exp(self.plane.log_sigmas)[None], params)

    def motion(self, rows: slice, params: Params) -> tuple[Floats, Floats, Floats]:
        """The ``mean``, ``sd`` and ``transitions`` of `Terms`."""
        shape = (rows.stop - rows.start, len(self.plane.h))
        law = self.model.dynamics.step(self.plane.h[None], self._moves[rows], params)
        mean, sd = (np.require(np.broadcast_to(values, shape), float, ["C", "W"]) for values in law)
        return mean, sd, self.plane.transitions(np.unique(self._moves.length[rows]), params)

    def backwards(self) -> Iterator[Block]:
        """The blocks from last to first."""
        future = np.empty((0, 0))
        for rows, masses, kept in reversed(self._checkpoints):
            terms, arguments, _ = self._filter(
                rows, masses, self.log_density(rows, self.params) if kept is None else kept
            )
            future, smoothed, of_h, *by_motion = kernels.backward(future, *arguments)
            predicted, density = arguments[:2]
            yield Block(rows, terms, Terms(smoothed, *by_motion), density, predicted, of_h, future)

    def _filter(self, rows: slice, masses: Floats, log_density: Floats) -> tuple[Terms, tuple, float]:
        """Fill the predicted masses. Returns the terms, the kernels' arguments and the log-likelihood."""
        terms = Terms(log_density, *self.motion(rows, self.params))
        density, peak = scaled_density(log_density, rows)
        kinds = np.unique(self._moves.length[rows, 0], return_inverse=True)[1].astype(np.uint32)
        predicted = self._predicted[: len(density) + 1]
        predicted[0] = masses
        arguments = (
            predicted,
            density,
            self.plane.places,
            terms.mean,
            terms.sd,
            terms.transitions,
            kinds,
            self._geometry,
        )
        return terms, arguments, float(np.sum(log_evidence(kernels.forward(*arguments), rows) + peak))
