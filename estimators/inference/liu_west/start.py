"""The cloud before the first bar. Nothing in it may depend on how many bars follow."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.data import Moves
from estimators.inference.liu_west.posterior import StoredPrior
from estimators.inference.liu_west.tied import tied_sd
from estimators.inference.particle.checkpoint import Checkpoint, axes_of
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.prior_table import tabulate_prior
from estimators.inference.particle.weights import Weights
from estimators.inference.priors import Prior, Priors, is_default, prior_of
from estimators.models.rough import moved

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_OPENING_BARS = 30


@dataclass(frozen=True)
class Start:
    checkpoint: Checkpoint
    priors: dict[str, str]
    stored: StoredPrior
    bars_seen: int
    """How many bars the prior was set from; they cannot be scored as predictions."""


def start_from_prior(
    model: StochasticVolatility, priors: Priors, particles: int, discount: float, rng: np.random.Generator
) -> Start:
    opening = model.moves[: np.flatnonzero(moved(model.moves))[:_OPENING_BARS][-1] + 1]
    prior = _prior_given(model, priors, opening)
    described, drawn = prior.describe(), prior.sample(particles, rng)
    tied = prior.conditional
    if "mu" in drawn and is_default(priors, "mu"):  # only the particles know the size of sigma as yet
        drawn["mu"] *= tied_sd(model, "mu", model._starting_values() | drawn)
        described["mu"], tied = "norm(0, exp(mean of the first h))", (*tied, "mu")
    axes = axes_of(prior.parameters)
    reals = np.reshape([axis.to_real(drawn[axis.name]) for axis in axes], (len(axes), particles))
    cloud = Cloud(np.zeros((1 + (model.second_factor == "ar1"), particles)), reals, Weights.equal(particles))
    doubled = replace(opening, close=2 * opening.close, low=2 * opening.low, high=2 * opening.high)
    peeks = _prior_given(model, priors, doubled).describe() != prior.describe()
    return Start(
        Checkpoint(cloud, axes, discount, rng),
        described,
        StoredPrior(tabulate_prior(prior.flat_in(tied), axes, reals), tied),
        len(opening) if peeks else 0,
    )


def _prior_given(model: StochasticVolatility, priors: Priors, opening: Moves) -> Prior:
    """The prior, with a plug-in's starting values, on which its vague priors rest, from ``opening``."""
    early = {p.name: p for part in (model.dynamics, model.observation) for p in part.parameters(opening)}
    stand_in = copy.copy(model)
    stand_in.parameters = tuple(
        replace(p, scale=1.0) if p.name == "mu" else early.get(p.name, p) for p in model.parameters
    )
    return prior_of(stand_in, priors)
