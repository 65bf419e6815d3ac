"""Metropolis chains over the parameters. They advance together, as the rows of one array."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.core.progress import Advance
from estimators.inference.mcmc.proposal import Proposal
from estimators.inference.mcmc.sampler import Sampler, overflow_allowed
from estimators.inference.mcmc.space import Space

_WINDOW_ENDS = (0.2, 0.5, 1.0)
_STEP_ACCEPTANCE = 0.28
_JUMPS_AT_ONCE = 64
_TRIES_TO_START = 20


class Chains:
    """Each move is a jump, drawn from the proposal wherever the chain stands, or a random-walk step."""

    def __init__(
        self, space: Space, sampler: Sampler, proposal: Proposal, count: int, rng: np.random.Generator
    ) -> None:
        self.space, self.sampler, self.proposal, self._rng = space, sampler, proposal, rng
        self.points = self._scattered(count)
        self._log_prior, self._log_density = space.log_prior(self.points), np.zeros(count)
        self._jumps = self._fresh_jumps()
        self._jump_share = 0.5 if sampler.carries_path else 0.0
        self._stride = 2.4 / math.sqrt(max(len(space.start), 1))
        self._accepted: dict[str, list[float]] = {"jump": [], "step": []}

    def warm_up(self, sweeps: int, advance: Advance) -> None:
        """Tune in windows, each with a better proposal than the last."""
        history: list[Floats] = []
        for end in _WINDOW_ENDS:
            while len(history) < round(end * sweeps):
                history.append(self.sweep(tuning=True))
                advance(1)
            self.learn(history[len(history) // 6 :])

    def learn(self, history: list[Floats]) -> None:
        """Fit the proposal and the sampler to the points of earlier sweeps."""
        if self.sampler.carries_path and history and len(self.space.start):
            draws = np.concatenate(history)
            self.proposal = self.proposal.refitted(draws)
            self._jumps = self._fresh_jumps()
            self.sampler.retune(self.space.values(np.median(draws, axis=0)))
            self._jump_share = float(np.clip(2 * self.acceptance().get("jump_acceptance", 0), 0.4, 0.9))
        self._accepted = {"jump": [], "step": []}

    @overflow_allowed
    def sweep(self, tuning: bool = False) -> Floats:
        """Move the path, then the parameters. Returns the chains' points."""
        self._log_density = self.sampler.renew(self.space.values(self.points), self._rng, tuning)
        for _ in range(self.sampler.moves if len(self.space.start) else 0):
            if self._rng.random() < self._jump_share:
                self._jump()
            else:
                self._step(tuning)
        return self.points

    @property
    def height(self) -> Floats:
        """Each chain's log posterior density given its latent state, up to a constant."""
        return self._log_prior + self._log_density

    @overflow_allowed
    def height_at(self, points: Floats, log_prior: Floats) -> Floats:
        """What `height` would be at other points."""
        inside = np.isfinite(log_prior)[:, None]
        return log_prior + self.sampler.attempt(self.space.values(np.where(inside, points, self.points)))

    def fresh_log_weights(self) -> Floats:
        """The log importance weight of a new draw from the proposal, for each chain."""
        points, log_prior, log_proposal = next(self._jumps)
        return self.height_at(points, log_prior) - log_proposal

    def acceptance(self) -> dict[str, float]:
        """The share of each kind of move that was accepted since the last `learn`."""
        return {
            f"{kind}_acceptance": float(np.mean(rates)) for kind, rates in self._accepted.items() if rates
        }

    def _jump(self) -> None:
        points, log_prior, log_proposal = next(self._jumps)
        self._decide("jump", points, log_prior, self.proposal.logpdf(self.points) - log_proposal)

    def _step(self, tuning: bool) -> None:
        noise = self._rng.standard_normal(self.points.shape) @ np.linalg.cholesky(self.proposal.covariance).T
        points = self.points + self._stride * noise
        rate = self._decide("step", points, self.space.log_prior(points), 0.0)
        if tuning:
            self._stride *= math.exp((rate - _STEP_ACCEPTANCE) / math.sqrt(8 + len(self._accepted["step"])))

    def _decide(self, kind: str, points: Floats, log_prior: Floats, correction: Floats | float) -> float:
        height = self.height_at(points, log_prior)
        accepted = height - self.height + correction > -self._rng.exponential(size=len(points))
        self.sampler.keep(accepted)
        self.points = np.where(accepted[:, None], points, self.points)
        self._log_prior[accepted] = log_prior[accepted]
        self._log_density[accepted] = height[accepted] - log_prior[accepted]
        self._accepted[kind].append(float(accepted.mean()))
        return self._accepted[kind][-1]

    def _fresh_jumps(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Drawn many at once, because a call to a scipy density costs the same for one point as for many."""
        while True:
            points = self.proposal.draw(_JUMPS_AT_ONCE * len(self.points), self._rng)
            arrays = (points, self.space.log_prior(points), self.proposal.logpdf(points))
            yield from zip(*(np.split(array, _JUMPS_AT_ONCE) for array in arrays), strict=True)

    @overflow_allowed
    def _scattered(self, count: int) -> Floats:
        """Starts spread more widely than the posterior, so that R-hat means something."""
        centre, root = self.proposal.centres[0], np.linalg.cholesky(self.proposal.covariance)
        for spread in 1.5 * 0.7 ** np.arange(_TRIES_TO_START):
            points = centre + spread * self._rng.standard_normal((count, len(centre))) @ root.T
            if np.isfinite(self.space.log_prior(points)).all():
                self.sampler.begin(self.space.values(points), count, self._rng)
                if np.isfinite(self.sampler.attempt(self.space.values(points))).all():
                    self.sampler.keep(np.ones(count, bool))
                    return points
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")
