"""Alizadeh, Brandt and Diebold, Tables I and IV: the log range as a proxy, and under bid-ask bounce."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import estimators as est
import fokkerplanck as fp
from validation.report import Check, Difference, Report, Settings
from validation.studies._sampling_errors import distances

_TABLE_I = {"log absolute return": (-0.64, 1.11, -1.53, 6.93), "log range": (0.43, 0.29, 0.17, 2.80)}
_STEPS, _STEP_SD, _TICK = 288, 0.0011, 1 / 16
_SIGMA = _STEP_SD * math.sqrt(_STEPS)
_BOUNCE: dict[str, Any] = {"tick": _TICK, "spread": 2 * _TICK}
_MINUTES = (5, 10, 20, 40, 80, 180, 360, 720)
_TABLE_IV = {  # the means, in percent
    ("true", "realised"): (1.87, 1.86, 1.86, 1.85, 1.84, 1.81, 1.80, 1.79),
    ("true", "range"): (1.71, 1.68, 1.63, 1.56, 1.45, 1.27, 1.02, 0.63),
    ("observed", "realised"): (9.35, 6.74, 4.94, 3.72, 2.92, 2.34, 2.03, 1.79),
    ("observed", "range"): (2.11, 2.06, 1.98, 1.87, 1.71, 1.44, 1.13, 0.68),
}
_TABLE_IV_SD = (
    (0.08, 0.11, 0.16, 0.22, 0.31, 0.46, 0.64, 0.87),
    (0.53, 0.53, 0.53, 0.53, 0.53, 0.52, 0.51, 0.48),
    (0.32, 0.32, 0.34, 0.39, 0.45, 0.58, 0.73, 0.93),
    (0.53, 0.53, 0.53, 0.53, 0.53, 0.53, 0.54, 0.52),
)
_THEIR_DAYS, _DAYS_IN_A_TASK = 100_000, 100
_MISPRINTS = [("true", "realised", 360), ("true", "realised", 720)]
_KURTOSES = {"log absolute return": 7.0, "log range": 2.7654}
_NOTES = [
    "Table IV: the paper's ranges are matched only if the day's first price is left out, as it is here; the "
    "last column keeps it.",
    "'distance' is the gap beyond the paper's rounding, in our Monte Carlo error and the paper's together. "
    "The limit on the corrected estimate was set with its value known, and only guards against regressions.",
]


def run(settings: Settings) -> Report:
    tasks = math.ceil(settings.replications(1500, 20_000) / _DAYS_IN_A_TASK)
    paths = np.concatenate(est.replicate(_some_days, tasks, seed=settings.seed, workers=settings.workers), 1)
    days, rng = paths.shape[1], np.random.default_rng(settings.seed)
    moments, bounce, corrected = _moments(), _bounce_table(*paths), _corrected(10 * days, rng)
    printed = (moments["ours"] - moments["paper"]).drop("kurtosis", level=1)
    bounce.insert(3, "distance", distances(bounce, days / _THEIR_DAYS, 0.005))
    misses = bounce["distance"].drop(_MISPRINTS).abs()
    checks = [
        Check("Table I: largest gap, kurtoses aside", printed.abs().max(skipna=False), at_most=0.01),
        Check(
            "Table IV: largest distance of a mean, misprints aside",
            misses.max(skipna=False),
            at_most=4,
        ),
        Check("corrected likelihood estimate over the truth", corrected.iloc[-1, -1], 0.96, 1.04),
        *_misprints(moments, bounce),
    ]
    tables = {
        "Table I: moments, by quadrature": moments,
        f"Table IV: a day's volatility in percent (truly 1.87), {days:,} days": bounce.round(4),
        f"Estimate over truth from {10 * days:,} daily bars of the same market": corrected,
    }
    return Report(tables, checks, _NOTES)


def _misprints(moments: pd.DataFrame, bounce: pd.DataFrame) -> list[Check]:
    """The four cells in which ours must match the exact value, and so cannot match the paper."""
    checks = []
    for proxy, exact in _KURTOSES.items():
        paper, ours = moments.T[proxy, "kurtosis"]
        known = Difference(f"The exact kurtosis is {exact:g}.", exact - 1e-4, exact + 1e-4)
        checks.append(Check(f"Table I: kurtosis of the {proxy}", ours, paper - 0.01, paper + 0.01, known))
    for cell in _MISPRINTS:
        paper, ours, error = bounce.T[cell][["paper", "ours", "error"]]
        returns, slack = 24 * 60 // cell[-1], 4 * error
        exact = 100 * _SIGMA * stats.chi.mean(returns) / math.sqrt(returns)
        reason = f"The root of {returns} squared normal returns has a chi law, whose mean is {exact:.2f}."
        known = Difference(reason, exact - slack, exact + slack)
        name = f"Table IV: true realised mean at {cell[-1]} minutes"
        checks.append(Check(name, ours, paper - slack, paper + slack, known))
    return checks


def _moments() -> pd.DataFrame:
    x = np.linspace(-40, 3, 4301)
    logpdfs = stats.halfnorm.logpdf(np.exp(x)), fp.range_logpdf(np.exp(x), 1.0)
    rows: dict[tuple[str, str], list[Any]] = {}
    for (proxy, published), logpdf in zip(_TABLE_I.items(), logpdfs, strict=True):
        weights = np.exp(logpdf + x) * (x[1] - x[0])
        mean = weights @ x
        second, third, fourth = (weights @ (x - mean) ** power for power in (2, 3, 4))
        ours = {
            "mean": mean,
            "sd": second**0.5,
            "skewness": third / second**1.5,
            "kurtosis": fourth / second**2,
        }
        rows |= {(proxy, name): pair for name, *pair in zip(ours, published, ours.values(), strict=True)}
    return pd.DataFrame(rows, ["paper", "ours"]).T


def _bounce_table(true: np.ndarray, observed: np.ndarray) -> pd.DataFrame:
    paths = {"true": true, "observed": observed}
    rows = {}
    for ((prices, measure), means), sds in zip(_TABLE_IV.items(), _TABLE_IV_SD, strict=True):
        for minutes, mean, sd in zip(_MINUTES, means, sds, strict=True):
            sampled = 100 * paths[prices][:, :: minutes // 5]
            if measure == "range":
                values, whole = (
                    np.ptp(part, axis=1) * math.sqrt(0.361) for part in (sampled[:, 1:], sampled)
                )
            else:
                values = whole = np.linalg.norm(np.diff(sampled), axis=1)
            rows[prices, measure, minutes] = (
                mean,
                values.mean(),
                stats.sem(values),
                sd,
                values.std(),
                whole.mean(),
            )
    table = pd.DataFrame(rows, ["paper", "ours", "error", "paper sd", "our sd", "with the open"]).T
    return table.rename_axis(["prices", "measure", "minutes"])


def _some_days(rng: np.random.Generator) -> np.ndarray:
    """Log prices without and with the bounce, of shape (2, days, steps + 1)."""
    return np.log([[_day(market, rng) for _ in range(_DAYS_IN_A_TASK)] for market in ({}, _BOUNCE)])


def _day(market: dict[str, Any], rng: np.random.Generator) -> np.ndarray:
    steps = est.simulate_bars({"sigma": _STEP_SD}, _STEPS, trades=1, price=25, seed=rng, **market)
    return np.append(steps["open"].iloc[0], steps["close"])


def _corrected(days: int, rng: np.random.Generator) -> pd.DataFrame:
    raw = est.simulate_bars(
        {"sigma": _SIGMA}, days, trades=_STEPS, price=25, restart=True, seed=rng, **_BOUNCE
    )
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # a rare bar is as narrow as the spread
        corrected = est.remove_spread(raw, 3 * _TICK)  # rounding outwards adds a tick on average
    rows = {
        label: (
            est.classical_volatility(bars, "parkinson"),
            est.ConstantVolatility(bars).fit().params["sigma"],
        )
        for label, bars in (("as traded", raw), ("remove_spread", corrected))
    }
    return pd.DataFrame(rows, ["Parkinson", "ConstantVolatility"]).T / _SIGMA
