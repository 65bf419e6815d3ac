"""Maximum likelihood in every window, at a cost that does not grow with the window.

Each bar's log density is tabulated around one window's maximum. Those of the windows after it are then moving
sums, and a quartic through them gives each maximum, for as long as that stays inside the table.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.inference.covariance.newton import climb
from estimators.inference.covariance.surface import SCALES, Surface
from estimators.models.dynamics import surprise
from estimators.models.pair_observation import PairMoves
from estimators.models.two_assets import FEWEST_PAIRS

_DEGREE = 4
# The table's radius, in standard errors of one bar's estimate, and the share of it that is trusted.
_RADIUS, _TRUSTED = 0.9, 0.75
_NEWTON_STEPS = 6
_LARGEST_STEP = 14.0


def rolling_estimates(surface: Surface, start: Floats, window: int, drifts: list[str]) -> pd.DataFrame:
    """A row for each window, with each axis of ``surface`` and each of ``drifts``, and their errors."""
    count, size = len(surface.moves) - window + 1, len(surface.axes)
    points, covariances = np.full((count, size), np.nan), np.full((count, size, size), np.nan)
    means, times = _mean_returns(surface.moves, window)
    mus = np.where([name in drifts for name in ("mu1", "mu2")], np.nan_to_num(means), _held_drifts(surface))
    usable = np.append(_sums(surface.moves.together.astype(float), window) >= FEWEST_PAIRS, False)
    first, ahead = 0, window
    while first < count:
        found = _nothing(size)
        if usable[first] and first and np.isfinite(points[first - 1]).all():
            rows = slice(first, first + min(ahead, int(usable[first:].argmin())))
            found = _nearby(surface, rows, window, mus[rows], points[first - 1], covariances[first - 1])
        if usable[first] and len(found[0]) == 0:
            found = _exactly(surface, slice(first, first + window), mus[first], start)
        run = len(found[0])
        points[first : first + run], covariances[first : first + run] = found
        first, ahead = first + max(run, 1), max(2 * run, window // 2)
    table: dict[str, Floats] = {}
    for i, axis in enumerate(surface.axes):
        error = np.sqrt(covariances[:, i, i]) * np.exp(axis.log_slope(np.nan_to_num(points[:, i])))
        table |= {axis.name: axis.from_real(points[:, i]), f"{axis.name}_error": error}
    for name in drifts:
        asset, sigma = int(name[-1]) - 1, surface.values(points)[f"sigma{name[-1]}"]
        table |= {name: means[:, asset], f"{name}_error": sigma / np.sqrt(times[:, asset])}
    return pd.DataFrame(table)


def _exactly(surface: Surface, bars: slice, mu: Floats, start: Floats) -> tuple[Floats, Floats]:
    """One window by itself; none if it has no maximum."""
    alone = replace(surface, moves=surface.moves[bars], held={**surface.held, "mu1": mu[0], "mu2": mu[1]})
    summit = climb(alone, start, np.abs(start) + _LARGEST_STEP)
    if not summit.reached:
        return _nothing(len(start))
    return summit.point[None], np.linalg.inv(summit.information[None]).astype(float)


def _nothing(size: int) -> tuple[Floats, Floats]:
    return np.empty((0, size)), np.empty((0, size, size))


def _nearby(
    surface: Surface, rows: slice, window: int, mus: Floats, centre: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The maxima and their covariances of the windows in ``rows``, up to the first that leaves the table."""
    nodes, powers, solver, slopes = _design(len(centre))
    root = _RADIUS * np.linalg.cholesky(window * covariance)
    if np.abs(root).max() > _LARGEST_STEP / 4:
        return _nothing(len(centre))
    part, points = (
        replace(surface, moves=surface.moves[rows.start : rows.stop + window - 1]),
        centre + nodes @ root.T,
    )
    values = _sums(part(points), window) + _drift_gain(part, points, window, mus)
    gradient_terms = np.einsum("wt,itu->wiu", values @ solver.T, slopes)
    hessian_terms = np.einsum("wit,jtu->wiju", gradient_terms, slopes)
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


def _drift_gain(surface: Surface, points: Floats, window: int, mus: Floats) -> Floats:
    """(windows, points): what each window's drifts add to its log-likelihood at the held ones."""
    change, values = mus - _held_drifts(surface), surface.values(points)
    if not change.any():
        return np.zeros((1, 1))
    *sigmas, rho = (values[name] * np.ones(len(points)) for name in SCALES)
    moves = surface.moves[:, None]
    (x, a), (y, b) = (
        (
            np.nan_to_num(surprise(own, mu)) / sigma,
            np.isfinite(own.close) * np.sqrt(own.length) / sigma,
        )
        for own, sigma, mu in zip(moves.assets, sigmas, _held_drifts(surface), strict=True)
    )
    r, (d, e) = rho * moves.together, change.T[..., None]
    terms = (
        (d, a * (x - r * y)),
        (e, b * (y - r * x)),
        (d * e, r * a * b),
        (-d * d / 2, a * a),
        (-e * e / 2, b * b),
    )
    return np.sum([factor * _sums(term / (1 - r * r), window) for factor, term in terms], axis=0)


def _held_drifts(surface: Surface) -> Floats:
    return np.array([surface.held["mu1"], surface.held["mu2"]])


def _mean_returns(moves: PairMoves, window: int) -> tuple[Floats, Floats]:
    """(windows, 2): each asset's return per unit of time, and that time."""
    closes, lengths = (
        np.column_stack([getattr(m, name) for m in moves.assets]) for name in ("close", "length")
    )
    times = _sums(np.isfinite(closes) * lengths, window)
    times = np.where(times > 1e-9, times, np.nan)
    return _sums(np.nan_to_num(closes), window) / times, times


def _sums(values: Floats, window: int) -> Floats:
    totals = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
    return totals[window:] - totals[:-window]


@cache
def _design(size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes in the unit ball; the quartic's powers; maps to its coefficients, and on to a derivative's."""
    nodes = np.array([x for x in product((-0.9, -0.5, 0, 0.5, 0.9), repeat=size) if np.dot(x, x) < 1.1])
    powers = np.array([p for p in product(range(_DEGREE + 1), repeat=size) if sum(p) <= _DEGREE])
    lowered = (powers[:, None] - powers == np.eye(size)[:, None, None]).all(axis=3)
    return (
        nodes,
        powers,
        np.linalg.pinv(np.prod(nodes[:, None] ** powers, axis=2)),
        lowered * powers.T[..., None],
    )
