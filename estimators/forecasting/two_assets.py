"""Forecasts of two volatilities and their correlation, by simulation from the end of a fit."""

import math

import numpy as np
import pandas as pd

from estimators.components.pair_dynamics import PairDynamics, draw_states
from estimators.components.pair_observation import closes_alone
from estimators.components.pair_space import QUANTITIES, quantities
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import whole_number
from estimators.core.tables import with_ends
from estimators.forecasting.one_asset import by_bars_ahead, interval_ends
from estimators.numerics.particles import paired_normals, stream_of

_SCENARIOS = 2**14  # half as many as for one asset, which needs the far tails too


def pair_forecast(
    dynamics: PairDynamics,
    params: Params,
    next_state: pd.DataFrame,
    horizon: int,
    coverage: float,
    year: float | None,
    seed: Seed,
) -> pd.DataFrame:
    """Per bar, or annualised by the bars in a ``year``."""
    horizon = whole_number("horizon", horizon)
    ends, suffix, year = interval_ends(coverage), "_annualised" if year else "", year or 1.0
    units = np.array([[math.sqrt(year)], [math.sqrt(year)], [1], [year]])
    rng = stream_of(seed)
    state = next_state.to_numpy()[np.arange(_SCENARIOS) % len(next_state)].T
    drift, rows = np.array([[params["mu1"]], [params["mu2"]]]), []
    for _ in range(horizon):
        # Opposite neighbours would otherwise stay opposite in every draw, and tie the noises together.
        noise, returns, shocks = np.split(rng.permuted(paired_normals(rng, 8, _SCENARIOS), axis=1), [3, 5])
        values = quantities(dynamics, draw_states(state, dynamics.noise(params), noise))
        rows.append((units * _summary(values, ends)).ravel())
        returns[1] = values[2] * returns[0] + np.sqrt(1 - values[2] ** 2) * returns[1]
        mean, covariance = dynamics.step(state, closes_alone(drift + values[:2] * returns), params)
        is_shared = np.ptp(covariance, 2).max() == 0  # one factorisation then serves all
        state = draw_states(mean, covariance[..., :1] if is_shared else covariance, shocks)
    columns = [name if "correlation" in name else name + suffix for name in with_ends(*QUANTITIES)]
    return by_bars_ahead(rows, columns)


def _summary(values: Floats, ends: list[float]) -> Floats:
    """(4, 3): the returns' own sds, correlation and covariance, each with an interval for the bar's value."""
    sd1, sd2 = np.sqrt(np.mean(values[:2] ** 2, axis=1))
    covariance = values[3].mean()
    moments = [sd1, sd2, covariance / (sd1 * sd2), covariance]
    return np.column_stack([moments, *np.quantile(values, ends, axis=1)])
