"""Volatility forecasts, value at risk and expected shortfall."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.arrays import Floats, Seed
from estimators.data import Bars
from estimators.errors import InputError
from estimators.forecasting.scenarios import SCENARIOS, SPANS, future_bars

if TYPE_CHECKING:
    from estimators.results.volatility import VolatilityFit

# Further out, fewer than 30 scenarios lie in the tail.
_SMALLEST_TAIL = 0.001


def forecast(fit: VolatilityFit, horizon: int, coverage: float, annualise: bool, seed: Seed) -> pd.DataFrame:
    ranks = (SCENARIOS * np.array(interval_ends(coverage))).astype(int)
    rows = [
        np.column_stack(
            [np.sqrt(np.mean(bar.sigma**2, axis=1)), np.partition(bar.sigma, ranks)[:, ranks]]
        ).ravel()
        for bar in future_bars(fit, horizon, seed)
    ]
    return forecast_table(rows, fit.model.bars, annualise)


def interval_ends(coverage: float) -> list[float]:
    if not (isinstance(coverage, float | np.floating) and 0 < coverage <= 1 - 2 * _SMALLEST_TAIL):
        raise InputError(f"coverage must lie between 0 and {1 - 2 * _SMALLEST_TAIL}, not at {coverage!r}")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def forecast_table(rows: list[Floats], bars: Bars, annualise: bool) -> pd.DataFrame:
    """Each row holds, for each span, the volatility and the ends of its interval."""
    columns = [f"{span}{end}" for span in SPANS for end in ("", "_lower", "_upper")]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="bars_ahead"), columns)
    return annualised(table, bars.bars_per_year) if annualise else table


def annualised(table: pd.DataFrame, bars_per_year: float | None) -> pd.DataFrame:
    """Volatilities per bar as volatilities per year, labelled so."""
    if bars_per_year is None:
        raise InputError("these bars have no dates to annualise by; give read_bars a bars_per_year")
    return (table * math.sqrt(bars_per_year)).add_suffix("_annualised")


def checked_levels(levels: float | Sequence[float]) -> Floats:
    tails = np.atleast_1d(levels)
    listed = tails.dtype.kind == "f" and tails.ndim == 1 and len(tails) > 0
    if not (listed and np.all((tails >= _SMALLEST_TAIL) & (tails <= 0.5))):
        raise InputError(
            f"a level is a tail probability from {_SMALLEST_TAIL} to 0.5, as 0.01 is for 99%; got {levels}"
        )
    return pd.unique(tails.astype(float))


def risk(fit: VolatilityFit, levels: float | Sequence[float], horizon: int, seed: Seed) -> pd.DataFrame:
    tails = checked_levels(levels)
    totals = np.zeros((len(SPANS), SCENARIOS))
    for bar in future_bars(fit, horizon, seed):
        totals += bar.returns
    losses = np.sort(-totals, axis=1)
    rows = [
        (np.quantile(loss, 1 - tail), loss[-round(tail * SCENARIOS) :].mean())
        for loss in losses
        for tail in tails
    ]
    index = pd.MultiIndex.from_product([SPANS, tails], names=["span", "level"])
    return pd.DataFrame(rows, index, ["value_at_risk", "expected_shortfall"])
