"""Chains whose proposals are the ends of walks on a `Guide` (Liu's surrogate transitions)."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.proposal import Proposal
from estimators.inference.mcmc.sampler import overflow_allowed
from estimators.inference.mcmc.space import Space
from estimators.inference.var_mcmc.guide import Guide
from estimators.inference.var_mcmc.sampler import PairSampler

_SCOUTS, _SCOUTING_STEPS = 32, 20
_SETTLED_GROWTH = 3.0
_MOST_REFITS, _DAMPING, _SETTLED_MOVE = 8, 0.65, 0.4


class GuidedChains(Chains):
    def __init__(
        self, space: Space, sampler: PairSampler, count: int, warmup: int, rng: np.random.Generator
    ) -> None:
        self.guide = guide = Guide(space, sampler.approximation, sampler.density.bars)
        self._ends: list[Floats] = []
        self._errors: list[tuple[Floats, Floats]] = []
        if len(space.start):
            self._scout(space, sampler, 1 + warmup // 25, rng)
        super().__init__(space, sampler, Proposal.around(guide.centre, guide.covariance), count, rng)

    @overflow_allowed
    def sweep(self, tuning: bool = False) -> Floats:
        self._log_density = self.sampler.renew(self.space.values(self.points), self._rng, tuning)
        if size := len(self.space.start):
            # Long walks cross the posterior, and short ones are accepted where the guide is poor.
            steps = int(self._rng.integers(2, 4 + 3 * size // 2))
            trail, climbed = self.guide.walk(self.points, steps, self._rng, tuning)
            move, before = trail[-1] - self.points, self.height
            self._decide("jump", trail[-1], self.space.log_prior(trail[-1]), -climbed)
            self._ends.append(trail[-1])
            self._errors.append((move, self._tried - before - climbed + move @ self.guide.tilt))
        return self.points

    def height_at(self, points: Floats, log_prior: Floats) -> Floats:
        self._tried = super().height_at(points, log_prior)
        return self._tried

    def learn(self, history: list[Floats]) -> None:
        """Correct the guide by the sweeps so far. The parabolas stay."""
        if history and self._errors:
            self.guide.correct(*map(np.concatenate, zip(*self._errors, strict=True)))
            self.guide.refit(np.concatenate(self._ends))
        self._accepted = {"jump": [], "step": []}

    @overflow_allowed
    def _scattered(self, count: int) -> Floats:
        """Start from where the scouts have been, since most points far from the mode are not stationary."""
        if not self._ends:
            return super()._scattered(count)
        points = np.resize(np.concatenate(self._ends[::-1]), (count, len(self.space.start)))
        self.sampler.begin(self.space.values(points), count, self._rng)
        if not np.isfinite(self.sampler.attempt(self.space.values(points))).all():
            return super()._scattered(count)
        self.sampler.keep(np.ones(count, bool))
        return points

    def _scout(self, space: Space, sampler: PairSampler, walks: int, rng: np.random.Generator) -> None:
        """Fit the guide and the parabolas to each other: first at the mode, then over many cheap walks."""
        guide = self.guide
        fitted = space.start
        for _ in range(_MOST_REFITS):
            guide.climb()
            if np.abs(fitted - guide.centre).max() < _SETTLED_MOVE:
                break
            # Parabolas mislead far from where they were fitted, so a full step would overshoot.
            between = fitted + _DAMPING * (guide.centre - fitted)
            fitted = between if np.isfinite(guide.height(between[None])[0]) else guide.centre
            sampler.retune(space.values(fitted))
        points = np.tile(guide.centre, (_SCOUTS, 1))
        for window in range(2 * walks):
            self._ends = []
            for _ in range(walks):
                trail = guide.walk(points, _SCOUTING_STEPS, rng, tuning=True)[0]
                points = trail[-1]
                self._ends += list(trail[4::5])
            growth = guide.refit(np.concatenate(self._ends))
            if window == 1:
                sampler.retune(space.values(guide.typical(points)))
            if window > 1 and growth < _SETTLED_GROWTH:
                break
