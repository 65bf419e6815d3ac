"""A heavy-tailed stand-in for the posterior of the parameters, from which they are proposed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.core.arrays import Floats

_FREEDOM = 8  # tails heavier than a normal posterior's, whose importance weights are then bounded
_WIDE_SHARE, _WIDE_VARIANCE = 0.08, 4.0  # of a last part, twice as wide, that frees a chain in a tail
_DRAWS_PER_PART = 40  # for each dimension; with fewer, a part's covariance is mostly noise
_MOST_PARTS = 4  # enough for a skew and a bend
_PULL = 5  # draws for each dimension, as which an earlier covariance counts: it keeps a new one regular
_EM_STEPS = 20  # a proposal need not be the best fit


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of c Student laws in p dimensions."""

    weights: Floats
    centres: Floats
    scatters: Floats
    """(c, p, p)."""
    covariance: Floats
    """Of the posterior as a whole, for local steps."""

    @classmethod
    def around(cls, centre: Floats, covariance: Floats) -> Self:
        return cls(np.ones(1), centre[None], covariance[None], covariance)._guarded(centre)

    def refitted(self, draws: Floats) -> Self:
        """Fitted to (m, p) draws by EM. More draws allow more parts, which follow skews and bends."""
        count, size = draws.shape
        (centre, covariance), pull = shrunk_moments(draws, self.covariance), _PULL * size
        parts = int(np.clip(count // (_DRAWS_PER_PART * size), 1, _MOST_PARTS))
        seeds = draws[np.linspace(0, count - 1, parts, dtype=int)]
        fitted = type(self)(np.full(parts, 1 / parts), seeds, np.tile(covariance, (parts, 1, 1)), covariance)
        for _ in range(_EM_STEPS):
            densities, distances = fitted._by_part(draws)
            shares = np.exp(densities - np.logaddexp.reduce(densities))
            totals, weights = shares.sum(axis=1), shares * (_FREEDOM + size) / (_FREEDOM + distances)
            centres = (weights @ draws + centre) / (weights.sum(axis=1) + 1)[:, None]
            offsets = draws - centres[:, None]
            squares = (weights[..., None] * offsets).transpose(0, 2, 1) @ offsets
            scatters = (squares + pull * covariance) / (totals + pull)[:, None, None]
            fitted = type(self)((totals + pull) / (count + parts * pull), centres, scatters, covariance)
        return fitted._guarded(centre)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        part = rng.choice(len(self.weights), count, p=self.weights)
        roots = np.linalg.cholesky(self.scatters)[part]
        normal = roots @ rng.standard_normal((count, len(self.covariance), 1))
        return self.centres[part] + normal[..., 0] * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))

    def logpdf(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self._by_part(points)[0])

    def _by_part(self, points: Floats) -> tuple[Floats, Floats]:
        """Each part's weighted log density at the points, and their squared distances from it."""
        whiteners, constants = self._standardisers
        distance = (((points - self.centres[:, None]) @ whiteners) ** 2).sum(axis=2)
        return constants[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(distance / _FREEDOM), distance

    @cached_property
    def _standardisers(self) -> tuple[Floats, Floats]:
        size, whiteners = len(self.covariance), np.linalg.inv(np.linalg.cholesky(self.scatters))
        scale = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        scale -= size / 2 * math.log(_FREEDOM * math.pi)
        return whiteners.transpose(0, 2, 1), scale + np.log(self.weights) + np.linalg.slogdet(whiteners)[1]

    def _guarded(self, centre: Floats) -> Self:
        """With one more, wide part: a chain sticks where the proposal is much thinner than the posterior."""
        return type(self)(
            np.append((1 - _WIDE_SHARE) * self.weights, _WIDE_SHARE),
            np.vstack([self.centres, centre]),
            np.concatenate([self.scatters, _WIDE_VARIANCE * self.covariance[None]]),
            self.covariance,
        )


def shrunk_moments(draws: Floats, earlier: Floats) -> tuple[Floats, Floats]:
    """The mean of (m, p) draws, and their covariance drawn towards an ``earlier`` one."""
    centre, pull = draws.mean(axis=0), _PULL * draws.shape[1]
    return centre, ((draws - centre).T @ (draws - centre) + pull * earlier) / (len(draws) + pull)
