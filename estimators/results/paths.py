"""What a filter says about a series of bars."""

from dataclasses import dataclass

import pandas as pd

INTERVAL = (0.05, 0.95)
"""The quantiles at the ends of every ``_lower`` and ``_upper`` column: a central 90% interval."""


def with_ends(*names: str) -> list[str]:
    """Each column's name, and those of its interval."""
    return [f"{name}{end}" for name in names for end in ("", "_lower", "_upper")]


VOLATILITY_COLUMNS = (*with_ends("smoothed", "filtered", "predicted"), "persistent")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Paths:
    """The volatility path and the predictions of returns."""

    loglik: float
    volatility: pd.DataFrame
    """The open-to-close sigma per bar, by date: its mean given all bars (``smoothed``), given those up to
    this one (``filtered``) and given those before it (``predicted``), each with a 90% interval (``_lower``,
    ``_upper``). ``persistent`` is the smoothed exp(h), without the second factor."""
    predictive_logpdf: pd.Series
    """The log density of ln(close / open) given earlier bars only; NaN where the return is missing."""
    predictive_cdf: pd.Series
    """The same law's distribution function at the return. It is uniform if the model is right."""
    next_state: pd.DataFrame
    """The law of the state at the bar after the last: points ``h`` (and ``g``, for a second AR(1) factor)
    with a ``weight`` each."""
