"""The grid filter of one factor, with or without white noise on top."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from estimators.components.dynamics import Autoregression, Dynamics
from estimators.components.space import StateSpace, is_built_in
from estimators.core.arrays import Floats, Params
from estimators.filters.grid import line_kernels as kernels
from estimators.filters.grid.passes import Block, Pass, writable
from estimators.filters.grid.tables import KEPT_BYTES, Table, Windows
from estimators.filters.lattice import Resolution, lay_lattice, log_evidence
from estimators.filters.paths import Marginals
from estimators.numerics.quadrature import normal_masses
from fokkerplanck.compiled.lanes import LANES, aligned

_VALUES_PER_BLOCK = 2**20  # so that a block's arrays stay in the cache
_SUMMARISED_TOGETHER = 640  # bars of like volatility, whose laws need few nodes between them
_PROBES = np.array([-1.0, 0.0, 1.0])
_NEGLIGIBLE = 1e-17  # of a predicted law, away from the bar that came


class LinePass(Pass):
    """A pass over one factor.

    It spends the ``previous`` pass, and takes over its tables if they are the same, as for most of a Hessian.
    """

    def __init__(
        self,
        space: StateSpace,
        span: tuple[float, float],
        params: Params,
        resolution: Resolution,
        previous: Pass | None = None,
    ) -> None:
        self.lattice = lattice = lay_lattice(space, span, params, resolution, space.noise_sd(params), LANES)
        super().__init__(space, params, lattice.states)
        self._reach = float(resolution.reach)
        self._basis: Floats | None = None
        self._noise: Floats | None = None
        if lattice.noise is not None and lattice.noise_derivative is not None:
            self._noise = kernels.tiled(lattice.noise, lattice.noise_derivative)
        self._work = kernels.Work.of(len(lattice.states), len(lattice.log_sigmas))
        if type(space.dynamics) is Autoregression:
            # Its mean is a sum of 1, h and exp(-h), so three states give it at all the others.
            probed, wanted = (
                np.array([np.ones_like(h), h, np.exp(-h)])
                for h in (_PROBES, lattice.states - params["alpha"])
            )
            self._basis, self._h = np.linalg.solve(probed, wanted), params["alpha"] + _PROBES[:, None]
        reads_all = not all(map(is_built_in, space.components))  # a plug-in may read any parameter
        of_densities = [p for p in params if reads_all or not isinstance(space.owners.get(p), Dynamics)]
        self._tabulated_at = lattice.log_sigmas.tobytes(), [params[name] for name in of_densities]
        self._checkpoints: list[tuple[slice, Floats, Table | None]] = []
        before = previous if isinstance(previous, LinePass) else None
        is_alike = before and before._windows.reach == self._reach
        self._windows: Windows = before._windows if before and is_alike else Windows(space, self._reach)
        self._filter_all(before._give_up_tables(self._tabulated_at) if before else {})

    def motion(self, rows: slice, params: Params) -> tuple[Floats, ...]:
        """With a basis, the mean is at the three probes and the sd is one column, and both are transposes."""
        if self._basis is None:
            return self._where_defined(*super().motion(rows, params))
        mean, sd = self.space.dynamics.step(self._h, *self.space.adjusted(self.space.moves[rows], params))
        size = rows.stop - rows.start
        return np.broadcast_to(mean, (len(_PROBES), size)).T, np.broadcast_to(sd, (1, size)).T

    def next_state(self) -> pd.DataFrame:
        return pd.DataFrame({"h": self.lattice.states, "weight": self._next_masses / self._next_masses.sum()})

    def backwards(self) -> Iterator[Block]:
        lattice = self.lattice
        by_state = aligned(4, len(lattice.states))
        by_state[:3], by_state[3] = 0.0, np.exp(lattice.states)
        for rows, masses, kept in reversed(self._checkpoints):
            is_end = rows.stop == len(self.space)
            table, motion, found = self._last if is_end else self._filter(rows, masses, kept)
            alike = table.densities.values, motion.mean, motion.sd, found.evidence, found.evidence
            adjoint = kernels.Adjoint(*(np.zeros(array.shape) for array in alike))
            model = table.densities, self._noise, motion, self._basis
            kernels.backward(*model, found, adjoint, by_state, self._work, is_end)
            yield Block(
                rows,
                table,
                adjoint.smoothed,
                self._transposed(motion.mean, motion.sd),
                self._transposed(adjoint.by_mean, adjoint.by_sd),
                partial(self._start_change, by_state[0] * masses),
                adjoint.by_noise,
                partial(self._marginals, rows, table, found, adjoint),
            )

    def _filter_all(self, tables: dict[tuple[int, int], Table]) -> None:
        lattice, (mean, sd) = self.lattice, self.space.dynamics.initial(self.params)
        self.loglik, masses = 0.0, normal_masses((lattice.states - mean) / sd, lattice.spacing, sd)
        widest = max(len(lattice.log_sigmas), len(lattice.states))
        room = KEPT_BYTES
        for rows in self._blocks(max(16, 2 ** int(math.log2(_VALUES_PER_BLOCK / widest)))):
            table, _, found = self._last = self._filter(
                rows, masses, tables.pop((rows.start, rows.stop), None)
            )
            self.loglik += float(np.sum(log_evidence(found.evidence, rows) + table.peak))
            # The densities, one `Table.change` of them, and eight numbers a bar.
            room -= 2 * table.densities.values.nbytes + 64 * len(table.peak)
            self._checkpoints.append((rows, masses, table if room > 0 else None))
            masses = found.predicted(np.array([len(table.peak)]))[0]
        self._next_masses = masses

    def _give_up_tables(self, tabulated_at: object) -> dict[tuple[int, int], Table]:
        """By rows. This pass is spent, and frees its blocks before the next ones are made."""
        kept, self._checkpoints = self._checkpoints if tabulated_at == self._tabulated_at else [], []
        del self._last
        return {(rows.start, rows.stop): table for rows, _, table in kept if table}

    def _filter(
        self, rows: slice, masses: Floats, table: Table | None
    ) -> tuple[Table, kernels.Motion, kernels.Filtered]:
        """Filter a block, and again with a wider table while posteriors reach the ends of their windows."""
        lattice, count = self.lattice, rows.stop - rows.start
        mean, sd = writable(self._transposed(*self.motion(rows, self.params)))
        motion = kernels.Motion(mean, sd, float(lattice.states[0]), lattice.spacing, self._reach)
        while True:
            table = table or Table(self.space, rows, lattice.log_sigmas, self.params, self._windows)
            found = kernels.Filtered.starting_from(masses, count)
            kernels.forward(table.densities, self._noise, motion, self._basis, found, self._work)
            # A bar without evidence may only have missed its window, so it counts as all at the ends.
            at_ends = np.divide(found.at_ends, found.evidence, out=np.ones(count), where=found.evidence > 0)
            if self._windows.suffice(rows, at_ends * table.is_narrow):
                return table, motion, found
            table = None

    def _where_defined(self, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """A plug-in may give no law at some nodes, as a square root does in a far tail.

        Their mass leaves the grid, where a NaN would spread to all of it.
        """
        if (defined := np.isfinite(mean) & (sd > 0) & (sd < math.inf)).all():
            return mean, sd
        spacing = self.lattice.spacing
        beyond = self.lattice.states[-1] + 2 * self._reach * spacing
        return np.where(defined, mean, beyond), np.where(defined, sd, spacing)

    def _transposed(self, *arrays: Floats) -> tuple[Floats, ...]:
        """Between the layouts of `motion` and of the kernels."""
        return arrays if self._basis is None else tuple(array.T for array in arrays)

    def _start_change(self, smoothed: Floats, near: Params) -> float:
        """To first order, since a nudge to the mean is not small beside a narrow law."""
        (mean, sd), (new_mean, new_sd) = (self.space.dynamics.initial(at) for at in (self.params, near))
        z = (self.lattice.states - mean) / sd
        return float(smoothed @ (z * (new_mean - mean) + (z**2 - 1) * (new_sd - sd)) / sd)

    def _marginals(
        self, rows: slice, table: Table, found: kernels.Filtered, adjoint: kernels.Adjoint
    ) -> Iterator[Marginals]:
        lattice = self.lattice
        is_comb = 0 < self.space.noise_sd(self.params) < 0.6 * lattice.spacing
        comb = (lattice.spacing, lattice.states[0]) if is_comb else None
        narrow = np.flatnonzero(table.is_narrow)
        order = np.append(narrow[np.argsort(table.densities.first[narrow])], np.flatnonzero(~table.is_narrow))
        for bars in np.array_split(order, math.ceil(len(order) / _SUMMARISED_TOGETHER)):
            predicted, nodes = self._of_log_sigma(found.predicted(bars), *table.reached_by(bars))
            density, smoothed = (
                table.spread_out(v, bars, nodes) for v in (table.densities.values, adjoint.smoothed)
            )
            laws = smoothed, predicted * density, predicted
            yield Marginals(
                rows.start + bars, lattice.log_sigmas[nodes], *laws, adjoint.persistent[bars], comb
            )

    def _of_log_sigma(self, masses: Floats, start: int, stop: int) -> tuple[Floats, slice]:
        """From masses of h to those of ln(sigma), on the nodes that hold them and on those given."""
        # Most of a law may have left the grid, so each counts by its shape alone.
        pooled, noise = 1 / (masses @ np.ones(masses.shape[1])) @ masses, self.lattice.noise
        first, last = np.flatnonzero(self.lattice.spread(pooled) > _NEGLIGIBLE)[[0, -1]]
        nodes = slice(min(first, start), max(last + 1, stop))
        if noise is None:
            return masses[:, nodes], nodes
        first, last = np.flatnonzero(pooled)[[0, -1]]
        return masses[:, first : last + 1] @ noise[nodes, first : last + 1].T, nodes
