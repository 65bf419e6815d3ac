"""Metropolis chains over the parameters of any model. They advance together, as the rows of one array."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Indices, Mask, Params
from estimators.core.errors import InputError
from estimators.core.parameters import ParameterSet
from estimators.core.priors import Prior
from estimators.numerics.mixture import StudentMixture
from estimators.numerics.newton import Batched
from estimators.numerics.sampling import draws_frame, posterior_table, standard_error

_STEP_ACCEPTANCE = 0.28  # near the optimum of a random walk in a few dimensions
_DRAWN_AT_ONCE = 64  # a call to a scipy density costs the same for one point as for many
_TRIES_TO_START = 20  # each is 0.7 times as wide, so the last is all but the mode
_PRIOR_DRAWS = 100_000  # they measure the prior mass of an ordering to 0.3% if it is a half
# For the posterior ordinate: enough for a mean weight, and for the Monte Carlo error that is reported.
_FRESH_POINTS, _FEWEST_STATES = 4, 48
INDEPENDENT, _RANDOM_WALK = "jump", "step"  # the two kinds of move, as the diagnostics name them

overflow_allowed = np.errstate(over="ignore", invalid="ignore", divide="ignore")
"""For code that tries wild points. Their densities come out as -inf or NaN, and either is refused."""


def accept(gains: Floats, rng: np.random.Generator) -> Mask:
    """Metropolis's rule, for log acceptance ratios."""
    return gains > -rng.exponential(size=gains.shape)


def accept_blocks(gains: Floats, starts: Indices, rng: np.random.Generator) -> Mask:
    """(k, n) gains are summed over blocks that begin at ``starts``; each block is accepted as a whole."""
    accepted = accept(np.add.reduceat(gains, starts, axis=1), rng)
    return np.repeat(accepted, np.diff(starts, append=gains.shape[1]), axis=1)


def adaptation(excess: float, moves: int) -> float:
    """The factor on a step size whose acceptance rate has this ``excess``. It fades as the moves add up."""
    return math.exp(excess / math.sqrt(8 + moves))


class Coordinates:
    """Unconstrained coordinates, and the prior in them.

    ``order`` names two parameters of which the first must be the larger, to tell interchangeable parts apart.
    """

    def __init__(self, model: ParameterSet, prior: Prior, order: tuple[str, str] | None = None) -> None:
        self.parameters, self._prior, self._order = prior.parameters, prior, order
        starts = {parameter.name: parameter.start for parameter in self.parameters}
        self._constants = model.constants_beside(starts)
        self.start, self._log_mass = self.point(starts), 0.0
        if not np.isfinite(self.log_prior(self.start[None])[0]):
            self.start = self._likeliest_draw()
        if order:
            drawn = prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))
            self._log_mass = math.log(np.mean(drawn[order[0]] > drawn[order[1]]))

    def point(self, values: Params) -> Floats:
        return np.array([parameter.to_real(values[parameter.name]) for parameter in self.parameters])

    def free_values(self, points: Floats) -> dict[str, Any]:
        """The free parameters at ``points``, whose last axis runs over them."""
        return {p.name: p.from_real(points[..., i]) for i, p in enumerate(self.parameters)}

    def values(self, points: Floats) -> dict[str, Any]:
        """All parameters: floats for the fixed ones, and an entry for each point for the others."""
        if not self.parameters:  # the samplers count their chains by these arrays
            return {name: np.full(points.shape[:-1], value) for name, value in self._constants.items()}
        return self._constants | self.free_values(points)

    def log_prior(self, points: Floats) -> Floats:
        """The log density in these coordinates; -inf where a value rounds onto the end of its support."""
        with np.errstate(all="ignore"):
            values = self.free_values(points)
            total, inside = self._prior.logpdf(values) - self._log_mass, np.ones(points.shape[:-1], bool)
            for i, parameter in enumerate(self.parameters):
                total, value = total + parameter.log_slope(points[..., i]), values[parameter.name]
                inside &= (parameter.lower < value) & (value < parameter.upper)
        if self._order:
            inside &= values[self._order[0]] > values[self._order[1]]
        return np.where(inside, total, -np.inf)

    def log_posterior(self, log_likelihood: Callable[[Params], Floats], batch: int) -> Batched:
        """The function of points, which calls ``log_likelihood`` on at most ``batch`` of them at a time."""

        @overflow_allowed
        def function(points: Floats) -> Floats:
            values = self.log_prior(points)
            inside = np.flatnonzero(np.isfinite(values))
            for start in range(0, len(inside), batch):
                rows = inside[start : start + batch]
                values[rows] += log_likelihood(self.values(points[rows]))
            return values

        return function

    def _likeliest_draw(self) -> Floats:
        """A start for a prior that rules out the model's own."""
        points = self.point(self._prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))).T
        log_densities = self.log_prior(points)
        if not np.isfinite(log_densities.max()):
            raise InputError(f"the priors leave no room for {' > '.join(self._order or ('a start',))}")
        return points[log_densities.argmax()]


class Sampler(ABC):
    """Holds whatever k chains carry besides the parameters. Free values in ``params`` have shape (k,)."""

    moves = 1
    """Moves of the parameters for each move of the path."""

    is_non_centred = True
    """Whether the path follows the parameters, so that they can cross their posterior in one move."""

    @abstractmethod
    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        """Draw the latent state of ``count`` chains. That of a single chain serves any number of attempts."""

    @abstractmethod
    def attempt(self, params: Params) -> Floats:
        """The log density of the data and the latent state at other parameters; -inf where there is none."""

    @abstractmethod
    def keep(self, accepted: Mask) -> None:
        """Move these chains to the latest attempt."""

    @abstractmethod
    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """Move the latent state at the chains' own parameters, and return what `attempt` would there."""

    def retune(self, params: Params) -> None:  # noqa: B027
        """Adapt to the posterior near these floats, if at all. `begin` or `renew` must follow."""


class Chains:
    """Each move is an independence proposal or a random-walk step."""

    def __init__(
        self,
        coordinates: Coordinates,
        sampler: Sampler,
        proposal: StudentMixture,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.coordinates, self.sampler, self.proposal, self._rng = coordinates, sampler, proposal, rng
        self.points = self._scattered(count)
        self._log_prior, self._log_density = coordinates.log_prior(self.points), np.zeros(count)
        self._independent = self._independent_draws()
        self._independent_share = 0.5 if sampler.is_non_centred else 0.0
        self._step_size = 2.4 / math.sqrt(max(len(coordinates.start), 1))
        self._accepted: dict[str, list[float]] = defaultdict(list)

    def learn(self, history: list[Floats]) -> None:
        """Fit the proposal and the sampler to the points of earlier sweeps."""
        if self.sampler.is_non_centred and history and len(self.coordinates.start):
            draws = np.concatenate(history)
            self.proposal = self.proposal.refitted(draws)
            self._independent = self._independent_draws()
            self.sampler.retune(self.coordinates.values(np.median(draws, axis=0)))
            accepted = self.acceptance().get(f"{INDEPENDENT}_acceptance", 0.0)
            self._independent_share = min(max(2 * accepted, 0.4), 0.9)
        self._accepted.clear()

    @overflow_allowed
    def sweep(self, tuning: bool = False) -> Floats:
        """Move the path, then the parameters. Returns the chains' points."""
        self._log_density = self.sampler.renew(self.coordinates.values(self.points), self._rng, tuning)
        for _ in range(self.sampler.moves if len(self.coordinates.start) else 0):
            if self._rng.random() < self._independent_share:
                self._independence_move()
            else:
                self._random_walk_move(tuning)
        return self.points

    @property
    def log_posterior(self) -> Floats:
        """Each chain's log posterior density given its latent state, up to a constant."""
        return self._log_prior + self._log_density

    @overflow_allowed
    def log_posterior_at(self, points: Floats, log_prior: Floats) -> Floats:
        """What `log_posterior` would be at other points."""
        points = np.where(np.isfinite(log_prior)[:, None], points, self.points)
        return log_prior + self.sampler.attempt(self.coordinates.values(points))

    def fresh_log_weights(self) -> Floats:
        """The log importance weight of a new draw from the proposal, for each chain."""
        points, log_prior, log_proposal = next(self._independent)
        return self.log_posterior_at(points, log_prior) - log_proposal

    def acceptance(self) -> dict[str, float]:
        """The share of each kind of move that was accepted since the last `learn`."""
        return {f"{kind}_acceptance": float(np.mean(rates)) for kind, rates in sorted(self._accepted.items())}

    def _independence_move(self) -> None:
        points, log_prior, log_proposal = next(self._independent)
        self._decide(INDEPENDENT, points, log_prior, self.proposal.logpdf(self.points) - log_proposal)

    def _random_walk_move(self, tuning: bool) -> None:
        noise = self._rng.standard_normal(self.points.shape) @ np.linalg.cholesky(self.proposal.covariance).T
        points = self.points + self._step_size * noise
        rate = self._decide(_RANDOM_WALK, points, self.coordinates.log_prior(points), 0.0)
        if tuning:
            self._step_size *= adaptation(rate - _STEP_ACCEPTANCE, len(self._accepted[_RANDOM_WALK]))

    def _decide(self, kind: str, points: Floats, log_prior: Floats, correction: Floats | float) -> float:
        log_posterior = self.log_posterior_at(points, log_prior)
        accepted = accept(log_posterior - self.log_posterior + correction, self._rng)
        self.sampler.keep(accepted)
        self.points = np.where(accepted[:, None], points, self.points)
        self._log_prior[accepted] = log_prior[accepted]
        self._log_density[accepted] = log_posterior[accepted] - log_prior[accepted]
        self._accepted[kind].append(float(accepted.mean()))
        return self._accepted[kind][-1]

    def _independent_draws(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """A point for each chain, with its log prior and its log proposal density."""
        while True:
            points = self.proposal.draw(_DRAWN_AT_ONCE * len(self.points), self._rng)
            arrays = (points, self.coordinates.log_prior(points), self.proposal.logpdf(points))
            yield from zip(*(np.split(array, _DRAWN_AT_ONCE) for array in arrays), strict=True)

    def _begin_at(self, points: Floats) -> bool:
        """Start the sampler here, unless a point has no density."""
        self.sampler.begin(self.coordinates.values(points), len(points), self._rng)
        if possible := np.isfinite(self.sampler.attempt(self.coordinates.values(points))).all():
            self.sampler.keep(np.ones(len(points), bool))
        return bool(possible)

    @overflow_allowed
    def _scattered(self, count: int) -> Floats:
        """Starts spread more widely than the posterior, so that R-hat means something."""
        centre, root = self.proposal.centres[0], np.linalg.cholesky(self.proposal.covariance)
        for spread in 1.5 * 0.7 ** np.arange(_TRIES_TO_START):
            points = centre + spread * self._rng.standard_normal((count, len(centre))) @ root.T
            if np.isfinite(self.coordinates.log_prior(points)).all() and self._begin_at(points):
                return points
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")


class RecordedChains:
    """`Chains` as a `Sampling`. After each draw, ``record`` is given the chains' parameters."""

    windows: tuple[float, ...] = (0.2, 0.5, 1.0)  # a longer window follows a better proposal

    def __init__(self, chains: Chains, record: Callable[[Params], None]) -> None:
        self.chains, self._record = chains, record
        self._tuned: list[Floats] = []
        self._history: list[Floats] = []

    def tune(self) -> None:
        self._tuned.append(self.chains.sweep(tuning=True))

    def learn(self, tuning: bool) -> None:
        self.chains.learn(self._tuned[len(self._tuned) // 6 :] if tuning else self._history)

    def draw(self) -> None:
        self._history.append(self.chains.sweep())
        self._record(self.chains.coordinates.values(self.chains.points))

    def draws(self) -> pd.DataFrame:
        points = np.stack(self._history, axis=1)
        return draws_frame(self.chains.coordinates.free_values(points), points.shape[:2])

    def table(self) -> pd.DataFrame:
        return posterior_table(self.draws())


def log_ordinate(chains: Chains, point: Floats, sweeps: int) -> tuple[float, float]:
    """ln(p(point | data) / p(point)) and its Monte Carlo error, from further sweeps of the chains.

    The likelihood at the point over this ratio is the marginal likelihood, as in Chib's method.
    The density given the latent state is averaged over that state. The inverse of its normalising constant
    has an unbiased estimate: one over the mean importance weight of the chain's point and some fresh ones.
    """
    repeated, logs = np.tile(point, (len(chains.points), 1)), []
    for _ in range(max(sweeps, 8, _FEWEST_STATES // len(repeated))):
        chains.sweep()
        weights = [chains.log_posterior - chains.proposal.logpdf(chains.points)]
        weights += [chains.fresh_log_weights() for _ in range(_FRESH_POINTS)]
        constant = np.logaddexp.reduce(weights) - math.log(len(weights))
        logs.append(chains.log_posterior_at(repeated, np.zeros(len(repeated))) - constant)
    peak = np.max(logs)
    ratios = np.exp(np.transpose(logs) - peak)
    return float(peak + np.log(ratios.mean())), standard_error(ratios) / float(ratios.mean())
