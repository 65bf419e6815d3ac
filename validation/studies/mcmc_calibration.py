"""Simulation-based calibration: parameters drawn from the prior rank uniformly among each sampler's draws."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import estimators as est
from validation.report import Check, Report, Settings

_BARS = 60
_ONE = {
    "alpha": stats.norm(-4.5, 0.5),
    "phi": stats.beta(8, 2),
    "tau": stats.lognorm(0.3, scale=0.25),
    "rho": stats.beta(3, 5, loc=-1, scale=2),
}
_WHITE = {"omega": stats.halfnorm(scale=0.25), "delta": stats.uniform(0, 0.15), "mu": stats.norm(0, 0.002)}
_SECOND = {"phi2": stats.uniform(-0.5, 0.9), "tau2": stats.lognorm(0.3, scale=0.2)}
_PLAIN = {"factors": 1, "discrete": False}
# Ranks need independent draws, so each chain gives its last one alone.
_RUNS: dict[str, dict[str, Any]] = {
    "blocks": {"chains": 24, "warmup": 30, "draws": 16},
    "marginal": {"chains": 7, "warmup": 20, "draws": 10},
    "single-site": {"chains": 24, "warmup": 150, "draws": 100},
}


@dataclass(frozen=True)
class Case:
    sampler: str
    priors: dict[str, Any]
    options: dict[str, Any]


CASES = {
    "blocks, default model with drift": Case("blocks", _ONE | _WHITE, {"drift": True}),
    "blocks, closes": Case("blocks", _ONE, _PLAIN | {"observe": "close"}),
    "blocks, two AR(1) factors": Case(
        "blocks", _ONE | _SECOND, {"observe": "range-close", "discrete": False, "second_factor": "ar1"}
    ),
    "blocks, same-day": Case("blocks", _ONE, _PLAIN | {"timing": "same-day"}),
    "marginal": Case("marginal", _ONE, _PLAIN),
    "single-site, same-day": Case("single-site", _ONE, _PLAIN | {"timing": "same-day"}),
}


def one_replication(case: Case, rng: np.random.Generator, shift: float = 0.0) -> dict[str, float]:
    """Each true value's rank, spread evenly over (0, 1), and the coverage of the path's 90% interval.

    ``shift`` moves the simulated ln(sigma) away from the truth, which the ranks should then show.
    """
    truth = {name: law.rvs(random_state=rng) for name, law in case.priors.items()}
    timing = case.options.get("timing", "next-day")
    frame = est.simulate_bars(truth | {"alpha": truth["alpha"] + shift}, _BARS, timing=timing, seed=rng)
    model = est.StochasticVolatility(frame[["open", "high", "low", "close"]], **case.options)
    with warnings.catch_warnings():  # R-hat means little on chains this short
        warnings.simplefilter("ignore", est.ConvergenceWarning)
        fit: Any = model.fit("mcmc", rng, priors=case.priors, sampler=case.sampler, **_RUNS[case.sampler])
    last = fit.draws.groupby("chain").last()
    ranks = {name: ((last[name] < truth[name]).sum() + rng.random()) / (len(last) + 1) for name in truth}
    lower, upper = (fit.volatility[f"smoothed_{end}"].to_numpy() for end in ("lower", "upper"))
    return ranks | {"coverage": frame["sigma"].between(lower, upper).mean()}


def uniformity(ranks: np.ndarray) -> float:
    """The p-value of Neyman's smooth test, which looks for a shift, a wrong width, a skew and wrong tails."""
    scores = np.polynomial.legendre.legvander(2 * ranks - 1, 4)[:, 1:].sum(axis=0)
    return float(stats.chi2.sf(scores**2 @ [3, 5, 7, 9] / len(ranks), 4))


def study(names: list[str], count: int, settings: Settings) -> Report:
    rows, checks = {}, []
    for number, name in enumerate(names):
        experiment, seed = partial(one_replication, CASES[name]), 100 * settings.seed + number
        ranks = pd.DataFrame(est.replicate(experiment, count, seed=seed, workers=settings.workers))
        coverage = ranks.pop("coverage")
        tests = ranks.apply(uniformity)
        rows[name] = {**tests, "all": uniformity(ranks.to_numpy().ravel()), "path coverage": coverage.mean()}
        least = min(len(tests) * tests.min(), rows[name]["all"])
        checks.append(Check(f"{name}: least p-value, corrected for their number", least, at_least=0.001))
        slack = 4 * max(coverage.std(), 0.04) / math.sqrt(count)
        checks.append(
            Check(f"{name}: coverage of the 90% interval", coverage.mean(), 0.9 - slack, 0.9 + slack)
        )
    return Report(
        {f"P-values of uniform ranks, {count} series of {_BARS} bars": pd.DataFrame(rows).round(3)}, checks
    )


def run(settings: Settings) -> Report:
    quick = ["blocks, default model with drift", "marginal", "single-site, same-day"]
    return study(settings.size(quick, list(CASES)), settings.replications(6, 200), settings)
