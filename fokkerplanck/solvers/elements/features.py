"""Where functions of one variable jump, and pieces on which a polynomial follows them."""

from collections.abc import Callable

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array
from fokkerplanck.solvers.elements.nodes import lobatto
from fokkerplanck.solvers.quadrature import legendre_values

Signals = Callable[[Array], Array]
"""From n points to the values of several functions: shape (functions, n)."""

_ISOLATED = 4.0  # a step this much larger than both its neighbours may be a jump
_NOISE = 1e-9  # of a function's size: a smaller step may be rounding
_MOST_JUMPS = 200
_SLOW = 0.03  # a series whose end is above this share of its middle belongs to a function that is not smooth


def inward(x: Array) -> Array:
    """Move the ends of each piece, along the last axis, just inside: to the near side of any jump."""
    step = np.minimum(
        8 * EPSILON * np.abs(x[..., :: x.shape[-1] - 1]).max(axis=-1), (x[..., 1] - x[..., 0]) / 2
    )
    x[..., 0] += step
    x[..., -1] -= step
    return x


def jumps(signals: Signals, grid: Array, values: Array) -> tuple[Array, Array]:
    """The places of the jumps that stand out among ``values`` on the grid, and which function has each."""
    steps = np.abs(values[:, 1:] - values[:, :-1])
    # A jump may be small beside the smooth change between samples, so that is taken off first.
    slopes = (values[:, 1:] - values[:, :-1]) / np.diff(grid)
    before, after = (np.abs(slopes[:, 1:-1] - slopes[:, own]) for own in (slice(None, -2), slice(2, None)))
    around = np.abs(slopes[:, 2:] - slopes[:, :-2])
    large = steps[:, 1:-1] > _NOISE * (1 + np.abs(values[:, 1:-2]))
    excess = np.minimum(before, after)
    which, cell = np.nonzero(
        large & (excess > _ISOLATED * around) & (excess > 1e-3 * np.abs(slopes[:, 1:-1]))
    )
    cell, first = np.unique(cell + 1, return_index=True)
    which, rows = which[first], np.arange(len(cell))
    if not 0 < len(cell) <= _MOST_JUMPS:
        return np.empty(0), np.empty(0, dtype=int)
    low, high, trend = grid[cell], grid[cell + 1], slopes[which, cell - 1, None]
    for _ in range(14):  # sixteen parts at a time, down to rounding
        points = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 17)
        points[:, -1] = high
        found = signals(points.ravel()).reshape(-1, *points.shape)[which, rows]
        change = np.abs(np.diff(found) - trend * np.diff(points))
        part = change.argmax(axis=1)
        low, high = points[rows, part], points[rows, part + 1]
    size = excess[which, cell - 1] * np.diff(grid)[cell]
    real = (change[rows, part] > size / 4) & (change[rows, part] < 4 * size)
    return np.where(np.abs(high) < 1e-14 * np.ptp(grid), 0.0, high)[real], which[real]


def kinks(signals: Signals, grid: Array, values: Array) -> Array:
    """Where a slope jumps, as far as that stands out on an even grid. A jump counts too."""
    bends = np.abs(np.diff(values, 2))
    pairs = bends[:, 1:-2] + bends[:, 2:-1]  # a kink bends the two samples around it
    large = pairs > _NOISE * (1 + np.abs(values[:, 2:-3]))
    which, cell = np.nonzero(large & (pairs > 2 * _ISOLATED * (bends[:, :-3] + bends[:, 3:])))
    cell, first = np.unique(cell, return_index=True)
    apart = np.diff(cell, prepend=-2) > 1
    which, cell, rows = which[first][apart], cell[apart], np.arange(apart.sum())
    if not 0 < len(cell) <= _MOST_JUMPS:
        return np.empty(0)
    middle, reach = grid[cell + 2] / 2 + grid[cell + 3] / 2, 1.5 * (grid[1] - grid[0])
    for _ in range(10):
        points = middle[:, None] + reach * np.linspace(-1, 1, 33)
        found = signals(points.ravel()).reshape(-1, *points.shape)[which, rows]
        middle, reach = points[rows, 1 + np.abs(np.diff(found, 2)).argmax(axis=1)], reach / 10
    return middle


def apart_from(known: Array, found: Array, distance: float) -> Array:
    return found[np.abs(found[:, None] - known).min(axis=1, initial=np.inf) > distance]


def smooth_edges(
    signals: Signals,
    powers: Array,
    edges: Array,
    fine: tuple[Array, Array],
    degree: int,
    tolerances: tuple[float, float],
    most: int,
) -> Array:
    """Bisect until polynomials follow each function, times the piece's width to that function's power.

    ``fine`` is a grid and the values on it, which show what lies between the nodes. The first tolerance is
    for a smooth piece, and the second for one with a kink, where a higher degree shows little of the error.
    """
    nodes, (grid, values) = lobatto(degree), fine
    low, high = edges[:-1], edges[1:]
    while len(low) and len(edges) <= most:
        width = high - low
        x = inward(low[:, None] + width[:, None] * nodes.points)
        series = signals(x.ravel()).reshape(-1, *x.shape) @ nodes.to_legendre.T
        scale = 1 / (width ** -powers[:, None] + np.abs(series).max(axis=2))
        tail = np.abs(series[..., -2:]).sum(axis=2) * scale
        slow = tail > _SLOW * np.abs(series[..., degree // 2 - 1 : degree // 2 + 1]).sum(axis=2) * scale
        noise = 100 * EPSILON * np.maximum(np.abs(low), np.abs(high)) / width  # the nodes are rounded
        rough = (tail > np.where(slow, tolerances[1], tolerances[0]) + noise).any(axis=0)
        firsts, lasts = np.searchsorted(grid, x[:, 0], "right"), np.searchsorted(grid, x[:, -1])
        for n in np.flatnonzero(~rough & (lasts - firsts > 2)):
            own = slice(firsts[n], lasts[n])
            misfit = np.abs(_sum(series[:, n], (grid[own] - low[n]) / width[n]) - values[:, own]).max(axis=1)
            rough[n] = (misfit * scale[:, n] > 10 * tail[:, n] + tolerances[1] + noise[n]).any()
        rough &= width > 1e-14 * np.ptp(grid)
        middle = (low + width / 2)[rough]
        edges = np.union1d(edges, middle)
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])
    return edges


def _sum(series: Array, x: Array) -> Array:
    return series @ legendre_values(x, series.shape[1]).T
