"""Forecasts of two volatilities and their correlation, by simulation from the end of a fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.forecasting.forecast import by_bars_ahead, interval_ends
from estimators.inference.particle.draws import paired_normals, stream_of
from estimators.models.pair_dynamics import draw_states
from estimators.models.pair_observation import closes_alone
from estimators.results.pair_paths import QUANTITIES, quantities
from estimators.results.paths import with_ends

if TYPE_CHECKING:
    from estimators.results.bivariate import BivariateFit

_SCENARIOS = 2**14


def forecast(
    fit: BivariateFit, horizon: int, coverage: float, annualise: bool | float, seed: Seed
) -> pd.DataFrame:
    horizon = whole_number("horizon", horizon)
    ends, year = interval_ends(coverage), fit.model._bars_in_unit(annualise)
    units = np.array([[math.sqrt(year)], [math.sqrt(year)], [1], [year]])
    rng, dynamics, params = stream_of(seed), fit.model.dynamics, fit.model.complete(fit.params)
    state = fit.next_state.to_numpy()[np.arange(_SCENARIOS) % len(fit.next_state)].T
    drift, rows = np.array([[params["mu1"]], [params["mu2"]]]), []
    for _ in range(horizon):
        # Opposite neighbours would otherwise stay opposite in every draw, and tie the noises together.
        noise, returns, shocks = np.split(rng.permuted(paired_normals(rng, 8, _SCENARIOS), axis=1), [3, 5])
        values = quantities(dynamics, draw_states(state, dynamics.noise(params), noise))
        rows.append((units * _summary(values, ends)).ravel())
        returns[1] = values[2] * returns[0] + np.sqrt(1 - values[2] ** 2) * returns[1]
        mean, covariance = dynamics.step(state, closes_alone(drift + values[:2] * returns), params)
        state = draw_states(
            mean, covariance[..., :1] if np.ptp(covariance, 2).max() == 0 else covariance, shocks
        )
    suffix = "_annualised" if annualise else ""
    columns = [name if "correlation" in name else name + suffix for name in with_ends(*QUANTITIES)]
    return by_bars_ahead(rows, columns)


def _summary(values: Floats, ends: list[float]) -> Floats:
    """(4, 3): the returns' own sds, correlation and covariance, each with an interval for the bar's value."""
    sd1, sd2 = np.sqrt(np.mean(values[:2] ** 2, axis=1))
    covariance = values[3].mean()
    return np.column_stack(
        [[sd1, sd2, covariance / (sd1 * sd2), covariance], *np.quantile(values, ends, axis=1)]
    )
