"""The loop over the bars, and the few numbers that it keeps of each."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, cast

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.progress import Advance
from estimators.inference.pair_filter import plug_ins
from estimators.inference.pair_filter.anchor import FIRST_ANCHOR, anchored, is_due
from estimators.inference.pair_filter.normal_filter import NormalFilter
from estimators.inference.pair_filter.proposal import GuidedProposal, Laws, MeasuredProposal
from estimators.inference.pair_filter.stages import bearable_share, part_way
from estimators.inference.pair_filter.surrogate import Surrogate, fit_surrogate, locate
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.cloud import Cloud, Step, advance
from estimators.inference.particle.draws import stream_of
from estimators.inference.particle.health import unexplained
from estimators.inference.particle.quantiles import mean_and_quantiles
from estimators.inference.particle.shrinkage import rejuvenate
from estimators.inference.particle.weights import Extinct
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.models.pair_dynamics import Autoregressions
from estimators.models.pair_observation import PairMoves, returns_logpdf
from estimators.models.rough import rough_log_sigma
from estimators.results.pair_paths import quantities
from estimators.results.paths import INTERVAL

_MOST_STAGES = 60
_MISJUDGED = 0.1  # the share of the particles below which a crossing is done again, more carefully
_RANGE_VARIANCE = 0.1  # of ln(sigma), given one bar


@dataclass
class Record:
    """One entry for each bar."""

    surrogates: list[Floats] = field(default_factory=list)
    surrogate_errors: list[float] = field(default_factory=list)
    predicted: list[Floats] = field(default_factory=list)
    """(4, 3): the mean and the covariance of the state with its white noise."""
    filtered: list[Floats] = field(default_factory=list)
    """(4, 3): the mean and the interval of each quantity."""
    parameters: list[Floats] = field(default_factory=list)
    """(d, 3): the same of each parameter in the cloud."""
    epps_votes: list[Floats] = field(default_factory=list)
    predictive_logpdf: list[float] = field(default_factory=list)
    log_evidence: list[float] = field(default_factory=list)
    effective_size: list[float] = field(default_factory=list)
    stages: list[int] = field(default_factory=list)
    corrections: list[float] = field(default_factory=list)

    def to_data(self) -> dict[str, Floats]:
        return {part.name: np.array(getattr(self, part.name)) for part in fields(self)}


class PairFilter:
    """A cloud and its record. ``held`` has all parameters but the cloud's and those to be plugged in."""

    def __init__(
        self,
        model: BivariateVolatility,
        held: Params,
        checkpoint: Checkpoint,
        record: Record,
        prior: Floats | None,
    ) -> None:
        self.model, self.checkpoint, self.record, self.prior = model, checkpoint, record, prior
        self.cloud, self._held, self._returns = checkpoint.cloud, held, model._returns
        self.joint_start = int(model.moves.together.argmax())
        self._plugged: dict[str, float] = {}
        self._values = checkpoint.values(self.cloud)

    def run(self, tick: Advance) -> None:
        """Filter the bars that the record lacks."""
        first = len(self.record.surrogates)
        for bar in range(first, len(self.model.index)):
            if bar == first or plug_ins.is_due(bar):
                self._plug_in(next(b for b in range(bar, -1, -1) if plug_ins.is_due(b)))
            try:
                self._step(bar)
            except Extinct:
                raise unexplained(self.model.index, bar) from None
            tick(1)
        self.checkpoint = replace(self.checkpoint, cloud=self.cloud)

    @property
    def shared(self) -> dict[str, Any]:
        """The parameters that all particles have in common."""
        return {**self._plugged, **self._held}

    def laws(self, bar: int) -> Laws:
        before = self.model.moves[bar - 1 : bar] if bar else None
        return Laws(self.model.dynamics, before, self.cloud, self.shared | self._values)

    def normal_filter(self) -> NormalFilter:
        """Over the bars so far."""
        rows = np.array(self.record.surrogates)
        return NormalFilter(cast(Autoregressions, self.model.dynamics), self.model.moves[: len(rows)], rows)

    def settled(self) -> Checkpoint:
        """The cloud anchored once more, for the reported parameters. The filter itself does not change."""
        final = replace(self.checkpoint, rng=stream_of(0))
        if self.prior is None or len(self.record.surrogates) < FIRST_ANCHOR:
            return final
        return replace(
            final, cloud=anchored(self.normal_filter(), self.shared, self.cloud, final, self.prior)[0]
        )

    def _plug_in(self, bar: int) -> None:
        if any(name not in self._held for name in plug_ins.PLUGGED_IN):
            found = plug_ins.estimates(self.model, bar, self.record.epps_votes)
            self._plugged = {name: value for name, (value, _) in found.items()}

    def _become(self, cloud: Cloud) -> None:
        if cloud is not self.cloud:
            self.cloud, self._values = cloud, self.checkpoint.values(cloud)

    def _step(self, bar: int) -> None:
        record, rng = self.record, self.checkpoint.rng
        cloud, correction = rejuvenate(self.cloud, self.checkpoint.discount, rng), 0.0
        if is_due(record.stages, self.joint_start) and self.prior is not None:
            cloud, correction = anchored(
                self.normal_filter(), self.shared, cloud, self.checkpoint, self.prior
            )
        self._become(cloud)
        laws = self.laws(bar)
        predicted = laws.moments(cloud.weights.values)
        moves = self.model.moves[bar : bar + 1]
        surrogate = self._surrogate(moves, predicted)
        found = quantities(self.model.dynamics, self._cross(bar, laws, surrogate))
        record.epps_votes.append(plug_ins.epps_vote(moves, found, self.cloud.weights.values, self.shared))
        record.surrogates.append(surrogate.row)
        record.surrogate_errors.append(surrogate.error)
        record.corrections.append(correction)
        record.predicted.append(np.vstack(predicted))
        record.predictive_logpdf.append(self._score(self._returns[bar : bar + 1], predicted))
        record.filtered.append(self._summaries(found))
        record.parameters.append(self._summaries(self._values.values()))

    def _surrogate(self, moves: PairMoves, predicted: tuple[Floats, Floats]) -> Surrogate:
        model, params = self.model, self.shared

        def loglik(noisy: Floats) -> Floats:
            return model.observation.logpdf(moves, *model.dynamics.observed(noisy[:, None]), params)[0]

        return fit_surrogate(loglik, predicted, _guess(moves, *predicted))

    def _cross(self, bar: int, laws: Laws, surrogate: Surrogate) -> Floats:
        """Take the cloud over the bar, in stages if it is a surprise. Returns the states with their noise."""
        start, rng = self.cloud, self.checkpoint.rng
        noisy, step, stages = self._in_stages(bar, laws, partial(GuidedProposal, surrogate=surrogate))
        if step.effective_size < _MISJUDGED * len(start.weights.values):
            self._become(start)
            noisy, step, stages = self._in_stages(
                bar, laws, partial(MeasuredProposal, surrogate=surrogate, rng=rng)
            )
        self.record.log_evidence.append(step.log_evidence)
        self.record.effective_size.append(step.effective_size)
        self.record.stages.append(stages)
        return noisy

    def _in_stages(
        self, bar: int, laws: Laws, propose: Callable[..., GuidedProposal]
    ) -> tuple[Floats, Step, int]:
        """Apply shares of the lookahead until the cloud can bear the rest, and then draw."""
        proposal, rng = propose(laws, share=1.0), self.checkpoint.rng
        left, log_evidence, stages = 1.0, 0.0, 1
        while (
            stages < _MOST_STAGES
            and (share := bearable_share(self.cloud.weights, proposal.log_lookahead)) < 1
        ):
            cloud, log_mean = part_way(self.cloud, share * proposal.log_lookahead, rng)
            self._become(cloud)
            left, log_evidence, stages = left * (1 - share), log_evidence + log_mean, stages + 1
            proposal = propose(self.laws(bar), share=left)
        self.cloud, step = advance(self.cloud, proposal, rng)
        if proposal.ancestors is not None:
            self._values = {name: values.take(proposal.ancestors) for name, values in self._values.items()}
        return proposal.noisy, replace(step, log_evidence=log_evidence + step.log_evidence), stages

    def _score(self, returns: PairMoves, predicted: tuple[Floats, Floats]) -> float:
        """By quadrature over the predicted law, since a sum over particles is noisy just where it matters."""
        if np.isnan(returns.first.close[0]) and np.isnan(returns.second.close[0]):
            return np.nan
        observed, mu1, mu2 = self.model.dynamics.observed, self.shared["mu1"], self.shared["mu2"]
        return locate(
            lambda y: returns_logpdf(returns, *observed(y), mu1, mu2), predicted, predicted
        ).log_evidence

    def _summaries(self, rows: Any) -> Floats:
        weights = self.cloud.weights.values
        # A histogram's bin can reach past the particles, and so past a support's end.
        found = [np.clip(mean_and_quantiles(row, weights, INTERVAL), row.min(), row.max()) for row in rows]
        return np.reshape(found, (-1, 3))


def _guess(moves: PairMoves, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The predicted law, updated by what each asset's range says of its own sigma."""
    for asset, own in enumerate(moves.assets):
        if own.high[0] > own.low[0]:
            gain = covariance[asset] / (covariance[asset, asset] + 2 * _RANGE_VARIANCE)
            mean = mean + gain * (rough_log_sigma(own)[0] - mean[asset])
            covariance = covariance - np.outer(gain, covariance[asset])
    return mean, covariance
