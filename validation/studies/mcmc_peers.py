"""The posterior on S&P 500 closes, beside those of stochvol 3.2.9 and NumPyro 0.22."""

import warnings
from typing import Any

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._closes import closes_model

# Posterior mean and sd. Their state is the log variance, so their mu and sigma are twice alpha and tau.
_PEERS = {
    "stochvol, no leverage": {"alpha": (-9.407, 0.167), "phi": (0.98317, 0.00345), "tau": (0.1868, 0.0137)},
    "NumPyro, leverage": {
        "alpha": (-9.412, 0.088),
        "phi": (0.97342, 0.00349),
        "tau": (0.2313, 0.0143),
        "rho": (-0.751, 0.029),
    },
}


def run(settings: Settings) -> Report:
    rows, checks = {}, []
    for peer, published in _PEERS.items():
        with warnings.catch_warnings():  # the quick chains are short, and their error is in the table
            warnings.simplefilter("ignore", est.ConvergenceWarning)
            lengths: Any = settings.size({"warmup": 100, "draws": 300}, {"draws": 5000})
            fit = closes_model("rho" in published).fit("mcmc", settings.seed, priors="stochvol", **lengths)
        for name, theirs in published.items():
            mean, sd = (value / 2 if name in ("alpha", "tau") else value for value in theirs)
            ours = fit.posterior.loc[name]  # type: ignore[attr-defined]
            rows[peer, name] = {"their mean": mean, "their sd": sd, **ours[["mean", "sd", "mcse"]]}
            checks.append(
                Check(f"{peer}: {name}, distance in sds", abs(ours["mean"] - mean) / sd, at_most=0.5)
            )
    return Report({"Posteriors under stochvol's priors": pd.DataFrame(rows).T}, checks)
