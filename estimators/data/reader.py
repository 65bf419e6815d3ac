"""Read price bars."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimators.data.bars import Bars


def read_bars(source: str | Path | pd.DataFrame | Bars, symbol: str | None = None) -> Bars:
    """Read bars from a CSV file or a DataFrame with open, high, low and close columns."""
    if isinstance(source, Bars):
        return source
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, index_col=0, parse_dates=True)
    prices = table.rename(columns=str.lower)[["open", "high", "low", "close"]].astype(float).sort_index()
    return Bars(prices, np.ones(len(prices)), symbol)
