"""How the particles of the two-asset model cross a bar: both stages lean on the surrogate's normal guide."""

import math
from dataclasses import replace

import numpy as np

from estimators.arrays import Floats, Params
from estimators.inference.pair_filter import kernels
from estimators.inference.pair_filter.surrogate import Surrogate
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.draws import paired_normals
from estimators.inference.particle.shrinkage import rejuvenate
from estimators.inference.particle.weights import Indices, Weights, systematic
from estimators.models.pair_dynamics import PairDynamics
from estimators.models.pair_observation import PairMoves

_LEAST_SHARE_KEPT = 0.4
_POOR_GUIDE, _WIDENING = 0.2, 1.5
_FEWEST_TRIES, _MOST_TRIES = 16, 128
_STAGE_DISCOUNT = 0.625  # keeps 0.7 of each particle's distance from the mean


class Laws:
    """Each particle's normal law of the next state, and of that state with its white noise."""

    def __init__(
        self, dynamics: PairDynamics, before: PairMoves | None, cloud: Cloud, params: Params
    ) -> None:
        size = cloud.states.shape[1]
        means, shocks = (
            dynamics.initial(params) if before is None else dynamics.step(cloud.states, before, params)
        )
        self.means, self.shocks = _each(means, size), _each(shocks, size)
        self.covariances = self.shocks + dynamics.noise(params)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Of the state with its white noise, over all particles."""
        mean = self.means @ weights
        centred = self.means - mean[:, None]
        return mean, (centred * weights) @ centred.T + self.covariances @ weights


class GuidedProposal:
    """A `Proposal` for one bar, of whose lookahead only ``share`` is still to be applied."""

    def __init__(self, laws: Laws, surrogate: Surrogate, share: float = 1.0) -> None:
        self._laws, self._surrogate = laws, surrogate
        self.log_lookahead = share * kernels.log_lookahead(laws.means, laws.covariances, surrogate.row)

    def draw(self, ancestors: Indices | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Afterwards ``noisy`` holds the new states with their white noise."""
        self.ancestors, size = ancestors, len(self.log_lookahead)
        parents = np.arange(size) if ancestors is None else ancestors
        drawn, logs = self._try(parents, 1.0, rng)
        if _is_poor(logs):
            drawn, logs = self._best_of_several(parents, rng)
        self.noisy = drawn[:3]
        return drawn[3:], logs

    def _try(self, parents: Indices, widening: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """(6, N): states with and without their noise; and their log weights."""
        laws, normals = self._laws, paired_normals(rng, 6, len(parents))
        logs = 3 * math.log(widening) - (widening**2 - 1) / 2 * np.sum(normals[:3] ** 2, axis=0)
        normals[:3] *= widening
        drawn = kernels.draw_guided(
            laws.means, laws.shocks, laws.covariances, parents, self._surrogate.row, normals
        )
        return drawn, logs + self._surrogate.remainders(drawn[:3])

    def _best_of_several(self, parents: Indices, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For a bar far from normal: keep one of several wider draws, by weight, at their mean weight."""
        kept, total = self._try(parents, _WIDENING, rng)
        tries = 1
        while tries < _FEWEST_TRIES or (tries < _MOST_TRIES and _is_poor(total)):
            tries += 1
            drawn, logs = self._try(parents, _WIDENING, rng)
            total = np.logaddexp(total, logs)
            kept = np.where(total - rng.standard_exponential(len(logs)) < logs, drawn, kept)
        return kept, total - math.log(tries)


def _is_poor(log_weights: Floats) -> bool:
    size = len(log_weights)
    return Weights.equal(size).times(log_weights)[0].effective_size < _POOR_GUIDE * size


def bearable_share(weights: Weights, log_lookahead: Floats) -> float:
    """How much of a lookahead, 1 or a power of 0.7, the cloud can take at once and stay diverse."""
    share, least = 1.0, _LEAST_SHARE_KEPT * weights.effective_size
    while weights.times(share * log_lookahead)[0].effective_size < least and share > 1e-6:
        share *= 0.7
    return share


def part_way(cloud: Cloud, log_factors: Floats, rng: np.random.Generator) -> tuple[Cloud, float]:
    """Weigh, resample, and spread the copies out again, states and parameters together.

    Also returns the log of the factors' mean.
    """
    weights, log_mean = cloud.weights.times(log_factors)
    both = np.vstack([cloud.states, cloud.reals]).take(systematic(weights.values, rng.random()), axis=1)
    copies = Cloud(both[:0], both, Weights.equal(both.shape[1]), bars_unmoved=1, has_copies=True)
    spread = rejuvenate(copies, _STAGE_DISCOUNT, rng)
    return replace(spread, states=spread.reals[:3], reals=spread.reals[3:]), log_mean


def _each(values: Floats, size: int) -> Floats:
    return values if values.shape[-1] == size else np.repeat(values, size, axis=-1)
