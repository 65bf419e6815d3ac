"""Run the chains for noisy prices, and gather the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.core.progress import track
from estimators.inference.mcmc.diagnostics import draws_frame, mixing_problems, posterior_table
from estimators.inference.mcmc.running import Plan, Run
from estimators.inference.microstructure.gibbs import Gibbs
from estimators.inference.microstructure.latent import Latent
from estimators.inference.priors import Priors, prior_of
from estimators.models.microstructure import MicrostructureVolatility
from estimators.results.microstructure import MicrostructureFit

_PLAN = Plan(warmup=300, draws=500, rounds=8)
_NOISE_DOUBT = 0.25
_LEAST_OF_ROUNDING = 0.8
_FAR_FROM_PRIOR = 0.001


def fit(
    model: MicrostructureVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    priors: Priors = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
) -> MicrostructureFit:
    """Draw from the posterior.

    Args:
        priors: frozen scipy distributions by parameter name, which override the defaults.
        chains: how many.
        draws: for each chain. The default is 500, and up to eight times as many until the chains have mixed.
        warmup: sweeps that tune the sampler and are dropped. The default is 300.
    """
    plan, laws = _PLAN.overridden(draws, warmup), _default_laws(model)
    prior = prior_of(model, priors, defaults=laws)
    gibbs, tally = (
        Gibbs(model, prior, whole_number("chains", chains), np.random.default_rng(seed)),
        _Tally(model),
    )
    with track("Sampling, sweeps", plan.total, show=progress) as advance:
        gibbs.warm_up(plan.warmup, advance)
        for _ in range(plan.rounds):
            gibbs.learn()
            for _ in range(plan.draws):
                gibbs.sweep()
                gibbs.path_stage.record({})
                tally.add(gibbs.latent)
                advance(1)
            sample, variances = tally.frames()
            table, integrated = posterior_table(sample), posterior_table(variances)
            named = integrated.rename(index="the integrated variance of {}".format)
            if not (problems := mixing_problems(pd.concat([table, named]))):
                break
    smoothed, prices = gibbs.path_stage.smoothed(), model._bars.prices
    return MicrostructureFit(
        model=model,
        params=model._as_series(model.complete(table["mean"])),
        loglik=math.nan,
        remarks=_remarks(laws | dict(priors if isinstance(priors, Mapping) else {}), table),
        priors=prior.describe(),
        **Run(sample, table, plan.warmup, problems).fields(smoothed, gibbs.acceptance()),
        volatility=pd.DataFrame(smoothed.columns, prices.index).drop(columns="persistent"),
        efficient_price=(prices * np.exp(-tally.noise / tally.sweeps)).rename("efficient_price"),
        integrated_variance=integrated,
        integrated_variance_draws=variances,
    )


class _Tally:
    """The draws of the parameters and of the integrated variances, and the sum of those of the noise."""

    def __init__(self, model: MicrostructureVolatility) -> None:
        periods, self._names = model._bars.periods, [parameter.name for parameter in model.free]
        self._starts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
        self._periods = periods[self._starts].rename("period")
        self._rows: list[Floats] = []
        self.noise, self.sweeps = np.zeros(len(periods)), 0

    def add(self, latent: Latent) -> None:
        variances = np.add.reduceat(np.exp(2 * latent.path) * latent.bars.length, self._starts, axis=1)
        self._rows.append(np.vstack([*(latent.params[name] for name in self._names), variances.T]))
        self.noise += latent.noise.mean(axis=0)
        self.sweeps += 1

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        values, count = np.stack(self._rows, axis=2), len(self._names)
        shape = values.shape[1], values.shape[2]
        variances = draws_frame({str(i): own for i, own in enumerate(values[count:])}, shape)
        sample = draws_frame(dict(zip(self._names, values[:count], strict=True)), shape)
        return sample, variances.set_axis(self._periods, axis=1)


def _default_laws(model: MicrostructureVolatility) -> dict[str, Any]:
    """Where they differ from those for bars."""
    size = math.sqrt(np.mean(model._bars.returns**2))
    return {
        "alpha": stats.norm(-8, 3),
        "phi": stats.beta(10, 0.7),
        "tau": stats.gamma(1.5, scale=0.08),
        "xi": _quoted_law(model) if model.quoted_noise else stats.halfnorm(scale=size),
        "mu": stats.norm(0, size),
    }


def _quoted_law(model: MicrostructureVolatility) -> Any:
    """A gamma law with a floor: repeated prices would otherwise drive both xi and some sigmas to 0."""
    floor, sd = _LEAST_OF_ROUNDING * model._rounding_noise, _NOISE_DOUBT * model.quoted_noise
    rest = model.quoted_noise - floor
    return stats.gamma((rest / sd) ** 2, loc=floor, scale=sd**2 / rest)


def _remarks(laws: Mapping[str, Any], table: pd.DataFrame) -> tuple[str, ...]:
    if "xi" not in table.index:
        return ()
    xi, law = table["mean"]["xi"], laws["xi"]
    far = min(law.cdf(xi), law.sf(xi)) < _FAR_FROM_PRIOR
    return (f"xi is {xi / law.median():.2g} times what its prior expects; check tick and spread",) * int(far)
