"""Diffusions fitted to simulated bars of 200 trades: bias, coverage, and the gain over closes."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import binom

import estimators as est
from validation.report import Check, Report, Settings

_TRADES, _COVERAGE = 200, 0.9
_CLOSES, _BARS, _KNOWN = "closes", "bars", "bars, trades given"
_FITS: dict[str, dict[str, Any]] = {_BARS: {}, _KNOWN: {"trades": _TRADES}, _CLOSES: {"observe": "close"}}
_CASES = {  # the truth, the bars in a full run, and the fits
    "ckls": ({"kappa": 0.02, "theta": 20.0, "sigma": 0.03, "gamma": 1.3}, 1000, (_BARS, _CLOSES)),
    "ou": ({"kappa": 0.2, "theta": -1.0, "sigma": 0.5}, 400, (_BARS, _KNOWN, _CLOSES)),
}
_MATERIAL = 0.25  # a bias of this many standard errors costs a 90% interval one point of coverage
_GAINS = {("ckls", _BARS, "sigma"): 2.5, ("ckls", _BARS, "gamma"): 2.5, ("ou", _KNOWN, "sigma"): 2.5}


def one_sample(process: str, share: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each fit's misses and standard errors. sigma is taken in logs, where its estimate is nearly normal."""
    truth, count, names = _CASES[process]
    bars = est.simulate_diffusion(process, truth, int(share * count), trades=_TRADES, seed=rng)
    found = {}
    for name in names:
        fit = est.Diffusion(bars, process, **_FITS[name]).fit()
        miss, error = fit.params[list(truth)] - pd.Series(truth), fit.standard_errors[list(truth)]
        miss["sigma"] = math.log(fit.params["sigma"] / truth["sigma"])
        error["sigma"] /= fit.params["sigma"]
        found[name] = pd.DataFrame({"miss": miss, "error": error, "converged": fit.converged})
    return pd.concat(found, names=["fit", "parameter"])


def summarised(samples: pd.DataFrame) -> pd.DataFrame:
    covered = samples["miss"].abs() < ndtri((1 + _COVERAGE) / 2) * samples["error"]
    groups = samples.assign(covered=covered).groupby(["fit", "parameter"], sort=False)
    table = groups.agg(
        bias=("miss", "mean"), sd=("miss", "std"), std_error=("error", "median"), covered=("covered", "mean")
    )
    closes = table.loc[_CLOSES].reindex(table.index, level="parameter")
    return table.assign(gain_in_sd=closes["sd"] / table["sd"], gain=closes["std_error"] / table["std_error"])


def run(settings: Settings) -> Report:
    count, report = settings.replications(3, 40), Report()
    for process, (truth, bars, _) in _CASES.items():
        share = settings.size(0.5, 1.0)
        experiment = partial(one_sample, process, share)
        samples = pd.concat(est.replicate(experiment, count, seed=settings.seed, workers=settings.workers))
        table = summarised(samples)
        values = ", ".join(f"{name} {value:g}" for name, value in truth.items())
        report.tables[f"{process}, {values}: {count} samples of {int(share * bars):,} bars"] = table.round(4)
        report.checks.append(Check(f"{process}: fits that converged", samples["converged"].mean(), 1))
        unknown = samples[["miss", "error"]].isna().to_numpy().sum()
        report.checks.append(Check(f"{process}: estimates and errors that are missing", unknown, at_most=0))
        slack, fewest = _MATERIAL + 3 / math.sqrt(count), binom.ppf(0.002, count, _COVERAGE) / count
        for (fit, name), row in table.drop(_CLOSES).iterrows():
            label = f"{process} from {fit}, {name}"
            if name in ("sigma", "gamma"):
                report.checks += [
                    Check(f"{label}: bias in standard errors", row["bias"] / row["std_error"], -slack, slack),
                    Check(f"{label}: coverage", row["covered"], fewest),
                ]
            if least := _GAINS.get((process, fit, name)):
                report.checks.append(Check(f"{label}: gain over closes", row["gain"], least))
    report.notes.append(
        "sigma's rows are of its logarithm. 'covered' is the share of 90% intervals that hold the truth. "
        "'gain' is the median standard error from closes over this fit's, and 'gain_in_sd' the same for the "
        "spread of the estimates. "
        "Like any estimate of mean reversion, kappa's is too high by about 4 / bars."
    )
    return report
