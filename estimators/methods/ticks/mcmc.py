"""The Gibbs sampler of noisy prices, and what it gathers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from estimators.components.priors import Priors, prior_of
from estimators.components.ticks import TickSpace
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.core.priors import Distribution, Prior
from estimators.methods.estimates import Draws, Estimates, sampled_estimates
from estimators.methods.one_asset.samplers import PathRecord
from estimators.methods.ticks.latent import DynamicsStage, Latent, LeverageStage, PathStage
from estimators.numerics.metropolis import Chains, Coordinates
from estimators.numerics.mixture import StudentMixture
from estimators.numerics.sampling import Plan, draws_frame, posterior_table, run_until_mixed

_PLAN = Plan(warmup=300, draws=500, rounds=8)
_NOISE_DOUBT = 0.25  # the prior sd of xi, as a share of what the quotes suggest
_LEAST_OF_ROUNDING = 0.8  # xi cannot be much below what rounding alone makes
_FAR_FROM_PRIOR = 0.001  # a tail probability that deserves a remark


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TickPaths:
    """What the sampler says of the prices."""

    volatility: pd.DataFrame
    """Sigma per ordinary bar, by the time at which each bar ends: ``smoothed``, with a 90% interval."""
    efficient_price: pd.Series
    """The price without its noise, at the same times."""
    integrated_variance: pd.DataFrame
    """The sum of sigma^2 length over each period: a row for each, with the columns of ``posterior``."""
    integrated_variance_draws: pd.DataFrame
    """A column for each period, indexed as ``draws`` is."""


def fit(
    space: TickSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> Estimates:
    """Draw from the posterior.

    `MicrostructureVolatility.fit` describes the options.
    """
    plan, laws = _PLAN.overridden(draws, warmup), _default_laws(space)
    prior = prior_of(space, priors, defaults=laws)
    gibbs = Gibbs(space, prior, whole_number("chains", chains), np.random.default_rng(seed))
    unmixed = run_until_mixed(gibbs, plan, progress)
    (values, variances), smoothed, prices = gibbs.frames(), gibbs.record.smoothed(), space.bars.prices
    sample = Draws(draws=values, posterior=posterior_table(values), priors=prior.describe())
    paths = TickPaths(
        volatility=pd.DataFrame(smoothed.columns, prices.index).drop(columns="persistent"),
        efficient_price=(prices * np.exp(-gibbs.mean_noise())).rename("efficient_price"),
        integrated_variance=posterior_table(variances),
        integrated_variance_draws=variances,
    )
    params = space.as_series(space.complete(sample.posterior["mean"]))
    found = sampled_estimates(
        params, math.nan, sample, plan.warmup, unmixed, smoothed, gibbs.acceptance(), paths
    )
    laws |= dict(priors if isinstance(priors, Mapping) else {})
    return replace(found, remarks=_remarks(laws, sample.posterior))


class Gibbs:
    """k chains, as a `Sampling`. Each stage of a sweep has Metropolis chains of its own."""

    windows: tuple[float, ...] = (0.1, 0.25, 0.5, 1.0)  # the first is short, since the path starts flat

    def __init__(self, space: TickSpace, prior: Prior, count: int, rng: np.random.Generator) -> None:
        starts = space.complete({p.name: p.start for p in prior.parameters})
        self.latent = Latent(space.bars, starts, count)
        self.path_stage = PathStage(self.latent)
        self._stages: list[Chains] = []
        for stage in (DynamicsStage(self.latent), self.path_stage, LeverageStage(self.latent)):
            variance = 4 / len(space.bars) if stage is self.path_stage else 0.1
            own = Coordinates(space, prior.only(stage.names))
            proposal = StudentMixture.around(own.start, variance * np.eye(len(own.start)))
            self._stages.append(chains := Chains(own, stage, proposal, count, rng))
            self.latent.params |= own.free_values(chains.points)
        self._history: list[list[Floats]] = []
        self._path_sum, self._paths = np.zeros(len(space.bars)), 0
        periods, self._names = space.bars.periods, space.free_names
        self._starts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
        self._periods = periods[self._starts].rename("period")
        self._draws: list[Floats] = []
        self.record, self._noise_sum = PathRecord(), np.zeros(len(periods))

    def sweep(self, tuning: bool = False) -> None:
        for chains in self._stages:
            self.latent.params |= chains.coordinates.free_values(chains.sweep(tuning))
        self._history.append([chains.points for chains in self._stages])
        self._path_sum += self.latent.path.mean(axis=0)
        self._paths += 1

    def tune(self) -> None:
        self.sweep(tuning=True)

    def learn(self, tuning: bool) -> None:
        if not tuning and not self._draws:
            self.path_stage.rates.clear()
        if self._paths:
            for number, chains in enumerate(self._stages):
                chains.learn([points[number] for points in self._history[len(self._history) // 4 :]])
            self.latent.recentre(self._path_sum / self._paths)
            self._path_sum, self._paths = np.zeros_like(self._path_sum), 0

    def draw(self) -> None:
        self.sweep()
        latent = self.latent
        variances = np.add.reduceat(np.exp(2 * latent.path) * latent.bars.length, self._starts, axis=1)
        self._draws.append(np.vstack([*(latent.params[name] for name in self._names), variances.T]))
        self._noise_sum += latent.noise.mean(axis=0)
        self.record.add(latent.path, latent.path)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The draws of the parameters, and of each period's integrated variance."""
        values, count = np.stack(self._draws, axis=2), len(self._names)
        shape = values.shape[1], values.shape[2]
        variances = draws_frame({str(i): own for i, own in enumerate(values[count:])}, shape)
        sample = draws_frame(dict(zip(self._names, values[:count], strict=True)), shape)
        return sample, variances.set_axis(self._periods, axis=1)

    def table(self) -> pd.DataFrame:
        parameters, variances = map(posterior_table, self.frames())
        return pd.concat([parameters, variances.rename(index="the integrated variance of {}".format)])

    def mean_noise(self) -> Floats:
        return self._noise_sum / len(self._draws)

    def acceptance(self) -> dict[str, float]:
        """Of the path's moves, and of those of the volatility's parameters."""
        return {"path_acceptance": float(np.mean(self.path_stage.rates)), **self._stages[0].acceptance()}


def _default_laws(space: TickSpace) -> dict[str, Distribution]:
    """Where they differ from those for bars."""
    size = math.sqrt(np.mean(space.bars.returns**2))
    return {
        "alpha": stats.norm(-8, 3),
        "phi": stats.beta(10, 0.7),
        "tau": stats.gamma(1.5, scale=0.08),
        "xi": _quoted_law(space) if space.quoted_noise else stats.halfnorm(scale=size),
        "mu": stats.norm(0, size),
    }


def _quoted_law(space: TickSpace) -> Distribution:
    """A gamma law with a floor: repeated prices would otherwise drive both xi and some sigmas to 0."""
    floor, sd = _LEAST_OF_ROUNDING * space.rounding_noise, _NOISE_DOUBT * space.quoted_noise
    rest = space.quoted_noise - floor
    return stats.gamma((rest / sd) ** 2, loc=floor, scale=sd**2 / rest)


def _remarks(laws: Mapping[str, Distribution], table: pd.DataFrame) -> tuple[str, ...]:
    if "xi" not in table.index:
        return ()
    xi, law = table["mean"]["xi"], laws["xi"]
    if min(law.cdf(xi), law.sf(xi)) >= _FAR_FROM_PRIOR:
        return ()
    return (f"xi is {xi / law.median():.2g} times what its prior expects; check tick and spread",)
