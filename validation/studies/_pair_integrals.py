"""Integrals of the fast and the censored two-asset densities, and what they must equal. Sigmas are 1."""

import math
from itertools import product

import numpy as np
from scipy.special import ive, logsumexp

import fokkerplanck as fp
from validation.studies._pair_bars import Array, logpdf

_FAR = 7.0


def _rule(length: float, centre: Array | float, scale: float, nodes: int, atom: bool) -> tuple[Array, Array]:
    """Nodes and weights (..., nodes) on [0, length] crowded around ``centre``; and a unit ``atom`` at 0."""
    centre = np.clip(centre, 0, length)[..., None]
    start, stop = np.arcsinh(-centre / scale), np.arcsinh((length - centre) / scale)
    points, weights = np.polynomial.legendre.leggauss(nodes)
    angles = start + (stop - start) * (points + 1) / 2
    places, weights = centre + scale * np.sinh(angles), weights * (stop - start) / 2 * scale * np.cosh(angles)
    if atom:
        return np.append(places, 0 * centre, axis=-1), np.append(weights, 0 * centre + 1, axis=-1)
    return places, weights


def marginal_error(close: float, low: float, high: float, rho: float, delta: float, nodes: int = 28) -> float:
    """The log of the joint density integrated over the second bar, less the first bar's own log density."""
    scale, parts = math.sqrt(1 - rho**2) / 2, []
    below, above = np.array([min(close, 0) - low, high - max(close, 0)])[:: 1 if rho > 0 else -1]
    for direction in (-1, 1):
        sizes, by_close = _rule(_FAR, direction * rho * close, scale, nodes, False)
        bottom, top = (direction * sizes).clip(max=0), (direction * sizes).clip(0)
        # The density has a ridge where the two wicks are equal, which is sharp if they are short.
        (lower, by_low), (upper, by_high) = (
            _rule(_FAR, np.full(nodes, wick), scale * min(wick + delta, 1), nodes, delta > 0)
            for wick in (below, above)
        )
        second = (
            direction * sizes[:, None, None],
            (bottom[:, None] - lower)[..., None],
            (top[:, None] + upper)[:, None],
        )
        pairs = (
            np.stack(np.broadcast_arrays(*both), axis=-1)
            for both in zip((close, low, high), second, strict=True)
        )
        weights = by_close[:, None, None] * by_low[..., None] * by_high[:, None]
        parts.append(logsumexp(logpdf(next(pairs), next(pairs), next(pairs), 1.0, rho, delta), b=weights))
    alone = (
        fp.censored_ochl_logpdf(close, low, high, 1.0, delta)
        if delta
        else fp.ochl_logpdf(close, low, high, 1.0)
    )
    return float(logsumexp(parts) - alone)


def wedge_density(close: Array, low: Array, rho: float) -> float:
    """The density of the closes for paths that stay above both lows: the Bessel series of a wedge."""
    shear, angle = math.sqrt(1 - rho**2), math.acos(-rho)
    start, end = (complex((x[0] - rho * x[1]) / shear, x[1]) for x in (-low, close - low))
    orders = np.arange(1, 200) * math.pi / angle
    terms = np.sin(orders * np.angle(start)) * np.sin(orders * np.angle(end)) * ive(orders, abs(start * end))
    return 2 / (angle * shear) * math.exp(-((abs(start) - abs(end)) ** 2) / 2) * float(terms.sum())


def wedge_error(close: Array, low: Array, rho: float, delta: float, nodes: int = 64) -> float:
    """The log of the joint density integrated over both highs, less that which the wedge's series gives."""
    ties, step, expected = (low == close.clip(max=0)) & (delta > 0), 1e-4, 0.0
    stencils = [[(0.0, 1.0)] if tie else [(-step, 0.5 / step), (step, -0.5 / step)] for tie in ties]
    for (first, by_first), (second, by_second) in product(*stencils):
        expected += by_first * by_second * wedge_density(close, low - delta + np.array([first, second]), rho)
    # For rho > 0 the two upper wicks are alike. Otherwise each is like the other bar's lower wick.
    top, scale, below = close.clip(0), math.sqrt(1 - rho**2) / 4, close.clip(max=0) - low
    if rho > 0:
        first_wick, by_first_wick = _rule(_FAR, 0.0, 0.05, nodes, delta > 0)
        second_wick, by_second_wick = _rule(_FAR, first_wick, scale / 4, nodes, delta > 0)
    else:
        (first_wick, by_first_wick), (second_wick, by_second_wick) = (
            _rule(_FAR, wick, scale * min(wick + delta, 1), nodes, delta > 0) for wick in below[::-1]
        )
    high = top + np.stack(np.broadcast_arrays(first_wick[:, None], second_wick), axis=-1)
    total = logsumexp(logpdf(close, low, high, 1.0, rho, delta), b=by_first_wick[:, None] * by_second_wick)
    return float(total - math.log(expected))


def tie_error(close: Array, low: Array, high: Array, rho: float, delta: float, nodes: int = 12) -> float:
    """The censored log density, less that of the plain one integrated over the tied walls by quadrature."""
    walls, ends = np.concatenate([low, high]), np.concatenate([close.clip(max=0), close.clip(0)])
    shifts, weights = [], []
    for number, tied in enumerate(walls == ends):
        # Each wall has its own number of nodes, so that none falls on the ridge that leaves a corner.
        points, masses = np.polynomial.legendre.leggauss(nodes + number % 2)
        shifts.append(delta * ((points + 1) / 2) ** 2 if tied else np.array([delta]))
        weights.append(delta * masses * (points + 1) / 2 if tied else np.ones(1))
    true = walls + np.stack(np.meshgrid(*shifts, indexing="ij"), axis=-1) * [-1, -1, 1, 1]
    values = logpdf(close, true[..., :2], true[..., 2:], 1.0, rho, 0.0)
    total = logsumexp(values, b=np.prod(np.meshgrid(*weights, indexing="ij"), axis=0))
    return float(logpdf(close, low, high, 1.0, rho, delta) - total)
