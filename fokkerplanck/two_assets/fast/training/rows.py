"""Training rows from the exact solver. A box (two widths and rho) gives many opens, closes and times."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from fokkerplanck.one_asset import ochl_logpdf
from fokkerplanck.solvers.wall_chain.box import Box
from fokkerplanck.solvers.wall_chain.plan import Plan, Task, fitted_mesh
from fokkerplanck.solvers.wall_chain.tours import tour_lengths
from fokkerplanck.two_assets.fast.gaps import END, OVERLAP, Array, widths
from fokkerplanck.two_assets.sampler import sample_ochl2

_POINTS = 44  # opens in a box, and closes
_ROWS = 1000  # kept from a box, besides the simulated bars themselves
_POOL = 700
_DEGREE = 5  # its error is about a tenth of a row's tolerance


class Kind(IntEnum):
    TYPICAL = 0
    ON_WALL = 1
    TAIL = 2
    OTHER = 3
    FAR = 4


class Rows(NamedTuple):
    """Arrays whose last axis runs over rows."""

    gaps: Array
    rho: Array
    log_copula: Array
    logpdf: Array
    tolerance: Array
    """The error that the fit should aim for."""
    kind: NDArray[np.int64]


def joined(parts: list[Rows]) -> Rows:
    return Rows(*(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)))


def selected(rows: Rows, which: NDArray[np.int64]) -> Rows:
    return Rows._make(column.take(which, axis=-1) for column in rows)


def every_pair(box: Array, opens: Array, closes: Array) -> Array:
    """The gaps (8, opens, closes) of points (n, 2) that are measured from the lows."""
    starts, ends = (np.concatenate([points, box - points], axis=1).T for points in (opens, closes))
    return np.concatenate(np.broadcast_arrays(starts[:, :, None], ends[:, None, :]))


def independent_logpdf(gaps: Array) -> Array:
    low, close = -gaps[:2], gaps[END : END + 2] - gaps[:2]
    return ochl_logpdf(close, low, np.maximum(low + widths(gaps), close), 1.0).sum(axis=0)


def box_rows(seed: int, number: int) -> Rows:
    """Of every ten boxes, five suit their rho, four belong to other sigmas and rho, and one is narrow."""
    random = np.random.default_rng([seed, number])
    rho = float(np.cos(0.05 + _spread(number) * (np.arccos(-OVERLAP) - 0.05)))
    typical, narrow = number % 2 == 0, number % 10 == 9
    box, opens, closes = _similar_bars(rho if typical or number % 4 == 1 else random.uniform(-1, 1), random)
    if typical:
        box = box * np.exp(random.normal(0, 0.12) + np.sqrt(1 - rho**2) * random.normal(0, 0.12, 2))
    elif narrow:
        box = np.exp(random.uniform(np.log(0.2), np.log(0.7)) + random.exponential(0.8) * np.arange(2))
    else:
        box = box * np.exp(random.normal(0, 0.35) + (1 - rho**2) ** 0.25 * random.normal(0, 0.45, 2))
    kinds = np.maximum(_disturb(opens, closes, random), Kind.TYPICAL if typical else Kind.TAIL)
    reach = 7.5 if typical else 14.0 if number % 10 == 3 else 11.0
    return _rows(box, rho, opens, closes, kinds, reach, random)


def hard_box_rows(seed: int, number: int) -> Rows:
    """Likely bars where errors are largest: at high rho, wide or narrow, or with a wick cut short."""
    random = np.random.default_rng([seed, number, 3])
    rho = float(np.cos(0.12 + 1.2 * _spread(number) ** 2.5))
    box, opens, closes = _similar_bars(rho, random)
    box = box * np.exp(random.normal(0.05, 0.22) + np.sqrt(1 - rho**2) * random.normal(0, 0.15, 2))
    kinds, points = np.full(_POINTS, Kind.TYPICAL), np.stack([opens, closes], axis=1)
    kinds[16:34], kinds[34:] = Kind.ON_WALL, Kind.OTHER
    for pair, kind in zip(points[16:], kinds[16:], strict=True):
        walls = np.round(pair)
        end, asset = np.unravel_index(np.argmin(np.abs(pair - walls)), (2, 2))
        if kind == Kind.ON_WALL:
            pair[end, asset] = walls[end, asset]
        else:
            pair[end] = walls[end] + (pair[end] - walls[end]) * np.exp(-random.uniform(0, 2.5, 2))
    return _rows(box, rho, points[:, 0], points[:, 1], kinds, 6.8, random)


def _rows(
    box: Array,
    rho: float,
    opens: Array,
    closes: Array,
    kinds: NDArray[np.int64],
    reach: float,
    random: Generator,
) -> Rows:
    times = np.array([1.0, random.uniform(0.71, 0.88), random.uniform(1.14, 1.42)])
    logpdf = _solve(Box((box[0], box[1]), rho), opens * box, closes * box, times, reach)
    gaps = every_pair(box, opens * box, closes * box)[:, None] / np.sqrt(times)[:, None, None]
    kind = np.full(logpdf.shape, Kind.OTHER)
    np.fill_diagonal(kind[0], kinds)
    return _thinned(gaps.reshape(8, -1), rho, logpdf.ravel(), kind.ravel(), random)


def _spread(number: int) -> float:
    """Points that cover (0, 1) evenly, however many there are."""
    return (number * (np.sqrt(5) - 1) / 2) % 1


def rarity(logpdf: Array, rho: Array | float) -> Array:
    """How far into the tail a row is, in units of log density: 0 for likely bars."""
    return np.logaddexp(0, -logpdf - 1.5 * np.log(1 - rho**2) - 3)


def _similar_bars(rho: float, random: Generator) -> tuple[Array, Array, Array]:
    """One simulated pair's widths, and the relative opens and closes of the pairs most like it."""
    close, low, high = sample_ochl2(1.0, rho, size=_POOL, seed=random)
    logs = np.log(high - low) - np.log(high[0] - low[0])
    nearest = np.argsort(logs.sum(axis=1) ** 2 / 4 + (logs[:, 0] - logs[:, 1]) ** 2 / (1 - rho**2))[:_POINTS]
    return high[0] - low[0], (-low / (high - low))[nearest], ((close - low) / (high - low))[nearest]


def _disturb(opens: Array, closes: Array, random: Generator) -> NDArray[np.int64]:
    """Move some relative positions onto walls, towards corners, or anywhere. Returns each pair's kind."""
    kinds = np.full(_POINTS, Kind.TYPICAL)
    kinds[14:22], kinds[22:] = Kind.ON_WALL, Kind.OTHER
    for points, on_wall in ((opens, range(14, 18)), (closes, range(18, 22))):
        points[29:] = random.beta(0.8, 0.8, points[29:].shape)
        for row in [*on_wall, *random.integers(22, _POINTS, 4)]:
            asset = random.integers(2)
            if 0 < points[row, 1 - asset] < 1:
                points[row, asset] = (
                    np.round(points[row, asset]) if random.random() < 0.7 else random.integers(2)
                )
        for row in random.choice(np.arange(22, _POINTS), 6, replace=False):
            corner = np.round(points[row])
            points[row] = corner + (points[row] - corner) * np.exp(-random.uniform(0.5, 3.5))
    return kinds


def _solve(box: Box, opens: Array, closes: Array, times: Array, reach: float) -> Array:
    """The log density (times, opens, closes) in the box shrunk by sqrt(time). NaN beyond ``reach``."""
    starts, ends = box.gaps(opens), box.gaps(closes)
    lengths, limits = tour_lengths(box, starts, ends), reach * np.sqrt(times)
    wanted, logpdf = lengths <= limits.max(), np.full((times.size, *lengths.shape), np.nan)
    if wanted.any():
        rows, columns = wanted.any(axis=1), wanted.any(axis=0)
        farthest = np.minimum(lengths[wanted].max(), limits)
        task = Task(box, starts[rows], ends[columns], times, lengths.min().reshape(1), farthest)
        values, errors = Plan(task, fitted_mesh(task, 5e-4, 2.8), 1e-7).logpdf(_DEGREE)
        logpdf[np.ix_(times > 0, rows, columns)] = np.where(errors < 0.01, values, np.nan)
    return np.where(lengths <= limits[:, None, None], logpdf + 3 * np.log(times)[:, None, None], np.nan)


def _thinned(gaps: Array, rho: float, logpdf: Array, kind: NDArray[np.int64], random: Generator) -> Rows:
    """The simulated bars, and a sample of the other rows that favours likely ones."""
    independent = independent_logpdf(gaps)
    usable = np.flatnonzero(np.isfinite(logpdf) & np.isfinite(independent))
    gaps, logpdf, kind = gaps[:, usable], logpdf[usable], kind[usable]
    tolerance = 0.005 + 0.002 * rarity(logpdf, rho)
    rows = Rows(gaps, np.full(usable.size, rho), logpdf - independent[usable], logpdf, tolerance, kind)
    priority = np.where(kind == Kind.OTHER, random.exponential(size=usable.size) * tolerance, 0.0)
    return selected(rows, np.argsort(priority, kind="stable")[:_ROWS])
