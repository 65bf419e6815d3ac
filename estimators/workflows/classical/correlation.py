"""The classical estimators of a correlation, over all bars or over a rolling window."""

from __future__ import annotations

import math
from functools import cache
from typing import overload

import numpy as np
import pandas as pd
from scipy.integrate import quad_vec
from scipy.interpolate import CubicSpline

from estimators.components.pair_space import FEWEST_PAIRS
from estimators.core.arrays import Floats
from estimators.core.checks import checked_window, choice
from estimators.core.errors import InputError
from estimators.models.covariance import ConstantCovariance
from estimators.specifications.model import BarSource

METHODS = ("rogers-zhou", "close")

# The variance of high + low - close, for a Brownian bar with sigma 1.
_SKEW_VARIANCE = 3 - 4 * math.log(2)


@overload
def classical_correlation(
    bars1: BarSource, bars2: BarSource, method: str = ..., *, window: None = None
) -> float: ...


@overload
def classical_correlation(
    bars1: BarSource, bars2: BarSource, method: str = ..., *, window: int
) -> pd.Series: ...


def classical_correlation(
    bars1: BarSource, bars2: BarSource, method: str = "rogers-zhou", *, window: int | None = None
) -> float | pd.Series:
    """Estimate the correlation of two assets' open-to-close moves in closed form, assuming no drift.

    Parameters
    ----------
    bars1, bars2 : Bars, DataFrame or path
        The two series, which are lined up by date as in `ConstantCovariance`.
    method : {"rogers-zhou", "close"}
        ``"close"`` uses the products of the returns. ``"rogers-zhou"`` adds the products of
        high + low - close, in log prices minus the log open, and removes their bias. It has little over half
        the variance when the correlation is 0.
    window : int, optional
        The number of dates in a moving window. By default all the dates give one estimate.

    Returns
    -------
    float or pandas.Series
        The correlation, or with ``window`` a Series of them by date. A window in which more than half of the
        dates lack a price is NaN.

    References
    ----------
    Rogers and Zhou (2008). Estimating correlation from high, low, opening and closing prices. Annals of
    Applied Probability 18, 813-823.

    Examples
    --------
    >>> first, second = (est.example_bars(name)["2018":] for name in ("sp500", "nasdaq"))
    >>> print(f"{est.classical_correlation(first, second):.2f}")
    0.90
    """
    choice("method", method, METHODS)
    model = ConstantCovariance(bars1, bars2, discrete=False)
    moves, parts = model._space.recorded, []
    for own in moves.assets:
        terms = [own.close]
        if method == "rogers-zhou":
            terms.append((own.high + own.low - own.close) / math.sqrt(_SKEW_VARIANCE))
        parts.append(np.where(moves.together, terms / np.sqrt(own.length), np.nan))
    x, y = parts
    products = pd.DataFrame(np.sum([x * y, x * x, y * y], axis=1).T, model.index)
    products = products.where(products[0].notna(), axis=0)
    if products[0].count() < FEWEST_PAIRS:
        raise InputError(f"too few of the {len(products):,} dates have the prices that {method!r} needs")
    if window is None:
        across, first, second = products.mean().to_numpy()
    else:
        window = checked_window(window, model.index, FEWEST_PAIRS)
        across, first, second = products.rolling(window, math.ceil(window / 2)).mean().to_numpy().T
    with np.errstate(invalid="ignore", divide="ignore"):  # a window in which an asset never moved is NaN
        raw = np.clip(across / np.sqrt(first * second), -1, 1)
    rho = raw if method == "close" else np.clip(_unbias()(raw), -1, 1)
    if window is None:
        if math.isnan(rho):
            raise InputError("one series never moves on the dates that both have")
        return float(rho)
    return pd.Series(np.where(np.arange(len(rho)) < window - 1, np.nan, rho), model.index, name=method)


def mean_product_of_highs(angle: Floats) -> Floats:
    """E[high1 high2] for unit sigmas and rho = sin(angle), strictly inside (-1, 1), by Rogers and Zhou."""

    def integrand(v: float) -> Floats:
        rising, falling = np.exp(v * (angle - np.pi / 2)), np.exp(-v * (angle + np.pi / 2))
        return (rising + falling) / -math.expm1(-v * math.pi) * np.tanh(v * (angle / 2 + np.pi / 4))

    return np.cos(angle) * quad_vec(integrand, 0, np.inf, epsabs=1e-9)[0]


@cache
def _unbias() -> CubicSpline:
    """From the mean of the raw estimate to rho."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 201)[1:-1]
    highs, rho = mean_product_of_highs(angles), np.sin(angles)
    means = (rho + (2 * highs - 2 * highs[::-1] - rho) / _SKEW_VARIANCE) / 2
    return CubicSpline([-1, *means, 1], [-1, *rho, 1])
