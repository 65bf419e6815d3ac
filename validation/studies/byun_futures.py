"""Byun, Hyun and Sung, Tables 5 to 8: the E-mini S&P 500 and Nasdaq 100 futures, 1999 to 2007."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Difference, Report, Settings
from validation.studies._byun import fit_estimator, in_their_form
from validation.studies._moments import moments

FILES = {
    "fut_ES1.csv": "daily front-month E-mini S&P 500 futures",
    "yahoo_NQ_F.csv": "daily front-month E-mini Nasdaq 100 futures",
}
_MARKETS = dict(zip(("S&P", "Nasdaq"), FILES, strict=True))
_NAMES = ("SV", "RR", "RHL")

_MOMENTS = {  # mean, sd, skewness, kurtosis, least, greatest
    ("S&P", "return"): (0.0030, 1.0836, -0.0016, 5.7194, -6.3224, 5.9496),
    ("S&P", "high"): (0.7417, 0.7174, 2.9476, 20.5970, 0, 9.4103),
    ("S&P", "low"): (-0.7909, 0.7813, -2.1029, 10.5684, -7.8328, 0),
    ("S&P", "range"): (1.5327, 0.9371, 2.1188, 11.8624, 0.1897, 9.4602),
    ("Nasdaq", "return"): (-0.0124, 2.1409, 0.0040, 6.9938, -11.0383, 14.8467),
    ("Nasdaq", "high"): (1.4038, 1.4408, 2.8688, 17.8567, 0, 17.2104),
    ("Nasdaq", "low"): (-1.4443, 1.5379, -2.1510, 9.5464, -13.2220, 0),
    ("Nasdaq", "range"): (2.8481, 1.9894, 1.8402, 9.0674, 0.2594, 20.5918),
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
_LAGS = (1, 5, 10)
_RESIDUALS = {  # the four moments, and the autocorrelations
    ("S&P", "SV"): (0.001, 0.961, -0.241, 2.912, -0.007, -0.015, 0.007),
    ("S&P", "RR"): (0.071, 0.980, 0.084, 2.718, -0.015, -0.025, 0.015),
    ("S&P", "RHL"): (0.071, 0.978, 0.080, 2.713, -0.014, -0.025, 0.014),
    ("Nasdaq", "SV"): (0.005, 0.967, -0.145, 2.819, -0.001, -0.007, -0.012),
    ("Nasdaq", "RR"): (0.055, 0.984, 0.066, 2.760, 0.003, -0.008, -0.010),
    ("Nasdaq", "RHL"): (0.055, 0.982, 0.068, 2.758, 0.002, -0.008, -0.009),
}
_MOMENT_NAMES = ("mean", "sd", "skewness", "kurtosis")
_NOTE = (
    "The paper's Bloomberg data are not public, and vendors disagree, so a distance is in units of the two "
    "posterior sds together. The narrow bars were left out after a first fit, so the checks only guard "
    "against regressions. The full size also fits all the bars."
)
_STUBS = Difference("The public files hold a few bars that are narrower than any of the paper's.", 0, 3.5)


def beside(published: dict, ours: dict, columns: Sequence[str]) -> pd.DataFrame:
    sides = {"paper": published, "ours": ours}
    rows = {(*key, side): values[key] for key in published for side, values in sides.items()}
    return pd.DataFrame(rows, columns).T.round(3)


def posterior_table(market: str, fits: dict[str, est.SampledFit]) -> pd.DataFrame:
    rows = {}
    for name, fit in fits.items():
        least = fit.diagnostics["least_effective_size"]
        for (label, draws), (mean, sd) in zip(
            in_their_form(fit).items(), _POSTERIORS[market, name], strict=True
        ):
            ours = {"ours": draws.mean(), "our sd": draws.std(), "error": draws.std() / math.sqrt(least)}
            distance = (draws.mean() - mean) / math.hypot(sd, draws.std())
            rows[market, name, label] = {"paper": mean, "paper's sd": sd} | ours | {"distance": distance}
    return pd.DataFrame(rows).T


def fit_all(bars: est.Bars, settings: Settings) -> dict[str, est.SampledFit]:
    return {name: fit_estimator(name, bars, seed=settings.seed) for name in _NAMES}


def described(market: str, bars: est.Bars) -> dict[tuple, tuple]:
    moves = bars.moves
    series = {"return": moves.close, "high": moves.high, "low": moves.low, "range": moves.high - moves.low}
    return {
        (market, name): (*moments(100 * x), 100 * np.nanmin(x), 100 * np.nanmax(x))
        for name, x in series.items()
    }


def run(settings: Settings) -> Report:
    assert settings.data is not None
    data: dict[tuple, tuple] = {}
    posteriors, volatilities, residuals = [], {}, {}
    notes = [_NOTE]
    for market, file in _MARKETS.items():
        whole = est.read_bars(settings.data / file)["1999-06-21":"2007-06-30"]
        stubs = 100 * (whole.moves.high - whole.moves.low) < _MOMENTS[market, "range"][4] - 1e-4
        bars = whole[~stubs]
        notes.append(
            f"{market}: {len(bars):,} bars from {bars.index[0]:%Y-%m-%d}. Left out: {stubs.sum()} "
            "narrower than any in the paper's Table 5, such as stubs on holidays."
        )
        data |= described(market, bars)
        fits = fit_all(bars, settings)
        posteriors.append(table := posterior_table(market, fits))
        if settings.full:
            table[["all bars", "its distance"]] = posterior_table(market, fit_all(whole, settings))[
                ["ours", "distance"]
            ]
        for name, fit in fits.items():
            yearly = 100 * math.sqrt(252) * fit.volatility["smoothed"]
            together = yearly.corr(fits["RHL"].volatility["smoothed"])
            volatilities[market, name] = (together, *yearly.agg(["mean", "std", "min", "max"]))
            scores = bars.moves.close / fit.volatility["smoothed"]
            residuals[market, name] = tuple(moments(scores, _LAGS))
    table = pd.concat(posteriors)
    tables = {
        "Table 5: percent moves from the open": beside(_MOMENTS, data, (*_MOMENT_NAMES, "least", "greatest")),
        "Table 6: posterior means, with our Monte Carlo error": table.round(4),
        "Table 7: annualised percent volatility": beside(
            _VOLATILITIES, volatilities, ("correlation with RHL", "mean", "sd", "least", "greatest")
        ),
        "Table 8: returns over the smoothed volatility": beside(
            _RESIDUALS, residuals, (*_MOMENT_NAMES, *(f"lag {lag}" for lag in _LAGS))
        ),
    }
    checks = [
        Check(
            f"{market}: largest distance in Table 6",
            table["distance"][market].abs().max(skipna=False),
            at_most=3,
        )
        for market in _MARKETS
    ]
    if settings.full:
        largest = table["its distance"].abs().max(skipna=False)
        checks.append(Check("with all the bars: largest distance in Table 6", largest, 0, 3, _STUBS))
    return Report(tables, checks, notes)
