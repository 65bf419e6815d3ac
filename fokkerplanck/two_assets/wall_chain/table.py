"""The density for many opens, closes and bar lengths in one box, which share their factorisations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.two_assets.wall_chain.box import Box, Floats
from fokkerplanck.two_assets.wall_chain.plan import Plan, Task, fitted_mesh
from fokkerplanck.two_assets.wall_chain.tours import tour_lengths

_TIME_SPAN = 2.01  # times within this ratio share a mesh and a contour


class Table(NamedTuple):
    """Arrays (times, opens, closes). Where there is no value, it is NaN and its error is infinite."""

    logpdf: Floats
    error: Floats
    distance: Floats
    """The whitened length of the shortest tour of the walls, over sqrt(t)."""


def tabulate(
    widths: tuple[float, float],
    rho: float,
    opens: ArrayLike,
    closes: ArrayLike,
    times: ArrayLike = 1.0,
    *,
    reach: float = 11.0,
    degrees: tuple[int, int] = (5, 7),
) -> Table:
    """The driftless log density, at unit sigmas, for every combination of time, open and close.

    ``opens`` and ``closes`` (n, 2) are measured from the lows, and may lie on walls but not on corners. Pairs
    whose ``distance`` exceeds ``reach`` are left out; their log density is below about -reach^2 / 2. The
    value is that of the second degree, and the error is its distance from the first.
    """
    box, times = Box((float(widths[0]), float(widths[1])), float(rho)), np.atleast_1d(times).astype(float)
    starts, ends = (box.gaps(np.asarray(points, dtype=float)) for points in (opens, closes))
    lengths = tour_lengths(box, starts, ends)
    distance = lengths / np.sqrt(times)[:, None, None]
    table = Table(np.full(distance.shape, np.nan), np.full(distance.shape, np.inf), distance)
    pending = (distance <= reach).any(axis=(1, 2))
    while pending.any():
        group = pending & (times <= _TIME_SPAN * times[pending].min())
        wanted = (distance[group] <= reach).any(axis=0)
        rows, columns = wanted.any(axis=1), wanted.any(axis=0)
        farthest = np.minimum(lengths[wanted].max(), reach * np.sqrt(times[group]))
        task = Task(box, starts[rows], ends[columns], times[group], lengths.min().reshape(1), farthest)
        plan = Plan(task, fitted_mesh(task, 3e-4, 2.8), 1e-7)
        (coarse, _), (fine, doubt) = (plan.logpdf(degree) for degree in degrees)
        cells = np.ix_(group, rows, columns)
        table.logpdf[cells] = fine
        table.error[cells] = np.where(np.isnan(fine - coarse), np.inf, np.abs(fine - coarse) + doubt)
        pending &= ~group
    table.logpdf[distance > reach], table.error[distance > reach] = np.nan, np.inf
    return table
