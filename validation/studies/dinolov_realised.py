"""Dinolov, section 2.3: OCHL estimates against realised variance, and what censoring does to their bias."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_SECONDS, _MU, _SIGMA = 25_200, 7.936508e-5, 0.01259882
_INTERVALS = (5, 10, 20, 30, 60, 300, 600, 1200, 1800, 3600, 12_600, 25_200)
_METHODS = ("realised", "continuous", "censored", "censored, trades known")
_NOTE = (
    "The paper has a figure and no table. It finds that the continuous-path estimate is biased down on "
    "short bars, where realised variance beats it, and has the smaller error on longer ones. The checks are "
    "those findings, and that censoring removes most of the bias; that limit of 4% only guards against "
    "regressions. As in the paper, which has 1,000 days, the drift is estimated too."
)


def run(settings: Settings) -> Report:
    days, intervals = settings.replications(20, 100), settings.size((5, 60, 1200), _INTERVALS)
    experiment = partial(_relative_errors, intervals)
    errors = 100 * np.array(est.replicate(experiment, days, seed=settings.seed, workers=settings.workers))
    index = pd.Index(intervals, name="seconds per bar")
    bias, noise, rmse = (
        pd.DataFrame(values, index, _METHODS)
        for values in (
            errors.mean(0),
            errors.std(0, ddof=1) / math.sqrt(days),
            np.sqrt(np.mean(errors**2, 0)),
        )
    )
    over_realised = rmse.div(rmse["realised"], axis=0)
    checks = [
        Check("continuous-path bias on 5 s bars, percent", bias.at[5, "continuous"], at_most=-40),
        Check("its RMSE over realised variance's at 5 s", over_realised.at[5, "continuous"], at_least=1),
        Check("the same at 20 min", over_realised.at[1200, "continuous"], at_most=1),
        Check("censored bias on 5 s bars, percent", bias.at[5, "censored"], -4, 4),
    ]
    tables = {
        f"Bias in the variance, percent, {days} days": bias,
        "Its Monte Carlo error": noise,
        "RMSE": rmse,
        "The Monte Carlo error of the RMSE": (errors**2).std(0, ddof=1) / math.sqrt(days) / (2 * rmse),
    }
    return Report({title: table.round(2) for title, table in tables.items()}, checks, [_NOTE])


def _relative_errors(intervals: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    per_second = {"sigma": _SIGMA / math.sqrt(_SECONDS), "mu": _MU / _SECONDS}
    steps = est.simulate_bars(per_second, _SECONDS, trades=1, seed=rng)
    prices = np.append(steps["open"].iloc[0], steps["close"])
    rows = []
    for seconds in intervals:
        within = np.lib.stride_tricks.sliding_window_view(prices, seconds + 1)[::seconds]
        ends = {
            "open": within[:, 0],
            "high": within.max(axis=1),
            "low": within.min(axis=1),
            "close": within[:, -1],
        }
        bars = est.read_bars(pd.DataFrame(ends))
        with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):  # delta from one bar
            forms: list[dict[str, Any]] = [{"discrete": False}, {}, {"trades": seconds}]
            sigmas = [
                est.ConstantVolatility(bars, drift=True, **form).fit().params["sigma"] for form in forms
            ]
        realised = est.realised_variance(prices, "plain", every=seconds).item()
        rows.append([realised, *(len(bars) * np.square(sigmas))])
    return np.array(rows) / _SIGMA**2 - 1
