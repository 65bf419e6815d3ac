"""``method="mcmc"``: choose a sampler, run its chains, and gather the result."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.arrays import Floats, Seed
from estimators.checks import whole_number
from estimators.inference.exact import exact_paths
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.choice import Plan, plan_for, start_chains
from estimators.inference.mcmc.diagnostics import draws_frame, mixing_problems, posterior_table
from estimators.inference.mcmc.ordinate import log_ordinate
from estimators.inference.mcmc.space import Space
from estimators.inference.priors import Priors, prior_of
from estimators.progress import Advance, track
from estimators.results.sampled import SampledFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


@dataclass(frozen=True)
class _Run:
    draws: pd.DataFrame
    table: pd.DataFrame
    sweeps: int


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
    plan, rng = plan_for(model, sampler), np.random.default_rng(seed)
    if draws is not None:
        plan = replace(plan, draws=whole_number("draws", draws, 8), rounds=1)
    if warmup is not None:
        plan = replace(plan, warmup=whole_number("warmup", warmup, 0))
    prior = prior_of(model, priors)
    space = Space(model, prior, _factor_order(model, priors))
    walkers = start_chains(model, plan, space, whole_number("chains", chains), rng)
    total = plan.warmup + plan.draws if plan.rounds == 1 else None
    with track("Sampling, sweeps", total, show=progress) as advance:
        walkers.warm_up(plan.warmup, advance)
        run = _sample(walkers, plan, advance)
    params = model.complete(run.table["mean"])
    paths, smoothed = exact_paths(model, params), walkers.sampler.smoothed()
    diagnostics = _health(plan, walkers, run) | smoothed.diagnostics
    diagnostics |= _evidence(walkers, params, paths.loglik, min(run.sweeps, plan.warmup) // 10)
    return SampledFit(
        model=model,
        method="mcmc",
        params=model._as_series(params),
        covariance=run.draws.cov(),
        problems=mixing_problems(run.table) + smoothed.problems,
        remarks=smoothed.remarks,
        diagnostics=diagnostics,
        draws=run.draws,
        posterior=run.table,
        priors=prior.describe(),
        **vars(replace(paths, volatility=paths.volatility.assign(**smoothed.columns))),
    )


def _factor_order(model: StochasticVolatility, priors: Priors) -> tuple[str, str] | None:
    """Two AR(1) factors could swap roles, so h is the more persistent, unless the user's prior decides."""
    chosen = set() if priors is None or isinstance(priors, str) else set(priors)
    names = {parameter.name for parameter in model.free} - (chosen & {"phi2"})
    return ("phi", "phi2") if model.second_factor == "ar1" and {"phi", "phi2"} <= names else None


def _sample(chains: Chains, plan: Plan, advance: Advance) -> _Run:
    history: list[Floats] = []
    for _ in range(plan.rounds):
        chains.learn(history)  # a posterior that needs another round is one that the proposal fits badly
        for _ in range(plan.draws):
            history.append(chains.sweep())
            chains.sampler.record(chains.space.values(chains.points))
            advance(1)
        points = np.stack(history, axis=1)
        draws = draws_frame(chains.space.free_values(points), points.shape[:2])
        table = posterior_table(draws)
        if not mixing_problems(table):
            break
    return _Run(draws, table, len(history))


def _health(plan: Plan, chains: Chains, run: _Run) -> dict[str, Any]:
    return {
        "sampler": plan.name,
        "chains": len(chains.points),
        "draws": run.sweeps,
        "warmup": plan.warmup,
        "largest_r_hat": float(run.table["r_hat"].max()),
        "least_effective_size": float(run.table["ess_bulk"].min()),
        **chains.acceptance(),
    }


def _evidence(chains: Chains, params: dict[str, float], loglik: float, sweeps: int) -> dict[str, float]:
    if not len(chains.space.start):
        ordinate, error = 0.0, 0.0
    elif chains.sampler.carries_path:
        ordinate, error = log_ordinate(chains, chains.space.point(params), sweeps)
    else:
        ordinate, error = math.nan, math.nan
    return {"log_marginal_likelihood": loglik - ordinate, "log_marginal_likelihood_error": error}
