"""Alizadeh, Brandt and Diebold, Tables II and III: the sampling laws of three estimators."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Difference, Report, Settings
from validation.studies._sampling_errors import distances, root_mean_square, with_error

Case = tuple[int, int, str]
_CASE = ["bars", "trades", "estimator"]
_ROOT_YEAR = math.sqrt(257)
_TRUTH = {"rho": 0.985, "beta": 0.75, "ln sigma": -2.5}
_PARAMS = {"alpha": -2.5 - math.log(_ROOT_YEAR), "phi": 0.985, "tau": 0.75 / _ROOT_YEAR}
_ESTIMATORS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "return": ("close", "qmle", {}),
    "return, exact": ("close", "mle", {}),
    "range": ("range", "qmle", {"measurement_variance": 0.286672**2}),
    "range, sd 0.29": ("range", "qmle", {}),
}
# The three means, medians and RMSEs; then the RMS relative error of the extracted volatility, with the
# estimated and with the true parameters. nan is not legible, or not printed.
_PRINTED: dict[Case, str] = {
    (1000, 1000, "return"): ".95 1.078 -2.498  .978 .830 -2.498  .14 1.175 .101  .218 .197",
    (1000, 1000, "return, exact"): ".978 .791 -2.504  .981 .777 -2.505  .016 .207 .096  .159 .131",
    (1000, 1000, "range"): ".98 .80 nan  .981 .790 -2.534  .012 .122 .099  .14 nan",
    (1000, 100, "range"): ".974 .889 -2.593  .977 .879 -2.594  .016 .195 .134  .146 .127",
    (1000, 50, "range"): ".967 1.007 -2.632  .971 .992 -2.632  .026 .315 .162  .148 .147",
    (500, 1000, "return"): ".862 1.604 -2.496  .969 .918 -2.497  .288 2.153 .138  .233 nan",
    (500, 1000, "return, exact"): ".964 .863 -2.504  .977 .805 -2.507  .052 .407 .132  .176 nan",
    (500, 1000, "range"): ".972 .817 -2.531  .977 .804 -2.533  .023 .180 .129  .157 nan",
    (500, 100, "range"): ".964 .936 -2.590  .971 .911 -2.593  .039 .294 .162  .167 nan",
    (500, 50, "range"): ".949 1.093 -2.628  .964 1.033 -2.628  .070 .490 .178  .165 nan",
}
_PRINTED[1000, 50, "range, sd 0.29"] = _PRINTED[1000, 50, "range"]
_THEIR_COUNT = 5000
_NOTES = [
    "beta and ln sigma are annualised, by 257 bars. Each search starts at the truth. 'error' is our Monte "
    "Carlo error. 'distance' is the gap beyond the paper's rounding, in our error and the paper's together. "
    "Estimates from returns have heavy tails, which depend on where a search stops, so only the range's "
    "means are checked.",
    "The log range has its exact sd, 0.2867. That was chosen because it matches: the rows 'sd 0.29' have the "
    "value of the paper's currency fits.",
    "'recentred' moves a path by the true ln sigma less the estimated one.",
]
_TELLING, _OUR_ERROR = (500, 1000, "range"), 0.085
_SMOOTHS = (
    "Our smoothed path is closer to the truth. The paper says that it smooths, but its errors are those of "
    "recentred paths, and for QML of filtered ones."
)


def run(settings: Settings) -> Report:
    count = settings.replications(24, 300)
    cases = [case for case in _PRINTED if settings.full or case[-1] in ("return", "range")]
    experiment = partial(one_sample, cases, settings.full)
    found = est.replicate(experiment, count, seed=settings.seed, workers=settings.workers)
    draws = {case: pd.DataFrame([sample[case] for sample in found]) for case in cases}
    table = _parameters(draws)
    table["distance"] = distances(table, count / _THEIR_COUNT, table.pop("rounding"))
    misses = table.loc["mean"].xs("range", level="estimator").dropna(subset="paper")["distance"].abs()
    check = Check("largest distance of a mean from the range", misses.max(skipna=False), at_most=4)
    tables = {
        f"Tables II (1,000 bars) and III (500), {count} replications: {statistic}": table.loc[statistic]
        for statistic in ("mean", "median", "RMSE")
    }
    tables["RMS relative error of the extracted volatility"] = _extractions(draws)
    checks = [check, *_extraction_checks(draws[_TELLING], float(_PRINTED[_TELLING].split()[9]))]
    return Report({title: table.round(4) for title, table in tables.items()}, checks, _NOTES)


def _extraction_checks(draws: pd.DataFrame, paper: float) -> list[Check]:
    checks = []
    for path in ("smoothed", "filtered, recentred"):
        ours, slack = draws[path].mean(skipna=False), 4 * draws[path].sem() + 0.0005  # and the rounding
        known = Difference(_SMOOTHS, _OUR_ERROR - slack, _OUR_ERROR + slack) if path == "smoothed" else None
        name = f"error of the volatility from 500 ranges, {path}"
        checks.append(Check(name, ours, paper - slack, paper + slack, known))
    return checks


def one_sample(cases: list[Case], with_truth: bool, rng: np.random.Generator) -> dict[Case, dict[str, float]]:
    frames = {n: est.simulate_bars(_PARAMS, 1000, trades=n, seed=rng) for n in (1000, 100, 50)}
    series, rows = {n: est.read_bars(frame) for n, frame in frames.items()}, {}
    for bars, trades, name in cases:
        (observe, method, options), sigma = _ESTIMATORS[name], frames[trades]["sigma"].to_numpy()[:bars]
        model = partial(est.StochasticVolatility, series[trades][:bars], observe, 1, False, False)
        with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
            fit = model().fit(method, start=_PARAMS, **options)
        alpha, phi, tau = fit.params
        row = {"rho": phi, "beta": tau * _ROOT_YEAR, "ln sigma": alpha + math.log(_ROOT_YEAR)}
        paths = {kind: fit.volatility[kind].to_numpy() for kind in ("smoothed", "filtered")}
        paths |= {f"{kind}, recentred": x * math.exp(_PARAMS["alpha"] - alpha) for kind, x in paths.items()}
        if with_truth and bars == 1000:
            known = model(fixed=_PARAMS).fit(method, **options).volatility
            paths |= {f"true: {kind}": known[kind].to_numpy() for kind in ("smoothed", "filtered")}
        rows[bars, trades, name] = row | {k: float(root_mean_square(x / sigma - 1)) for k, x in paths.items()}
    return rows


def _parameters(draws: dict[Case, pd.DataFrame]) -> pd.DataFrame:
    rows = {}
    for case, frame in draws.items():
        for i, (name, truth) in enumerate(_TRUTH.items()):
            values = frame[name].to_numpy()
            ours = {
                "mean": (values.mean(), frame[name].sem()),
                "median": with_error(np.median, values),
                "RMSE": with_error(root_mean_square, values - truth),
            }
            for (statistic, figures), text in zip(ours.items(), _PRINTED[case].split()[i:9:3], strict=True):
                rounding = 0.5 / 10 ** len(text.partition(".")[2])
                rows[statistic, *case, name] = (float(text), *figures, rounding)
    table = pd.DataFrame(rows, ["paper", "ours", "error", "rounding"]).T
    return table.rename_axis(["statistic", *_CASE, "parameter"])


def _extractions(draws: dict[Case, pd.DataFrame]) -> pd.DataFrame:
    rows = {}
    for case, frame in draws.items():
        errors = frame.drop(columns=list(_TRUTH))
        known = errors.filter(like="true: ")
        parts = {
            "estimated": errors.drop(columns=known.columns),
            "true": known.rename(columns=lambda name: name.removeprefix("true: ")),
        }
        for (label, part), text in zip(parts.items(), _PRINTED[case].split()[9:], strict=True):
            if not part.empty:
                rows[label, *case] = {"paper": float(text), **part.mean(), "largest error": part.sem().max()}
    return pd.DataFrame(rows).T.rename_axis(["parameters", *_CASE]).sort_index(level=0, sort_remaining=False)
