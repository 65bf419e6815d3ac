"""A weighted cloud, and the auxiliary particle filter's step from one bar's cloud to the next."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.particle.weights import Indices, Weights, systematic

RESAMPLE_BELOW = 0.6
"""The share of the particles under which an effective size calls for resampling."""


@dataclass(frozen=True)
class Cloud:
    """N particles, each with s states and d parameters."""

    states: Floats
    """(s, N)."""
    reals: Floats
    """(d, N): the parameters, mapped to the real line. d is 0 in a filter at fixed parameters."""
    weights: Weights
    bars_unmoved: int = 0
    """Bars since the parameters were last moved."""
    has_copies: bool = False
    """Whether it has been resampled since then."""


class Proposal(Protocol):
    """How a model takes a cloud over one bar."""

    log_lookahead: Floats
    """(N,): a guess at the bar's log density under each particle. Zeros make a bootstrap filter."""

    def draw(self, ancestors: Indices | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """New states, (s, N), for the given ancestors; None means that each particle is its own.

        Also returns ln(likelihood * transition / (proposal * lookahead)), of shape (N,).
        """


@dataclass(frozen=True)
class Step:
    """What one bar did to a cloud."""

    log_evidence: float
    """The log density of the bar given those before it. Its exponential is unbiased in a plain filter."""
    effective_size: float
    """The smaller of those before and after drawing, since resampling hides a collapse."""


def advance(cloud: Cloud, proposal: Proposal, rng: np.random.Generator) -> tuple[Cloud, Step]:
    """Weigh by the lookahead, resample if the weights are uneven, draw, and correct the weights.

    Raises `Extinct` if no particle can explain the bar.
    """
    weights, expected = cloud.weights.times(proposal.log_lookahead)
    particles, size = len(weights.values), weights.effective_size
    reals, ancestors = cloud.reals, None
    if size < RESAMPLE_BELOW * particles:
        ancestors = systematic(weights.values, rng.random())
        reals, weights = reals.take(ancestors, axis=1), Weights.equal(particles)
    states, log_corrections = proposal.draw(ancestors, rng)
    weights, correction = weights.times(log_corrections)
    after = Cloud(states, reals, weights, cloud.bars_unmoved + 1, cloud.has_copies or ancestors is not None)
    return after, Step(expected + correction, min(size, weights.effective_size))
