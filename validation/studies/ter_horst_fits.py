"""ter Horst et al., sections 6.2 and 6.3: the weekly S&P 500 and daily Google fits."""

import math
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._ter_horst import WEEKLY, paper_model, weekly_bars

FILES = WEEKLY | {"backtesting_GOOG.csv": "daily Google bars that cover 19 August 2004 to 24 December 2009"}

_MEDIAN = "annual median volatility"
# The posterior mean and a 90% interval. The paper prints no numbers for Google.
_PUBLISHED = {
    ("S&P 500", "EXSV", _MEDIAN): (0.1546, 0.1510, 0.1670),
    ("S&P 500", "EXSV", "phi"): (0.8935, 0.8832, 0.9134),
    ("S&P 500", "STSV", "phi"): (0.9690, 0.9245, 0.9873),
}


def estimates(model: est.StochasticVolatility, per_year: int, particles: int, seeds: range) -> pd.DataFrame:
    """The last posterior, averaged over seeds, beside the maximum likelihood."""
    fits: list[Any] = [
        model.fit("liu-west", seed=seed, particles=particles, priors="ter-horst") for seed in seeds
    ]
    last, best = pd.DataFrame([fit.parameter_paths.iloc[-1] for fit in fits]), model.fit()
    last[["alpha", "alpha_lower", "alpha_upper"]] = np.exp(last.filter(like="alpha")) * math.sqrt(per_year)
    level = math.exp(best.params["alpha"]) * math.sqrt(per_year)
    rows = {
        label: (
            *last[[name, f"{name}_lower", f"{name}_upper"]].mean(),
            last[name].sem(),
            value,
            slope * best.standard_errors[name],
        )
        for label, name, value, slope in (
            (_MEDIAN, "alpha", level, level),
            ("phi", "phi", best.params["phi"], 1),
            ("tau", "tau", best.params["tau"], 1),
        )
    }
    return pd.DataFrame(rows, ["ours", "5%", "95%", "MC error", "MLE", "its error"]).T


def run(settings: Settings) -> Report:
    assert settings.data is not None
    particles, runs = settings.size((4000, 2), (100_000, 5))
    google = est.read_bars(settings.data / "backtesting_GOOG.csv")["2004-08-19":"2009-12-24"]
    series = {"S&P 500": (weekly_bars(settings.data), 52), "Google": (google, 252)}
    seeds = range(settings.seed, settings.seed + runs)
    ours = pd.concat(
        {
            (label, name): estimates(paper_model(bars, name), per_year, particles, seeds)
            for label, (bars, per_year) in series.items()
            for name in ("EXSV", "STSV")
        }
    )
    paper = pd.DataFrame(_PUBLISHED, ["paper", "paper 5%", "paper 95%"]).T.reindex(ours.index)
    report = Report({f"{runs} runs of {particles:,} particles": pd.concat([paper, ours], axis=1).round(4)})
    mean = ours["ours"].to_dict()
    for label in series:
        gap = mean[label, "STSV", "phi"] - mean[label, "EXSV", "phi"]
        report.checks.append(Check(f"{label}: phi from closes minus phi from whole bars", gap, at_least=0))
    for key, (published, *_) in _PUBLISHED.items():
        report.checks.append(Check(", ".join(key), mean[key], published - 0.03, published + 0.03))
    report.notes.append(
        "The paper's prices are not public, and vendors' highs and lows differ, so the checks allow 0.03. "
        "Its EXSV intervals are less than half as wide as the exact likelihood's standard errors imply, "
        "which is what a Liu-West cloud does when nothing anchors it."
    )
    return report
