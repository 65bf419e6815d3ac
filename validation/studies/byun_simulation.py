"""Byun, Hyun and Sung, Tables 1 to 4: parameter and volatility errors with and without the extremes."""

import math
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._byun import ESTIMATORS, PARAMETERS, fit_estimator, in_their_form

_PUBLISHED = Path(__file__).parents[1] / "data"
_TAUS = {0.9: 0.182, 0.95: 0.130, 0.98: 0.083}
_ALPHA = -3.68
_STEPS = 1000
_CELL = ["days", "phi", "rho"]

Cell = tuple[int, float, float]


def simulate(cell: Cell, rng: np.random.Generator) -> pd.DataFrame:
    """Euler steps of the paper's equation (1), in which the volatility moves within the day."""
    days, phi, rho = cell
    kappa, tau = 1 - phi, _TAUS[phi]
    returns, others = rng.standard_normal((2, days * _STEPS)) / math.sqrt(_STEPS)
    shocks = tau * (rho * returns + math.sqrt(1 - rho**2) * others)
    first = tau / math.sqrt(2 * kappa) * rng.standard_normal()
    sigma = np.exp(_ALPHA + lfilter([1], [1, kappa / _STEPS - 1], np.append(first, shocks)))
    prices = 100 * np.exp((sigma[:-1] * returns).reshape(days, _STEPS).cumsum(axis=1))
    high, low = prices.max(axis=1).clip(min=100), prices.min(axis=1).clip(max=100)
    columns = {"high": high, "low": low, "close": prices[:, -1], "sigma": sigma[_STEPS::_STEPS]}
    return pd.DataFrame(columns).assign(open=100.0)


def one_path(cell: Cell, names: tuple[str, ...], rng: np.random.Generator) -> pd.DataFrame:
    frame, rows = simulate(cell, rng), {}
    for name in names:
        with warnings.catch_warnings():  # short chains do for a mean over many paths
            warnings.simplefilter("ignore", est.ConvergenceWarning)
            fit = fit_estimator(name, frame.drop(columns="sigma"), seed=rng, warmup=60, draws=80)
        errors = fit.volatility["smoothed"].to_numpy() - frame["sigma"].to_numpy()
        rows[name] = {**in_their_form(fit).mean(), "volatility": np.sqrt(np.mean(errors**2))}
    return pd.DataFrame(rows).T


def estimates(cell: Cell, paths: list[pd.DataFrame], published: pd.DataFrame) -> dict[tuple, dict]:
    _, phi, rho = cell
    truths, rows = (_ALPHA * (1 - phi), phi, _TAUS[phi], rho), {}
    for name, (parameter, truth) in product(paths[0].index, zip(PARAMETERS, truths, strict=True)):
        mean, rmse = published.loc[(*cell, name), [f"mean_{parameter}", f"rmse_{parameter}"]]
        if not math.isnan(mean):
            ours = np.array([path.loc[name, parameter] for path in paths])
            spread = math.sqrt(max(rmse**2 - (mean - truth) ** 2, ours.var(ddof=1)))
            errors = {"paper's rmse": rmse, "our rmse": np.sqrt(np.mean((ours - truth) ** 2))}
            rows[*cell, name, parameter] = {"true": truth} | _beside(mean, ours, spread) | errors
    return rows


def ratios(cell: Cell, paths: list[pd.DataFrame], published: pd.DataFrame) -> dict[tuple, dict]:
    rows = {}
    for label, (mean, lower, upper) in published.loc[cell].iterrows():
        above, below = label.split("/")
        if {above, below} <= set(paths[0].index):
            ours = np.array([path["volatility"][above] / path["volatility"][below] for path in paths])
            rows[*cell, label] = _beside(mean, ours, max((upper - lower) / 3.29, ours.std(ddof=1)))
    return rows


def _beside(published: float, ours: np.ndarray, spread: float) -> dict[str, float]:
    """``spread`` is the sd over paths: the larger of ours and the paper's, as few paths measure it badly."""
    return {"paper": published, "ours": ours.mean(), "error": spread / math.sqrt(len(ours)), "sd": spread}


def study(cells: list[Cell], names: tuple[str, ...], count: int, settings: Settings) -> Report:
    means = pd.read_csv(_PUBLISHED / "byun_estimates.csv", index_col=[*_CELL, "estimator"]).sort_index()
    quotients = pd.read_csv(_PUBLISHED / "byun_ratios.csv", index_col=[*_CELL, "ratio"]).sort_index()
    first: dict[tuple, dict] = {}
    second: dict[tuple, dict] = {}
    for number, cell in enumerate(cells):
        experiment = partial(one_path, cell, tuple(name for name in names if (*cell, name) in means.index))
        paths = est.replicate(experiment, count, seed=100 * settings.seed + number, workers=settings.workers)
        first |= estimates(cell, paths, means)
        second |= ratios(cell, paths, quotients)
    tables = {
        "Tables 1 and 2: posterior means": pd.DataFrame(first).T.rename_axis([*_CELL, "estimator", ""]),
        "Tables 3 and 4: ratios of volatility errors": pd.DataFrame(second).T.rename_axis([*_CELL, ""]),
    }
    checks = []
    for title, table in tables.items():
        distances = (table["ours"] - table["paper"]).abs() / table.pop("sd")
        # Half an sd allows for what the paper leaves unsaid; the rest is the Monte Carlo error.
        name = f"{title.split(':')[0]}, mean distance from the paper in sds over paths"
        checks.append(Check(name, distances.mean(skipna=False), at_most=0.5 + 1 / math.sqrt(count)))
    note = (
        f"{count} paths a cell, against the paper's 500; 'error' is the Monte Carlo error of our mean. The "
        "paper does not say how the volatility moves within its 1,000 sub-periods. Here it follows the "
        "continuous model, and a day's true volatility is its last value."
    )
    return Report(tables, checks, [note])


def run(settings: Settings) -> Report:
    if not settings.full:
        return study([(500, 0.9, -0.6)], ("SV", "RHL", "RHL(-rho)"), 4, settings)
    return study(list(product((500, 1000), _TAUS, (-0.2, -0.4, -0.6))), tuple(ESTIMATORS), 100, settings)
