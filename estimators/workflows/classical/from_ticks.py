"""Realised measures of the integrated variance, from the prices of single trades."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.components.ticks import checked_prices
from estimators.core.arrays import Floats
from estimators.core.checks import choice, whole_number
from estimators.core.errors import InputError
from estimators.data.sources import Source

_PARZEN_CONSTANT = 3.5134  # in the best bandwidth of Barndorff-Nielsen, Hansen, Lunde and Shephard
_SPARSE_RETURNS = 20  # few enough for the noise not to matter, in the pilot estimate
_FEWEST_ROBUST = 10  # returns, with fewer of which the noise cannot be told from the variance


def realised_variance(
    ticks: Source | ArrayLike,
    method: str = "kernel",
    *,
    period: str | None = "D",
    every: str | int | None = None,
    bandwidth: int | None = None,
) -> pd.Series:
    """Measure the variance of the log price over each period, from the prices of single trades.

    Moves from one period to the next are left out.

    Parameters
    ----------
    ticks : pandas.Series, table or path
        Prices by time, as a Series or as anything that `read_ticks` reads.
    method : {"kernel", "two-scale", "plain"}
        - ``"plain"`` sums the squared returns. Noise of variance w^2 adds 2 w^2 for each return, so sample
          sparsely with ``every``.
        - ``"two-scale"`` takes the mean over sparse subgrids, less the noise measured on dense ones. It is
          unbiased, but can be negative.
        - ``"kernel"`` adds autocovariances with Parzen's weights, after Barndorff-Nielsen, Hansen, Lunde and
          Shephard. It is never negative, and a little high when the noise is strong.
    period : str or None
        A pandas frequency. None, or prices without times, make one period of them all.
    every : str or int, optional
        Sample the last price at this frequency, such as ``"5min"``, or every so many trades. By default
        every trade is used.
    bandwidth : int, optional
        The slow scale, or the kernel's number of lags, in returns. By default each period has the one with
        the least error for its noise.

    Returns
    -------
    pandas.Series
        The variance, in squared log units, of each period that has trades. It is NaN for a single price, and
        for fewer than ten returns unless the method is ``"plain"``.

    References
    ----------
    Zhang, Mykland and Ait-Sahalia (2005). A tale of two time scales. Journal of the American Statistical
    Association 100.

    Examples
    --------
    The true variance is 0.0001, and the bounce between bid and ask inflates the plain sum:

    >>> prices = est.simulate_bars({"sigma": 1e-4}, 10_000, trades=1, spread=0.05, seed=2)["close"]
    >>> print(f"{est.realised_variance(prices, 'plain').item():.3f}")
    0.001
    >>> print(f"{est.realised_variance(prices).item():.4f}")
    0.0001
    """
    measure = _MEASURES[choice("method", method, _MEASURES)]
    if bandwidth is not None:
        if method == "plain":
            raise InputError("method 'plain' has no bandwidth; use every to sample more sparsely")
        measure = partial(measure, lags=whole_number("bandwidth", bandwidth, 2))
    if len(log_prices := np.log(checked_prices(ticks).dropna())) < 2:
        raise InputError(f"a realised variance needs at least two prices, not {len(log_prices)}")
    values = {start: measure(_sampled(part, every)) for start, part in _periods(log_prices, period)}
    return pd.Series(values, dtype=float, name=method)


def _periods(log_prices: pd.Series, period: str | None) -> list[tuple[Hashable, pd.Series]]:
    if period is None or not isinstance(log_prices.index, pd.DatetimeIndex):
        return [(log_prices.index[0], log_prices)]
    return [(start, part) for start, part in log_prices.resample(_frequency("period", period)) if len(part)]


def _frequency(option: str, text: str) -> pd.DateOffset:
    with suppress(TypeError, ValueError):
        if (offset := pd.tseries.frequencies.to_offset(text)).n > 0:
            return offset
    raise InputError(f"{option} must be a pandas frequency such as 'D' or '5min', not {text!r}")


def _sampled(log_prices: pd.Series, every: str | int | None) -> Floats:
    """The first price, then the last of each interval."""
    values = log_prices.to_numpy()
    if every is None:
        return values
    if not isinstance(every, str):
        return np.append(values[: -1 : whole_number("every", every)], values[-1])
    if not isinstance(log_prices.index, pd.DatetimeIndex):
        raise InputError(f"every={every!r} needs ticks with times; a number samples by count")
    later = log_prices.iloc[1:].resample(_frequency("every", every), closed="right").last().dropna()
    return np.append(values[0], later)


def _plain(x: Floats) -> float:
    return _averaged(x, 1) if len(x) > 1 else math.nan


def _averaged(x: Floats, lag: int) -> float:
    """The mean of the realised variances on the ``lag`` subgrids of every ``lag``-th price."""
    returns = x[lag:] - x[:-lag]
    return float(returns @ returns) / lag


def _noise_ratio(x: Floats) -> float:
    """The variance of the noise over the integrated variance, roughly and on the high side."""
    count = len(x) - 1
    sparse = _averaged(x, max(count // _SPARSE_RETURNS, 1))
    return _averaged(x, 1) / (2 * count) / sparse if sparse > 0 else 0.0


def _two_scale(x: Floats, lags: int | None = None) -> float:
    """A squared return over k ticks has mean k IV / n + 2 noise, so two scales give IV without bias.

    A repeated price repeats its noise, so both scales grow with the number of trades to a price change.
    """
    count = len(x) - 1
    if count < max(_FEWEST_ROBUST, lags or 0):
        return math.nan
    run = count / max(int(np.count_nonzero(np.diff(x))), 1)
    best = (12 * (_noise_ratio(x) * count) ** 2) ** (1 / 3)
    fast = round(2 * run - 1)
    slow = lags or min(max(math.ceil(best * run), 2 * fast), count // 2)
    fast = min(fast, slow // 2)
    far, near = (_averaged(x, lag) * lag / (count - lag + 1) for lag in (slow, fast))
    return count * (far - near) / (slow - fast)


def _kernel(x: Floats, lags: int | None = None) -> float:
    returns = np.diff(x)
    if len(returns) < _FEWEST_ROBUST:
        return math.nan
    lags = lags or math.ceil(_PARZEN_CONSTANT * _noise_ratio(x) ** 0.4 * len(returns) ** 0.6)
    u = np.arange(1, min(lags, len(returns) - 1) + 1) / (lags + 1)
    parzen = np.where(u <= 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)
    covariances = np.array([returns[k:] @ returns[:-k] for k in range(1, len(u) + 1)])
    return float(returns @ returns + 2 * parzen @ covariances)


_MEASURES: dict[str, Callable[..., float]] = {"plain": _plain, "two-scale": _two_scale, "kernel": _kernel}
