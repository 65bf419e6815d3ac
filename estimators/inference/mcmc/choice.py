"""Which sampler serves a model, for how long, and where its chains start."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.inference.driven.likelihood import is_driven
from estimators.inference.exact import likelihood_of
from estimators.inference.mcmc.blocks import BlockSampler
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.marginal import MarginalSampler
from estimators.inference.mcmc.mode import Surface, find_mode
from estimators.inference.mcmc.path_density import PathDensity
from estimators.inference.mcmc.proposal import Proposal
from estimators.inference.mcmc.running import Plan
from estimators.inference.mcmc.sampler import Sampler
from estimators.inference.mcmc.single_site import SingleSiteSampler
from estimators.inference.mcmc.space import Space

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_BARS_AT_ONCE = 2**15


PLANS = {
    "blocks": Plan(warmup=300, draws=500, rounds=8),
    "marginal": Plan(warmup=120, draws=250, rounds=6),
    "single-site": Plan(warmup=1000, draws=2000, rounds=1),
}


def sampler_for(model: StochasticVolatility, sampler: str | None) -> str:
    likelihood_of(model)  # refuses now, rather than after the sampling, what no filter can handle
    random = not is_driven(model)
    name = choice("sampler", ("blocks" if random else "marginal") if sampler is None else sampler, PLANS)
    if not random and name != "marginal":
        raise InputError(f"these dynamics leave no random path for sampler={name!r} to move; use 'marginal'")
    return name


def start_chains(
    model: StochasticVolatility, name: str, space: Space, count: int, rng: np.random.Generator
) -> Chains:
    """Find the posterior's mode and width, and scatter the chains around it."""
    guess, batch = space.values(space.start), max(_BARS_AT_ONCE // len(model.bars), 1)
    guide: Sampler = MarginalSampler(model) if name == "marginal" else BlockSampler(PathDensity(model), guess)
    guide.begin(guess, 1, rng)
    centre, covariance = find_mode(Surface(space, guide, batch))
    proposal = Proposal.around(centre, covariance)
    if name != "single-site" or not isinstance(guide, BlockSampler):
        return Chains(space, guide, proposal, count, rng)
    # Given the path the parameters are far less uncertain, and their steps must be as small.
    sampler = SingleSiteSampler(guide.density, guide.approximation)
    sampler.begin(space.values(centre), 1, rng)
    narrow = Surface(space, sampler, batch).shape(centre)[2]
    return Chains(space, sampler, replace(proposal, covariance=narrow), count, rng)
