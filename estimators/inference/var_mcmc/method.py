"""``method="mcmc"`` for two assets: run the chains, and gather the result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Params, Seed
from estimators.core.checks import whole_number
from estimators.inference.mcmc.running import Plan, run_chains
from estimators.inference.mcmc.smoothing import Smoothed
from estimators.inference.mcmc.space import Space
from estimators.inference.pair_filter.held import held_paths
from estimators.inference.pair_priors import pair_prior
from estimators.inference.priors import Prior, Priors
from estimators.inference.var_mcmc.chains import GuidedChains
from estimators.inference.var_mcmc.density import JointDensity
from estimators.inference.var_mcmc.sampler import PairSampler
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.results.bivariate_sampled import BivariateSampledFit
from estimators.results.pair_paths import PairPaths

_PLAN = Plan(warmup=150, draws=500, rounds=8)
_HELD_PLAN, _HELD_CHAINS = Plan(warmup=40, draws=250, rounds=1), 4


def fit(
    model: BivariateVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> BivariateSampledFit:
    """Draw from the posterior of the parameters, both volatilities and the correlation.

    Args:
        priors: frozen scipy distributions by parameter name, which override the defaults.
        chains: how many.
        draws: for each chain. The default is 500, and up to eight times as many until the chains have mixed.
        warmup: sweeps that tune the sampler and are dropped. The default is 150.
    """
    plan, prior = _PLAN.overridden(draws, warmup), pair_prior(model, priors)
    walkers = start_chains(model, prior, whole_number("chains", chains), plan, seed)
    run = run_chains(walkers, plan, progress)
    smoothed, (params, remarks) = walkers.sampler.smoothed(), _central(model, run.draws)
    return BivariateSampledFit(
        model=model,
        params=model._as_series(params),
        remarks=remarks + smoothed.remarks,
        **run.fields(smoothed, walkers.acceptance()),
        priors=prior.describe(),
        **vars(_with_smoothed(held_paths(model, params), smoothed)),
    )


def paths_at(model: BivariateVolatility, params: Params) -> PairPaths:
    """The filter and the sampled smoother at fixed parameters. They always draw the same numbers."""
    fixed = {parameter.name: params[parameter.name] for parameter in model.free}
    held = model._with_options(fixed=(model.options["fixed"] or {}) | fixed)
    walkers = start_chains(held, pair_prior(held, None), _HELD_CHAINS, _HELD_PLAN, 0)
    run_chains(walkers, _HELD_PLAN, False)
    return _with_smoothed(held_paths(model, params), walkers.sampler.smoothed())


def start_chains(
    model: BivariateVolatility, prior: Prior, count: int, plan: Plan, seed: Seed
) -> GuidedChains:
    space = Space(model, prior)
    sampler = PairSampler(JointDensity(model), space.values(space.start))
    return GuidedChains(space, sampler, count, plan.warmup, np.random.default_rng(seed))


def _central(model: BivariateVolatility, sample: pd.DataFrame) -> tuple[dict[str, float], tuple[str, ...]]:
    """The posterior mean, unless it is not stationary, as a mean of stationary matrices can fail to be."""
    mean = model.complete(sample.mean())
    if np.isfinite(
        model.dynamics.initial({name: np.array([value]) for name, value in mean.items()})[1]
    ).all():
        return mean, ()
    nearest = sample.loc[(((sample - sample.mean()) / sample.std()) ** 2).sum(axis=1).idxmin()]
    return model.complete(nearest), (
        "the posterior mean is not stationary, so params is the draw nearest to it",
    )


def _with_smoothed(paths: PairPaths, smoothed: Smoothed) -> PairPaths:
    tables = (
        paths.volatility["sigma1"],
        paths.volatility["sigma2"],
        paths.correlation,
        paths.return_covariance,
    )
    sigma1, sigma2, rho, product = (
        table.assign(**{name: values[:, i] for name, values in smoothed.columns.items()})
        for i, table in enumerate(tables)
    )
    volatility = pd.concat({"sigma1": sigma1, "sigma2": sigma2}, axis=1)
    return replace(paths, volatility=volatility, correlation=rho, return_covariance=product)
