"""How the particles of two assets cross a bar: both stages lean on the surrogate's normal guide."""

import math

import numpy as np

from estimators.components.pair_dynamics import PairDynamics
from estimators.components.pair_observation import PairMoves
from estimators.core.arrays import Floats, Indices, Params
from estimators.filters import pair_kernels as kernels
from estimators.filters.pair_gaussian import Surrogate
from estimators.numerics.particles import Cloud, Weights, mean_and_covariance, paired_normals

# Where draws from the guide keep under a fifth of their effective size, several wider ones are tried.
_POOR_GUIDE, _WIDENING = 0.2, 1.5
_FEWEST_TRIES, _MOST_TRIES = 16, 128


class ParticleLaws:
    """Each particle's normal law of the next state, and of that state with its white noise."""

    def __init__(
        self, dynamics: PairDynamics, before: PairMoves | None, cloud: Cloud, params: Params
    ) -> None:
        law = dynamics.initial(params) if before is None else dynamics.step(cloud.states, before, params)
        self.means, self.shocks = (_each(values, cloud.states.shape[1]) for values in law)
        self.covariances = self.shocks + dynamics.noise(params)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Of the state with its white noise, over all particles."""
        mean, between = mean_and_covariance(self.means, weights)
        return mean, between + self.covariances @ weights


class SurrogateProposal:
    """A `ParticleProposal` for one bar, of whose lookahead only ``share`` is still to be applied."""

    def __init__(self, laws: ParticleLaws, surrogate: Surrogate, share: float = 1.0) -> None:
        self._laws, self._surrogate = laws, surrogate
        self.log_lookahead = share * kernels.log_lookahead(laws.means, laws.covariances, surrogate.row)

    def draw(self, ancestors: Indices | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Afterwards ``noisy`` holds the new states with their white noise."""
        self.ancestors, size = ancestors, len(self.log_lookahead)
        drawn, logs = self._draw(np.arange(size) if ancestors is None else ancestors, rng)
        self.noisy = drawn[:3]
        return drawn[3:], logs

    def _draw(self, parents: Indices, rng: np.random.Generator) -> tuple[Floats, Floats]:
        drawn, logs = self._try(parents, 1.0, rng)
        return self._best_of_several(parents, rng) if _is_poor(logs) else (drawn, logs)

    def _try(self, parents: Indices, widening: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """(6, N): states with and without their noise; and their log weights."""
        laws, normals = self._laws, paired_normals(rng, 6, len(parents))
        logs = 3 * math.log(widening) - (widening**2 - 1) / 2 * np.sum(normals[:3] ** 2, axis=0)
        normals[:3] *= widening
        row = self._surrogate.row
        drawn = kernels.draw_guided(laws.means, laws.shocks, laws.covariances, parents, row, normals)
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


class MeasuredProposal(SurrogateProposal):
    """For a cloud that the guide misjudges: the lookahead is each particle's likelihood, from many draws.

    A normal guide falls off too fast towards large sigmas, which matters while the cloud is still wide.
    """

    def __init__(
        self, laws: ParticleLaws, surrogate: Surrogate, share: float, rng: np.random.Generator
    ) -> None:
        super().__init__(laws, surrogate, share)
        self.log_lookahead += share * self._best_of_several(np.arange(len(self.log_lookahead)), rng)[1]

    def _draw(self, parents: Indices, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._best_of_several(parents, rng)[0], np.zeros(len(parents))


def _is_poor(log_weights: Floats) -> bool:
    size = len(log_weights)
    return Weights.equal(size).times(log_weights)[0].effective_size < _POOR_GUIDE * size


def _each(values: Floats, size: int) -> Floats:
    return values if values.shape[-1] == size else np.repeat(values, size, axis=-1)
