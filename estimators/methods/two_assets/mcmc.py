"""Markov chain Monte Carlo for two volatilities and their correlation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.components.pair_space import OFFSETS_REFUSAL, PairStateSpace
from estimators.components.priors import Priors, pair_prior
from estimators.core.arrays import Params, Seed
from estimators.core.checks import whole_number
from estimators.core.priors import Prior
from estimators.filters.pair_paths import PairPaths, as_fields
from estimators.methods.estimates import Draws, Estimates, Smoothed, sampled_estimates
from estimators.methods.two_assets import liu_west
from estimators.methods.two_assets.path_density import JointDensity
from estimators.methods.two_assets.sampler import PairSampler, SurrogateChains
from estimators.numerics.metropolis import Coordinates, RecordedChains
from estimators.numerics.sampling import Plan, run_until_mixed
from fokkerplanck.compiled import one_blas_thread

_PLAN = Plan(warmup=150, draws=500, rounds=16)
_SMOOTHING_PLAN, _SMOOTHING_CHAINS = Plan(warmup=40, draws=250, rounds=1), 4  # where only the path moves


def refusal(space: PairStateSpace) -> str | None:
    return OFFSETS_REFUSAL if space.has_offsets else None


def fit(
    space: PairStateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> Estimates:
    """Draw from the posterior of the parameters, both volatilities and the correlation.

    Parameters
    ----------
    priors
        Frozen scipy distributions by parameter name, which override the defaults.
    chains
        The number of chains.
    draws
        The draws in each chain. The default is 500, and repeated up to 16 times until the chains have mixed.
    warmup
        Sweeps that tune the sampler and are dropped. The default is 150.
    """
    plan, prior = _PLAN.overridden(draws, warmup), pair_prior(space, priors)
    run, sampler = start_chains(space, prior, whole_number("chains", chains), plan, seed)
    unmixed = run_until_mixed(run, plan, progress)
    sample = Draws(draws=run.draws(), posterior=run.table(), priors=prior.describe())
    smoothed = sampler.smoothed()
    params, remarks = _central(space, sample.draws)
    paths, rates = _with_smoothed(liu_west.paths_at(space, params), smoothed), run.chains.acceptance()
    found = sampled_estimates(
        space.as_series(params), paths.loglik, sample, plan.warmup, unmixed, smoothed, rates, paths
    )
    return replace(found, remarks=remarks + found.remarks)


def paths_at(space: PairStateSpace, params: Params) -> PairPaths:
    """The filter and the sampled smoother at fixed parameters. They always draw the same numbers."""
    known = replace(space, fixed=space.as_series(params).to_dict())
    with one_blas_thread():
        run, sampler = start_chains(known, pair_prior(known, None), _SMOOTHING_CHAINS, _SMOOTHING_PLAN, 0)
        run_until_mixed(run, _SMOOTHING_PLAN, False)
    return _with_smoothed(liu_west.paths_at(space, params), sampler.smoothed())


def start_chains(
    space: PairStateSpace, prior: Prior, count: int, plan: Plan, seed: Seed
) -> tuple[RecordedChains, PairSampler]:
    coordinates = Coordinates(space, prior)
    sampler = PairSampler(JointDensity(space), coordinates.values(coordinates.start))
    chains = SurrogateChains(coordinates, sampler, count, plan.warmup, np.random.default_rng(seed))
    return RecordedChains(chains, sampler.record), sampler


def _central(space: PairStateSpace, sample: pd.DataFrame) -> tuple[dict[str, float], tuple[str, ...]]:
    """The posterior mean, unless it is not stationary, as a mean of stationary matrices can fail to be."""
    mean = space.complete(sample.mean())
    as_arrays = {name: np.array([value]) for name, value in mean.items()}  # floats would be refused
    if np.isfinite(space.dynamics.initial(as_arrays)[1]).all():
        return mean, ()
    nearest = sample.loc[(((sample - sample.mean()) / sample.std()) ** 2).sum(axis=1).idxmin()]
    remark = "the posterior mean is not stationary, so params is the draw nearest to it"
    return space.complete(nearest), (remark,)


def _with_smoothed(paths: PairPaths, smoothed: Smoothed) -> PairPaths:
    tables = (
        table.assign(**{name: values[:, i] for name, values in smoothed.columns.items()})
        for i, table in enumerate([*paths._tables().values(), pd.DataFrame(paths._hedge_ratios)])
    )
    return replace(paths, **as_fields(*tables))
