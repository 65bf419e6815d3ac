"""``method="mcmc"`` for two assets: run the chains, and gather the result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.arrays import Floats, Params, Seed
from estimators.checks import whole_number
from estimators.inference.mcmc.diagnostics import draws_frame, mixing_problems, posterior_table
from estimators.inference.mcmc.smoothing import Smoothed
from estimators.inference.mcmc.space import Space
from estimators.inference.pair_filter.held import held_paths
from estimators.inference.priors import Prior, Priors
from estimators.inference.var_mcmc.chains import GuidedChains
from estimators.inference.var_mcmc.density import JointDensity
from estimators.inference.var_mcmc.priors import pair_prior
from estimators.inference.var_mcmc.sampler import PairSampler
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.progress import track
from estimators.results.bivariate_sampled import BivariateSampledFit
from estimators.results.pair_paths import PairPaths

_DRAWS, _ROUNDS = 500, 8
_HELD = {"chains": 4, "warmup": 40, "draws": 250}


def fit(
    model: BivariateVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 150,
) -> BivariateSampledFit:
    """Draw from the posterior of the parameters, both volatilities and the correlation.

    Args:
        priors: frozen scipy distributions by parameter name, which override the defaults.
        chains: how many.
        draws: for each chain. The default is 500, and up to eight times as many until the chains have mixed.
        warmup: sweeps that tune the sampler and are dropped.
    """
    draws = None if draws is None else whole_number("draws", draws, 8)
    chains, warmup, prior = (
        whole_number("chains", chains),
        whole_number("warmup", warmup, 0),
        pair_prior(model, priors),
    )
    walkers, sample, table = run_chains(
        model, prior, seed, progress, chains=chains, warmup=warmup, draws=draws
    )
    smoothed, (params, remarks) = walkers.sampler.smoothed(), _central(model, sample)
    diagnostics: dict[str, Any] = {
        "chains": chains,
        "draws": len(sample) // chains,
        "warmup": warmup,
        "largest_r_hat": float(table["r_hat"].max()),
        "least_effective_size": float(table["ess_bulk"].min()),
    }
    return BivariateSampledFit(
        model=model,
        method="mcmc",
        params=model._as_series(params),
        covariance=sample.cov(),
        problems=mixing_problems(table) + smoothed.problems,
        remarks=remarks + smoothed.remarks,
        diagnostics=diagnostics | walkers.acceptance() | smoothed.diagnostics,
        draws=sample,
        posterior=table,
        priors=prior.describe(),
        **vars(_with_smoothed(held_paths(model, params), smoothed)),
    )


def paths_at(model: BivariateVolatility, params: Params) -> PairPaths:
    """The filter and the sampled smoother at fixed parameters. They always draw the same numbers."""
    fixed = {parameter.name: params[parameter.name] for parameter in model.free}
    options: dict[str, Any] = model.options | {"fixed": (model.options["fixed"] or {}) | fixed}
    held = type(model)(*model.data, **options)
    walkers = run_chains(held, pair_prior(held, None), 0, False, **_HELD)[0]
    return _with_smoothed(held_paths(model, params), walkers.sampler.smoothed())


def run_chains(
    model: BivariateVolatility,
    prior: Prior,
    seed: Seed,
    progress: bool,
    *,
    chains: int,
    warmup: int,
    draws: int | None,
) -> tuple[GuidedChains, pd.DataFrame, pd.DataFrame]:
    """The finished chains, their draws and the `posterior_table`."""
    space, history = Space(model, prior), list[Floats]()
    with track("Sampling, sweeps", draws and warmup + draws, show=progress) as advance:
        sampler = PairSampler(JointDensity(model), space.values(space.start))
        walkers = GuidedChains(space, sampler, chains, warmup, np.random.default_rng(seed))
        walkers.warm_up(warmup, advance)
        for _ in range(1 if draws else _ROUNDS):
            walkers.learn(history)
            for _ in range(draws or _DRAWS):
                history.append(walkers.sweep())
                sampler.record(space.values(walkers.points))
                advance(1)
            points = np.stack(history, axis=1)
            sample = draws_frame(space.free_values(points), points.shape[:2])
            if not mixing_problems(table := posterior_table(sample)):
                break
    return walkers, sample, table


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
