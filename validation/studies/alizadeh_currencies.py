"""Alizadeh, Brandt and Diebold, Tables V to VIII: four currency futures, 1978 to 1998."""

import math
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Difference, Report, Settings
from validation.studies._moments import moments

_CURRENCIES = {"BP": "pound", "CD": "Canadian dollar", "JY": "yen", "SF": "Swiss franc"}
FILES = {f"fut_{code}1.csv": f"daily front-month {name} futures" for code, name in _CURRENCIES.items()}

_ROOT_YEAR = math.sqrt(257)
_MEAN_OF_PROXY = {"close": -0.635181, "range": 0.425676}
_LAGS = (1, 2, 5, 10, 20)
_SHAPE = ["sd", "skewness", "kurtosis", *(f"lag {lag}" for lag in _LAGS)]
_ESTIMATES = "Table VI: one factor, then two"
_TABLES = {
    "Table V: the proxies": ["mean", *_SHAPE],
    _ESTIMATES: [
        "ln sigma",
        "rho",
        "beta",
        "ln sigma'",
        "rho1",
        "beta1",
        "rho2",
        "beta2",
    ],
    "Table VII: one-factor residuals": _SHAPE,
    "Table VIII: two-factor residuals": _SHAPE,
}
# A line for each table, in hundredths.
_PUBLISHED = {
    ("BP", "close"): """-582 119 -86 364 9 6 10 7 5
        -242 99 91 -242 99 60 6 744
        117 -129 587 0 -2 2 0 -2
        118 -126 572 1 -1 3 0 -1""",
    ("BP", "range"): """-487 53 9 310 39 33 30 27 22
        -251 65 533 -250 98 94 19 514
        30 15 306 18 20 22 20 16
        37 24 317 11 3 2 2 1""",
    ("CD", "close"): """-667 110 -62 289 11 9 12 8 5
        -329 98 112 -329 98 103 24 326
        110 -119 546 10 -1 2 -2 -3
        109 -117 539 1 -1 2 -1 -3""",
    ("CD", "range"): """-570 53 -2 339 49 46 41 35 31
        -334 85 369 -334 98 120 16 426
        26 17 325 -2 7 12 -10 9
        33 23 338 7 5 1 -1 1""",
    ("JY", "close"): """-577 117 -88 362 10 5 8 7 7
        -237 97 147 -238 98 94 17 731
        114 -108 467 2 -3 1 12 3
        116 -134 672 3 -1 2 2 2""",
    ("JY", "range"): """-488 58 3 319 41 34 32 26 20
        -253 62 620 -253 97 143 15 568
        32 9 315 23 23 25 20 16
        39 26 327 9 1 3 1 2""",
    ("SF", "close"): """-560 116 -95 377 5 2 6 5 4
        -222 98 74 -222 99 59 2 629
        115 -125 559 0 -4 1 1 0
        116 -130 591 1 -3 2 1 0""",
    ("SF", "range"): """-467 48 4 313 32 29 30 25 19
        -232 63 478 -232 97 105 3 450
        19 12 308 12 16 21 18 15
        37 27 317 2 -1 3 2 3""",
}
# The standard errors in Table VI, in hundredths.
_PUBLISHED_ERRORS = {
    ("BP", "close"): (6, 1, 18, 8, 0, 12, 7, 51),
    ("BP", "range"): (1, 2, 12, 4, 0, 9, 3, 10),
    ("CD", "close"): (6, 1, 16, 6, 0, 15, 39, 93),
    ("CD", "range"): (2, 1, 14, 5, 0, 10, 4, 11),
    ("JY", "close"): (4, 1, 28, 5, 1, 21, 10, 53),
    ("JY", "range"): (2, 2, 12, 4, 1, 13, 3, 12),
    ("SF", "close"): (4, 10, 15, 5, 0, 13, 2, 58),
    ("SF", "range"): (1, 2, 13, 3, 1, 8, 3, 11),
}
_NOTES = [
    "The paper's vendor and rolling rule differ from those of public files, so this has no Monte Carlo error "
    "and exact agreement is not expected. A distance is the gap beyond the paper's rounding, in its standard "
    "error and ours together. Returns run from settlement to settlement. ln sigma and beta are annualised, "
    "by 257 bars.",
    "'night' stretches each bar to the previous settlement. 'nonzero' leaves out the returns of zero.",
    "The paper does not define its residuals. Its range rows are matched by the proxy less the prediction "
    "for the NEXT bar, which is what is shown. The innovations in `proxy_diagnostics` are the ones that "
    "should be white.",
]
_LEVEL_SLACK = 0.1  # in ln sigma; vendors' ranges differ by more than the standard errors
_NARROWER = Difference(
    "The public files' ranges are narrower than the paper's, as Table V shows before any fit. Stretching "
    "them to the previous settlement closes most of the gap, so the paper's may hold part of the night.",
    -0.35,
    _LEVEL_SLACK,
)
_ZEROS = Difference(
    "This estimate comes from the returns of zero, whose logarithm the paper does not define.", -3, 4.2
)


def run(settings: Settings) -> Report:
    assert settings.data is not None
    rows: dict[str, dict[tuple[str, str, str], np.ndarray]] = {title: {} for title in _TABLES}
    proxies, estimates, *_ = rows.values()
    gaps = {}
    for (code, observe), published in _PUBLISHED.items():
        path, raw_ranges = settings.data / f"fut_{code}1.csv", ["partial-range", "copied-close"]
        bars = est.read_bars(path, columns={"close": "Settle"}, trust=raw_ranges)["1978":"1998"]
        bars, key = (
            (bars if observe == "range" else est.read_bars(bars.to_frame()[["close"]])),
            (_CURRENCIES[code], observe),
        )
        ours, errors = _figures(bars, observe)
        for table, line, values in zip(rows.values(), published.splitlines(), ours, strict=True):
            table[*key, "paper"], table[*key, "ours"] = np.array(line.split(), float) / 100, values
        gap = estimates[*key, "ours"] - estimates[*key, "paper"]
        joint = np.hypot(errors, np.array(_PUBLISHED_ERRORS[code, observe]) / 100)
        gaps[key] = (gap - gap.clip(-0.005, 0.005)) / joint
        label, other = ("night", _with_the_night) if observe == "range" else ("nonzero", _without_zeros)
        proxies[*key, label], estimates[*key, label], *_ = _figures(other(bars), observe)[0]
    tables = {title: pd.DataFrame(rows[title], columns).T.round(2) for title, columns in _TABLES.items()}
    distances = pd.DataFrame(gaps, _TABLES[_ESTIMATES]).T
    tables["Table VI: distances from the paper"] = distances.round(1)
    return Report(tables, _checks(distances, pd.DataFrame(estimates, _TABLES[_ESTIMATES]).T), _NOTES)


def _checks(distances: pd.DataFrame, estimates: pd.DataFrame) -> list[Check]:
    returns = distances.xs("close", level=1).T.unstack()
    beta2 = returns.pop(("Canadian dollar", "beta2"))
    dynamics = distances.xs("range", level=1).drop(columns=["ln sigma", "ln sigma'"]).abs().to_numpy()
    levels = estimates["ln sigma"].xs("range", level=1).unstack()
    night = (levels["night"] - levels["paper"]).abs().max(skipna=False)
    return [
        Check("returns: distance of the Canadian dollar's beta2", beta2, -3, 3, _ZEROS),
        Check("returns: largest distance of the rest", returns.abs().max(skipna=False), at_most=3),
        Check("ranges: largest distance, ln sigma aside", dynamics.max(), at_most=3),
        Check(
            "ranges: ln sigma less the paper's, at its lowest",
            (levels["ours"] - levels["paper"]).min(skipna=False),
            -_LEVEL_SLACK,
            _LEVEL_SLACK,
            _NARROWER,
        ),
        Check("ranges with the night: largest gap in ln sigma", night, at_most=_LEVEL_SLACK),
    ]


def _with_the_night(bars: est.Bars) -> est.Bars:
    """Each bar stretched to open at the previous settlement."""
    prices = bars.to_frame()
    last = prices["close"].shift()
    return est.read_bars(
        prices.assign(open=last, high=prices["high"].clip(last), low=prices["low"].clip(upper=last))
    )


def _without_zeros(bars: est.Bars) -> est.Bars:
    closes = bars.to_frame()["close"]
    return est.read_bars(closes[closes.diff() != 0].to_frame().reset_index(drop=True))


def _figures(bars: est.Bars, observe: str) -> tuple[list[np.ndarray], np.ndarray]:
    """Our row of each table, and the standard errors of the estimates."""
    forms: list[dict[str, Any]] = [{"factors": 1}, {"second_factor": "ar1"}]
    fits: list[Any] = [est.StochasticVolatility(bars, observe, **form).fit("qmle") for form in forms]
    proxy = fits[0].proxy_residuals["proxy"]
    estimates = pd.concat([fit.params for fit in fits])
    estimates[estimates.index == "alpha"] += math.log(_ROOT_YEAR)
    scales = np.where(estimates.index.str.startswith("tau"), _ROOT_YEAR, 1)
    errors = scales * np.concatenate([fit.standard_errors for fit in fits])
    predictions = (
        np.log(fit.volatility[["predicted_lower", "predicted_upper"]]).mean(axis=1) for fit in fits
    )
    residuals = [moments(proxy - predicted.shift(-1), _LAGS)[_SHAPE].to_numpy() for predicted in predictions]
    return [
        moments(proxy + _MEAN_OF_PROXY[observe], _LAGS).to_numpy(),
        scales * estimates.to_numpy(),
        *residuals,
    ], errors
