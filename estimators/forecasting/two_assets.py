"""Forecasts of two volatilities and their correlation, by simulation from the end of a fit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.components.pair_dynamics import PairDynamics, draw_states
from estimators.components.pair_observation import closes_alone
from estimators.components.pair_space import QUANTITIES, quantities
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import checked_rng
from estimators.core.tables import with_ends
from estimators.forecasting.one_asset import by_bars_ahead, interval_ends
from estimators.forecasting.pair_returns import PairOutlook
from estimators.numerics.particles import paired_normals, stream_of

_SCENARIOS = 2**14  # half as many as for one asset, which needs the far tails too


class PairScenarios(NamedTuple):
    """One future bar in every scenario. The states are (3, n), and include the offsets."""

    persistent: Floats
    noisy: Floats
    scores: Floats
    """(2, n): each return less its drift, over its sigma."""


def future_pairs(
    dynamics: PairDynamics, params: Params, next_state: pd.DataFrame, offsets: Floats, seed: Seed, count: int
) -> Iterator[PairScenarios]:
    """A bar for each row of ``offsets``, (horizon, 3), at the fitted parameters."""
    rng = stream_of(checked_rng(seed))
    state = next_state.to_numpy()[np.arange(count) % len(next_state)].T
    drift = np.array([[params["mu1"]], [params["mu2"]]])
    for offset in offsets[..., None]:
        # Opposite neighbours would otherwise stay opposite in every draw, and tie the noises together.
        noise, scores, shocks = np.split(rng.permuted(paired_normals(rng, 8, count), axis=1), [3, 5])
        noisy = draw_states(state, dynamics.noise(params), noise)
        sigma1, sigma2, rho = dynamics.observed(noisy)
        scores[1] = rho * scores[0] + np.sqrt(1 - rho**2) * scores[1]
        yield PairScenarios(state + offset, noisy + offset, scores)
        # The state moves with the returns in units that leave the offsets out.
        mean, covariance = dynamics.step(state, closes_alone(drift + [sigma1, sigma2] * scores), params)
        is_shared = np.ptp(covariance, 2).max() == 0  # one factorisation then serves all
        state = draw_states(mean, covariance[..., :1] if is_shared else covariance, shocks)


def pair_forecast(
    outlook: PairOutlook, offsets: Floats, coverage: float, year: float | None, seed: Seed
) -> pd.DataFrame:
    """Per bar, or annualised by the bars in a ``year``."""
    ends, suffix, year = interval_ends(coverage), "_annualised" if year else "", year or 1.0
    units = np.array([[math.sqrt(year)], [math.sqrt(year)], [1], [year]])
    bars = future_pairs(outlook.dynamics, outlook.params, outlook.next_state, offsets, seed, _SCENARIOS)
    rows = [(units * _summary(quantities(outlook.dynamics, bar.noisy)[:4], ends)).ravel() for bar in bars]
    columns = [name if "correlation" in name else name + suffix for name in with_ends(*QUANTITIES[:4])]
    return by_bars_ahead(rows, columns)


def _summary(values: Floats, ends: list[float]) -> Floats:
    """(4, 3): the returns' own sds, correlation and covariance, each with an interval for the bar's value."""
    sd1, sd2 = np.sqrt(np.mean(values[:2] ** 2, axis=1))
    covariance = values[3].mean()
    moments = [sd1, sd2, covariance / (sd1 * sd2), covariance]
    return np.column_stack([moments, *np.quantile(values, ends, axis=1)])
