"""The auxiliary particle filter of Liu and West for one asset, which learns the parameters bar by bar.

Left alone, after 5,000 real bars the cloud can lie 5 standard deviations from the posterior, and be too
narrow. But the likelihood of the bars so far can be had exactly. So at bar counts that grow geometrically,
which keeps the work linear, the cloud is anchored to the posterior's mode and curvature. So it is after a
crash, which may leave too few particles to carry even those.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.components.moments import moved
from estimators.components.priors import Priors, is_default, prior_of
from estimators.components.space import StateSpace
from estimators.core.arrays import Seed
from estimators.core.checks import whole_number
from estimators.core.priors import Prior
from estimators.core.progress import Advance, track
from estimators.core.tables import INTERVAL, with_ends
from estimators.data import Moves
from estimators.data.moves import same_moves
from estimators.filters import exact
from estimators.filters.exact import exact_filter, refine, tolerance, unresolved
from estimators.filters.particle import (
    RECORD_COLUMNS,
    RECORD_SERIES,
    BarDensities,
    GuidedProposal,
    Prediction,
    summarise_predictions,
)
from estimators.filters.paths import Paths
from estimators.methods.estimates import Estimates, Learning, require_same_parameters
from estimators.methods.one_asset.exact_posterior import StoredPrior, laplace, tied_sd
from estimators.numerics.liu_west import (
    Checkpoint,
    LiuWestFilter,
    Moments,
    checked_discount,
    collapses,
    distances,
    first_checkpoint,
    impoverished,
    tabulate_prior,
)
from estimators.numerics.particles import advance, mean_and_quantiles, stream_of

ANCHORED_AFTER = frozenset(int(200 * 1.2**k) for k in range(100))
"""Before the first of these, a posterior is too far from normal, and the kernel has lost little."""

THIN_SHARE = 0.01
"""An effective size under this share of the particles calls for a rescue."""
_GROWTH_BETWEEN_RESCUES = 1.03  # so that rescues too cost only linear work
_FARTHEST = 3.0  # the skew of a short series' posterior accounts for up to 2
_OPENING_BARS = 30  # those from which a plug-in's vague priors take their scale
_BARS_PER_BLOCK = 256  # whose predictions are summarised in one call


def refusal(space: StateSpace) -> str | None:
    if space.same_day:
        return "the particle filters need timing='next-day'"
    return exact.refusal(space)  # an exact filter anchors the cloud, and smooths afterwards


def fit(
    space: StateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    particles: int = 20_000,
    discount: float = 0.99,
    priors: Priors = None,
    anchor: bool = True,
) -> Estimates:
    """Learn the free parameters and the volatility in one pass. With none free it is a plain filter.

    `StochasticVolatility.fit` describes the options.
    """
    particles = whole_number("particles", particles, 2)
    start = start_from_prior(space, priors, particles, checked_discount(discount), stream_of(seed))
    origin = {
        "start": start.checkpoint.to_data(),
        "unscored": start.bars_seen,
        "prior": dict(vars(start.stored)),
    }
    running = OneAssetFilter(space, start.checkpoint, start.stored, 0 if anchor and space.free else None)
    with track("Particle filter, bars", len(space), show=progress) as tick:
        record, learnt = running.tables(0, tick)
    return _estimates(running, origin, record, learnt, start.priors)


def resume(space: StateSpace, earlier: StateSpace, paths: Paths, learning: Learning) -> Estimates:
    """Carry the run that gave ``paths`` and ``learning`` for ``earlier`` on through the rest of ``space``."""
    require_same_parameters(space, earlier)
    saved, first = learning._checkpoint, len(earlier)
    origin, rescued = {name: saved[name] for name in ("start", "unscored", "prior")}, saved.get("rescued")
    if not same_moves(space.moves[:first], earlier.moves):  # as when new bars show a price to be a spike
        saved, first, rescued = saved["start"], 0, None if rescued is None else 0
    running = OneAssetFilter(space, Checkpoint.from_data(saved), StoredPrior(**origin["prior"]), rescued)
    series = (getattr(paths if "predictive" in name else learning, name) for name in RECORD_SERIES)
    before = pd.concat([paths.volatility, *series], axis=1)[RECORD_COLUMNS], learning.parameter_paths
    record, learnt = (
        pd.DataFrame(np.vstack([old[:first], new]), space.index, new.columns)
        for old, new in zip(before, running.tables(first, lambda steps: None), strict=True)
    )
    return _estimates(running, origin, record, learnt, learning.priors)


class OneAssetFilter(LiuWestFilter):
    """``rescued`` is the count of bars at the last rescue. With None the cloud is never anchored."""

    def __init__(self, space: StateSpace, start: Checkpoint, prior: StoredPrior, rescued: int | None) -> None:
        super().__init__(start, space.index)
        self.space, self.prior, self.rescued = space, prior, rescued
        self._densities, self._constants = BarDensities(space), space.starting_values()
        self._predictions: list[Prediction] = []
        self._outcomes: list[list[float]] = []

    def tables(self, first: int, tick: Advance) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Filter the bars from position ``first`` on. Returns their record, and the parameters' paths."""
        blocks = []
        for start in range(first, len(self.space), _BARS_PER_BLOCK):
            self._predictions, self._outcomes = [], []
            self.run(range(start, stop := min(start + _BARS_PER_BLOCK, len(self.space))), tick)
            predicted = summarise_predictions(self.space, slice(start, stop), self._predictions)
            blocks.append(np.hstack([predicted, self._outcomes]))
        table, index = np.split(np.vstack(blocks), [len(RECORD_COLUMNS)], axis=1), self.space.index[first:]
        record = pd.DataFrame(table[0], index, RECORD_COLUMNS)
        for mean, lower, upper in (with_ends("predicted"), with_ends("filtered")) if self.axes else ():
            # While phi may be near 1, sigma has no finite mean, and a few particles set the cloud's.
            middle = np.sqrt(record[lower] * record[upper])
            record[mean] = record[mean].mask(record[mean] > record[upper], middle)
        return record, pd.DataFrame(table[1], index, with_ends(*(axis.name for axis in self.axes)))

    def is_due(self, bar: int) -> bool:
        return self.rescued is not None and bar in ANCHORED_AFTER

    def posterior(self, bars: int) -> Moments | None:
        return laplace(self.space[:bars], self.cloud, self.axes, self.prior)

    def cross(self, bar: int, correction: float) -> None:
        proposal = GuidedProposal(self.space, self._densities, bar, self.cloud, self._constants | self.values)
        self._predictions.append(proposal.prediction(self.rng))
        self.cloud, step = advance(self.cloud, proposal, self.rng)
        self.values, weights = (
            {name: proposal.params[name] for name in self.values},
            self.cloud.weights.values,
        )
        ends = mean_and_quantiles(proposal.log_sigmas, weights, INTERVAL)[1:]
        filtered = [float(np.exp(proposal.log_sigmas) @ weights), *np.exp(ends)]
        if self._must_rescue(bar + 1, step.effective_size / len(weights)):
            correction, self.rescued = self.anchor(bar + 1, afresh=True), bar + 1
        outcome = [step.log_evidence, step.effective_size, correction, *filtered]
        for values in self.values.values():
            outcome += mean_and_quantiles(values, self.cloud.weights.values, INTERVAL)
        self._outcomes.append(outcome)

    def strayed(self) -> tuple[str, ...]:
        """A line if a series too short to be anchored has left the cloud far from the exact posterior."""
        if self.rescued is None or len(self.space) > min(ANCHORED_AFTER):
            return ()
        if (found := self.posterior(len(self.space))) is None:
            return ()
        if (sds := distances(self.cloud, found)).max() < _FARTHEST:
            return ()
        return (
            f"the particles put {self.axes[sds.argmax()].name} {sds.max():.1f} standard deviations from the "
            "mode of the exact posterior; use more particles, or method='mcmc'",
        )

    def _must_rescue(self, bars: int, effective_share: float) -> bool:
        if self.rescued is None or effective_share >= THIN_SHARE:
            return False
        return bars >= max(min(ANCHORED_AFTER), _GROWTH_BETWEEN_RESCUES * self.rescued)


@dataclass(frozen=True)
class Start:
    """The cloud before the first bar. Nothing in it may depend on how many bars follow."""

    checkpoint: Checkpoint
    priors: dict[str, str]
    stored: StoredPrior
    bars_seen: int
    """How many bars the prior was set from; they cannot be scored as predictions."""


def start_from_prior(
    space: StateSpace, priors: Priors, particles: int, discount: float, rng: np.random.Generator
) -> Start:
    opening = space.moves[: np.flatnonzero(moved(space.moves))[:_OPENING_BARS][-1] + 1]
    prior = _prior_given(space, priors, opening)
    described, drawn = prior.describe(), prior.sample(particles, rng)
    tied = prior.conditional
    if "mu" in drawn and is_default(priors, "mu"):  # only the particles know the size of sigma as yet
        drawn["mu"] *= tied_sd(space, "mu", space.starting_values() | drawn)
        described["mu"], tied = "norm(0, exp(mean of the first h))", (*tied, "mu")
    checkpoint = first_checkpoint(prior.parameters, drawn, (len(space.factors), particles), discount, rng)
    doubled = replace(opening, close=2 * opening.close, low=2 * opening.low, high=2 * opening.high)
    peeks = _prior_given(space, priors, doubled).describe() != prior.describe()
    return Start(
        checkpoint,
        described,
        StoredPrior(tabulate_prior(prior.flat_in(tied), checkpoint), tied),
        len(opening) if peeks else 0,
    )


def _prior_given(space: StateSpace, priors: Priors, opening: Moves) -> Prior:
    """The prior, with a plug-in's starting values, on which its vague priors rest, from ``opening``."""
    early = {p.name: p for part in space.components for p in part.parameters(opening)}
    parameters = tuple(
        replace(p, scale=1.0) if p.name == "mu" else early.get(p.name, p) for p in space.parameters
    )
    return prior_of(replace(space, parameters=parameters), priors)


def assemble(
    space: StateSpace,
    record: pd.DataFrame,
    learnt: pd.DataFrame,
    particles: int,
    priors: dict[str, str],
    saved: dict[str, Any],
) -> Estimates:
    """Add the exact smoother at the end of the ``learnt`` paths, and judge the filter's health."""
    params = space.complete({name: learnt[name].iloc[-1] for name in space.free_names})
    likelihood, within = exact_filter(space), tolerance(len(space))
    level, error = refine(likelihood, params, within)
    smoothed = likelihood.paths(params, level)
    paths = replace(
        smoothed,
        volatility=smoothed.volatility.assign(**record[with_ends("filtered", "predicted")]),
        **record[RECORD_SERIES[:2]],
    )
    learning = Learning(parameter_paths=learnt, priors=priors, _checkpoint=saved, **record[RECORD_SERIES[2:]])
    sizes, health = learning.effective_size, learning._health(particles)
    # Where the parameters were drawn anew, the particles that were left had only the states to carry.
    carried = np.where(record["corrections"].gt(0) & sizes.lt(THIN_SHARE * particles), 0, len(space.free))
    problems = collapses(sizes, particles, carried + len(space.factors))
    if error > within:
        problems += (unresolved(error),)
    return Estimates(
        params=space.as_series(params),
        covariance=pd.DataFrame(dtype=float),
        loglik=smoothed.loglik if space.free else health["log_evidence"],
        problems=problems,
        diagnostics=health,
        records=(paths, learning),
    )


def _estimates(
    running: OneAssetFilter,
    origin: dict[str, Any],
    record: pd.DataFrame,
    learnt: pd.DataFrame,
    priors: dict[str, str],
) -> Estimates:
    end = running.checkpoint
    record.loc[record.index[: origin["unscored"]], ["predictive_logpdf", "predictive_cdf"]] = np.nan
    saved = end.to_data() | origin | ({} if running.rescued is None else {"rescued": running.rescued})
    found = assemble(running.space, record, learnt, end.cloud.states.shape[1], priors, saved)
    return replace(
        found,
        covariance=end.covariance(),
        problems=found.problems + impoverished(end.cloud.unconstrained) + running.strayed(),
        remarks=_remarks(running.space, record, origin["unscored"]),
    )


def _remarks(space: StateSpace, record: pd.DataFrame, unscored: int) -> tuple[str, ...]:
    if not space.free:
        return ()
    remarks = ["the smoothed volatility and the log-likelihood are exact, at the final posterior mean"]
    if not record["corrections"].gt(0).any():
        remarks.append(
            "the parameters were never anchored to the exact posterior, so a mean can be several sds off; "
            "method='mcmc' is more accurate"
        )
    if unscored:
        remarks.append(
            f"the first {unscored} bars set the plug-in's priors, so they have no predictive score"
        )
    return tuple(remarks)
