"""The size of returns in thinly traded bars.

A fit reads sigma mostly from ranges. With few trades the bounce between bid and ask widens a range by more
than it moves the close, and the shortfall delta overstates what the trades missed. Sigma then tracks the
volatility but exceeds the sd of the returns, so forecasts measure the ratio of the two.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimators.forecasting.gap import WINDOW
from estimators.models.dynamics import surprise

if TYPE_CHECKING:
    from estimators.results.volatility import VolatilityFit

_THIN = 0.1  # the delta of about 34 trades a bar
_FEWEST_RETURNS = 30


def return_scale(fit: VolatilityFit) -> float:
    """The latest returns' mean size over its prediction, sqrt(2 / pi) E sigma; 1 unless trading is thin.

    The logarithm of the ratio is shrunk towards 0 by its sampling error, in the manner of James and Stein.
    """
    if fit.params.get("delta", 0.0) <= _THIN or "alpha" in fit.model.fixed:
        return 1.0
    surprises = surprise(fit.model.moves, fit.params.get("mu", 0.0))
    ratios = np.abs(surprises) / (np.sqrt(2 / np.pi) * fit.volatility["predicted"].to_numpy())
    ratios = ratios[np.isfinite(ratios)][-WINDOW:]
    if len(ratios) < _FEWEST_RETURNS or not ratios.any():
        return 1.0
    log_ratio, variance = np.log(ratios.mean()), ratios.var() / ratios.mean() ** 2 / len(ratios)
    return float(np.exp(log_ratio - variance / log_ratio)) if log_ratio**2 > variance else 1.0


def scale_notes(fit: VolatilityFit) -> tuple[str, ...]:
    """What to tell the user, if the scale is not 1."""
    if (scale := return_scale(fit)) == 1:
        return ()
    return (f"thin trading: returns run at {scale:.2f} times what sigma implies, which forecasts allow for",)
