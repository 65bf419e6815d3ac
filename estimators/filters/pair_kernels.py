"""One bar's log-likelihood as a row of numbers, and the compiled steps of the two-asset filters that use it.

With y the state plus its white noise, and d = y - centre, a row stands for

    gradient' d - d' curvature d / 2  +  ceiling - exp(polynomial(whitener d))

The first part is the guide: times a normal law it gives a normal law. The second is the remainder.
"""

import math
from itertools import product

import numpy as np

from estimators.core.arrays import Floats, Indices
from estimators.numerics.matrices import (
    IDENTITY,
    Matrix,
    Vector,
    added,
    dot,
    lower_inverse,
    matrix_from,
    outer,
    plus,
    root,
    symmetric_at,
    times,
    transposed,
    vector_at,
    vector_from,
)
from fokkerplanck.compiled import exp, inline, kernel, log

CENTRE, GRADIENT, CURVATURE, WHITENER, CEILING, POLYNOMIAL = 0, 3, 6, 15, 24, 25
"""Where each part starts in a row."""
DEGREE = 6  # its 84 terms leave the 203 values of the density room to show an error
POWERS = np.array([p for p in product(range(DEGREE, -1, -1), repeat=3) if sum(p) <= DEGREE])
"""The polynomial's terms, in the order of Horner's rule. A shorter row has only those of a lower degree."""
REACH = 4.5
"""The radius, in whitened units, within which the polynomial was fitted."""

PREDICTED, FILTERED, NOISY, JACOBIAN = 0, 4, 8, 12
"""Rows of a bar's moments. Each law is a mean and then a covariance; ``JACOBIAN`` is the next step's."""


@kernel
def guided(mean: Vector, covariance: Matrix, row: Floats) -> tuple[float, Matrix, Vector, Matrix]:
    """Multiply N(mean, covariance) by the guide.

    Returns the log of the product's mass; L, the root of the covariance; and the product's law, as the shift
    and the spread in y = mean + L (shift + spread z), with z standard normal.
    """
    gradient, curvature, lower = vector_from(row, GRADIENT), matrix_from(row, CURVATURE), root(covariance)
    upper, offset = transposed(lower), plus(mean, -1.0, vector_from(row, CENTRE))
    pull = times(curvature, offset)
    inverse = lower_inverse(root(added(IDENTITY, 1.0, outer(outer(upper, curvature), upper))))
    white = times(inverse, times(upper, plus(gradient, -1.0, pull)))
    mass = dot(plus(gradient, -0.5, pull), offset) + dot(white, white) / 2
    spread = transposed(inverse)
    return mass + log(inverse[0][0] * inverse[1][1] * inverse[2][2]), lower, times(spread, white), spread


@kernel
def log_lookahead(means: Floats, covariances: Floats, row: Floats) -> Floats:
    """The log of the guide's mean under each particle's law of y, (3, n) and (3, 3, n)."""
    values = np.empty(means.shape[1])
    for i in range(len(values)):
        values[i] = guided(vector_at(means, i), symmetric_at(covariances, i), row)[0]
    return values


@kernel
def draw_guided(
    means: Floats, shocks: Floats, covariances: Floats, ancestors: Indices, row: Floats, normals: Floats
) -> Floats:
    """Draw y from each ancestor's guided law, and then the state given y: (6, n), from as many ``normals``.

    ``shocks`` are the state's covariances, and ``covariances`` those of y.
    """
    drawn, later_normals = np.empty((6, len(ancestors))), normals[3:]
    for i, parent in enumerate(ancestors):
        mean, shock = vector_at(means, parent), symmetric_at(shocks, parent)
        _, lower, shift, spread = guided(mean, symmetric_at(covariances, parent), row)
        white = plus(shift, 1.0, times(spread, vector_at(normals, i)))
        drawn[0, i], drawn[1, i], drawn[2, i] = plus(mean, 1.0, times(lower, white))
        gain = outer(shock, lower_inverse(lower))
        rest = times(root(added(shock, -1.0, outer(gain, gain))), vector_at(later_normals, i))
        drawn[3, i], drawn[4, i], drawn[5, i] = plus(plus(mean, 1.0, times(gain, white)), 1.0, rest)
    return drawn


@kernel
def remainders(noisy: Floats, row: Floats, work: Floats) -> None:
    """At y, (3, n), fill work[0] with the remainder and work[1] with the whitened radius. work is (7, n).

    Beyond `REACH` the remainder is that on the boundary.
    """
    total, radius, x, y, z, middle, inner = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    centre, whitener, size = vector_from(row, CENTRE), matrix_from(row, WHITENER), noisy.shape[1]
    for n in range(size):
        white = times(whitener, plus(vector_at(noisy, n), -1.0, centre))
        radius[n] = math.sqrt(dot(white, white))
        x[n], y[n], z[n] = plus((0.0, 0.0, 0.0), REACH / max(radius[n], REACH), white)
        total[n] = middle[n] = inner[n] = 0.0
    term, degree = POLYNOMIAL, DEGREE
    while (degree + 1) * (degree + 2) * (degree + 3) > 6 * (len(row) - POLYNOMIAL):
        degree -= 1
    for i in range(degree + 1):
        for j in range(i + 1):
            for _ in range(j + 1):
                coefficient, term = row[term], term + 1
                for n in range(size):
                    inner[n] = inner[n] * z[n] + coefficient
            for n in range(size):
                middle[n], inner[n] = middle[n] * y[n] + inner[n], 0.0
        for n in range(size):
            total[n], middle[n] = total[n] * x[n] + middle[n], 0.0
    ceiling = row[CEILING]
    for n in range(size):
        total[n] = ceiling - exp(total[n])


@kernel
def gaussian_filter(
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
        middle, stretch = plus(mean, 1.0, times(lower, shift)), outer(lower, transposed(spread))
        for k in range(size):
            points[0, k], points[1, k], points[2, k] = plus(middle, 1.0, times(stretch, vector_at(rule, k)))
        remainders(points, rows[t], work)
        log_mean, centre, scatter = _tilt(rule, work[0])
        logliks[t] = mass + log_mean
        gain = outer(covariance, lower_inverse(lower))
        learnt = added(outer(outer(spread, scatter), spread), -1.0, IDENTITY)
        after = plus(mean, 1.0, times(gain, plus(shift, 1.0, times(spread, centre))))
        narrowed = added(covariance, 1.0, outer(outer(gain, learnt), gain))
        x = _next(steps, t, 0, after, narrowed)
        y = _next(steps, t, 1, after, narrowed)
        z = _next(steps, t, 2, after, narrowed)
        if len(moments):
            _store(moments[t], PREDICTED, mean, covariance)
            _store(moments[t], FILTERED, after, narrowed)
            noisy = plus(middle, 1.0, times(stretch, centre))
            _store(moments[t], NOISY, noisy, outer(outer(stretch, scatter), stretch))
            moments[t, JACOBIAN, 0], moments[t, JACOBIAN, 1], moments[t, JACOBIAN, 2] = x[1], y[1], z[1]
        jacobian = ((x[1], 0.0, 0.0), (0.0, y[1], 0.0), (0.0, 0.0, z[1]))
        mean = (x[0], y[0], z[0])
        covariance = added(outer(outer(jacobian, narrowed), jacobian), 1.0, symmetric_at(shocks, t))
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
