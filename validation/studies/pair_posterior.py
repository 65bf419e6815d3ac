"""The two-asset filters beside MCMC, and Dinolov's vector autoregressions (section 4.3), on real bars."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_DYNAMICS = "ar1", "var", "cholesky", "constant-correlation", "spillover"
_HELD = "ar1, deltas and epps held"
_THESIS: dict[str, Any] = {"factors": 1, "leverage": False, "linked": False, "epps": False}


def _timed(model: est.BivariateVolatility, method: str, seed: int, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):  # the full size checks it
        return model.fit(method, seed, **options), time.process_time() - start


def approximation(sampled: est.BivariateSampledFit[Any]) -> tuple[pd.DataFrame, list[Check]]:
    """The default model by ``mle`` and by MCMC, which both estimate the deltas and epps with the rest."""
    mode = sampled.model.fit("mle")
    table = pd.DataFrame({"MCMC": sampled.params, "its sd": sampled.standard_errors, "mle": mode.params})
    table["gap in sds"] = (mode.params - sampled.params) / sampled.standard_errors
    table["ratio of sds"] = mode.standard_errors / sampled.standard_errors
    rhos = (mode.correlation - sampled.correlation)["smoothed"].to_numpy()
    sigmas = np.log(mode.volatility / sampled.volatility).xs("smoothed", axis=1, level=1).to_numpy()
    return table.round(3), [
        Check("mle: largest gap from the posterior mean, in sds", table["gap in sds"].abs().max(), at_most=1),
        Check("mle: RMS gap between the smoothed correlations", np.sqrt(np.mean(rhos**2)), at_most=0.03),
        Check("mle: RMS gap between the smoothed ln(sigma)", np.sqrt(np.mean(sigmas**2)), at_most=0.03),
        Check("mle: converged", mode.converged, at_least=1),
    ]


def run(settings: Settings) -> Report:
    count, lengths = settings.size((60, {"warmup": 60, "draws": 200}), (500, {}))
    bars = est.example_bars("sp500")[-count:], est.example_bars("nasdaq")[-count:]
    # Short chains cannot cross the funnel in which a small omega leaves noise_12 free.
    models = {_HELD: est.BivariateVolatility(*bars, factors=settings.size(1, 2), epps=False, trades=400)}
    for name in settings.size((), _DYNAMICS):
        models[name] = est.BivariateVolatility(*bars, dynamics=name)
    for name in settings.size((), _DYNAMICS[1:]):
        models[f"{name}, the thesis's"] = est.BivariateVolatility(*bars, dynamics=name, **_THESIS)
    fits = {name: _timed(model, "mcmc", settings.seed, **lengths) for name, model in models.items()}
    chains = {
        name: {key: fit.diagnostics[key] for key in ("draws", "largest_r_hat", "least_effective_size")}
        | {"loglik": fit.loglik, "CPU seconds": seconds}
        for name, (fit, seconds) in fits.items()
    }
    sampled, filtered = fits[_HELD][0], _timed(models[_HELD], "liu-west", settings.seed)[0]
    table = pd.DataFrame(
        {"MCMC": sampled.params, "its sd": sampled.standard_errors, "filter": filtered.params}
    )
    table = table.assign(
        **{"gap in sds": (filtered.params - sampled.params) / sampled.standard_errors},
        **{"ratio of sds": filtered.standard_errors / sampled.standard_errors},
    ).loc[sampled.draws.columns]
    gaps = (sampled.correlation["smoothed"] - filtered.correlation["smoothed"]).to_numpy()
    beyond = table["gap in sds"].abs() - 2 * sampled.posterior["mcse"] / table["its sd"]
    checks = [
        Check("largest gap between the means in sds, less 2 MC errors", beyond.max(skipna=False), at_most=1),
        Check("RMS gap between the smoothed correlations", np.sqrt(np.mean(gaps**2)), at_most=0.03),
    ]
    tables = {f"The posterior on {count} bars": table.round(3), "The chains": pd.DataFrame(chains).T.round(3)}
    if settings.full:
        tables["Maximum likelihood beside the posterior"], more = approximation(fits["ar1"][0])
        checks += more
        checks += [Check(f"{name}: converged", fit.converged, at_least=1) for name, (fit, _) in fits.items()]
    return Report(
        tables,
        checks,
        ["The filter plugs in the deltas and epps, which MCMC samples, so here both hold them fixed."],
    )
