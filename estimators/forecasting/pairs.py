"""Forecasts of two volatilities and their correlation, by simulation from the end of a fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.arrays import Floats, Seed
from estimators.checks import whole_number
from estimators.errors import InputError
from estimators.inference.particle.draws import paired_normals, stream_of
from estimators.results.pair_paths import QUANTITIES, quantities
from estimators.simulation.pairs import closes_alone, draw_states

if TYPE_CHECKING:
    from estimators.results.bivariate import BivariateFit

_SCENARIOS = 2**14
_WIDEST = 0.998


def forecast(fit: BivariateFit, horizon: int, coverage: float, annualise: bool, seed: Seed) -> pd.DataFrame:
    horizon = whole_number("horizon", horizon)
    if not 0 < coverage <= _WIDEST:
        raise InputError(f"coverage must lie between 0 and {_WIDEST}, not at {coverage}")
    if annualise and fit.model.bars_per_year is None:
        raise InputError("these bars have no dates to annualise by; give read_bars a bars_per_year")
    rng, dynamics, params = stream_of(seed), fit.model.dynamics, fit.model.complete(fit.params)
    state = fit.next_state.to_numpy()[np.arange(_SCENARIOS) % len(fit.next_state)].T
    drift, rows = np.array([[params["mu1"]], [params["mu2"]]]), []
    for _ in range(horizon):
        # Opposite neighbours would otherwise stay opposite in every draw, and tie the noises together.
        noise, returns, shocks = np.split(rng.permuted(paired_normals(rng, 8, _SCENARIOS), axis=1), [3, 5])
        values = quantities(dynamics, draw_states(state, dynamics.noise(params), noise))
        rows.append(_summary(values, coverage))
        returns[1] = values[2] * returns[0] + np.sqrt(1 - values[2] ** 2) * returns[1]
        mean, covariance = dynamics.step(state, closes_alone(drift + values[:2] * returns), params)
        state = draw_states(
            mean, covariance[..., :1] if np.ptp(covariance, 2).max() == 0 else covariance, shocks
        )
    year = fit.model.bars_per_year if annualise and fit.model.bars_per_year else 1.0
    table = np.array(rows) * np.array([math.sqrt(year), math.sqrt(year), 1, year])[:, None]
    columns = [
        name + end + "_annualised" * (annualise and name != "correlation")
        for name in QUANTITIES
        for end in ("", "_lower", "_upper")
    ]
    return pd.DataFrame(table.reshape(horizon, -1), pd.RangeIndex(1, horizon + 1, name="bars_ahead"), columns)


def _summary(values: Floats, coverage: float) -> Floats:
    """(4, 3): the returns' own sds, correlation and covariance, each with an interval for the bar's value."""
    sd1, sd2 = np.sqrt(np.mean(values[:2] ** 2, axis=1))
    covariance = values[3].mean()
    ends = np.quantile(values, [(1 - coverage) / 2, (1 + coverage) / 2], axis=1)
    return np.column_stack([[sd1, sd2, covariance / (sd1 * sd2), covariance], *ends])
