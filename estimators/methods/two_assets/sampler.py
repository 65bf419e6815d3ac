"""Moves of two assets' path, and of the path together with the parameters, as in one asset's blocks."""

import math

import numpy as np

from estimators.components.pair_space import QUANTITIES, quantities
from estimators.core.arrays import Floats, Mask, Params
from estimators.core.tables import INTERVAL
from estimators.methods.estimates import Smoothed
from estimators.methods.two_assets.path_density import JointDensity, PairApproximation, PairGaussian
from estimators.numerics.metropolis import Sampler, accept, accept_blocks
from estimators.numerics.sampling import PATH_R_HAT, ThinnedPaths, scale_reduction, split

_BLOCK_ACCEPTANCE = 0.6  # longer blocks move further, and are refused more often
_STRETCHES = (0.1, 1, 1, 1, 4, 4)  # of the tuned length of a block, each with the same chance


class PairSampler(Sampler):
    """The chains hold standard normals z, which the approximation turns into a path at any parameters."""

    def __init__(self, density: JointDensity, params: Params) -> None:
        self.density, self.approximation = density, PairApproximation(density, params)
        self._paths, self.block_length = ThinnedPaths(), 30.0
        self._noisy = any(parameter.name.startswith("omega") for parameter in density.space.parameters)
        self._sweeps = 0

    def begin(self, params: Params, count: int, rng: np.random.Generator) -> None:
        self._z = rng.standard_normal((count, self.density.bars, 2, 3))
        self._terms = np.empty(self._z.shape[:2])

    def retune(self, params: Params) -> None:
        self.approximation.refit(params)

    def attempt(self, params: Params) -> Floats:
        law = self.approximation.at(params, len(self._z))
        self._latest = self._terms_at(law, law.colour(self._z), params)
        return self._latest.sum(axis=1) + law.log_jacobian

    def keep(self, accepted: Mask) -> None:
        self._terms[accepted] = self._latest[accepted]

    def renew(self, params: Params, rng: np.random.Generator, tuning: bool) -> Floats:
        """The state and the white noise take turns, since the density is what a sweep costs."""
        law, self._sweeps = self.approximation.at(params, len(self._z)), self._sweeps + 1
        if self._noisy and self._sweeps % 2:
            self._renew_noise(law, params, rng)
        else:
            self._renew_state(law, params, rng, tuning)
        return self._terms.sum(axis=1) + law.log_jacobian

    def record(self, params: Params) -> None:
        law = self.approximation.at(params, len(self._z))
        dynamics = self.density.space.dynamics
        persistent, values = (quantities(dynamics, states.T).T for states in law.states(law.colour(self._z)))
        self._paths.add(values, np.array([values.mean(axis=0), persistent.mean(axis=0)]))

    def smoothed(self) -> Smoothed:
        """Its columns are (n, 4), over the `QUANTITIES`."""
        kept, means = self._paths.gathered()
        found = Smoothed.of(means, *np.quantile(kept, INTERVAL, axis=(0, 1)).astype(float))
        centred = kept[..., :3] - means[0, :, :3].astype(np.float32)
        r_hats = np.nan_to_num(scale_reduction(split(centred)), nan=1)  # a constant correlation never moves
        bar, which = divmod(int(r_hats.argmax()), 3)
        found = found.judged(float(r_hats.max()), f"{QUANTITIES[which]} at bar {bar + 1:,}", PATH_R_HAT)
        return found.with_refusals(self.density.undefined, "a bar's likelihood was NaN")

    def _terms_at(self, law: PairGaussian, unknowns: Floats, params: Params) -> Floats:
        path, noisy = law.states(unknowns)
        noise = np.sum(unknowns[:, :, 0] ** 2, axis=2) / 2
        terms = self.density.observed(noisy, params) + self.density.latent(path, params) - noise
        return np.fmax(terms, -np.inf)

    def _renew_noise(self, law: PairGaussian, params: Params, rng: np.random.Generator) -> None:
        """Given the state the bars are independent, so each accepts or refuses by itself."""
        z, kept = self._z.copy(), rng.choice([0.0, 0.8], p=[0.7, 0.3])
        z[:, :, 0] = kept * z[:, :, 0] + math.sqrt(1 - kept**2) * rng.standard_normal(z[:, :, 0].shape)
        terms = self._terms_at(law, law.colour(z), params)
        gains = terms - self._terms + np.sum(z**2 - self._z**2, axis=(2, 3)) / 2
        accepted = accept(gains, rng)
        self._z[accepted], self._terms[accepted] = z[accepted], terms[accepted]

    def _renew_state(self, law: PairGaussian, params: Params, rng: np.random.Generator, tuning: bool) -> None:
        """Pin the state at evenly spaced knots, and move it between them.

        Long blocks, which a persistent state needs, go only part of the way to a fresh draw. Short ones free
        a bar that its parabola fits badly.
        """
        stretch, bars = rng.choice(_STRETCHES), self.density.bars
        length = 2 + int(stretch * rng.uniform(0, 2 * self.block_length))
        pinned = np.arange(bars) % length == rng.integers(length)
        starts, unknowns = np.flatnonzero(np.append(True, pinned[:-1])), law.colour(self._z)
        between = self.approximation.at(params, len(unknowns), (pinned, unknowns))
        old, fresh = between.whiten(unknowns), min(1, 1 / stretch)
        z, normals = old.copy(), rng.standard_normal(old[:, :, 1].shape)
        z[:, :, 1] = math.sqrt(1 - fresh) * z[:, :, 1] + math.sqrt(fresh) * normals
        z[:, pinned, 1] = 0
        moved = between.colour(z)
        terms = self._terms_at(law, moved, params)
        gains = terms - self._terms + np.sum(z**2 - old**2, axis=(2, 3)) / 2
        accepted = accept_blocks(gains, starts, rng)
        unknowns[accepted], self._terms[accepted] = moved[accepted], terms[accepted]
        self._z = law.whiten(unknowns)
        if tuning and stretch >= 1:
            longer = self.block_length * math.exp(0.5 * (accepted.mean() - _BLOCK_ACCEPTANCE))
            self.block_length = min(longer, 4.0 * bars)
