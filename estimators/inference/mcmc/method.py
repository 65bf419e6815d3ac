"""``method="mcmc"``: choose a sampler, run its chains, and gather the result."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.core.arrays import Seed
from estimators.core.checks import whole_number
from estimators.inference.exact import exact_paths
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.choice import PLANS, sampler_for, start_chains
from estimators.inference.mcmc.ordinate import log_ordinate
from estimators.inference.mcmc.running import run_chains
from estimators.inference.mcmc.space import Space
from estimators.inference.priors import Priors, prior_of
from estimators.results.sampled import SampledFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


def fit(
    model: StochasticVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    sampler: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> SampledFit:
    """Draw from the posterior of the parameters and the volatility path.

    Args:
        priors: the name of a preset, or frozen scipy distributions by parameter name.
        sampler: ``"blocks"``, ``"marginal"`` or ``"single-site"``. The default is the first, or the second
            where the volatility is a function of past bars.
        chains: how many.
        draws: for each chain. The default is 500 for ``"blocks"``, and up to eight times as many
            until the chains have mixed.
        warmup: sweeps that tune the sampler and are dropped.
    """
    sampler, rng = sampler_for(model, sampler), np.random.default_rng(seed)
    plan, prior = PLANS[sampler].overridden(draws, warmup), prior_of(model, priors)
    space = Space(model, prior, _factor_order(model, priors))
    walkers = start_chains(model, sampler, space, whole_number("chains", chains), rng)
    run = run_chains(walkers, plan, progress)
    params = model.complete(run.table["mean"])
    paths, smoothed = exact_paths(model, params), walkers.sampler.smoothed()
    diagnostics = {"sampler": sampler, **walkers.acceptance()}
    sweeps = min(len(run.draws) // len(walkers.points), plan.warmup) // 10
    return SampledFit(
        model=model,
        params=model._as_series(params),
        remarks=smoothed.remarks,
        **run.fields(smoothed, diagnostics | _evidence(walkers, params, paths.loglik, sweeps)),
        priors=prior.describe(),
        **vars(replace(paths, volatility=paths.volatility.assign(**smoothed.columns))),
    )


def _factor_order(model: StochasticVolatility, priors: Priors) -> tuple[str, str] | None:
    """Two AR(1) factors could swap roles, so h is the more persistent, unless the user's prior decides."""
    chosen = set() if priors is None or isinstance(priors, str) else set(priors)
    names = {parameter.name for parameter in model.free} - (chosen & {"phi2"})
    return ("phi", "phi2") if model.second_factor == "ar1" and {"phi", "phi2"} <= names else None


def _evidence(chains: Chains, params: dict[str, float], loglik: float, sweeps: int) -> dict[str, float]:
    if not len(chains.space.start):
        ordinate, error = 0.0, 0.0
    elif chains.sampler.carries_path:
        ordinate, error = log_ordinate(chains, chains.space.point(params), sweeps)
    else:
        ordinate, error = math.nan, math.nan
    return {"log_marginal_likelihood": loglik - ordinate, "log_marginal_likelihood_error": error}
