"""The noise model beside the realised measures on real trades, at three sampling intervals."""

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

FILES = {"ticks_ES_2013.csv": "trades in E-mini S&P 500 futures, with a time and a price in each row"}


def run(settings: Settings) -> Report:
    assert settings.data is not None
    ticks = est.read_ticks(settings.data / next(iter(FILES)))
    # A realised measure counts the move over a pause, and the model does not. So take one unbroken session.
    sessions = (ticks.index.to_series().diff() > pd.Timedelta("30min")).cumsum()
    ticks = ticks[sessions == sessions.mode().iloc[0]]
    rows, checks = {}, []
    for every in settings.size(("1min",), ("10s", "30s", "1min")):
        model = est.MicrostructureVolatility(ticks, every=every, period=None)
        fit = model.fit(seed=settings.seed, draws=settings.size(300, None))
        posterior = fit.integrated_variance.iloc[0]
        realised = {
            method: est.realised_variance(ticks, method, period=None, every=every).iloc[0]
            for method in ("plain", "two-scale", "kernel")
        }
        rows[every] = {
            name: 1e6 * value for name, value in {**posterior[["mean", "lower", "upper"]], **realised}.items()
        }
        rows[every] |= {
            "xi / prior mean": fit.params["xi"] / model.quoted_noise,
            "r_hat": fit.posterior["r_hat"].max(),
        }
        checks.append(
            Check(f"{every}: model over realised kernel", posterior["mean"] / realised["kernel"], 0.7, 1.4)
        )
    return Report(
        {"Integrated variance of the longest session, times 1e6": pd.DataFrame(rows).T.round(3)}, checks
    )
