"""Kalman quasi-maximum likelihood, beside the same state-space models in statsmodels."""

from functools import partial

import pandas as pd

import estimators as est
from validation.benchmarks._statsmodels import fit_log_range
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds

_LIKE_THE_SP500 = {"alpha": -4.9, "phi": 0.995, "tau": 0.044, "phi2": 0.9, "tau2": 0.1}


def run(settings: Settings) -> Report:
    bars = est.example_bars("sp500")
    if settings.full:
        bars = est.read_bars(est.simulate_bars(_LIKE_THE_SP500, 10 * len(bars), seed=settings.seed))
    rows, checks = {}, []
    for factors in (1, 2):
        for free in (False, True):
            label = f"{factors} factor{'s' * (factors - 1)}, {'free' if free else 'fixed'} variance"
            jobs = [partial(fit, bars, factors=factors, free_noise=free) for fit in (_ours, fit_log_range)]
            our_top, their_top = (job() for job in jobs)
            ours, theirs = cpu_seconds(*jobs, repeats=settings.size(5, 1), warm_up=False)
            rows[label] = (1e3 * ours, 1e3 * theirs, ours / theirs, our_top - their_top)
            checks.append(Check(f"{label}: time over statsmodels'", ours / theirs, at_most=0.2))
            checks.append(Check(f"{label}: log-likelihood less theirs", our_top - their_top, at_least=-1e-4))
    columns = ["ours, ms", "statsmodels, ms", "ratio", "log-likelihood gained"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    note = (
        "Ours includes the scan for other maxima, robust errors and the predictive density of every return."
    )
    return Report({f"A whole fit to {len(bars):,} bars": table}, checks, [note])


def _ours(bars: est.Bars, *, factors: int, free_noise: bool) -> float:
    model = est.StochasticVolatility(bars, factors=factors, second_factor="ar1" if factors == 2 else "white")
    return model.fit("qmle", measurement_variance="free" if free_noise else None).loglik
