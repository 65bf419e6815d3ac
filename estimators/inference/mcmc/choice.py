"""Which sampler serves a model, for how long, and where its chains start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.checks import choice
from estimators.errors import InputError
from estimators.inference.driven import is_driven
from estimators.inference.exact import likelihood_of
from estimators.inference.mcmc.blocks import BlockSampler
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.marginal import MarginalSampler
from estimators.inference.mcmc.mode import Surface, find_mode
from estimators.inference.mcmc.path_density import PathDensity
from estimators.inference.mcmc.proposal import Proposal
from estimators.inference.mcmc.sampler import Sampler
from estimators.inference.mcmc.single_site import SingleSiteSampler
from estimators.inference.mcmc.space import Space

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_BARS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Plan:
    name: str
    warmup: int
    draws: int
    rounds: int
    """How often ``draws`` may be repeated while the chains have not mixed."""


_PLANS = {
    plan.name: plan
    for plan in (
        Plan("blocks", 300, 500, 8),
        Plan("marginal", 120, 250, 6),
        Plan("single-site", 1000, 2000, 1),
    )
}


def plan_for(model: StochasticVolatility, sampler: str | None) -> Plan:
    likelihood_of(model)  # refuses now, rather than after the sampling, what no filter can handle
    random = not is_driven(model)
    name = choice("sampler", ("blocks" if random else "marginal") if sampler is None else sampler, _PLANS)
    if not random and name != "marginal":
        raise InputError(f"these dynamics leave no random path for sampler={name!r} to move; use 'marginal'")
    return _PLANS[name]


def start_chains(
    model: StochasticVolatility, plan: Plan, space: Space, count: int, rng: np.random.Generator
) -> Chains:
    """Find the posterior's mode and width, and scatter the chains around it."""
    guess, batch = space.values(space.start), max(_BARS_AT_ONCE // len(model.bars), 1)
    guide: Sampler = (
        MarginalSampler(model) if plan.name == "marginal" else BlockSampler(PathDensity(model), guess)
    )
    guide.begin(guess, 1, rng)
    centre, covariance = find_mode(Surface(space, guide, batch))
    proposal = Proposal.around(centre, covariance)
    if plan.name != "single-site" or not isinstance(guide, BlockSampler):
        return Chains(space, guide, proposal, count, rng)
    # Given the path the parameters are far less uncertain, and their steps must be as small.
    sampler = SingleSiteSampler(guide.density, guide.approximation)
    sampler.begin(space.values(centre), 1, rng)
    narrow = Surface(space, sampler, batch).shape(centre)[2]
    return Chains(space, sampler, replace(proposal, covariance=narrow), count, rng)
