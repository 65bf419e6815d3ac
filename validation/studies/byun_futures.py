"""Byun, Hyun and Sung, Tables 5 to 8: the E-mini S&P 500 and Nasdaq 100 futures, 1999 to 2007."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._byun import fit_estimator, in_their_form

FILES = {
    "fut_ES1.csv": "daily front-month E-mini S&P 500 futures",
    "yahoo_NQ_F.csv": "daily front-month E-mini Nasdaq 100 futures",
}
_MARKETS = dict(zip(("S&P", "Nasdaq"), FILES, strict=True))
_NAMES = ("SV", "RR", "RHL")
_NARROWEST = {"S&P": 0.1897, "Nasdaq": 0.2594}  # percent

_MOMENTS = {  # mean, sd, skewness, kurtosis
    ("S&P", "return"): (0.0030, 1.0836, -0.0016, 5.7194),
    ("S&P", "high"): (0.7417, 0.7174, 2.9476, 20.5970),
    ("S&P", "low"): (-0.7909, 0.7813, -2.1029, 10.5684),
    ("S&P", "range"): (1.5327, 0.9371, 2.1188, 11.8624),
    ("Nasdaq", "return"): (-0.0124, 2.1409, 0.0040, 6.9938),
    ("Nasdaq", "high"): (1.4038, 1.4408, 2.8688, 17.8567),
    ("Nasdaq", "low"): (-1.4443, 1.5379, -2.1510, 9.5464),
    ("Nasdaq", "range"): (2.8481, 1.9894, 1.8402, 9.0674),
}
_POSTERIORS = {  # the mean and the sd of the intercept, phi, tau and rho
    ("S&P", "SV"): ((-0.1430, 0.0302), (0.9697, 0.0064), (0.1095, 0.0120), (-0.7645, 0.0501)),
    ("S&P", "RR"): ((-0.4996, 0.0634), (0.8936, 0.0133), (0.2141, 0.0112), (-0.3835, 0.0314)),
    ("S&P", "RHL"): ((-0.4933, 0.0625), (0.8949, 0.0132), (0.2110, 0.0112), (-0.3809, 0.0321)),
    ("Nasdaq", "SV"): ((-0.0437, 0.0133), (0.9895, 0.0032), (0.0799, 0.0071), (-0.5273, 0.0772)),
    ("Nasdaq", "RR"): ((-0.2485, 0.0376), (0.9399, 0.0090), (0.1949, 0.0101), (-0.3065, 0.0328)),
    ("Nasdaq", "RHL"): ((-0.2396, 0.0375), (0.9420, 0.0089), (0.1905, 0.0103), (-0.3083, 0.0344)),
}
_VOLATILITIES = {  # correlation with RHL's, mean, sd, least, greatest
    ("S&P", "SV"): (0.9099, 15.71, 6.87, 5.81, 53.02),
    ("S&P", "RR"): (0.9974, 15.31, 7.40, 4.52, 63.19),
    ("S&P", "RHL"): (1, 15.32, 7.32, 5.00, 62.93),
    ("Nasdaq", "SV"): (0.9457, 29.32, 16.86, 8.67, 87.76),
    ("Nasdaq", "RR"): (0.9981, 28.48, 16.57, 6.14, 105.10),
    ("Nasdaq", "RHL"): (1, 28.54, 16.56, 7.34, 103.94),
}
_RESIDUALS = {  # the four moments, and the autocorrelation at lag 1
    ("S&P", "SV"): (0.001, 0.961, -0.241, 2.912, -0.007),
    ("S&P", "RR"): (0.071, 0.980, 0.084, 2.718, -0.015),
    ("S&P", "RHL"): (0.071, 0.978, 0.080, 2.713, -0.014),
    ("Nasdaq", "SV"): (0.005, 0.967, -0.145, 2.819, -0.001),
    ("Nasdaq", "RR"): (0.055, 0.984, 0.066, 2.760, 0.003),
    ("Nasdaq", "RHL"): (0.055, 0.982, 0.068, 2.758, 0.002),
}
_MOMENT_NAMES = ("mean", "sd", "skewness", "kurtosis")


def moments(values: np.ndarray) -> tuple[float, ...]:
    values = values[np.isfinite(values)]
    return values.mean(), values.std(), stats.skew(values), stats.kurtosis(values, fisher=False)


def beside(published: dict, ours: dict, columns: Sequence[str]) -> pd.DataFrame:
    sides = {"paper": published, "ours": ours}
    rows = {(*key, side): values[key] for key in published for side, values in sides.items()}
    return pd.DataFrame(rows, columns).T.round(3)


def posterior_rows(key: tuple[str, str], fit: est.SampledFit) -> dict[tuple, dict[str, float]]:
    rows, least = {}, fit.diagnostics["least_effective_size"]
    for (name, draws), (mean, sd) in zip(in_their_form(fit).items(), _POSTERIORS[key], strict=True):
        ours = {"ours": draws.mean(), "our sd": draws.std(), "error": draws.std() / math.sqrt(least)}
        rows[*key, name] = {"paper": mean, "paper's sd": sd} | ours
    return rows


def run(settings: Settings) -> Report:
    assert settings.data is not None
    data: dict[tuple, tuple] = {}
    posteriors: dict[tuple, dict] = {}
    volatilities, residuals = {}, {}
    notes = ["The paper's Bloomberg data are not public, and vendors disagree."]
    for market, file in _MARKETS.items():
        bars = est.read_bars(settings.data / file)["1999-06-21":"2007-06-30"]
        stubs = 100 * (bars.moves.high - bars.moves.low) < _NARROWEST[market] - 1e-4
        bars = bars[~stubs]
        notes.append(
            f"{market}: {len(bars):,} bars from {bars.index[0]:%Y-%m-%d}. Left out: {stubs.sum()} "
            "narrower than any in the paper's Table 5, such as stubs on holidays."
        )
        moves = bars.moves
        series = {
            "return": moves.close,
            "high": moves.high,
            "low": moves.low,
            "range": moves.high - moves.low,
        }
        data |= {(market, name): moments(100 * values) for name, values in series.items()}
        length = settings.size(None, 5000)
        fits = {name: fit_estimator(name, bars, seed=settings.seed, draws=length) for name in _NAMES}
        for name, fit in fits.items():
            posteriors |= posterior_rows((market, name), fit)
            yearly = 100 * math.sqrt(252) * fit.volatility["smoothed"]
            together = yearly.corr(fits["RHL"].volatility["smoothed"])
            volatilities[market, name] = (together, *yearly.agg(["mean", "std", "min", "max"]))
            scores = moves.close / fit.volatility["smoothed"]
            residuals[market, name] = (*moments(scores.to_numpy()), scores.autocorr())
    table = pd.DataFrame(posteriors).T
    tables = {
        "Table 5: percent moves from the open": beside(_MOMENTS, data, _MOMENT_NAMES),
        "Table 6: posterior means, with our Monte Carlo error": table.round(4),
        "Table 7: annualised percent volatility": beside(
            _VOLATILITIES, volatilities, ("correlation with RHL", "mean", "sd", "least", "greatest")
        ),
        "Table 8: returns over the smoothed volatility": beside(
            _RESIDUALS, residuals, (*_MOMENT_NAMES, "lag 1")
        ),
    }
    distances = ((table["ours"] - table["paper"]) / np.hypot(table["paper's sd"], table["our sd"])).abs()
    checks = [
        Check(f"{market}: largest distance in Table 6, in joint sds", distances[market].max(), at_most=3)
        for market in _MARKETS
    ]
    return Report(tables, checks, notes)
