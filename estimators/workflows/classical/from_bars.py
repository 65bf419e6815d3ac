"""The classical volatility estimators, over all bars or over a rolling window."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import overload

import numpy as np
import pandas as pd
from pandas.api.typing import Rolling

from estimators.core.checks import bars_in_unit, checked_window, choice
from estimators.core.errors import InputError
from estimators.data import Bars, read_bars
from estimators.specifications.model import BarSource


@dataclass(frozen=True)
class _Pool:
    """Statistics of the values that are there, in the whole series or in each window."""

    window: int | None

    def of(self, terms: pd.Series, fewer: int = 0) -> pd.Series | Rolling:
        if self.window is None:
            return terms
        size = self.window - fewer
        return terms.rolling(size, min_periods=math.ceil(size / 2))


def _garman_klass_terms(m: pd.DataFrame) -> pd.Series:
    return (m.high - m.low) ** 2 / 2 - (2 * math.log(2) - 1) * m.close**2


def _rogers_satchell_terms(m: pd.DataFrame) -> pd.Series:
    return m.high * (m.high - m.close) + m.low * (m.low - m.close)


def _yang_zhang(m: pd.DataFrame, pool: _Pool) -> float | pd.Series:
    m = m.where(m.notna().all(axis=1))
    count = pool.of(m.close).count()
    weight = 0.34 * (count - 1) / (1.34 * (count - 1) + count + 1)
    within = weight * pool.of(m.close).var() + (1 - weight) * pool.of(_rogers_satchell_terms(m)).mean()
    return pool.of(m.gap).var() + within


_VARIANCES: dict[str, Callable[[pd.DataFrame, _Pool], float | pd.Series]] = {
    "close-to-close": lambda m, pool: pool.of(m.gap + m.close, fewer=1).var(),
    "parkinson": lambda m, pool: pool.of((m.high - m.low) ** 2).mean() / (4 * math.log(2)),
    "garman-klass": lambda m, pool: pool.of(_garman_klass_terms(m)).mean(),
    "rogers-satchell": lambda m, pool: pool.of(_rogers_satchell_terms(m)).mean(),
    "garman-klass-gap": lambda m, pool: pool.of(m.gap**2 + _garman_klass_terms(m)).mean(),
    "yang-zhang": _yang_zhang,
}
_NEED_AN_EARLIER_CLOSE = ("garman-klass-gap", "yang-zhang")


@overload
def classical_volatility(
    bars: BarSource, method: str = ..., *, window: None = None, annualise: bool | float = ...
) -> float: ...


@overload
def classical_volatility(
    bars: BarSource, method: str = ..., *, window: int, annualise: bool | float = ...
) -> pd.Series: ...


def classical_volatility(
    bars: BarSource, method: str = "yang-zhang", *, window: int | None = None, annualise: bool | float = False
) -> float | pd.Series:
    """A closed-form sigma, per bar and in log units unless it is annualised.

    Args:
        bars: a `Bars`, a DataFrame or a path.
        method: ``"parkinson"``, ``"garman-klass"`` or ``"rogers-satchell"``, which measure open to close; or
            ``"close-to-close"``, ``"garman-klass-gap"`` or ``"yang-zhang"``, which include the overnight gap.
        window: return a Series by date, each value from this many bars. Their closes make one return fewer.
            Bars that lack a price are passed over, and a window with more than half of them is NaN.
        annualise: True takes the number of bars in a year from the dates; a number gives it.
    """
    bars, variance_of = read_bars(bars), _VARIANCES[choice("method", method, _VARIANCES)]
    if window is not None:
        window = checked_window(window, bars, {"close-to-close": 3, "yang-zhang": 2}.get(method, 1))
    moves = _unit_moves(bars)
    if method != "close-to-close" and (moves.high - moves.low).isna().all():
        raise InputError(f"{method!r} needs highs and lows, and these bars have none; use 'close-to-close'")
    sigma = np.sqrt(variance_of(moves, _Pool(window)) * bars_in_unit(bars.bars_per_year, annualise))
    if window is None:
        if math.isnan(sigma):
            raise InputError(f"too few of the {len(bars):,} bars have the prices that {method!r} needs")
        return float(sigma)
    sigma.iloc[: window - (method not in _NEED_AN_EARLIER_CLOSE)] = np.nan
    return sigma.rename(f"{method}_annualised" if annualise else method)


def _unit_moves(bars: Bars) -> pd.DataFrame:
    """Log prices relative to the open, and the gap before it, scaled to a bar of length 1."""
    moves, gap = bars.moves, bars._overnight_gaps()
    columns = {"close": moves.close, "low": moves.low, "high": moves.high, "gap": gap}
    return pd.DataFrame(columns, bars.index).div(np.sqrt(moves.length), axis=0)
