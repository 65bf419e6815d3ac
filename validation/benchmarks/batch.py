"""Many tickers on two workers beside one."""

import time
from itertools import islice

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
    rows, tables = {}, {}
    # One worker's time is proportional to the tickers, so the first hundred measure it.
    for workers, chosen in ((1, dict(islice(tickers.items(), 100))), (2, tickers)):
        start = time.perf_counter()
        tables[workers] = est.fit_many(chosen, workers=workers).to_frame()
        rows[workers] = {"tickers": len(chosen), "wall seconds": time.perf_counter() - start}
    table = pd.DataFrame(rows).T.rename_axis("workers")
    rates = table["tickers"] / table["wall seconds"]
    gaps = tables[1]["loglik"] - tables[2]["loglik"][tables[1].index]
    checks = [
        Check("speed on two workers over one", rates[2] / rates[1], at_least=1.7),
        Check("share that converged", tables[2]["converged"].mean(), at_least=1),
        Check("largest difference in loglik", gaps.abs().max(skipna=False), at_most=0),
    ]
    return Report({"Tickers of 2,500 bars": table}, checks)
