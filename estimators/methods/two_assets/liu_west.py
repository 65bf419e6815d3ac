"""The Liu-West filter of two assets, with their volatilities and their correlation as its state."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.components.moments import log_sigma_proxy
from estimators.components.pair_dynamics import STATES, Autoregressions, draw_states
from estimators.components.pair_observation import OBSERVATION_NAMES, PairMoves, returns_logpdf
from estimators.components.pair_space import OFFSETS_REFUSAL, QUANTITIES, PairStateSpace, quantities
from estimators.components.priors import Priors, pair_prior
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import constrained
from estimators.core.priors import Prior
from estimators.core.progress import track
from estimators.core.tables import INTERVAL, bar_name, with_ends
from estimators.data.moves import same_moves
from estimators.filters.pair_gaussian import (
    TOLERANCE,
    EppsResponse,
    PairGaussianFilter,
    Surrogate,
    fit_surrogate,
    locate,
)
from estimators.filters.pair_particle import MeasuredProposal, ParticleLaws, SurrogateProposal
from estimators.filters.pair_paths import PairPaths, normal_summaries, path_tables
from estimators.methods.estimates import Estimates, Learning, require_same_parameters
from estimators.methods.two_assets.anchor import (
    EPPS_WINDOW,
    FIRST_ANCHOR,
    USUAL_EPPS,
    epps_of_votes,
    is_due,
    plug_in_estimates,
    plug_ins_are_due,
    posterior_moments,
    posterior_with_epps,
)
from estimators.numerics.liu_west import (
    Checkpoint,
    LiuWestFilter,
    Moments,
    bearable_share,
    checked_discount,
    collapses,
    first_checkpoint,
    impoverished,
    moments,
    part_way,
    tabulate_prior,
)
from estimators.numerics.particles import (
    Step,
    advance,
    mean_and_quantiles,
    paired_normals,
    stream_of,
    systematic,
)
from fokkerplanck.compiled import one_blas_thread

_MOST_STAGES = 60  # of a surprising bar, after which the rest is taken at once
_MISJUDGED = 0.1  # the share of the particles below which a crossing is done again, more carefully
_SAFE_SIZE = 6  # for each dimension, twice that of a collapse; in a small cloud this is the larger share
_RANGE_VARIANCE = 0.1  # of ln(sigma), given one bar
_MANY_STAGES = 6  # a bar that needs so many is worth a remark
_PLAIN_PARTICLES = 2_000  # enough where no parameter is learnt

_HEALTH = ("effective_size", "log_evidence", "corrections")


def refusal(space: PairStateSpace) -> str | None:
    if isinstance(space.dynamics, Autoregressions):
        return OFFSETS_REFUSAL if space.has_offsets else None
    return "its cloud is anchored by a filter of three separate AR(1)s, so any other needs method='mcmc'"


def fit(
    space: PairStateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    particles: int = 5_000,
    discount: float = 0.99,
    priors: Priors = None,
    anchor: bool = True,
) -> Estimates:
    """Learn the free parameters and the paths in one pass. With none free it is a plain filter.

    Parameters
    ----------
    particles
        The Monte Carlo error falls as its square root.
    discount
        Nearer 1, the parameters of a particle are moved less at each bar.
    priors
        Frozen scipy distributions by parameter, which override the defaults.
    anchor
        From bar 10 on, and ever more rarely, put the parameters' cloud back on their posterior. Without it,
        as in the paper, the cloud drifts off.
    """
    particles = whole_number("particles", particles, 2)
    discount, prior, rng = checked_discount(discount), _prior(space, priors), stream_of(seed)
    axes = prior.parameters
    if axes and particles < (fewest := 10 * (len(axes) + 3)):
        raise InputError(
            f"{len(axes)} parameters and 3 states need at least {fewest} particles, not {particles}"
        )
    start = first_checkpoint(axes, prior.sample(particles, rng), (3, particles), discount, rng)
    origin = {"start": start.to_data(), "prior": tabulate_prior(prior, start) if anchor and axes else None}
    return _run(space, origin, start.to_data(), Record(), prior.describe(), progress)


def resume(space: PairStateSpace, earlier: PairStateSpace, learning: Learning) -> Estimates:
    """Carry the run that gave ``learning`` for ``earlier`` on through the rest of ``space``.

    If the new bars reach back, as when one series had lagged behind, the filter runs again from its start.
    """
    require_same_parameters(space, earlier)
    saved, now, then = learning._checkpoint, space.moves[: len(earlier)], earlier.moves
    origin = {"start": saved["start"], "prior": saved["prior"]}
    if not (np.array_equal(now.together, then.together) and all(map(same_moves, now.assets, then.assets))):
        return _run(space, origin, saved["start"], Record(), learning.priors, False)
    kept = dict(saved["record"])
    # The first release kept no hedge ratios, and other statistics for epps.
    if "epps_votes" in kept:
        kept["epps"] = [epps_of_votes(kept.pop("epps_votes"))]
    record = Record(**{name: list(values) for name, values in kept.items()})
    record.filtered = [np.vstack([row, np.full(3, np.nan)])[: len(QUANTITIES)] for row in record.filtered]
    return _run(space, origin, saved["end"], record, learning.priors, False)


def paths_at(space: PairStateSpace, params: Params) -> PairPaths:
    """The paths at a full set of ``params``, for any dynamics. It always draws the same numbers."""
    start = first_checkpoint((), {}, (3, _PLAIN_PARTICLES), 1.0, stream_of(0))
    running = PairFilter(space, params, start, Record(), None)
    with one_blas_thread():
        running.run(range(len(space)), lambda steps: None)
        return _paths(running, running.gaussian_filter(), params)


@dataclass
class Record:
    """One entry for each bar."""

    surrogates: list[Floats] = field(default_factory=list)
    surrogate_errors: list[float] = field(default_factory=list)
    predicted: list[Floats] = field(default_factory=list)
    """(4, 3): the mean and the covariance of the state with its white noise."""
    filtered: list[Floats] = field(default_factory=list)
    """(5, 3): the mean and the interval of each quantity."""
    parameters: list[Floats] = field(default_factory=list)
    """(d, 3): the same of each parameter in the cloud."""
    predictive_logpdf: list[float] = field(default_factory=list)
    log_evidence: list[float] = field(default_factory=list)
    effective_size: list[float] = field(default_factory=list)
    stages: list[int] = field(default_factory=list)
    corrections: list[float] = field(default_factory=list)
    epps: list[tuple[float, float]] = field(default_factory=lambda: [USUAL_EPPS])
    """Not by bar: each estimate so far, with its variance. The latest surrogates are at the last."""
    without_copula: list[Floats] = field(default_factory=list)
    """Of the latest bars alone, for `EppsResponse`."""

    def to_data(self) -> dict[str, Floats]:
        return {part.name: np.array(getattr(self, part.name)) for part in fields(self)}


class PairFilter(LiuWestFilter):
    """A cloud and its record. ``constants`` has all parameters but the cloud's and those to be plugged in."""

    def __init__(
        self,
        space: PairStateSpace,
        constants: Params,
        start: Checkpoint,
        record: Record,
        prior: Floats | None,
    ) -> None:
        super().__init__(start, space.index)
        self.space, self.record, self.prior, self._constants = space, record, prior, constants
        self.joint_start = int(space.moves.together.argmax())
        self._plugged: dict[str, float] = {}
        self._plugged_at = -1

    @property
    def shared(self) -> dict[str, Any]:
        """The parameters that all particles have in common."""
        return {**self._plugged, "epps": float(self.record.epps[-1][0]), **self._constants}

    def laws(self, bar: int) -> ParticleLaws:
        before = self.space.moves[bar - 1 : bar] if bar else None
        return ParticleLaws(self.space.dynamics, before, self.cloud, self.shared | self.values)

    def gaussian_filter(self) -> PairGaussianFilter:
        """Over the bars so far."""
        rows = np.array(self.record.surrogates)
        return PairGaussianFilter(self.space.dynamics, self.space.moves[: len(rows)], rows)

    def settled(self) -> Self:
        """A copy that is anchored once more, for the reported parameters."""
        final, bars = copy(self), len(self.record.surrogates)
        final.rng, final.record = stream_of(0), replace(self.record, epps=list(self.record.epps))
        if bars >= FIRST_ANCHOR:
            final.anchor(bars)
        return final

    def plug_in(self, bar: int) -> None:
        """Bring the plugged-in parameters up to date for this bar."""
        latest = next(b for b in range(bar, -1, -1) if plug_ins_are_due(b))
        if latest != self._plugged_at:
            found = plug_in_estimates(self.space, latest)
            self._plugged, self._plugged_at = {name: value for name, (value, _) in found.items()}, latest

    def is_due(self, bar: int) -> bool:
        has_work = self.prior is not None or "epps" not in self._constants
        return has_work and is_due(self.record.stages, self.joint_start)

    def anchor(self, bars: int, afresh: bool = False) -> float:
        """A new epps rescales z, so the particles' z goes where the Gaussian filter now has it."""
        estimates = len(self.record.epps)
        distance = super().anchor(bars, afresh)
        if len(self.record.epps) > estimates:
            params = self.shared | constrained(self.axes, moments(self.cloud)[0])
            states = self.cloud.states.copy()
            states[2] += self.gaussian_filter().last_state(params)[2] - states[2] @ self.cloud.weights.values
            self.cloud = replace(self.cloud, states=states)
        return 0.0 if self.prior is None else distance

    def posterior(self, bars: int) -> Moments | None:
        """It also brings epps up to date, and the surrogates with it, even for a cloud without an anchor."""
        self.plug_in(min(bars, len(self.space) - 1))
        if bars == FIRST_ANCHOR:  # these spanned the whole prior, and may be poor where the state now is
            self.refit_latest([self.record.predicted[-1]] * bars)
        engine, near = self.gaussian_filter(), moments(self.cloud)[0]
        if self.prior is not None:
            search = self.shared, self.axes, self.prior, near
        else:
            search = self.shared | constrained(self.axes, near), (), np.empty(0), np.empty(0)
        if "epps" in self._constants:
            return None if self.prior is None else posterior_moments(engine.logliks, *search)
        latest = np.array(self.record.without_copula)
        if not len(latest) or (found := posterior_with_epps(engine, latest, *search)) is None:
            return None
        self.record.epps.append(found.epps)
        self.record.surrogates = list(found.rows)
        return None if self.prior is None else found.others

    def cross(self, bar: int, correction: float) -> None:
        self.plug_in(bar)
        record, laws, moves = self.record, self.laws(bar), self.space.moves[bar : bar + 1]
        predicted = laws.moments(self.cloud.weights.values)
        surrogate = self._surrogate(moves, predicted)
        noisy = self._cross(bar, laws, surrogate)
        self._keep(moves, surrogate)
        record.surrogate_errors.append(surrogate.error)
        record.corrections.append(correction)
        record.predicted.append(np.vstack(predicted))
        record.predictive_logpdf.append(self._score(self.space.recorded[bar : bar + 1], predicted))
        record.filtered.append(self._summaries(quantities(self.space.dynamics, noisy)))
        record.parameters.append(self._summaries(self.values.values()))

    def _keep(self, moves: PairMoves, surrogate: Surrogate) -> None:
        record = self.record
        if "epps" not in self._constants:
            copula = EppsResponse(self.space.dynamics, moves, surrogate.row[None], self.shared).copula()[0]
            record.without_copula = [*record.without_copula[1 - EPPS_WINDOW :], surrogate.at_nodes - copula]
        record.surrogates.append(surrogate.row)

    def refit_latest(self, laws: list[Floats]) -> None:
        """Make the last bars' surrogates afresh, each under its law, as in ``record.predicted``."""
        first = len(self.record.surrogates) - len(laws)
        self.record.surrogates, self.record.without_copula = self.record.surrogates[:first], []
        for bar, law in enumerate(laws, first):
            moves = self.space.moves[bar : bar + 1]
            self._keep(moves, self._surrogate(moves, (law[0], law[1:])))

    def _surrogate(self, moves: PairMoves, predicted: tuple[Floats, Floats]) -> Surrogate:
        space, params = self.space, self.shared

        def loglik(noisy: Floats) -> Floats:
            return space.observation.logpdf(moves, *space.dynamics.observed(noisy[:, None]), params)[0]

        return fit_surrogate(loglik, predicted, _guess(moves, *predicted))

    def _cross(self, bar: int, laws: ParticleLaws, surrogate: Surrogate) -> Floats:
        """Take the cloud over the bar, in stages if it is a surprise. Returns the states with their noise."""
        start, rng = self.cloud, self.rng
        noisy, step, stages = self._in_stages(bar, laws, partial(SurrogateProposal, surrogate=surrogate))
        count, dimensions = len(start.weights.values), len(self.axes) + 3
        if step.effective_size < np.clip(_SAFE_SIZE * dimensions, _MISJUDGED * count, 3 * _MISJUDGED * count):
            self.become(start)
            measured = partial(MeasuredProposal, surrogate=surrogate, rng=rng)
            noisy, step, stages = self._in_stages(bar, laws, measured)
        self.record.log_evidence.append(step.log_evidence)
        self.record.effective_size.append(step.effective_size)
        self.record.stages.append(stages)
        return noisy

    def _in_stages(
        self, bar: int, laws: ParticleLaws, propose: Callable[..., SurrogateProposal]
    ) -> tuple[Floats, Step, int]:
        """Apply shares of the lookahead until the cloud can bear the rest, and then draw."""
        proposal, rng = propose(laws, share=1.0), self.rng
        left, log_evidence, stages = 1.0, 0.0, 1
        while stages < _MOST_STAGES:
            if (share := bearable_share(self.cloud.weights, proposal.log_lookahead)) == 1:
                break
            cloud, log_mean = part_way(self.cloud, share * proposal.log_lookahead, rng)
            self.become(cloud)
            left, log_evidence, stages = left * (1 - share), log_evidence + log_mean, stages + 1
            proposal = propose(self.laws(bar), share=left)
        self.cloud, step = advance(self.cloud, proposal, rng)
        if proposal.ancestors is not None:
            self.values = {name: values.take(proposal.ancestors) for name, values in self.values.items()}
        return proposal.noisy, replace(step, log_evidence=log_evidence + step.log_evidence), stages

    def _score(self, returns: PairMoves, predicted: tuple[Floats, Floats]) -> float:
        """By quadrature over the predicted law, since a sum over particles is noisy just where it matters."""
        if np.isnan(returns.first.close[0]) and np.isnan(returns.second.close[0]):
            return np.nan
        observed, mu1, mu2 = self.space.dynamics.observed, self.shared["mu1"], self.shared["mu2"]
        found = locate(lambda y: returns_logpdf(returns, *observed(y), mu1, mu2), predicted, predicted)
        return found.log_evidence

    def _summaries(self, rows: Iterable[Floats]) -> Floats:
        weights = self.cloud.weights.values
        # A histogram's bin can reach past the particles, and so past a support's end.
        found = [np.clip(mean_and_quantiles(row, weights, INTERVAL), row.min(), row.max()) for row in rows]
        return np.reshape(found, (-1, 3))


def _guess(moves: PairMoves, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The predicted law, updated by what each asset's range says of its own sigma."""
    for asset, own in enumerate(moves.assets):
        if own.high[0] > own.low[0]:
            gain = covariance[asset] / (covariance[asset, asset] + 2 * _RANGE_VARIANCE)
            mean = mean + gain * (log_sigma_proxy(own)[0] - mean[asset])
            covariance = covariance - np.outer(gain, covariance[asset])
    return mean, covariance


def _run(
    space: PairStateSpace,
    origin: dict[str, Any],
    position: dict[str, Any],
    record: Record,
    priors: dict[str, str],
    progress: bool,
) -> Estimates:
    constants = space.constants_beside(space.free_names)
    running = PairFilter(space, constants, Checkpoint.from_data(position), record, origin["prior"])
    if "epps" in space.free_names and record.surrogates and not record.without_copula:
        running.plug_in(len(record.surrogates) - 1)  # the first release's surrogates cannot follow epps
        running.refit_latest(record.predicted[-EPPS_WINDOW:])
    with track("Particle filter, bars", len(space.index), show=progress) as tick:
        running.run(range(len(record.surrogates), len(space)), tick)
        running.plug_in(len(space) - 1)
    return _assemble(running, origin, priors)


def _prior(space: PairStateSpace, priors: Priors) -> Prior:
    """Over the parameters that the particles carry."""
    for name in OBSERVATION_NAMES:
        if isinstance(priors, Mapping) and name in priors:
            raise InputError(
                f"the filter takes {name} straight from the bars, so it has no prior; fix it instead"
            )
    return pair_prior(space, priors, without=OBSERVATION_NAMES)


def _paths(running: PairFilter, engine: PairGaussianFilter, params: Params) -> PairPaths:
    """The smoothed columns and ``loglik`` come from the Gaussian filter at ``params``.

    Other dynamics than `Autoregressions` have no such filter: they get NaN, and the particles' ``loglik``.
    """
    space, record = running.space, running.record
    laws, filtered = np.array(record.predicted), np.array(record.filtered)
    predicted = normal_summaries(space.dynamics, laws[:, 0], laws[:, 1:])
    if any(axis.name == "alpha_rho" for axis in running.axes):
        # Until both assets trade, the correlation has its prior law, from which the cloud only wanders.
        apart = slice(running.joint_start)
        filtered[apart, 2] = predicted[apart, 2] = predicted[0, 2]
    if isinstance(space.dynamics, Autoregressions):
        found = engine.smooth(params)
        loglik, smoothed = found.loglik, normal_summaries(space.dynamics, found.means, found.covariances)
        persistent = normal_summaries(space.dynamics, found.states, found.state_covariances)[..., 0]
    else:
        loglik, smoothed, persistent = sum(record.log_evidence), np.nan * filtered, np.nan * filtered[..., 0]
    return PairPaths(
        loglik=loglik,
        predictive_logpdf=pd.Series(record.predictive_logpdf, space.index, name="predictive_logpdf"),
        next_state=_next_state(running),
        _predicted_laws=laws,
        **path_tables(space.index, smoothed, filtered, predicted, persistent),
    )


def _assemble(running: PairFilter, origin: dict[str, Any], priors: dict[str, str]) -> Estimates:
    space, record, checkpoint = running.space, running.record.to_data(), running.checkpoint
    final = running.settled()
    names, index = [axis.name for axis in checkpoint.axes], space.index
    learnt = pd.DataFrame(record["parameters"].reshape(len(index), -1), index, with_ends(*names))
    plugged = plug_in_estimates(space, len(index))
    if "epps" in space.free_names:
        plugged["epps"] = final.record.epps[-1]
    means = {name: values @ final.cloud.weights.values for name, values in final.values.items()}
    params = space.complete(means | {n: value for n, (value, _) in plugged.items()})
    free = space.free_names
    covariance = final.checkpoint.covariance().reindex(index=free, columns=free, fill_value=0.0).astype(float)
    for name, (_, variance) in plugged.items():
        covariance.loc[name, name] = variance or np.nan
    health = {name: pd.Series(record[name], index, name=name) for name in _HEALTH}
    saved = origin | {"end": checkpoint.to_data(), "record": record}
    learning = Learning(parameter_paths=learnt, priors=priors, _checkpoint=saved, **health)
    paths, particles = _paths(running, final.gaussian_filter(), params), checkpoint.cloud.states.shape[1]
    problems = collapses(health["effective_size"], particles, len(names) + 3)
    problems += impoverished(checkpoint.cloud.unconstrained) + _unanchored(health["corrections"])
    staged = int(np.sum(record["stages"] > 1))
    inexact = int(np.sum(~(record["surrogate_errors"] <= TOLERANCE)))
    return Estimates(
        loglik=paths.loglik,
        params=space.as_series(params),
        covariance=covariance,
        problems=problems,
        remarks=_remarks(index, record["stages"], list(plugged)),
        diagnostics=learning._health(particles) | {"staged_bars": staged, "bars_without_surrogate": inexact},
        records=(paths, learning),
    )


def _next_state(running: PairFilter) -> pd.DataFrame:
    laws, weights = running.laws(len(running.space.index)), running.cloud.weights.values
    rows, normals = systematic(weights, 0.5), paired_normals(stream_of(0), 3, len(weights))
    return pd.DataFrame(draw_states(laws.means[:, rows], laws.shocks[..., rows], normals).T, columns=STATES)


def _unanchored(corrections: pd.Series) -> tuple[str, ...]:
    tried = corrections[corrections != 0]
    if len(tried) < 2 or tried.iloc[-2:].notna().any():
        return ()
    return ("the parameters' posterior had no mode at the last two tries, so their cloud may have drifted",)


def _remarks(index: pd.Index, stages: Floats, plugged: list[str]) -> tuple[str, ...]:
    remarks = []
    if plugged:
        remarks.append(
            f"{', '.join(plugged)}: estimated afresh as the bars arrive; shown are the latest values"
        )
    # While the prior is wide, every bar is a surprise.
    late = np.where(np.arange(len(stages)) < 30, 0, stages)
    if late.max() >= _MANY_STAGES:
        remarks.append(f"the most surprising bar was {bar_name(index, int(late.argmax()))}; check its prices")
    return tuple(remarks)
