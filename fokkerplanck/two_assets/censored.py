"""The likelihood of two correlated bars whose extremes fall short of the paths'."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.one_asset import censored_ochl_logpdf
from fokkerplanck.one_asset.arguments import Array, margin
from fokkerplanck.one_asset.blocks import evaluate
from fokkerplanck.two_assets.fast import censored_log_copula
from fokkerplanck.two_assets.standard import pair, parameters


def censored_ochl2_logpdf(
    close: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    sigma: ArrayLike,
    rho: ArrayLike,
    delta: ArrayLike,
    mu: ArrayLike = 0.0,
    t: ArrayLike = 1.0,
) -> Array:
    """Log-likelihood of two correlated bars whose observed extremes fall short of the paths' own.

    Parameters
    ----------
    close, low, high : array_like, shape (..., 2)
        Log prices minus the log open. The last axis holds the two assets.
    sigma : array_like, shape (..., 2)
        Volatilities of the log prices, per square root of the unit of time. One number serves both assets.
    rho : array_like
        The correlation, strictly between -1 and 1. It broadcasts with the axes before the last.
    delta : array_like, shape (..., 2)
        Each asset's shortfall in units of ``sigma * sqrt(t)``, or one number for both. It is near
        ``0.5826 / sqrt(n)`` for n trades in a bar.
    mu : array_like, shape (..., 2), default 0
        Drifts of the log prices per unit of time. One number serves both assets.
    t : array_like, default 1
        The length of the bar. It broadcasts as ``rho`` does.

    Returns
    -------
    ndarray
        One value for each pair of bars. For positive ``delta`` it is finite for every valid pair, flat bars
        included. At ``delta = 0`` a tie is impossible and gives -inf.

    Raises
    ------
    ValueError
        If a parameter is out of its range, or the shapes do not broadcast.

    Notes
    -----
    Let ``d = delta * sigma * sqrt(t)``. An extreme that equals the open or the close exactly is a tie: the
    true one is anywhere within d of it, and the density of `ochl2_logpdf` is integrated over that. Any other
    extreme is moved outwards by d. At ``rho = 0`` the result is the sum of the two assets'
    `censored_ochl_logpdf`.

    The one-asset factors are exact. What joins them is that of the method ``"fast"``, and its mean over a tie
    is approximate too. It is best while ``delta`` is well below ``sqrt(1 - rho**2)``.

    Examples
    --------
    Both assets opened on their lows, where the plain density is infinite.

    >>> close, low, high = [0.003, 0.010], [0.0, 0.0], [0.009, 0.020]
    >>> print(fp.ochl2_logpdf(close, low, high, [0.01, 0.02], 0.8))
    inf
    >>> print(f"{fp.censored_ochl2_logpdf(close, low, high, [0.01, 0.02], 0.8, delta=0.06):.2f}")
    12.33
    """
    pairs = (
        pair("close", close),
        pair("low", low),
        pair("high", high),
        pair("delta", margin(delta), shared=True),
    )
    columns = [array[..., asset] for array in pairs for asset in (0, 1)]
    return evaluate(_block, *columns, *parameters(sigma, rho, mu, t), cost=2)[0]


def _block(*rows: Array) -> None:
    *by_asset, rho, out = rows
    close, low, high, delta, scale, shift = np.array(by_asset).reshape(6, 2, -1)
    alone = censored_ochl_logpdf(close, low, high, scale, delta, shift)
    out[:] = np.where(np.isnan(rho), np.nan, alone[0] + alone[1])
    possible = np.isfinite(out)
    asked = slice(None) if possible.all() else possible
    with np.errstate(all="ignore"):
        close, low, high, shift = (
            lengths[:, asked] / scale[:, asked] for lengths in (close, low, high, shift)
        )
        rho = np.array(rho[asked])
        bars = [np.ascontiguousarray(lengths.T) for lengths in (close, low, high)]
        joint = censored_log_copula(bars[0], bars[1], bars[2], rho, delta[:, asked])
        joint += _drift_coupling(close, shift, rho)
    out[asked] += np.where(np.isnan(joint), -np.inf, joint)  # NaN comes only from exponents that overflow


def _drift_coupling(close: Array, shift: Array, rho: Array) -> Array:
    """The log of the drift's factor at ``rho``, less that at 0. Lengths (2, n) are in units of the sigmas."""
    ahead = close - shift / 2
    alike, across = shift[0] * ahead[0] + shift[1] * ahead[1], shift[0] * ahead[1] + shift[1] * ahead[0]
    return rho * (rho * alike - across) / ((1 - rho) * (1 + rho))
