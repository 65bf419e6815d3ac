"""One simulated path of Byun, Hyun and Sung's study, and their estimators' errors on it."""

import math
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import estimators as est
from validation.studies._byun import fit_estimator, in_their_form

Cell = tuple[int, float, float]
"""Days, phi and rho."""

TAUS = {0.9: 0.182, 0.95: 0.130, 0.98: 0.083}
ALPHA = -3.68
_STEPS = 1000


def moving_within_the_day(cell: Cell, rng: np.random.Generator) -> pd.DataFrame:
    """Euler steps of the paper's equation (1). ``sigma`` is the volatility at the close."""
    days, phi, rho = cell
    kappa, tau = 1 - phi, TAUS[phi]
    returns, others = rng.standard_normal((2, days * _STEPS)) / math.sqrt(_STEPS)
    shocks = tau * (rho * returns + math.sqrt(1 - rho**2) * others)
    first = tau / math.sqrt(2 * kappa) * rng.standard_normal()
    sigma = np.exp(ALPHA + lfilter([1], [1, kappa / _STEPS - 1], np.append(first, shocks)))
    prices = 100 * np.exp((sigma[:-1] * returns).reshape(days, _STEPS).cumsum(axis=1))
    high, low = prices.max(axis=1).clip(min=100), prices.min(axis=1).clip(max=100)
    columns = {"high": high, "low": low, "close": prices[:, -1], "sigma": sigma[_STEPS::_STEPS]}
    return pd.DataFrame(columns).assign(open=100.0)


def constant_within_the_day(cell: Cell, timing: str, rng: np.random.Generator) -> pd.DataFrame:
    """The paper's equation (2) if ``timing`` is next-day, and (3) if it is same-day."""
    days, phi, rho = cell
    params = {"alpha": ALPHA, "phi": phi, "tau": TAUS[phi], "rho": rho}
    return est.simulate_bars(params, days, trades=_STEPS, timing=timing, restart=True, seed=rng)


def one_path(
    cell: Cell, timing: str | None, names: tuple[str, ...], rng: np.random.Generator
) -> pd.DataFrame:
    """By estimator: the posterior means, and the RMS error of the smoothed volatility."""
    frame = constant_within_the_day(cell, timing, rng) if timing else moving_within_the_day(cell, rng)
    bars, rows = est.read_bars(frame[["open", "high", "low", "close"]]), {}
    for name in names:
        # Short chains do for a mean over many paths.
        with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
            fit = fit_estimator(name, bars, seed=rng, warmup=60, draws=80)
        errors = fit.volatility["smoothed"].to_numpy() - frame["sigma"].to_numpy()
        rows[name] = {**in_their_form(fit).mean(), "sigma": np.sqrt(np.mean(errors**2))}
    return pd.DataFrame(rows).T
