"""ter Horst et al., sections 6.2 and 6.3: the weekly S&P 500 and daily Google fits."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._ter_horst import WEEKLY, paper_model, weekly_bars

FILES = WEEKLY | {"backtesting_GOOG.csv": "daily Google bars that cover 19 August 2004 to 24 December 2009"}

_MEDIAN = "median volatility"
_SUMMARY = ["mean", "lower", "upper"]
_SDS_IN_INTERVAL = 3.29
_RUNS, _PARTICLES = (2, 4), (4000, 20_000)  # quick and full
# The posterior mean and a 90% interval. The paper prints no numbers for Google.
_PUBLISHED = {
    ("S&P 500", "EXSV", _MEDIAN): (0.1546, 0.1510, 0.1670),
    ("S&P 500", "EXSV", "phi"): (0.8935, 0.8832, 0.9134),
    ("S&P 500", "STSV", "phi"): (0.9690, 0.9245, 0.9873),
}
_NOTE = (
    "EXSV reads the whole bar, and STSV the close. "
    "Posterior means and 90% intervals after the last bar, under the paper's priors; the median volatility "
    "is per year. The paper has one run of 100,000 particles, and no anchoring. 'error' is the Monte Carlo "
    "error of our mean. The paper's prices are not public, so its distance from the MCMC is in units of the "
    "two posterior sds together."
)


def last_posterior(
    bars: est.Bars, name: str, particles: int, anchor: bool, rng: np.random.Generator
) -> pd.Series:
    # Whether a filter has lost its way shows beside the MCMC.
    with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
        model = paper_model(bars, name)
        fit: Any = model.fit("liu-west", rng, particles=particles, priors="ter-horst", anchor=anchor)
    return fit.parameter_paths.iloc[-1]


def posteriors(bars: est.Bars, name: str, per_year: int, settings: Settings) -> pd.DataFrame:
    """By parameter and method."""
    sampled: Any = paper_model(bars, name).fit("mcmc", settings.seed, priors="ter-horst")
    count, particles, runs = settings.replications(*_RUNS), settings.size(*_PARTICLES), {}
    for method, anchor in settings.size({"filter": True}, {"filter": True, "unanchored": False}).items():
        experiment = partial(last_posterior, bars, name, particles, anchor)
        runs[method] = pd.DataFrame(
            est.replicate(experiment, count, seed=settings.seed, workers=settings.workers)
        )
    rows = {}
    for label, key in ((_MEDIAN, "alpha"), ("phi", "phi"), ("tau", "tau")):
        rows[label, "MCMC"] = sampled.posterior.loc[key, [*_SUMMARY, "mcse"]].tolist()
        for method, last in runs.items():
            rows[label, method] = [*last[[key, f"{key}_lower", f"{key}_upper"]].mean(), last[key].sem()]
    table = pd.DataFrame(rows, [*_SUMMARY, "error"]).T
    levels = table.index.get_level_values(0) == _MEDIAN
    table.loc[levels, _SUMMARY] = np.exp(table.loc[levels, _SUMMARY]) * math.sqrt(per_year)
    table.loc[levels, "error"] *= table.loc[levels, "mean"]
    return table


def run(settings: Settings) -> Report:
    assert settings.data is not None
    google = est.read_bars(settings.data / "backtesting_GOOG.csv")["2004-08-19":"2009-12-24"]
    series = {"S&P 500": (weekly_bars(settings.data), 52), "Google": (google, 252)}
    ours = pd.concat(
        {
            (label, name): posteriors(bars, name, per_year, settings)
            for label, (bars, per_year) in series.items()
            for name in ("EXSV", "STSV")
        }
    )
    paper = pd.DataFrame({(*key, "paper"): values for key, values in _PUBLISHED.items()}, _SUMMARY).T
    table = pd.concat([ours, paper]).sort_index()
    mean, sd = table["mean"].to_dict(), ((table["upper"] - table["lower"]) / _SDS_IN_INTERVAL).to_dict()
    table["sds from MCMC"] = [(mean[key] - mean[*key[:3], "MCMC"]) / sd[*key[:3], "MCMC"] for key in mean]
    anchored = table["sds from MCMC"].xs("filter", level=-1).abs().max(skipna=False)
    checks = [Check("the filter's largest gap from the MCMC, in its sds", anchored, at_most=1.5)]
    for label in series:
        gap = mean[label, "STSV", "phi", "filter"] - mean[label, "EXSV", "phi", "filter"]
        checks.append(Check(f"{label}: phi from closes minus phi from whole bars", gap, at_least=0))
    for key in _PUBLISHED:
        distance = (mean[*key, "MCMC"] - mean[*key, "paper"]) / math.hypot(
            sd[*key, "MCMC"], sd[*key, "paper"]
        )
        checks.append(Check(f"{', '.join(key)}: distance from the paper", distance, -3, 3))
    title = f"{settings.replications(*_RUNS)} runs of {settings.size(*_PARTICLES):,} particles"
    return Report({title: table.round(4)}, checks, [_NOTE])
