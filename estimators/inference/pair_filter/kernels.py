"""One bar's log-likelihood as a row of numbers, and the compiled steps that use it.

With y the state plus its white noise, and d = y - centre, a row stands for

    slope' d - d' curvature d / 2  +  ceiling - exp(polynomial(whitener d))

The first part is the guide: times a normal law it gives a normal law. The second is the remainder.
"""

import math

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.pair_filter.matrices import (
    IDENTITY,
    Matrix,
    Vector,
    added,
    dot,
    lower_inverse,
    matrix_from,
    moved,
    outer,
    root,
    symmetric_at,
    times,
    transposed,
    vector_at,
    vector_from,
)
from fokkerplanck.compiled import exp, kernel, log

CENTRE, SLOPE, CURVATURE, WHITENER, CEILING, POLYNOMIAL = 0, 3, 6, 15, 24, 25
"""Where each part starts in a row."""
DEGREE = 6
POWERS = np.array(
    [
        (i, j, k)
        for i in range(DEGREE, -1, -1)
        for j in range(DEGREE - i, -1, -1)
        for k in range(DEGREE - i - j, -1, -1)
    ]
)
"""The polynomial's terms, in the order of Horner's rule."""
REACH = 4.5
"""The radius, in whitened units, within which the polynomial was fitted."""


@kernel
def guided(mean: Vector, covariance: Matrix, row: Floats) -> tuple[float, Matrix, Vector, Matrix]:
    """Multiply N(mean, covariance) by the guide.

    Returns the log of the product's mass; L, the root of the covariance; and the product's law, as the shift
    and the spread in y = mean + L (shift + spread z), with z standard normal.
    """
    slope, curvature, lower = vector_from(row, SLOPE), matrix_from(row, CURVATURE), root(covariance)
    upper, offset = transposed(lower), moved(mean, -1.0, vector_from(row, CENTRE))
    pull = times(curvature, offset)
    inverse = lower_inverse(root(added(IDENTITY, 1.0, outer(outer(upper, curvature), upper))))
    white = times(inverse, times(upper, moved(slope, -1.0, pull)))
    mass = dot(moved(slope, -0.5, pull), offset) + dot(white, white) / 2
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
    means: Floats, shocks: Floats, covariances: Floats, ancestors: np.ndarray, row: Floats, normals: Floats
) -> Floats:
    """Draw y from each ancestor's guided law, and then the state given y: (6, n), from as many ``normals``.

    ``shocks`` are the state's covariances, and ``covariances`` those of y.
    """
    drawn = np.empty((6, len(ancestors)))
    for i, parent in enumerate(ancestors):
        mean, shock = vector_at(means, parent), symmetric_at(shocks, parent)
        _, lower, shift, spread = guided(mean, symmetric_at(covariances, parent), row)
        white = moved(shift, 1.0, times(spread, vector_at(normals, i)))
        drawn[0, i], drawn[1, i], drawn[2, i] = moved(mean, 1.0, times(lower, white))
        gain = outer(shock, lower_inverse(lower))
        rest = times(
            root(added(shock, -1.0, outer(gain, gain))), (normals[3, i], normals[4, i], normals[5, i])
        )
        drawn[3, i], drawn[4, i], drawn[5, i] = moved(moved(mean, 1.0, times(gain, white)), 1.0, rest)
    return drawn


@kernel
def remainders(noisy: Floats, row: Floats, work: Floats) -> None:
    """At y, (3, n), fill work[0] with the remainder and work[1] with the whitened radius. work is (7, n).

    Beyond `REACH` the remainder is that on the boundary.
    """
    total, radius, x, y, z, middle, inner = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    centre, whitener, size = vector_from(row, CENTRE), matrix_from(row, WHITENER), noisy.shape[1]
    for n in range(size):
        white = times(whitener, moved(vector_at(noisy, n), -1.0, centre))
        radius[n] = math.sqrt(dot(white, white))
        x[n], y[n], z[n] = moved((0.0, 0.0, 0.0), REACH / max(radius[n], REACH), white)
        total[n] = middle[n] = inner[n] = 0.0
    term = POLYNOMIAL
    for i in range(DEGREE + 1):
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
