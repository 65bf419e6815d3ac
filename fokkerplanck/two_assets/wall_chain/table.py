"""The density for many opens, closes and bar lengths in one box, which share their factorisations."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.two_assets.wall_chain.box import Box, Floats
from fokkerplanck.two_assets.wall_chain.chain import decay_rate, fitted_mesh, transforms
from fokkerplanck.two_assets.wall_chain.contour import Contour, saddle
from fokkerplanck.two_assets.wall_chain.elements import Elements
from fokkerplanck.two_assets.wall_chain.topology import Topology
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
        cells = np.ix_(group, rows, columns)
        table.logpdf[cells], table.error[cells] = _tabulate_group(
            box, starts[rows], ends[columns], times[group], lengths[wanted], reach, degrees
        )
        pending &= ~group
    table.logpdf[distance > reach], table.error[distance > reach] = np.nan, np.inf
    return table


def _tabulate_group(
    box: Box,
    opens: Floats,
    closes: Floats,
    times: Floats,
    lengths: Floats,
    reach: float,
    degrees: tuple[int, int],
) -> tuple[Floats, Floats]:
    farthest = np.minimum(lengths.max(), reach * np.sqrt(times))
    side = 2.8 * (np.sqrt(times) / saddle(farthest, times)).min()
    limit = math.sqrt(farthest.max() ** 2 + 24 * times.max())
    topology = Topology(fitted_mesh(box, opens, closes, side, limit, 3e-4))
    contour = Contour.covering(
        lengths.min(keepdims=True), farthest, times, decay_rate(topology, times.max()), 1e-7
    )
    results = []
    for degree in degrees:
        values = transforms(Elements(topology, degree, np.concatenate([opens, closes])), contour, len(opens))
        results.append(np.array([contour.invert(values, t) for t in times]).swapaxes(0, 1))
    (coarse, _), (fine, summation) = results
    return fine, np.nan_to_num(np.abs(fine - coarse) + summation, nan=np.inf, posinf=np.inf)
