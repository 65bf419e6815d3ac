"""The loop over the bars, and the few numbers that it keeps of each."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.progress import Advance
from estimators.data import Moves
from estimators.inference.liu_west.anchor import ANCHORED_AFTER, Anchor, anchored
from estimators.inference.liu_west.densities import BarDensities
from estimators.inference.liu_west.proposal import STANDARD_NODES, GuidedProposal
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.cloud import advance
from estimators.inference.particle.health import unexplained
from estimators.inference.particle.quantiles import mean_and_quantiles
from estimators.inference.particle.shrinkage import rejuvenate
from estimators.inference.particle.weights import Extinct
from estimators.inference.summaries import mean_and_interval, score_returns
from estimators.results.paths import INTERVAL, with_ends

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_BARS_PER_BLOCK = 256


RECORD_SERIES = ["predictive_logpdf", "predictive_cdf", "log_evidence", "effective_size", "corrections"]
RECORD_COLUMNS = [*with_ends("predicted"), *RECORD_SERIES, *with_ends("filtered")]


def run_filter(
    model: StochasticVolatility, checkpoint: Checkpoint, anchor: Anchor | None, first: int, tick: Advance
) -> tuple[pd.DataFrame, pd.DataFrame, Checkpoint, Anchor | None]:
    """Filter the bars from position ``first`` on.

    Without an ``anchor`` the cloud is left alone.
    Returns a record of each bar, the paths of the learnt parameters, and where the filter then stands.
    """
    running, blocks = _Filter(model, checkpoint, anchor), []
    for start in range(first, len(model.bars), _BARS_PER_BLOCK):
        blocks.append(running.cross(slice(start, min(start + _BARS_PER_BLOCK, len(model.bars))), tick))
    table, index = np.vstack(blocks), model.bars.index[first:]
    record = pd.DataFrame(table[:, : len(RECORD_COLUMNS)], index, RECORD_COLUMNS)
    for mean, lower, upper in (with_ends("predicted"), with_ends("filtered")) if checkpoint.axes else ():
        # While phi may be near 1, sigma has no finite mean, and a few particles set the cloud's.
        record[mean] = record[mean].mask(record[mean] > record[upper], np.sqrt(record[lower] * record[upper]))
    paths = pd.DataFrame(
        table[:, len(RECORD_COLUMNS) :], index, with_ends(*(axis.name for axis in checkpoint.axes))
    )
    return record, paths, replace(checkpoint, cloud=running.cloud), running.anchor


class _Filter:
    def __init__(self, model: StochasticVolatility, checkpoint: Checkpoint, anchor: Anchor | None) -> None:
        self.anchor = anchor
        self._model, self._checkpoint, self._densities = model, checkpoint, BarDensities(model)
        self.cloud = checkpoint.cloud
        self._params: dict[str, Any] = {**model._starting_values(), **checkpoint.values(self.cloud)}

    def cross(self, rows: slice, tick: Advance) -> Floats:
        """One row for each bar: the prediction, then the health, the filtered sigma and the parameters."""
        before, after = [], []
        for bar in range(rows.start, rows.stop):
            try:
                prediction, outcome = self._step(bar)
            except Extinct:
                raise unexplained(self._model.bars.index, bar) from None
            before.append(prediction)
            after.append(outcome)
            tick(1)
        predictions = _summarise(self._model.bars.moves[rows, None], np.array(before))
        return np.hstack([predictions, after])

    def _step(self, bar: int) -> tuple[Floats, list[float]]:
        rng = self._checkpoint.rng
        cloud = rejuvenate(self.cloud, self._checkpoint.discount, rng)
        correction = 0.0
        if bar in ANCHORED_AFTER and self.anchor is not None:
            so_far = self._model.with_bars(self._model.bars[:bar])
            cloud, correction = anchored(so_far, cloud, self._checkpoint, self.anchor)
        if cloud is not self.cloud:
            self._params |= self._checkpoint.values(cloud)
        proposal = GuidedProposal(self._model, self._densities, bar, cloud, self._params)
        placing = (proposal.centre, proposal.spread, proposal.typical["mu"])
        prediction = np.concatenate([placing, proposal.predicted_masses(rng)])
        self.cloud, step = advance(cloud, proposal, rng)
        self._params, weights = dict(proposal.params), self.cloud.weights.values
        ends = mean_and_quantiles(proposal.log_sigmas, weights, INTERVAL)[1:]
        filtered = [float(np.exp(proposal.log_sigmas) @ weights), *np.exp(ends)]
        if self.anchor is not None and self.anchor.must_rescue(bar + 1, step.effective_size / len(weights)):
            correction = self._rescue(bar + 1, self.anchor)
        outcome = [step.log_evidence, step.effective_size, correction, *filtered]
        for axis in self._checkpoint.axes:
            outcome += mean_and_quantiles(self._params[axis.name], self.cloud.weights.values, INTERVAL)
        return prediction, outcome

    def _rescue(self, bars: int, anchor: Anchor) -> float:
        """Draw the parameters anew from their posterior given this many bars; how far off they were."""
        so_far = self._model.with_bars(self._model.bars[:bars])
        self.cloud, correction = anchored(so_far, self.cloud, self._checkpoint, anchor, afresh=True)
        self._params |= self._checkpoint.values(self.cloud)
        self.anchor = replace(anchor, rescued=bars)
        return correction


def _summarise(returns: Moves, predictions: Floats) -> Floats:
    """The predicted sigma with its interval, and the log density and distribution function of the return."""
    mu: Any  # a column, which broadcasts as a number would
    centre, spread, mu, masses = np.split(predictions, [1, 2, 3], axis=1)
    masses = masses / masses.sum(axis=1, keepdims=True)
    log_sigmas = centre + spread * STANDARD_NODES
    ends = np.exp(centre) * np.column_stack(mean_and_interval(masses, STANDARD_NODES)[1:]) ** spread
    mean = (masses * np.exp(log_sigmas)).sum(axis=1)
    return np.column_stack([mean, ends, *score_returns(returns, masses, log_sigmas, mu)])
