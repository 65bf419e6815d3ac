"""Volatility forecasts, value at risk and expected shortfall."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Seed
from estimators.core.checks import bars_in_unit
from estimators.core.errors import InputError
from estimators.data import Bars
from estimators.forecasting.scenarios import SCENARIOS, SPANS, future_bars
from estimators.forecasting.thin import scale_notes
from estimators.results.paths import with_ends

if TYPE_CHECKING:
    from estimators.results.volatility import VolatilityFit

# Further out, fewer than 30 scenarios lie in the tail.
_SMALLEST_TAIL = 0.001


def forecast(
    fit: VolatilityFit, horizon: int, coverage: float, annualise: bool | float, seed: Seed
) -> pd.DataFrame:
    ranks = (SCENARIOS * np.array(interval_ends(coverage))).astype(int)
    rows = [
        np.column_stack(
            [np.sqrt(np.mean(bar.sigma**2, axis=1)), np.partition(bar.sigma, ranks)[:, ranks]]
        ).ravel()
        for bar in future_bars(fit, horizon, seed)
    ]
    return _noted(forecast_table(rows, fit.model.bars, annualise), fit)


def interval_ends(coverage: float) -> list[float]:
    if not (isinstance(coverage, float | np.floating) and 0 < coverage <= 1 - 2 * _SMALLEST_TAIL):
        raise InputError(f"coverage must lie between 0 and {1 - 2 * _SMALLEST_TAIL}, not at {coverage!r}")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def forecast_table(rows: list[Floats], bars: Bars, annualise: bool | float) -> pd.DataFrame:
    """Each row holds, for each span, the volatility and the ends of its interval."""
    table = by_bars_ahead(rows, with_ends(*SPANS)) * math.sqrt(bars_in_unit(bars.bars_per_year, annualise))
    return table.add_suffix("_annualised") if annualise else table


def by_bars_ahead(rows: list[Floats], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="bars_ahead"), columns)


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
    return _noted(pd.DataFrame(rows, index, ["value_at_risk", "expected_shortfall"]), fit)


def _noted(table: pd.DataFrame, fit: VolatilityFit) -> pd.DataFrame:
    table.attrs["notes"] = scale_notes(fit)
    return table
