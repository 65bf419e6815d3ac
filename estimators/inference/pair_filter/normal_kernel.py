"""A filter that keeps the state normal, and takes each bar's moments by quadrature on its surrogate."""

import math

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.pair_filter.kernels import guided, remainders
from estimators.inference.pair_filter.matrices import (
    IDENTITY,
    Matrix,
    Vector,
    added,
    lower_inverse,
    moved,
    outer,
    symmetric_at,
    times,
    transposed,
    vector_at,
)
from fokkerplanck.compiled import exp, inline, kernel

PREDICTED, FILTERED, NOISY, SLOPES = 0, 4, 8, 12
"""Rows of a bar's moments. Each law is a mean and then a covariance; ``SLOPES`` linearise the next step."""


@kernel
def cross_bars(
    rows: Floats, first: Floats, steps: Floats, noise: Floats, rule: Floats, moments: Floats
) -> Floats:
    """Each bar's log density given those before it. Fills ``moments``, (bars, 13, 3), unless it is empty.

    ``first`` is the first state's mean and covariance, (4, 3, 1); ``steps`` the rows of a `Transition`,
    (6, 3, bars); ``rule`` three rows of nodes and one of weights.
    """
    size, logliks = rule.shape[1], np.empty(len(rows))
    points, work, shocks = np.empty((3, size)), np.empty((7, size)), steps[3:]
    mean, covariance, white = vector_at(first[0], 0), symmetric_at(first[1:], 0), symmetric_at(noise, 0)
    for t in range(len(rows)):
        mass, lower, shift, spread = guided(mean, added(covariance, 1.0, white), rows[t])
        middle, stretch = moved(mean, 1.0, times(lower, shift)), outer(lower, transposed(spread))
        for k in range(size):
            points[0, k], points[1, k], points[2, k] = moved(middle, 1.0, times(stretch, vector_at(rule, k)))
        remainders(points, rows[t], work)
        log_mean, centre, scatter = _tilt(rule, work[0])
        logliks[t] = mass + log_mean
        gain = outer(covariance, lower_inverse(lower))
        learnt = added(outer(outer(spread, scatter), spread), -1.0, IDENTITY)
        after = moved(mean, 1.0, times(gain, moved(shift, 1.0, times(spread, centre))))
        narrowed = added(covariance, 1.0, outer(outer(gain, learnt), gain))
        x, y, z = (
            _next(steps, t, 0, after, narrowed),
            _next(steps, t, 1, after, narrowed),
            _next(steps, t, 2, after, narrowed),
        )
        if len(moments):
            _store(moments[t], PREDICTED, mean, covariance)
            _store(moments[t], FILTERED, after, narrowed)
            _store(
                moments[t],
                NOISY,
                moved(middle, 1.0, times(stretch, centre)),
                outer(outer(stretch, scatter), stretch),
            )
            moments[t, SLOPES, 0], moments[t, SLOPES, 1], moments[t, SLOPES, 2] = x[1], y[1], z[1]
        slopes = ((x[1], 0.0, 0.0), (0.0, y[1], 0.0), (0.0, 0.0, z[1]))
        mean, covariance = (
            (x[0], y[0], z[0]),
            added(outer(outer(slopes, narrowed), slopes), 1.0, symmetric_at(shocks, t)),
        )
    return logliks


@inline
def _next(steps: Floats, t: int, i: int, mean: Vector, covariance: Matrix) -> tuple[float, float]:
    """The mean of state i at the next bar, and its regression on itself at this one."""
    pull = steps[2, i, t] * math.exp(covariance[i][i] / 2 - mean[i]) if steps[2, i, t] != 0 else 0.0
    return steps[0, i, t] + steps[1, i, t] * mean[i] + pull, steps[1, i, t] - pull


@kernel
def _tilt(rule: Floats, logs: Floats) -> tuple[float, Vector, Matrix]:
    """The log mean of exp(logs) under the rule, and the nodes' mean and covariance once weighted by it."""
    peak = -math.inf
    for k in range(len(logs)):
        peak = max(peak, logs[k])
    for k in range(len(logs)):
        logs[k] = rule[3, k] * exp(logs[k] - peak)
    total = x = y = z = xx = xy = xz = yy = yz = zz = 0.0
    for k in range(len(logs)):
        a, b, c = rule[0, k], rule[1, k], rule[2, k]
        p, q, r = logs[k] * a, logs[k] * b, logs[k] * c
        total, x, y, z = total + logs[k], x + p, y + q, z + r
        xx, xy, xz, yy, yz, zz = xx + p * a, xy + p * b, xz + p * c, yy + q * b, yz + q * c, zz + r * c
    x, y, z = x / total, y / total, z / total
    xy, xz, yz = xy / total - x * y, xz / total - x * z, yz / total - y * z
    scatter = (xx / total - x * x, xy, xz), (xy, yy / total - y * y, yz), (xz, yz, zz / total - z * z)
    return peak + math.log(total), (x, y, z), scatter


@kernel
def _store(out: Floats, at: int, mean: Vector, covariance: Matrix) -> None:
    for i in range(3):
        out[at, i] = mean[i]
        for j in range(3):
            out[at + 1 + i, j] = covariance[i][j]
