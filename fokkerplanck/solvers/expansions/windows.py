"""Short times from a point start: solve only where the process can have got to.

A basis on the whole domain needs width / sqrt(diffusion t) terms. On a window of a few standard
deviations around the start, closed by absorbing walls, the count does not depend on t.
"""

import math
from collections.abc import Callable

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array, Indices
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.interface.method import Query, select
from fokkerplanck.solvers.interface.tolerance import natural_size
from fokkerplanck.solvers.problem.coefficients import probe_grid, stretched
from fokkerplanck.solvers.problem.statement import Problem, inside, with_kinds, with_walls_at
from fokkerplanck.solvers.problem.walls import walls_by_name
from fokkerplanck.solvers.quadrature import FINE

_TIME_RATIO = 4.0  # times within this factor share a window
_WORTHWHILE = 0.7  # a window must be narrower than this share of the domain


def in_windows(
    evaluate: Callable[[Problem, Query], Estimate], problem: Problem, query: Query, tolerance: float
) -> Estimate:
    tolerance = EPSILON if query.is_joint else min(max(tolerance, EPSILON), 1e-3)
    deviations = math.sqrt(2 * math.log(1 / tolerance) + 14 + 5 * len(query.walls))
    escaped = (
        math.exp(-(deviations**2) / 2) * deviations ** (1 + len(query.walls)) * natural_size(problem, query)
    )
    value, error = np.zeros(len(query.times)), escaped.copy()
    reach = _reach(problem, query.times, deviations)
    possible = np.ones(len(query.times), dtype=bool)
    for wall in query.walls:
        possible &= reach[:, wall.axis, wall.side] == problem.domain[wall]
    wide = (np.diff(reach)[:, :, 0] >= _WORTHWHILE * problem.widths).all(axis=1)
    groups = _groups(problem, query.times, np.flatnonzero(possible & ~wide), deviations)
    for window, rows in [(problem.domain, np.flatnonzero(possible & wide)), *groups]:
        if any(window[wall] != problem.domain[wall] for wall in query.walls):
            continue
        whole = np.array_equal(window, problem.domain)
        part = problem if whole else _closed_in(problem, window)
        if query.quantity == "density" and not whole:
            rows = rows[inside(window, query.points[rows])]
        if len(rows):
            result = evaluate(part, select(query, rows))
            value[rows], error[rows] = result.value, result.error + (0 if whole else escaped[rows])
    return Estimate(value, error)


def _reach(problem: Problem, times: Array, deviations: float) -> Array:
    """Bounds on the path up to each time, within the domain: shape (times, dimension, 2)."""
    probes, count = probe_grid(problem.domain), problem.dimension
    if not problem.has_constant_coefficients:
        probes = stretched(problem.domain, [FINE[count]] * count)
        probes = [
            np.append(x, np.clip(own, x[0], x[-1])) for x, own in zip(probes, problem.start, strict=True)
        ]
    drift = problem.drift_on(probes).reshape(count, -1)
    diffusion = np.diag(problem.diffusion_on(probes).reshape(count, count, -1).max(axis=2))
    speeds = np.stack([drift.min(axis=1, initial=0), drift.max(axis=1, initial=0)], axis=1)
    spread = deviations * np.sqrt(np.outer(times, diffusion))[:, :, None] * [-1, 1]
    origin = np.clip(problem.start, *problem.domain.T)[:, None]
    reach = origin + times[:, None, None] * speeds + spread
    # A reflecting wall within reach pushes the path on, by at most as far as it would have gone beyond.
    beyond = np.maximum((reach - problem.domain) * [-1, 1], 0) * ~np.array(problem.absorbing)
    reach += beyond[:, :, ::-1] * [-1, 1]
    return np.clip(reach, problem.domain[:, :1], problem.domain[:, 1:])


def _groups(problem: Problem, times: Array, rows: Indices, deviations: float) -> list[tuple[Array, Indices]]:
    """Windows, each with the rows that it serves."""
    groups: list[tuple[Array, Indices]] = []
    while len(rows):
        latest, window = times[rows].max(), problem.domain
        for _ in range(8):  # a smaller window has tighter bounds on the coefficients
            smaller = _reach(with_walls_at(problem, window), np.array([latest]), deviations)[0]
            if not (np.diff(smaller) < _WORTHWHILE * np.diff(window)).any():
                break
            window = smaller
        mine = times[rows] > latest / _TIME_RATIO
        groups.append((window, rows[mine]))
        rows = rows[~mine]
    return groups


def _closed_in(problem: Problem, window: Array) -> Problem:
    moved = [
        wall for wall in walls_by_name(problem.dimension).values() if window[wall] != problem.domain[wall]
    ]
    return with_kinds(with_walls_at(problem, window), dict.fromkeys(moved, "absorbing"))
