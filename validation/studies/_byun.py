"""The estimators of Byun, Hyun and Sung, under their names and with their priors."""

from typing import Any

import pandas as pd

import estimators as est

PARAMETERS = ("intercept", "phi", "tau", "rho")
ESTIMATORS: dict[str, dict[str, Any]] = {
    "SV": {"observe": "close"},
    "RR": {"observe": "range-close", "timing": "same-day"},
    "RHL": {"observe": "ochl", "timing": "same-day"},
    "RR(-rho)": {"observe": "range-close", "leverage": False},
    "RHL(-rho)": {"observe": "ochl", "leverage": False},
}


def fit_estimator(name: str, bars: Any, **options: Any) -> Any:
    model = est.StochasticVolatility(bars, factors=1, discrete=False, **ESTIMATORS[name])
    return model.fit("mcmc", priors="byun", **options)


def in_their_form(fit: est.SampledFit) -> pd.DataFrame:
    """The draws, with the paper's alpha, an intercept, in place of ours."""
    draws = fit.draws.assign(intercept=fit.draws["alpha"] * (1 - fit.draws["phi"]))
    return draws.reindex(columns=PARAMETERS)
