"""Many tickers on two workers beside one."""

import time

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_TRUTH = {"alpha": -4.5, "phi": 0.97, "tau": 0.11, "rho": -0.5, "omega": 0.2, "delta": 0.05}


def run(settings: Settings) -> Report:
    count = settings.size(100, 1000)
    tickers = {
        f"T{number}": est.simulate_bars(_TRUTH, 2500, seed=settings.seed + number) for number in range(count)
    }
    est.StochasticVolatility(tickers["T0"]).fit()  # fills the cache of compiled code
    seconds, tables = {}, {}
    for workers in (1, 2):
        start = time.perf_counter()
        tables[workers] = est.fit_many(tickers, workers=workers).to_frame()
        seconds[workers] = time.perf_counter() - start
    return Report(
        {
            f"{count} tickers of 2,500 bars": pd.Series(seconds)
            .rename_axis("workers")
            .to_frame("wall seconds")
        },
        [
            Check("speed on two workers over one", seconds[1] / seconds[2], at_least=1.7),
            Check("share that converged", tables[2]["converged"].mean(), at_least=1),
            Check(
                "largest difference in loglik",
                (tables[1]["loglik"] - tables[2]["loglik"]).abs().max(),
                at_most=0,
            ),
        ],
    )
