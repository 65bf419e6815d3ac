"""The Liu-West filter's posterior and marginal likelihood, beside those of MCMC on the same bars."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_SEEDS = 2
_LONGEST_UNANCHORED = 200
_CHAINS = {"chains": 8, "warmup": 100, "draws": 300}


def one_stretch(count: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """A row for each run of the filter, on ``count`` bars from anywhere in an example index."""
    bars = est.example_bars(str(rng.choice(["sp500", "nasdaq"])))
    first = int(rng.integers(len(bars) - count))
    model = est.StochasticVolatility(bars[first : first + count])
    with warnings.catch_warnings():  # the table counts the filter's warnings, and gives the chains' error
        warnings.simplefilter("ignore", est.ConvergenceWarning)
        chains: Any = model.fit("mcmc", rng, **_CHAINS)  # type: ignore[arg-type]
        filters: list[Any] = [model.fit("liu-west", rng) for _ in range(_SEEDS)]
    return [
        {
            "distance": ((fit.params - chains.params) / chains.standard_errors).abs().max(skipna=False),
            "gap": fit.log_marginal_likelihood - chains.log_marginal_likelihood,
            "own gap": fit.log_evidence.sum() - chains.log_marginal_likelihood,
            "warned": not fit.converged,
            "error": (chains.posterior["mcse"] / chains.posterior["sd"]).max(),
        }
        for fit in filters
    ]


def run(settings: Settings) -> Report:
    stretches, rows, checks = settings.replications(2, 8), {}, []
    for count in settings.size([100], [100, 200, 600]):
        experiment, seed = partial(one_stretch, count), 1000 * settings.seed + count
        found = est.replicate(experiment, stretches, seed=seed, workers=settings.workers)
        runs = pd.DataFrame([row for stretch in found for row in stretch])
        rows[count] = {
            "mean distance": runs["distance"].mean(skipna=False),
            "largest": runs["distance"].max(),
            "MCMC's own error": runs["error"].mean(),
            "largest gap": runs["gap"].abs().max(skipna=False),
            "particles' mean gap": runs["own gap"].mean(),
            "their largest": runs["own gap"].abs().max(),
            "warned": runs["warned"].sum(),
        }
        within = 2 if count <= _LONGEST_UNANCHORED else 1
        checks.append(Check(f"{count} bars: mean distance", rows[count]["mean distance"], at_most=within))
        checks.append(Check(f"{count} bars: largest gap", rows[count]["largest gap"], at_most=1))
    title = f"The default model and options, {_SEEDS} runs on each of {stretches} stretches"
    notes = [
        "The distance is that of the worst parameter's mean from MCMC's, in posterior standard deviations.",
        "The gap is log_marginal_likelihood less MCMC's; the particles' is that of the sum of log_evidence.",
    ]
    return Report({title: pd.DataFrame(rows).T.rename_axis("bars").round(2)}, checks, notes)
