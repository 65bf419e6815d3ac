"""Future bars, simulated from the end of a fit with stratified draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

import fokkerplanck as fp
from estimators.arrays import Floats, Seed
from estimators.data import Moves
from estimators.errors import InputError
from estimators.forecasting.gap import fit_gap
from estimators.models.dynamics import Autoregression

if TYPE_CHECKING:
    from estimators.results.volatility import VolatilityFit

SCENARIOS = 2**15
SPANS = ("open_to_close", "close_to_close")
STRATA = (np.arange(SCENARIOS) + 0.5) / SCENARIOS


@dataclass(frozen=True)
class Scenarios:
    """One future bar in every scenario. Each field has a row for each of `SPANS`."""

    sigma: Floats
    returns: Floats


def check_horizon(horizon: int) -> None:
    if not isinstance(horizon, int | np.integer) or horizon < 1:
        raise InputError(f"horizon must be a whole number of bars, at least 1, not {horizon!r}")


def future_bars(fit: VolatilityFit, horizon: int, seed: Seed) -> Iterator[Scenarios]:
    """The next ``horizon`` bars, at the fitted parameters."""
    check_horizon(horizon)
    rng, normals = np.random.default_rng(seed), ndtri(STRATA)
    params, dynamics = fit.model.complete(fit.params), fit.model.dynamics
    gap = fit_gap(fit.model.bars, fit.volatility["persistent"].to_numpy())
    gap_residuals = gap.residuals_at(STRATA)
    h, g = _first_states(fit, rng)
    for _ in range(horizon):
        sigma = np.exp(h + g + params["omega"] * rng.permutation(normals))
        if isinstance(dynamics, Autoregression):
            close, low = params["mu"] + sigma * rng.permutation(normals), np.full(SCENARIOS, np.nan)
            high = low
        else:  # other dynamics may read the extremes
            close, low, high = fp.sample_ochl(sigma, params["mu"], seed=rng)
        overnight = gap.slope * close + np.exp(h) * rng.permutation(gap_residuals)
        yield Scenarios(
            np.stack([sigma, gap.close_to_close(sigma, np.exp(h))]), np.stack([close, close + overnight])
        )
        mean, sd = dynamics.step(h, Moves(close, low, high, np.ones(SCENARIOS), np.zeros(SCENARIOS)), params)
        h = mean + sd * rng.permutation(normals)
        if "phi2" in params:
            g = params["phi2"] * g + params["tau2"] * rng.permutation(normals)


def _first_states(fit: VolatilityFit, rng: np.random.Generator) -> tuple[Floats, Floats]:
    state = fit.next_state
    below = np.cumsum(state["weight"].to_numpy())
    rows = rng.permutation(np.searchsorted(below / below[-1], STRATA))
    return state["h"].to_numpy()[rows], state["g"].to_numpy()[rows] if "g" in state else np.zeros(SCENARIOS)
