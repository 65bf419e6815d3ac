"""Alizadeh, Brandt and Diebold, Tables II and III: the sampling laws of three estimators."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_ROOT_YEAR = math.sqrt(257)
_LOG_RANGE_SD = 0.286672
_TRUTH = {"rho": 0.985, "beta": 0.75, "ln sigma": -2.5}
_PARAMS = {"alpha": -2.5 - math.log(_ROOT_YEAR), "phi": 0.985, "tau": 0.75 / _ROOT_YEAR}
# By bars, trades, proxy and method: the means of the three estimates, then their RMSEs. NaN is not legible.
_PUBLISHED = {
    (1000, 1000, "close", "qmle"): (0.95, 1.078, -2.498, 0.14, 1.175, 0.101),
    (1000, 1000, "close", "mle"): (0.978, 0.791, -2.504, 0.016, 0.207, 0.096),
    (1000, 1000, "range", "qmle"): (0.98, 0.80, math.nan, 0.012, 0.122, 0.099),
    (1000, 100, "range", "qmle"): (0.974, 0.889, -2.593, 0.016, 0.195, 0.134),
    (1000, 50, "range", "qmle"): (0.967, 1.007, -2.632, 0.026, 0.315, 0.162),
    (500, 1000, "close", "qmle"): (0.862, 1.604, -2.496, 0.288, 2.153, 0.138),
    (500, 1000, "close", "mle"): (0.964, 0.863, -2.504, 0.052, 0.407, 0.132),
    (500, 1000, "range", "qmle"): (0.972, 0.817, -2.531, 0.023, 0.180, 0.129),
    (500, 100, "range", "qmle"): (0.964, 0.936, -2.590, 0.039, 0.294, 0.162),
    (500, 50, "range", "qmle"): (0.949, 1.093, -2.628, 0.070, 0.490, 0.178),
}
_NOTE = (
    "The paper has 5,000 replications. beta and ln sigma are annualised, by 257 bars. Each search starts at "
    "the truth. Estimates from returns have heavy tails, which depend on where a search stops, so only the "
    "range's are checked. The exact likelihood of returns is run at the full size only."
)
_VARIANCE_NOTE = (
    "The log range has its exact sd here, which these tables seem to use. With the 0.29 of the paper's "
    "currency fits, the mean of beta at 50 trades is lower by 0.03, several Monte Carlo errors."
)


def run(settings: Settings) -> Report:
    count = settings.size(24, 200)
    cases = [case for case in _PUBLISHED if settings.full or case[-1] == "qmle"]
    draws = np.array(
        est.replicate(partial(_estimates, cases), count, seed=settings.seed, workers=settings.workers)
    )
    rows = {}
    for case, estimates in zip(cases, draws.transpose(1, 2, 0), strict=True):
        for i, (name, truth) in enumerate(_TRUTH.items()):
            squares, values = (estimates[i] - truth) ** 2, estimates[i]
            rmse = math.sqrt(squares.mean())
            errors = np.array([values.std(ddof=1), squares.std(ddof=1) / (2 * rmse)]) / math.sqrt(count)
            rows[*case, name] = (
                _PUBLISHED[case][i],
                values.mean(),
                errors[0],
                _PUBLISHED[case][3 + i],
                rmse,
                errors[1],
            )
    table = pd.DataFrame(rows, ["paper mean", "ours", "MC error", "paper RMSE", "our RMSE", "its MC error"]).T
    table = table.rename_axis(["bars", "trades", "observe", "method", "parameter"])
    ranges = table.xs("range", level="observe").dropna()
    misses = (ranges["ours"] - ranges["paper mean"]).abs() / ranges["MC error"]
    check = Check("largest miss of a mean from the range, in MC errors", misses.max(skipna=False), at_most=4)
    return Report(
        {f"Tables II (1,000 bars) and III (500), {count} replications": table},
        [check],
        [_NOTE, _VARIANCE_NOTE],
    )


def _estimates(
    cases: list[tuple[int, int, str, str]], rng: np.random.Generator
) -> list[tuple[float, float, float]]:
    series = {n: est.read_bars(est.simulate_bars(_PARAMS, 1000, trades=n, seed=rng)) for n in (1000, 100, 50)}
    rows = []
    for bars, trades, observe, method in cases:
        model = est.StochasticVolatility(series[trades][:bars], observe, 1, leverage=False, discrete=False)
        options: dict[str, Any] = {"measurement_variance": _LOG_RANGE_SD**2} if observe == "range" else {}
        with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
            alpha, phi, tau = model.fit(method, start=_PARAMS, **options).params
        rows.append((phi, tau * _ROOT_YEAR, alpha + math.log(_ROOT_YEAR)))
    return rows
