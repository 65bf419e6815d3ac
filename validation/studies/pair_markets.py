"""The bivariate draft's application: four real pairs, scored out of sample beside three rivals."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._covariance_peers import dcc_scores, exponential_scores

FILES = {
    "yahoo_SPY.csv": "daily bars of SPY",
    "yahoo_QQQ.csv": "daily bars of QQQ",
    "yahoo_TLT.csv": "daily bars of TLT",
    "fut_BP1.csv": "daily front-month British pound futures",
    "fut_SF1.csv": "daily front-month Swiss franc futures",
}
_PAIRS = {
    "S&P 500, Nasdaq": ("sp500", "nasdaq"),
    "SPY, QQQ": ("yahoo_SPY.csv", "yahoo_QQQ.csv"),
    "SPY, TLT": ("yahoo_SPY.csv", "yahoo_TLT.csv"),
    "pound, franc": ("fut_BP1.csv", "fut_SF1.csv"),
}
_OURS = "highs and lows"
_VARIANTS: dict[str, dict[str, Any]] = {
    "closes only": {"observe": "close"},
    "no white noise": {"factors": 1},
    "no censoring": {"discrete": False},
}

Pair = tuple[est.Bars, est.Bars]


def read(names: tuple[str, str], folder: Path | None, dates: slice) -> Pair:
    first, second = (
        est.read_bars(Path(folder or ".") / name) if name in FILES else est.example_bars(name)
        for name in names
    )
    return first[dates], second[dates]


def scores_of(bars: Pair, fits: dict[str, est.BivariateFit], first: int) -> pd.DataFrame:
    """Log densities of both returns in percent, on the dates that have both, from position ``first`` on."""
    closes = [pd.Series(one.moves.close, one.index) for one in bars]
    returns = pd.concat(closes, axis=1, join="inner").dropna()
    scores = {name: fit.predictive_logpdf[returns.index] for name, fit in fits.items()} | {
        "exponential weights": exponential_scores(returns.to_numpy()),
        "DCC-GARCH": dcc_scores(returns.to_numpy(), first, heavy=False),
        "DCC-GJR-t": dcc_scores(returns.to_numpy(), first, heavy=True),
    }
    return pd.DataFrame(scores).iloc[first:] - 2 * np.log(100)


def two_seeds(bars: Pair, seed: int) -> tuple[est.BivariateFit, dict[str, float]]:
    """The default fit, and how far it can be trusted."""
    fit, again = fits = [est.BivariateVolatility(*bars).fit(seed=seed + k) for k in (0, 1)]
    paths = pd.concat([one.to_frame().drop(columns="predictive_logpdf") for one in fits])
    gaps = (fit.correlation["filtered"] - again.correlation["filtered"]).to_numpy()
    return fit, {
        "dates": len(gaps),
        "median rho": fit.correlation["smoothed"].median(),
        "epps": fit.params["epps"],
        "least effective size": min(one.diagnostics["least_effective_size"] for one in fits),
        "RMS between seeds": np.sqrt(np.mean(gaps**2)),
        "values not finite": np.sum(~np.isfinite(paths.to_numpy())),
        "fits not converged": sum(not one.converged for one in fits),
    }


def one_pair(settings: Settings, names: tuple[str, str]) -> tuple[pd.DataFrame, dict[str, float]]:
    start, first = settings.size(("2011", 500), ("1999", 1000))
    bars = read(names, settings.data, slice(start, "2018"))
    fit, health = two_seeds(bars, settings.seed)
    figure = fit.plot()[0].figure
    figure.savefig(settings.output / f"pair-{'-'.join(Path(name).stem for name in names)}.png", dpi=120)
    pyplot.close(figure)
    fits = {_OURS: fit}
    for name in settings.size(list(_VARIANTS)[:1], list(_VARIANTS)):
        fits[name] = est.BivariateVolatility(*bars, **_VARIANTS[name]).fit(seed=settings.seed)
    return scores_of(bars, fits, first), health


def run(settings: Settings) -> Report:
    with ProcessPoolExecutor(settings.workers, get_context("spawn")) as pool:
        found = dict(zip(_PAIRS, pool.map(partial(one_pair, settings), _PAIRS.values()), strict=True))
    means, gains, health = {}, dict[tuple[str, str], pd.Series](), {}
    for title, (scores, health[title]) in found.items():
        gain = scores.rsub(scores[_OURS], axis=0).drop(columns=_OURS)
        means[title] = scores.mean(skipna=False)
        gains |= {(title, "gain"): gain.mean(skipna=False), (title, "std error"): gain.sem()}
    # The franc leapt by a quarter on the tenth of these bars.
    leap = read(_PAIRS["pound, franc"], settings.data, slice("2015-01", "2015-06"))
    health["pound, franc: 2015 to June"] = two_seeds(leap, settings.seed)[1]
    limits = {"RMS between seeds": 0.03, "values not finite": 0, "fits not converged": 0}
    return Report(
        {
            "Mean log density of both returns in percent, given earlier bars": pd.DataFrame(means).round(3),
            "The default model's gain over each rival": pd.DataFrame(gains).round(3),
            "The filter, at its defaults": pd.DataFrame(health).round(3),
        },
        [
            Check(f"{title}: {name}", row[name], at_most=most)
            for title, row in health.items()
            for name, most in limits.items()
        ],
        [
            settings.size("Bars from 2011 to 2018; the first 500", "Bars from 1999 to 2018; the first 1,000")
            + " shared dates are not scored. DCC is refitted yearly."
        ],
    )
