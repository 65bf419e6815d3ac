"""A constant covariance in every window, at a cost that does not grow with the window.

Each bar's log density is tabulated around one window's maximum. Those of the windows after it are then moving
sums, and a quartic through them gives each maximum, for as long as that stays inside the table.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from estimators.components.moments import surprise
from estimators.components.pair_observation import PairMoves
from estimators.components.pair_space import FEWEST_PAIRS, PairSpace
from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.methods.two_assets.constant import SCALES, BarLogliks, maximum
from estimators.numerics.differences import moving_sums

_DEGREE = 4  # so that the curvature too may bend across the table
# The table's radius, in standard errors of one bar's estimate, and the share of it that is trusted.
_RADIUS, _TRUSTED = 0.9, 0.75
_NEWTON_STEPS = 6  # a window whose last step is not tiny is solved by itself instead
_LARGEST_STEP = 14.0  # from the whole series' estimate, unconstrained; a window that goes further has run off


def rolling_covariances(space: PairSpace, params: Params, window: int) -> pd.DataFrame:
    """A row for each window, with each free sigma, rho and drift, and their errors."""
    if not (axes := [parameter for parameter in space.free if parameter.name in SCALES]):
        raise InputError("sigma1, sigma2 and rho are all fixed, so there is nothing to roll")
    logliks = BarLogliks(space.observation, space.moves, axes, params)
    start = np.array([axis.to_real(params[axis.name]) for axis in axes])
    drifts = [name for name in space.free_names if name.startswith("mu")]
    count, size = len(logliks.moves) - window + 1, len(logliks.axes)
    points, covariances = np.full((count, size), np.nan), np.full((count, size, size), np.nan)
    means, times = _mean_returns(logliks.moves, window)
    is_free = [name in drifts for name in ("mu1", "mu2")]
    mus = np.where(is_free, np.nan_to_num(means), _constant_drifts(logliks))
    usable = np.append(moving_sums(logliks.moves.together.astype(float), window) >= FEWEST_PAIRS, False)
    first, ahead = 0, window
    while first < count:
        found = _nothing(size)
        if usable[first] and first and np.isfinite(points[first - 1]).all():
            rows = slice(first, first + min(ahead, int(usable[first:].argmin())))
            found = _nearby(logliks, rows, window, mus[rows], points[first - 1], covariances[first - 1])
        if usable[first] and len(found[0]) == 0:
            found = _exactly(logliks, slice(first, first + window), mus[first], start)
        run = len(found[0])
        points[first : first + run], covariances[first : first + run] = found
        first, ahead = first + max(run, 1), max(2 * run, window // 2)
    table: dict[str, Floats] = {}
    for i, axis in enumerate(logliks.axes):
        error = np.sqrt(covariances[:, i, i]) * np.exp(axis.log_slope(np.nan_to_num(points[:, i])))
        table |= {axis.name: axis.from_real(points[:, i]), f"{axis.name}_error": error}
    for name in drifts:
        asset, sigma = int(name[-1]) - 1, logliks.values(points)[f"sigma{name[-1]}"]
        table |= {name: means[:, asset], f"{name}_error": sigma / np.sqrt(times[:, asset])}
    return pd.DataFrame(table, space.index[window - 1 :]).reindex(space.index)


def _exactly(logliks: BarLogliks, bars: slice, mu: Floats, start: Floats) -> tuple[Floats, Floats]:
    """One window by itself; none if it has no maximum."""
    constants = {**logliks.constants, "mu1": mu[0], "mu2": mu[1]}
    alone = replace(logliks, moves=logliks.moves[bars], constants=constants)
    optimum, reached = maximum(alone, start, np.abs(start) + _LARGEST_STEP)
    if not reached:
        return _nothing(len(start))
    return optimum.point[None], np.linalg.inv(optimum.information[None]).astype(float)


def _nothing(size: int) -> tuple[Floats, Floats]:
    return np.empty((0, size)), np.empty((0, size, size))


def _nearby(
    logliks: BarLogliks, rows: slice, window: int, mus: Floats, centre: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The maxima and their covariances of the windows in ``rows``, up to the first that leaves the table."""
    nodes, powers, solver, derivatives = _design(len(centre))
    root = _RADIUS * np.linalg.cholesky(window * covariance)
    if np.abs(root).max() > _LARGEST_STEP / 4:
        return _nothing(len(centre))
    part = replace(logliks, moves=logliks.moves[rows.start : rows.stop + window - 1])
    points = centre + nodes @ root.T
    values = moving_sums(part(points), window) + _drift_gain(part, points, window, mus)
    gradient_terms = np.einsum("wt,itu->wiu", values @ solver.T, derivatives)
    hessian_terms = np.einsum("wit,jtu->wiju", gradient_terms, derivatives)
    x, valid = np.zeros((len(values), len(centre))), np.isfinite(values).all(axis=1)
    for _ in range(_NEWTON_STEPS):
        terms = np.prod(x[:, None] ** powers, axis=2)
        information = -np.einsum("wiju,wu->wij", hessian_terms, terms)
        valid &= np.linalg.eigvalsh(np.nan_to_num(information))[:, 0] > 0
        information[~valid] = np.eye(len(centre))
        step = np.linalg.solve(information, gradient_terms @ terms[..., None])[..., 0]
        x = (x + step).clip(-1, 1)
    valid &= (np.sum(x**2, axis=1) < _TRUSTED**2) & (np.abs(step).max(axis=1) < 1e-6)
    run = int(np.append(valid, False).argmin())
    return centre + x[:run] @ root.T, root @ np.linalg.inv(information[:run]) @ root.T


def _drift_gain(logliks: BarLogliks, points: Floats, window: int, mus: Floats) -> Floats:
    """(windows, points): what each window's drifts add to its log-likelihood at the constant ones."""
    change, values = mus - _constant_drifts(logliks), logliks.values(points)
    if not change.any():
        return np.zeros((1, 1))
    *sigmas, rho = (values[name] * np.ones(len(points)) for name in SCALES)
    moves = logliks.moves[:, None]
    assets = list(zip(moves.assets, sigmas, _constant_drifts(logliks), strict=True))
    x, y = (np.nan_to_num(surprise(own, mu)) / sigma for own, sigma, mu in assets)
    a, b = (np.isfinite(own.close) * np.sqrt(own.length) / sigma for own, sigma, _ in assets)
    r, (d, e) = rho * moves.together, change.T[..., None]
    linear = (d, a * (x - r * y)), (e, b * (y - r * x))
    terms = (*linear, (d * e, r * a * b), (-d * d / 2, a * a), (-e * e / 2, b * b))
    return np.sum([factor * moving_sums(term / (1 - r * r), window) for factor, term in terms], axis=0)


def _constant_drifts(logliks: BarLogliks) -> Floats:
    return np.array([logliks.constants["mu1"], logliks.constants["mu2"]])


def _mean_returns(moves: PairMoves, window: int) -> tuple[Floats, Floats]:
    """(windows, 2): each asset's return per unit of time, and that time."""
    closes = np.column_stack([own.close for own in moves.assets])
    lengths = np.column_stack([own.length for own in moves.assets])
    times = moving_sums(np.isfinite(closes) * lengths, window)
    times = np.where(times > 1e-9, times, np.nan)
    return moving_sums(np.nan_to_num(closes), window) / times, times


@cache
def _design(size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes in the unit ball; the quartic's powers; maps to its coefficients, and on to a derivative's."""
    nodes = np.array([x for x in product((-0.9, -0.5, 0, 0.5, 0.9), repeat=size) if np.dot(x, x) < 1.1])
    powers = np.array([p for p in product(range(_DEGREE + 1), repeat=size) if sum(p) <= _DEGREE])
    lowered = (powers[:, None] - powers == np.eye(size)[:, None, None]).all(axis=3)
    solver = np.linalg.pinv(np.prod(nodes[:, None] ** powers, axis=2))
    return nodes, powers, solver, lowered * powers.T[..., None]
