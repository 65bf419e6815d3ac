"""The noise model beside the realised measures on real trades, at three sampling intervals."""

from functools import partial

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

FILES = {"ticks_ES_2013.csv": "trades in E-mini S&P 500 futures, with a time and a price in each row"}

_NOTE = (
    "With independent noise only neighbouring returns covary, so the model should be near 'one lag': the sum "
    "of squares plus twice the sum of neighbours' products. The kernel counts further lags too. The replicas "
    "have the fitted volatility path, and either the fitted normal noise or trades at the ticks on either "
    "side of the price. They show how far the two measures part for those reasons alone."
)


def one_lag(prices: np.ndarray) -> float:
    returns = np.diff(np.log(prices))
    return float(returns @ returns + 2 * returns[1:] @ returns[:-1])


def lag_ratio(prices: np.ndarray) -> float:
    return one_lag(prices) / est.realised_variance(prices, "kernel").item()


def replica(
    sds: np.ndarray, price: float, xi: float, tick: float, rng: np.random.Generator
) -> dict[str, float]:
    """`lag_ratio` of a random walk with steps of these sds, under each kind of noise."""
    efficient = price * np.exp(np.append(0, np.cumsum(rng.normal(0, sds))))
    quoted = tick * (np.floor(efficient / tick) + rng.integers(2, size=len(efficient))) if tick else efficient
    noisy = efficient * np.exp(rng.normal(0, xi, len(efficient)))
    return {"normal noise": lag_ratio(noisy), "bid and ask": lag_ratio(quoted)}


def run(settings: Settings) -> Report:
    assert settings.data is not None
    ticks = est.read_ticks(settings.data / next(iter(FILES)))
    # A realised measure counts the move over a pause, and the model does not. So take one unbroken session.
    sessions = (ticks.index.to_series().diff() > pd.Timedelta("30min")).cumsum()
    ticks = ticks[sessions == sessions.mode().iloc[0]]
    count, variances, ratios, checks = settings.replications(200, 1000), {}, {}, []
    for every in settings.size(("1min",), ("10s", "30s", "1min")):
        model = est.MicrostructureVolatility(ticks, every=every, period=None)
        fit = model.fit(seed=settings.seed, draws=settings.size(300, None))
        posterior, prices = fit.integrated_variance.iloc[0], model.bars.prices.to_numpy()
        realised = {
            method: est.realised_variance(ticks, method, period=None, every=every).iloc[0]
            for method in ("plain", "two-scale", "kernel")
        }
        found = {**posterior[["mean", "lower", "upper"]], "one lag": one_lag(prices), **realised}
        variances[every] = {name: 1e6 * value for name, value in found.items()}
        variances[every] |= {"xi / prior mean": fit.params["xi"] / model.quoted_noise}
        variances[every] |= {"r_hat": fit.posterior["r_hat"].max()}
        sds = fit.volatility["smoothed"].to_numpy() * np.sqrt(model.bars.length)
        sds *= np.sqrt(posterior["mean"]) / np.linalg.norm(sds)
        experiment = partial(replica, sds, prices[0], fit.params["xi"], model.quotes.tick)
        replicas = pd.DataFrame(
            est.replicate(experiment, count, seed=settings.seed, workers=settings.workers)
        )
        seen = lag_ratio(prices)
        for kind, values in replicas.items():
            summary = {
                "replicas": values.mean(),
                "their sd": values.std(),
                "share above": (values > seen).mean(),
            }
            ratios[every, kind] = {"these trades": seen} | summary
        over_kernel = posterior["mean"] / realised["kernel"]
        checks.append(Check(f"{every}: model over realised kernel", over_kernel, 0.7, 1.4))
    tables = {
        "Integrated variance of the longest session, times 1e6": pd.DataFrame(variances).T.round(3),
        f"One lag over the kernel, beside {count:,} replicas": pd.DataFrame(ratios).T.round(3),
    }
    return Report(tables, checks, [_NOTE])
