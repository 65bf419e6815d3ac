"""The likelihood and the paths of two assets at given parameters, with no particle and no random number.

A bar's surrogate must lie where the filter will look, and the filter needs the surrogates. So a first pass
reads the ranges alone, and its predictions place the surrogates. No later bar reaches an earlier one's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from estimators.components.moments import log_sigma_proxy, moved
from estimators.components.pair_dynamics import STATES
from estimators.components.pair_observation import returns_logpdf
from estimators.components.pair_space import PairStateSpace
from estimators.core.arrays import Floats, Indices, Params, Values
from estimators.core.tables import bar_name
from estimators.filters import pair_kernels as kernels
from estimators.filters.pair_gaussian import PairGaussianFilter
from estimators.filters.pair_paths import PairPaths, normal_summaries, path_tables, sobol_normals
from estimators.filters.pair_surrogates import (
    FINE,
    FULL,
    ROUGH,
    Design,
    Laws,
    Located,
    guides,
    locate_all,
    normal_rows,
    surrogate_rows,
)
from estimators.numerics.quadrature import OutOfReach

_RANGE_VARIANCE, _RETURN_VARIANCE = 0.085, math.pi**2 / 8  # of their logarithms, given sigma
# Added to each prediction while the nodes are placed, so that a surrogate also serves nearby parameters.
_SLACK = np.diag([0.07, 0.07, 0.15]) ** 2
_RIDGE = 1e-8 * np.eye(3)  # a very surprising bar can leave all its mass on one node of the filter's rule


@dataclass(frozen=True)
class TabulatedBars:
    """A surrogate for each bar. Its state is the whole of ln(sigma), with the offsets."""

    space: PairStateSpace
    rows: Floats

    @classmethod
    def from_ranges(cls, space: PairStateSpace, params: Params) -> Self:
        """Each log range, or else log return, as a normal measurement of its ln(sigma)."""
        centres, sizes, both = np.zeros((len(space), 3)), np.zeros((len(space), 3)), space.moves.together
        for asset, own in enumerate(space.moves.assets):
            centres[moved(own), asset], has_range = log_sigma_proxy(own), own.high > own.low
            sizes[:, asset] = moved(own) / np.sqrt(np.where(has_range, _RANGE_VARIANCE, _RETURN_VARIANCE))
            both = both & has_range
        # Two log ranges have a correlation near rho^2. Less is safer, since rho moves.
        shared = np.tile(np.eye(3), (len(space), 1, 1))
        shared[both, 0, 1] = shared[both, 1, 0] = 0.9 * math.tanh(params["alpha_rho"] / 2) ** 2
        return cls(space, normal_rows(centres, sizes[..., None] * np.linalg.inv(shared) * sizes[:, None]))

    def logliks(self, params: Params, order: int) -> Floats:
        """The log density of each bar given those before it, by a rule of this ``order``."""
        engine, adjusted = self._filter(params)
        return self.checked(replace(engine, order=order).logliks(adjusted))

    def laws(self, params: Params) -> tuple[Laws, Laws]:
        """Of each bar's own ln(sigma1), ln(sigma2) and z: predicted, and filtered."""
        (engine, adjusted), offsets = self._filter(params), self.space.offsets(params)
        moments = np.empty((len(self.rows), kernels.JACOBIAN + 1, 3))
        self.checked(engine.logliks(adjusted, moments))
        added = {kernels.PREDICTED: self.space.dynamics.noise(params)[..., 0], kernels.NOISY: _RIDGE}
        predicted, filtered = (
            Laws(moments[:, at] + offsets, moments[:, at + 1 : at + 4] + more) for at, more in added.items()
        )
        return predicted, filtered

    def relocated(self, params: Params, design: Design) -> tuple[Located, Laws]:
        """The density at ``params``, on nodes where the filter now expects each bar; and the priors used."""
        predicted, filtered = self.laws(params)
        prior = Laws(predicted.means, predicted.covariances + _SLACK)
        curvatures = self.rows[:, kernels.CURVATURE : kernels.WHITENER].reshape(-1, 3, 3)
        guess = Laws(filtered.means, np.linalg.inv(np.linalg.inv(prior.covariances) + curvatures))
        found = locate_all(lambda rows, noisy: self.density(params, noisy, rows), prior, guess, design)
        self.checked(found.log_evidence)
        return found, prior

    def density(self, params: Params, noisy: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """The log density itself, at states with their white noise, (3, bars, k)."""
        space = self.space
        return space.observation.logpdf(space.moves[rows], *space.dynamics.observed(noisy), params)

    def checked(self, logs: Floats) -> Floats:
        if not (finite := np.isfinite(logs)).all():
            raise OutOfReach(f"{bar_name(self.space.index, int(finite.argmin()))} has no finite likelihood")
        return logs

    def paths(self, params: Params, neighbours: Sequence[tuple[Params, Params]] = ()) -> PairPaths:
        """``neighbours`` lie one sd to either side of ``params``, along each axis of their uncertainty."""
        space, (predicted, filtered) = self.space, self.laws(params)
        (engine, adjusted), offsets = self._filter(params), space.offsets(params)
        found = engine.smooth(adjusted)
        doubt = self._doubt(filtered, neighbours)
        smoothed = Laws(found.means + offsets, found.covariances + _RIDGE + doubt)
        laws = smoothed, Laws(filtered.means, filtered.covariances + doubt), predicted
        persistent = normal_summaries(space.dynamics, found.states + offsets, found.state_covariances)[..., 0]
        summaries = [normal_summaries(space.dynamics, *law) for law in laws]
        return PairPaths(
            loglik=found.loglik,
            predictive_logpdf=self._scores(params, predicted),
            next_state=self._next_state(params),
            _predicted_laws=np.concatenate([predicted.means[:, None], predicted.covariances], axis=1),
            **path_tables(space.index, summaries[0], summaries[1], summaries[2], persistent),
        )

    def _doubt(self, filtered: Laws, neighbours: Sequence[tuple[Params, Params]]) -> Floats:
        """(bars, 3, 3): what uncertain parameters add to each filtered covariance, to second order."""
        total = np.zeros_like(filtered.covariances)
        for pair in neighbours:
            up, down = (self.laws(params)[1] for params in pair)
            slopes = (up.means - down.means)[..., None] / 2
            total += slopes * slopes.mT + (up.covariances + down.covariances) / 2 - filtered.covariances
        # A second-order term can have either sign, but doubt is never let narrow an interval.
        sizes, axes = np.linalg.eigh(total)
        return (axes * sizes.clip(min=0)[:, None]) @ axes.mT

    def _filter(self, params: Params) -> tuple[PairGaussianFilter, Params]:
        """The filter of the state without its offsets, and the parameters to run it at."""
        rows, moves, adjusted = self.rows, self.space.moves, dict[str, Values](params)
        if self.space.has_offsets:
            rows, offsets = rows.copy(), self.space.offsets(params)
            rows[:, : kernels.GRADIENT] -= offsets
            factors = np.exp(-offsets.T)  # leverage reads a return in units of its whole sigma
            first, second = (replace(m, close=factors[i] * m.close) for i, m in enumerate(moves.assets))
            moves = replace(moves, first=first, second=second)
            adjusted |= {"mu1": factors[0] * params["mu1"], "mu2": factors[1] * params["mu2"]}
        return PairGaussianFilter(self.space.dynamics, moves, rows), adjusted

    def _scores(self, params: Params, predicted: Laws) -> pd.Series:
        returns, observed = self.space.recorded, self.space.dynamics.observed

        def loglik(rows: Indices, noisy: Floats) -> Floats:
            return returns_logpdf(returns[rows, None], *observed(noisy), params["mu1"], params["mu2"])

        scores = locate_all(loglik, predicted, predicted, FULL).log_evidence
        scores[np.isnan(returns.first.close) & np.isnan(returns.second.close)] = np.nan
        return pd.Series(scores, self.space.index, name="predictive_logpdf")

    def _next_state(self, params: Params) -> pd.DataFrame:
        engine, adjusted = self._filter(params)
        # The prediction of one more bar does not depend on what that bar holds, so the last is repeated.
        rows = np.append(np.arange(len(self.rows)), -1)
        longer = {name: np.take(value, rows) if np.ndim(value) else value for name, value in adjusted.items()}
        moments = np.empty((len(rows), kernels.JACOBIAN + 1, 3))
        replace(engine, moves=engine.moves[rows], rows=engine.rows[rows]).logliks(longer, moments)
        law = moments[-1:, kernels.PREDICTED : kernels.FILTERED]
        return pd.DataFrame(Laws(law[:, 0], law[:, 1:]).at(sobol_normals())[:, 0].T, columns=STATES)


def tabulated_at(space: PairStateSpace, params: Params) -> TabulatedBars:
    """The surrogates that a full set of ``params`` calls for. They depend on nothing else."""
    table = TabulatedBars.from_ranges(space, params)
    # The ranges say nothing of rho. Fine nodes that they placed would overstate each bar by about 0.005.
    for design in (ROUGH, FINE):
        table = TabulatedBars(
            space, surrogate_rows(*guides(*table.relocated(params, design), design), design)
        )
    return table
