"""The classical volatility estimators, over all bars or over a rolling window."""

from __future__ import annotations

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
    """Estimate the volatility by a classical formula, over all the bars or over a moving window.

    Parameters
    ----------
    bars : Bars, DataFrame or path
        The prices. A bar that lacks a price is passed over, and so is the gap at a split.
    method : str
        ``"parkinson"``, ``"garman-klass"`` and ``"rogers-satchell"`` measure from open to close.
        ``"close-to-close"``, ``"garman-klass-gap"`` and ``"yang-zhang"`` include the overnight gap.
    window : int, optional
        The number of bars in a moving window, whose closes make one return fewer. By default all the bars
        give one estimate.
    annualise : bool or float
        True takes the number of bars in a year from the dates, and a number such as 252 gives it.

    Returns
    -------
    float or pandas.Series
        Sigma in log units, per bar unless it is annualised. With ``window`` it is a Series by date, which is
        NaN where more than half of the window's bars lack a price.

    Notes
    -----
    Let c, h and l be the log close, high and low minus the log open, and g the log open minus the previous
    log close. Each is divided by the square root of its bar's length. Over n bars, sigma^2 is::

        parkinson          mean of (h - l)^2 / (4 ln 2)
        garman-klass       mean of (h - l)^2 / 2 - (2 ln 2 - 1) c^2
        rogers-satchell    mean of h (h - c) + l (l - c)
        close-to-close     sample variance of g + c
        garman-klass-gap   garman-klass + mean of g^2
        yang-zhang         var(g) + k var(c) + (1 - k) rogers-satchell,
                           where k = 0.34 / (1.34 + (n + 1) / (n - 1))

    References
    ----------
    Parkinson (1980). The extreme value method for estimating the variance of the rate of return. Journal of
    Business 53, 61-65.

    Garman and Klass (1980). On the estimation of security price volatilities from historical data. Journal of
    Business 53, 67-78.

    Rogers and Satchell (1991). Estimating variance from high, low and closing prices. Annals of Applied
    Probability 1, 504-512.

    Yang and Zhang (2000). Drift-independent volatility estimation based on high, low, open, and close prices.
    Journal of Business 73, 477-491.

    Examples
    --------
    >>> bars = est.example_bars("nasdaq")["2018":]
    >>> print(f"{est.classical_volatility(bars, 'parkinson'):.4f}")
    0.0106
    >>> est.classical_volatility(bars, window=20, annualise=252).tail(2).round(3).tolist()
    [0.311, 0.312]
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
