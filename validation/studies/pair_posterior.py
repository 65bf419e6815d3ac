"""The two-asset filter beside MCMC, and Dinolov's vector autoregressions (section 4.3), on real bars."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_THESIS: dict[str, Any] = {"factors": 1, "leverage": False, "linked": False, "epps": False}


def _timed(model: est.BivariateVolatility, method: str, seed: int, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):  # the full size checks it
        return model.fit(method, seed, **options), time.process_time() - start


def run(settings: Settings) -> Report:
    count, lengths = settings.size((60, {"warmup": 60, "draws": 200}), (500, {}))
    bars = est.example_bars("sp500")[-count:], est.example_bars("nasdaq")[-count:]
    # Short chains cannot cross the funnel in which a small omega leaves noise_12 free.
    models = {"ar1": est.BivariateVolatility(*bars, factors=settings.size(1, 2), epps=False, trades=400)}
    for name in settings.size((), ("var", "cholesky", "constant-correlation", "spillover")):
        models[name] = est.BivariateVolatility(*bars, dynamics=name, **_THESIS)
    fits = {name: _timed(model, "mcmc", settings.seed, **lengths) for name, model in models.items()}
    chains = {
        name: {key: fit.diagnostics[key] for key in ("draws", "largest_r_hat", "least_effective_size")}
        | {"loglik": fit.loglik, "CPU seconds": seconds}
        for name, (fit, seconds) in fits.items()
    }
    sampled, filtered = fits["ar1"][0], _timed(models["ar1"], "liu-west", settings.seed)[0]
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
    if settings.full:
        checks += [Check(f"{name}: converged", fit.converged, at_least=1) for name, (fit, _) in fits.items()]
    return Report(
        {f"The posterior on {count} bars": table.round(3), "The chains": pd.DataFrame(chains).T.round(3)},
        checks,
        ["The filter plugs in the deltas and epps, which MCMC samples, so here both hold them fixed."],
    )
