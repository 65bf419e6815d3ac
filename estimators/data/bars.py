"""A series of price bars."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.data.moves import Moves


@dataclass(frozen=True, eq=False)
class Bars:
    """Clean prices, oldest first. NaN marks a price that is missing or was set aside."""

    _prices: pd.DataFrame
    lengths: NDArray[np.float64]
    """Each bar's duration, in ordinary bars."""
    symbol: str | None = None
    close_only: bool = False
    """The source had closes alone, so each open is the previous close."""

    def __len__(self) -> int:
        return len(self._prices)

    def __getitem__(self, rows: slice) -> Bars:
        return Bars(self._prices.iloc[rows], self.lengths[rows], self.symbol, self.close_only)

    @property
    def index(self) -> pd.Index:
        return self._prices.index

    @property
    def bars_per_year(self) -> float | None:
        """How many bars a year holds, from the dates; None without dates."""
        if not isinstance(self.index, pd.DatetimeIndex) or len(self) < 2:
            return None
        return float((len(self) - 1) / ((self.index[-1] - self.index[0]) / pd.Timedelta(days=365.25)))

    @property
    def notes(self) -> tuple[str, ...]:
        """One line for each kind of repair, with its count."""
        return ()

    @cached_property
    def moves(self) -> Moves:
        opens = self._prices["open"].to_numpy()
        close, low, high = (
            np.log(self._prices[name].to_numpy() / opens) for name in ("close", "low", "high")
        )
        return Moves(close, low, high, self.lengths, np.zeros(len(self)))

    def to_frame(self) -> pd.DataFrame:
        """The prices, oldest first, in the columns open, high, low and close."""
        return self._prices.copy()
