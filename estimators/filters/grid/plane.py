"""The grid filter of two factors."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from estimators.components.dynamics import LinearFactor
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Indices, Params
from estimators.filters.grid import plane_kernels as kernels
from estimators.filters.grid.passes import Block, Pass, writable
from estimators.filters.grid.tables import KEPT_BYTES, Table
from estimators.filters.lattice import Resolution, lay_plane, log_evidence
from estimators.filters.paths import Marginals

_PAIRS_PER_BLOCK = 2**19  # so that a block's arrays stay in the cache


class PlanePass(Pass):
    """Only the masses between blocks, and the bars' densities, are kept."""

    def __init__(
        self, space: StateSpace, span: tuple[float, float], params: Params, resolution: Resolution
    ) -> None:
        self.plane = plane = lay_plane(space, span, params, resolution)
        super().__init__(space, params, plane.h)
        self._geometry = (float(plane.h[0]), plane.spacings[0], float(resolution.reach))
        size = max(32, _PAIRS_PER_BLOCK // plane.places.size)
        self._predicted = np.empty((min(size, len(space)) + 1, *plane.places.shape))
        self._checkpoints: list[tuple[slice, Floats, Table | None]] = []
        self.loglik, masses = 0.0, self._initial_masses(params)
        for rows in self._blocks(size):
            table = Table(space, rows, plane.log_sigmas, params)
            keep = (len(space) - rows.start) * 16 * len(plane.log_sigmas) < KEPT_BYTES
            self._checkpoints.append((rows, masses, table if keep else None))
            self.loglik += self._filter(rows, masses, table)[1]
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
            table = kept or Table(self.space, rows, self.plane.log_sigmas, self.params)
            bars = self._filter(rows, masses, table)[0]
            future, smoothed, of_h, *by_motion = kernels.backward(future, bars, self._geometry)
            start_change = partial(self._start_change, future, masses)
            marginals = partial(self._marginals, rows, smoothed, bars.density, of_h)
            motion = bars.mean, bars.sd, bars.transitions
            yield Block(
                rows, table, smoothed, motion, tuple(by_motion), start_change, np.zeros(len(of_h)), marginals
            )

    def _kinds(self, rows: slice) -> tuple[Indices, Indices]:
        """An example of each kind of bar, and the kind of each. A built-in g reads only a bar's length."""
        lengths = self.space.moves.length[rows]
        traits = lengths if isinstance(self.space.factors[1], LinearFactor) else np.arange(len(lengths))
        return np.unique(traits, return_index=True, return_inverse=True)[1:]

    def _filter(self, rows: slice, masses: Floats, table: Table) -> tuple[kernels.PlaneBars, float]:
        """Fill the predicted masses. Returns the kernels' arguments and the log-likelihood."""
        density, peak = table.densities.values.reshape(len(table.peak), -1), table.peak
        predicted, kinds = self._predicted[: len(density) + 1], self._kinds(rows)[1].astype(np.uint32)
        predicted[0] = masses
        mean, sd, transitions = writable(self.motion(rows, self.params))
        bars = kernels.PlaneBars(predicted, density, self.plane.places, mean, sd, transitions, kinds)
        return bars, float(np.sum(log_evidence(kernels.forward(bars, self._geometry), rows) + peak))

    def _initial_masses(self, params: Params) -> Floats:
        return self.plane.initial_masses(self.space.dynamics, self.space.second, params)

    def _start_change(self, adjoint: Floats, masses: Floats, near: Params) -> float:
        return float(np.vdot(adjoint, self._initial_masses(near) - masses))

    def _marginals(self, rows: slice, smoothed: Floats, density: Floats, of_h: Floats) -> Iterator[Marginals]:
        plane = self.plane
        predicted = self._predicted[: len(density)].reshape(len(density), -1) @ plane.to_sums
        laws, comb = (smoothed, predicted * density, predicted), (max(plane.spacings), plane.log_sigmas[0])
        yield Marginals(rows, plane.log_sigmas, *laws, of_h @ np.exp(plane.h), comb)
