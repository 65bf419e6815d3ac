"""Markov chain Monte Carlo for the stochastic-volatility model: choose a sampler, and run its chains."""

import math
from dataclasses import replace

import numpy as np

from estimators.components.dynamics import LinearFactor, SecondAutoregression
from estimators.components.priors import Priors, prior_of
from estimators.components.space import StateSpace
from estimators.core.arrays import Seed
from estimators.core.checks import choice, whole_number
from estimators.core.errors import InputError
from estimators.filters import exact
from estimators.filters.exact import exact_paths
from estimators.filters.observation_driven import is_observation_driven
from estimators.methods.estimates import Draws, Estimates, sampled_estimates
from estimators.methods.one_asset.path_density import PathDensity
from estimators.methods.one_asset.samplers import (
    BlockSampler,
    MarginalSampler,
    SingleSiteSampler,
    SmoothingSampler,
)
from estimators.numerics.metropolis import Chains, Coordinates, RecordedChains, log_ordinate
from estimators.numerics.mixture import StudentMixture
from estimators.numerics.newton import local_covariance, towards_mode
from estimators.numerics.sampling import Plan, run_until_mixed

_BARS_AT_ONCE = 2**15  # over all the points of one call, so that its arrays stay in the cache
# The search for the mode only places the chains, so it may stop early and step far.
_MODE_STEPS, _MODE_GAIN, _LONGEST_STEP = 25, 0.1, 2.0


PLANS = {
    "blocks": Plan(warmup=300, draws=500, rounds=8),
    "marginal": Plan(warmup=120, draws=250, rounds=6),
    "single-site": Plan(warmup=1000, draws=2000, rounds=1),
}

refusal = exact.refusal  # an exact filter gives the likelihood and the predictions afterwards


def fit(
    space: StateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    sampler: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> Estimates:
    """Draw from the posterior of the parameters and the volatility path.

    `StochasticVolatility.fit` describes the options.
    """
    sampler, rng = _sampler_for(space, sampler), np.random.default_rng(seed)
    plan, prior = PLANS[sampler].overridden(draws, warmup), prior_of(space, priors)
    coordinates = Coordinates(space, prior, _factor_order(space, priors))
    walkers, smoother = _start_chains(space, sampler, coordinates, whole_number("chains", chains), rng)
    unmixed = run_until_mixed(run := RecordedChains(walkers, smoother.record), plan, progress)
    sample = Draws(draws=run.draws(), posterior=run.table(), priors=prior.describe())
    params = space.complete(sample.posterior["mean"])
    paths, smoothed = exact_paths(space, params), smoother.smoothed()
    diagnostics = {"sampler": sampler, **walkers.acceptance()}
    sweeps = min(len(sample.draws) // len(walkers.points), plan.warmup) // 10
    diagnostics |= _evidence(walkers, params, paths.loglik, sweeps)
    paths = replace(paths, volatility=paths.volatility.assign(**smoothed.columns))
    return sampled_estimates(
        space.as_series(params), paths.loglik, sample, plan.warmup, unmixed, smoothed, diagnostics, paths
    )


def _sampler_for(space: StateSpace, sampler: str | None) -> str:
    if is_observation_driven(space):
        reason = "these dynamics leave no random path"
    elif not isinstance(space.second, LinearFactor | None):
        reason = "a second factor of your own has no Gaussian approximation"
    else:
        return choice("sampler", "blocks" if sampler is None else sampler, PLANS)
    if sampler is not None and choice("sampler", sampler, PLANS) != "marginal":
        raise InputError(f"{reason} for sampler={sampler!r} to move; use 'marginal'")
    return "marginal"


def _start_chains(
    space: StateSpace, name: str, coordinates: Coordinates, count: int, rng: np.random.Generator
) -> tuple[Chains, SmoothingSampler]:
    """Find the posterior's mode and width, and scatter the chains around it."""
    point, covariance, batch = coordinates.start, np.empty((0, 0)), max(_BARS_AT_ONCE // len(space), 1)
    guess = coordinates.values(point)
    sampler: SmoothingSampler
    sampler = MarginalSampler(space) if name == "marginal" else BlockSampler(PathDensity(space), guess)
    sampler.begin(guess, 1, rng)
    for _ in range(_MODE_STEPS):
        sampler.retune(coordinates.values(point))  # which shifts the surface a little
        if not len(point):
            break
        surface = coordinates.log_posterior(sampler.attempt, batch)
        point, covariance, gain = towards_mode(surface, point, _LONGEST_STEP)
        if not gain > _MODE_GAIN:
            break
    proposal = StudentMixture.around(point, covariance)
    if name == "single-site" and isinstance(sampler, BlockSampler):
        # Given the path the parameters are far less uncertain, and their steps must be as small.
        sampler = SingleSiteSampler(sampler.density, sampler.approximation)
        sampler.begin(coordinates.values(point), 1, rng)
        narrow = local_covariance(coordinates.log_posterior(sampler.attempt, batch), point)[1]
        proposal = replace(proposal, covariance=narrow)
    return Chains(coordinates, sampler, proposal, count, rng), sampler


def _factor_order(space: StateSpace, priors: Priors) -> tuple[str, str] | None:
    """Two AR(1) factors could swap roles, so h is the more persistent, unless the user's prior decides."""
    chosen = set() if priors is None or isinstance(priors, str) else set(priors)
    names = {parameter.name for parameter in space.free} - (chosen & {"phi2"})
    return (
        ("phi", "phi2")
        if isinstance(space.second, SecondAutoregression) and {"phi", "phi2"} <= names
        else None
    )


def _evidence(chains: Chains, params: dict[str, float], loglik: float, sweeps: int) -> dict[str, float]:
    if not len(chains.coordinates.start):
        ordinate, error = 0.0, 0.0
    elif chains.sampler.is_non_centred:
        ordinate, error = log_ordinate(chains, chains.coordinates.point(params), sweeps)
    else:
        ordinate, error = math.nan, math.nan
    return {"log_marginal_likelihood": loglik - ordinate, "log_marginal_likelihood_error": error}
