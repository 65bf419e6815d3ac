"""Future bars, simulated from the end of a fit with stratified draws."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

import fokkerplanck as fp
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import checked_rng, whole_number
from estimators.data import Moves
from estimators.forecasting.gap import fit_gap
from estimators.forecasting.thin import return_scale
from estimators.models.dynamics import Autoregression

if TYPE_CHECKING:
    from estimators.results.volatility import VolatilityFit

SCENARIOS = 2**15
SPANS = ("open_to_close", "close_to_close")
# The share of flat bars in a forecast is that among this many of the latest.
RECENT_BARS = 250
STRATA = (np.arange(SCENARIOS) + 0.5) / SCENARIOS
_ROTATIONS = 32
# With a second factor the leverage shock has lognormal tails, and E sigma^2 is infinite unless they are cut.
_LARGEST_SURPRISE = 8.0


@dataclass(frozen=True)
class Scenarios:
    """One future bar in every scenario. Each field has a row for each of `SPANS`."""

    sigma: Floats
    returns: Floats


def future_bars(fit: VolatilityFit, horizon: int, seed: Seed) -> Iterator[Scenarios]:
    """The next ``horizon`` bars, at the fitted parameters."""
    horizon = whole_number("horizon", horizon)
    rng, params, dynamics = checked_rng(seed), fit.model.complete(fit.params), fit.model.dynamics
    gap = fit_gap(fit.model.bars, fit.volatility["persistent"].to_numpy())
    share, scale = fit.model._active_share(RECENT_BARS), return_scale(fit)
    h, g = _first_states(fit, rng)
    draws = _reshuffled([*[ndtri(STRATA)] * 4, gap.residuals_at(STRATA), (share > STRATA).astype(float)], rng)
    ordinary, no_tick, unseen = np.ones(SCENARIOS), np.zeros(SCENARIOS), np.full(SCENARIOS, np.nan)
    for noise, move, shock, second_shock, gap_residual, active in itertools.islice(draws, horizon):
        persistent, sigma = np.exp(h), np.exp(h + g + params["omega"] * noise)
        if isinstance(dynamics, Autoregression):
            close, low, high = params["mu"] + sigma * move, unseen, unseen
        else:  # other dynamics may read the extremes
            close, low, high = fp.sample_ochl(sigma, params["mu"], seed=rng)
        daytime = active * (scale * close + (1 - scale) * params["mu"])
        daytime_sd = math.sqrt(share) * scale * sigma
        overnight = gap.slope * daytime + persistent * gap_residual
        yield Scenarios(
            np.stack([daytime_sd, gap.close_to_close(daytime_sd, persistent)]),
            np.stack([daytime, daytime + overnight]),
        )
        if isinstance(dynamics, Autoregression):
            limit = _LARGEST_SURPRISE * persistent
            close = np.clip(close, params["mu"] - limit, params["mu"] + limit)
        mean, sd = dynamics.step(h, Moves(close, low, high, ordinary, no_tick), params)
        h = mean + sd * shock
        if "phi2" in params:
            g = params["phi2"] * g + params["tau2"] * second_shock


def _reshuffled(samples: list[Floats], rng: np.random.Generator) -> Iterator[list[Floats]]:
    """The samples, each in a new order every time. Rotating a shuffle is far cheaper than making one."""
    while True:
        shuffled = [rng.permutation(sample) for sample in samples]
        turns = [rng.choice(SCENARIOS, _ROTATIONS, replace=False) for _ in samples]
        for offsets in zip(*turns, strict=True):
            yield [np.roll(sample, offset) for sample, offset in zip(shuffled, offsets, strict=True)]


def _first_states(fit: VolatilityFit, rng: np.random.Generator) -> tuple[Floats, Floats]:
    state = fit.next_state
    below = np.cumsum(state["weight"].to_numpy())
    rows = rng.permutation(np.searchsorted(below / below[-1], STRATA))
    return state["h"].to_numpy()[rows], state["g"].to_numpy()[rows] if "g" in state else np.zeros(SCENARIOS)
