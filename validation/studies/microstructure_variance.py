"""The noise model's integrated variance beside the noise-robust realised measures (Dinolov, section 4.1)."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._sampling_errors import root_mean_square, with_error

_TRUTH = {"alpha": -9.0, "phi": 0.99, "tau": 0.05, "rho": -0.5}
_REALISED = ("plain", "two-scale", "kernel")


@dataclass(frozen=True)
class Market:
    """At a price of 100, a typical move is 0.012."""

    xi: float = 0.0
    tick: float = 0.0
    spread: float = 0.0


_MARKETS = {
    "normal noise of one sigma": Market(xi=1.2e-4),
    "normal noise of three sigmas": Market(xi=3.6e-4),
    "rounding to 0.03": Market(tick=0.03),
    "bounce over 0.04, ticks of 0.01": Market(tick=0.01, spread=0.04),
}


def one_day(market: Market, count: int, rng: np.random.Generator) -> dict[str, float]:
    """Each estimate's relative error, and whether the model's 90% interval holds the truth."""
    quotes: dict[str, Any] = {"tick": market.tick, "spread": market.spread}
    frame = est.simulate_ticks(_TRUTH | {"xi": market.xi}, count, seed=rng, **quotes)
    truth, prices = (frame["sigma"] ** 2).sum(), frame["price"]
    with warnings.catch_warnings():  # the variance mixes sooner than the parameters do
        warnings.simplefilter("ignore", est.ConvergenceWarning)
        fit = est.MicrostructureVolatility(prices, **quotes).fit(seed=rng, chains=2, warmup=60, draws=120)
    posterior = fit.integrated_variance.iloc[0]
    estimates = {"model": posterior["mean"]} | {
        m: est.realised_variance(prices, m).iloc[0] for m in _REALISED
    }
    errors = {name: value / truth - 1 for name, value in estimates.items()}
    return errors | {"covered": float(posterior["lower"] < truth < posterior["upper"])}


def summarise(errors: pd.DataFrame) -> pd.DataFrame:
    columns = {name: with_error(root_mean_square, errors[name].to_numpy()) for name in ("model", *_REALISED)}
    for label, name in (("model's bias", "model"), ("coverage", "covered")):
        columns[label] = errors[name].mean(), errors[name].std() / math.sqrt(len(errors))
    return pd.DataFrame(columns, ["ours", "MC error"])


def run(settings: Settings) -> Report:
    days, count = settings.replications(4, 25), settings.size(1000, 2340)
    found = {}
    for number, name in enumerate(settings.size(list(_MARKETS)[::3], list(_MARKETS))):
        experiment, seed = partial(one_day, _MARKETS[name], count), 100 * settings.seed + number
        found[name] = pd.DataFrame(est.replicate(experiment, days, seed=seed, workers=settings.workers))
    pooled = pd.concat(found)
    sizes, total = (pooled**2).mean(skipna=False) ** 0.5, len(pooled)
    table = pd.concat({name: summarise(errors) for name, errors in (found | {"all": pooled}).items()})
    return Report(
        {f"Root mean square relative error, {days} days of {count:,} trades": table.round(3)},
        [
            Check(
                "the model's error over the better robust measure's",
                sizes["model"] / sizes[["two-scale", "kernel"]].min(skipna=False),
                at_most=1 + 1 / math.sqrt(total),
            ),
            Check(
                "coverage of the 90% interval",
                pooled["covered"].mean(),
                at_least=0.9 - 0.9 / math.sqrt(total),
            ),
        ],
    )
