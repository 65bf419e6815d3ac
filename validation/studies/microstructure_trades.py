"""The noise model beside the realised measures on real trades, at three sampling intervals."""

from functools import partial

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Difference, Report, Settings

FILES = {"ticks_ES_2013.csv": "trades in E-mini S&P 500 futures, with a time and a price in each row"}

_REPLICAS = (200, 1000)  # quick and full
_NOTE = (
    "With independent noise only neighbouring returns covary, so the model should be near 'one lag': the sum "
    "of squares plus twice the sum of neighbours' products. The kernel counts further lags too. The replicas "
    "have the fitted volatility path, and either the fitted normal noise or trades at the ticks on either "
    "side of the price. They show how far the two measures part for those reasons alone."
)
_LAGS = Difference(
    "The model takes the noise as independent, but this session's returns go on reverting at longer lags, "
    "which the kernel counts.",
    0.7,
    1.6,
)


def sampled(ticks: pd.Series, every: str) -> pd.Series:
    """The last trade in each span, as the model takes them."""
    return ticks.groupby(pd.DatetimeIndex(ticks.index).ceil(every)).tail(1)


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
    quoted = tick * (np.floor(efficient / tick) + rng.integers(2, size=len(efficient)))
    noisy = efficient * np.exp(rng.normal(0, xi, len(efficient)))
    return {"normal noise": lag_ratio(noisy), "bid and ask": lag_ratio(quoted)}


def lag_table(ticks: pd.Series, every: str, fit: est.MicrostructureFit, settings: Settings) -> pd.DataFrame:
    """`lag_ratio` of the trades, beside that of replicas of the fit."""
    prices, tick = sampled(ticks, every), np.diff(np.unique(ticks)).min()
    lengths = (prices.index[1:] - prices.index[:-1]) / pd.Timedelta(every)
    sds = fit.volatility["smoothed"].to_numpy() * np.sqrt(lengths.to_numpy())
    sds *= np.sqrt(fit.integrated_variance["mean"].iloc[0]) / np.linalg.norm(sds)
    experiment = partial(replica, sds, prices.iloc[0], fit.params["xi"], tick)
    count, seen = settings.replications(*_REPLICAS), lag_ratio(prices.to_numpy())
    found = pd.DataFrame(est.replicate(experiment, count, seed=settings.seed, workers=settings.workers))
    columns = {"replicas": found.mean(), "their sd": found.std(), "share above": (found > seen).mean()}
    return pd.DataFrame({"these trades": seen, **columns})


def run(settings: Settings) -> Report:
    assert settings.data is not None
    ticks = est.read_ticks(settings.data / next(iter(FILES)))
    # A realised measure counts the move over a pause, and the model does not. So take one unbroken session.
    sessions = (ticks.index.to_series().diff() > pd.Timedelta("30min")).cumsum()
    ticks = ticks[sessions == sessions.mode().iloc[0]]
    variances, ratios, checks = {}, {}, []
    for every in settings.size(("1min",), ("10s", "30s", "1min")):
        model = est.MicrostructureVolatility(ticks, every=every, period=None)
        fit = model.fit(seed=settings.seed, draws=settings.size(300, None))
        found = fit.integrated_variance.iloc[0][["mean", "lower", "upper"]].to_dict()
        found["one lag"] = one_lag(sampled(ticks, every).to_numpy())
        for method in ("plain", "two-scale", "kernel"):
            found[method] = est.realised_variance(ticks, method, period=None, every=every).item()
        variances[every] = {name: 1e6 * value for name, value in found.items()}
        variances[every]["r_hat"] = fit.posterior["r_hat"].max()
        ratios[every] = lag_table(ticks, every, fit, settings)
        checks += [
            Check(f"{every}: model over one lag", found["mean"] / found["one lag"], 0.9, 1.1),
            Check(f"{every}: model over realised kernel", found["mean"] / found["kernel"], 0.7, 1.4, _LAGS),
        ]
    count = settings.replications(*_REPLICAS)
    tables = {
        "Integrated variance of the longest session, times 1e6": pd.DataFrame(variances).T.round(3),
        f"One lag over the kernel, beside {count:,} replicas": pd.concat(ratios).round(3),
    }
    return Report(tables, checks, [_NOTE])
