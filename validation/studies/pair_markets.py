"""The bivariate draft's application: four real pairs, scored out of sample beside three rivals."""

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


def read(name: str, folder: Path | None) -> est.Bars:
    return est.read_bars(Path(folder or ".") / name) if name in FILES else est.example_bars(name)


def scores_of(bars: tuple[est.Bars, est.Bars], fit: Any, closes: Any, first: int) -> pd.DataFrame:
    """Log densities of both returns in percent, on the dates that have both, from position ``first`` on."""
    returns = pd.concat(
        [pd.Series(one.moves.close, one.index) for one in bars], axis=1, join="inner"
    ).dropna()
    scores = {
        _OURS: fit.predictive_logpdf[returns.index],
        "closes only": closes.predictive_logpdf[returns.index],
        "exponential weights": exponential_scores(returns.to_numpy()),
        "DCC-GARCH": dcc_scores(returns.to_numpy(), first, heavy=False),
        "DCC-GJR-t": dcc_scores(returns.to_numpy(), first, heavy=True),
    }
    return pd.DataFrame(scores).iloc[first:] - 2 * np.log(100)


def run(settings: Settings) -> Report:
    start, first = settings.size(("2011", 500), ("1999", 1000))
    report, means, gains, health = Report(), {}, dict[tuple[str, str], pd.Series](), {}
    for title, names in _PAIRS.items():
        bars = (read(names[0], settings.data)[start:"2018"], read(names[1], settings.data)[start:"2018"])
        fit, again = (est.BivariateVolatility(*bars).fit(seed=settings.seed + k) for k in (0, 1))
        closes = est.BivariateVolatility(*bars, observe="close").fit(seed=settings.seed)
        scores = scores_of(bars, fit, closes, first)
        gain = scores.rsub(scores[_OURS], axis=0).drop(columns=_OURS)
        means[title] = scores.mean()
        gains |= {(title, "gain"): gain.mean(), (title, "std error"): gain.sem()}
        apart = float(np.sqrt(np.mean((fit.correlation["filtered"] - again.correlation["filtered"]) ** 2)))
        health[title] = {
            "dates": len(fit.correlation),
            "median rho": fit.correlation["smoothed"].median(),
            "epps": fit.params["epps"],
            "RMS between seeds": apart,
            "least effective size": fit.diagnostics["least_effective_size"],
        }
        paths = pd.concat([one.to_frame().drop(columns="predictive_logpdf") for one in (fit, again, closes)])
        report.checks += [
            Check(
                f"{title}: values that are not finite",
                float(np.sum(~np.isfinite(paths.to_numpy()))),
                at_most=0,
            ),
            Check(
                f"{title}: fits that did not converge",
                sum(not f.converged for f in (fit, again, closes)),
                at_most=0,
            ),
            Check(f"{title}: RMS difference of rho between two seeds", apart, at_most=0.03),
        ]
        settings.output.mkdir(parents=True, exist_ok=True)
        figure = fit.plot()[0].figure
        figure.savefig(settings.output / f"pair-{'-'.join(Path(name).stem for name in names)}.png", dpi=120)
        pyplot.close(figure)
    report.tables["Mean log density of both returns in percent, given earlier bars"] = pd.DataFrame(
        means
    ).T.round(3)
    report.tables["The gain from highs and lows over each rival"] = pd.DataFrame(gains).T.round(3)
    report.tables["The filter, at its defaults"] = pd.DataFrame(health).T.round(3)
    report.notes.append(
        f"Bars from {start} to 2018. The first {first} shared dates are not scored; DCC is refitted yearly."
    )
    return report
