"""Simulation-based calibration of any sampler: from replications to a report."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies.mcmc_calibration import uniformity

Experiment = Callable[[np.random.Generator], dict[str, float]]


def ranks_among(
    draws: pd.DataFrame, truth: Mapping[str, float], rng: np.random.Generator
) -> dict[str, float]:
    """Each true value's rank among the chains' last draws, which are independent, spread over (0, 1)."""
    last = draws.groupby("chain").last()
    return {name: ((last[name] < truth[name]).sum() + rng.random()) / (len(last) + 1) for name in last}


def calibrate(experiments: Mapping[str, Experiment], count: int, settings: Settings) -> Report:
    """An experiment returns ranks by name, and the ``coverage`` of its paths' 90% intervals."""
    columns, checks = {}, []
    for number, (name, experiment) in enumerate(experiments.items()):
        seed = 100 * settings.seed + number
        ranks = pd.DataFrame(est.replicate(experiment, count, seed=seed, workers=settings.workers))
        coverage = ranks.pop("coverage")
        tests, pooled = ranks.apply(uniformity), uniformity(ranks.to_numpy().ravel())
        columns[name] = {**tests, "all": pooled, "path coverage": coverage.mean()}
        least, slack = min(len(tests) * tests.min(), pooled), 4 * max(coverage.std(), 0.06) / math.sqrt(count)
        checks += [
            Check(f"{name}: least p-value, corrected for their number", least, at_least=0.001),
            Check(f"{name}: coverage of the 90% interval", coverage.mean(), 0.9 - slack, 0.9 + slack),
        ]
    return Report({f"P-values of uniform ranks, {count} series": pd.DataFrame(columns).round(3)}, checks)
