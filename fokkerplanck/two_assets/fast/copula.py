"""The log copula: the joint density over the product of the one-asset densities, as baseline plus network."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from fokkerplanck.one_asset.generated import no_tie
from fokkerplanck.two_assets.fast.features import describe
from fokkerplanck.two_assets.fast.gaps import Array, gaps_of, views
from fokkerplanck.two_assets.fast.network import Table, correction
from fokkerplanck.two_assets.fast.ties import moved, place_and_average, tied_walls

TABLE_FILE = Path(__file__).with_name("table.npz")
_PIECE = 2304  # enough pairs to hide the calls, and few enough to stay near the cache
_OVERWHELMING = 1e30  # beside such an exponent the sum of a series, which may overflow, is lost in rounding
_LARGE = 2**21  # numbers: more than all the temporaries of a call


@cache
def shipped_table() -> Table:
    # Once it has freed one large block, glibc keeps the pages of smaller ones. Without this, it hands the
    # temporaries back after every call, and page faults slow the next (benchmark ``memory``).
    np.empty(_LARGE)
    with np.load(TABLE_FILE) as arrays:
        return Table(*(np.ascontiguousarray(arrays[name], dtype=np.float64) for name in Table._fields))


def copula_at(gaps: Array, rho: Array, table: Table) -> Array:
    """The log copula (n,) of views with these gaps (8, n). It is NaN where a zero meets an infinity."""
    values = np.empty(rho.size)
    for start in range(0, rho.size, _PIECE):
        piece = slice(start, start + _PIECE)
        baseline, doubt, features = describe(np.ascontiguousarray(gaps[:, piece]), rho[piece])
        values[piece] = baseline + correction(table, features, rho[piece], doubt)
    return values


def fast_logpdf(close: Array, low: Array, high: Array, rho: Array) -> Array:
    """The log density of driftless bars (n, 2) in units of sigma sqrt(t), inside the support."""
    rows, signs, weights = views(rho)
    with np.errstate(all="ignore"):
        values = copula_at(gaps_of(close, low, high, rows, signs), signs * rho[rows], shipped_table())
        values = _independent_logpdf(close.T, low.T, high.T) + np.bincount(rows, weights * values, rho.size)
    # A zero of the density wins over a corner's infinity, and so does an exponent that overflows.
    return np.where(np.isnan(values), -np.inf, values)


def _independent_logpdf(close: Array, low: Array, high: Array) -> Array:
    """The sum of the one-asset log densities of bars (2, n).

    They are standardised and possible already, so the series need none of the kernels that `ochl_logpdf`
    compiles to check and to sort its bars.
    """
    upper, lower = (high - np.maximum(close, 0.0)).ravel(), (np.minimum(close, 0.0) - low).ravel()
    body, near, far = np.abs(close).ravel(), np.minimum(upper, lower), np.maximum(upper, lower)
    wide, logs = body + near + far >= no_tie.SWITCH, -0.5 * (body * body + math.log(2 * math.pi))
    for series, chosen in ((no_tie.sines, np.flatnonzero(~wide)), (no_tie.images, np.flatnonzero(wide))):
        if chosen.size:
            exponents, totals = np.empty((2, chosen.size))
            series(body[chosen], near[chosen], far[chosen], exponents, totals)
            logs[chosen] += np.where(exponents > _OVERWHELMING, 0.0, np.log(totals)) - exponents
    logs[body + near == 0] = -np.inf
    return logs.reshape(2, -1).sum(axis=0)


def censored_log_copula(close: Array, low: Array, high: Array, rho: Array, delta: Array) -> Array:
    """The log copula for extremes that fall short by ``delta`` (2, n), averaged over tied walls."""
    rows, signs, weights = views(rho)
    observed, correlation = gaps_of(close, low, high, rows, signs), signs * rho[rows]
    margins = np.tile(delta.take(rows, axis=1), (2, 1))
    gaps, means = moved(observed, margins), np.zeros(rows.size)
    with_ties = np.flatnonzero(tied_walls(observed).any(axis=0))
    for start in range(0, with_ties.size, _PIECE):
        piece = with_ties[start : start + _PIECE]
        gaps[:, piece], means[piece] = place_and_average(
            observed.take(piece, axis=1), margins.take(piece, axis=1), correlation[piece]
        )
    values = copula_at(gaps, correlation, shipped_table()) + means
    return np.bincount(rows, weights * values, rho.size).astype(np.float64)
