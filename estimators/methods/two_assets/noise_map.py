"""A map that gives each bar's white noise the skew of its likelihood, which a parabola leaves out.

Given the state, the parabolas make the noise linear in standard normals v. What they leave of the bar's
log-likelihood is nearly a cubic r(v), so the true law is near N(0, I) exp(r). To first order in r, that is
the law of v + a(v), where a(v) is the integral over s from 0 to 1 of the mean gradient of r at
s v + sqrt(1 - s^2) w, for a standard normal w. This is a change of variable, so its errors cost only speed.
"""

import math

import numpy as np

from estimators.core.arrays import Floats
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
    times,
    transposed,
    vector_from,
)
from estimators.numerics.quadrature import hermite_rule
from fokkerplanck.compiled import inline, kernel

NODES, WEIGHTS = hermite_rule(4)
_CENTRE, _WHITENER, _FIRST, _SECOND, _THIRD = 0, 3, 12, 15, 24  # where each part starts in a bar's row
# The linear and the quadratic part of a(v) have slopes below these. Their sum is below 1, so the map inverts.
_LINEAR_SLOPE, _QUADRATIC_SLOPE = 0.45, 0.5
_LONGEST_SHIFT = 2.0  # in sds; a cubic that asks for more has been followed too far
_ZERO = (0.0, 0.0, 0.0)


def cubics(centres: Floats, roots: Floats, remainders: Floats) -> Floats:
    """A row for each bar, from ``remainders``, (bars, nodes), at centre + root @ `NODES`.

    It holds the centre, the inverse of the root, and the cubic's three derivatives in the whitened state.
    """
    weighted, unit = (remainders - (remainders @ WEIGHTS)[:, None]) * WEIGHTS, np.eye(3)
    first, second = weighted @ NODES.T, np.einsum("bn,in,jn->bij", weighted, NODES, NODES)
    third = np.einsum("bn,in,jn,kn->bijk", weighted, NODES, NODES, NODES)
    for axes in ("bi,jk", "bj,ik", "bk,ij"):  # from moments to the coefficients of Hermite polynomials
        third -= np.einsum(f"{axes}->bijk", first, unit)
    parts = centres, np.linalg.inv(roots), first - np.einsum("bijj->bi", third) / 2, second, third
    return np.hstack([part.reshape(len(centres), -1) for part in parts])


@kernel
def skewed(bars: Floats, rows: Floats, starts: Floats, unknowns: Floats) -> tuple[Floats, Floats]:
    """The unknowns with their noise mapped, (k, n, 2, 3), and each bar's log Jacobian, (k, n).

    ``bars`` are the `cubics`, and the other arguments are as in `path_kernels`.
    """
    mapped, log_jacobians = unknowns.copy(), np.empty(unknowns.shape[:2])
    for c in range(len(unknowns)):
        root = vector_from(starts[c, 3], 0), vector_from(starts[c, 4], 0), vector_from(starts[c, 5], 0)
        for t in range(len(bars)):
            bar, row = bars[t], rows[c, t, 0]
            u, x = vector_from(unknowns[c, t, 0], 0), vector_from(unknowns[c, t, 1], 0)
            own, others = _columns(row, 0), _columns(row, 3)
            v = plus(plus((row[0, 6], row[1, 6], row[2, 6]), 1.0, times(own, u)), 1.0, times(others, x))
            noise_axes, whitener = lower_inverse(transposed(own)), matrix_from(bar, _WHITENER)
            axes = outer(outer(noise_axes, root), whitener)  # row i is the whitened state's response to v[i]
            noisy = plus(plus(vector_from(starts[c, 6], 0), 1.0, x), 1.0, times(root, u))
            white = times(whitener, plus(noisy, -1.0, vector_from(bar, _CENTRE)))
            move, jacobian = _move(bar, plus(white, -1.0, times(transposed(axes), v)), axes, v)
            moved = plus(u, 1.0, times(transposed(noise_axes), move))
            mapped[c, t, 0, 0], mapped[c, t, 0, 1], mapped[c, t, 0, 2] = moved
            log_jacobians[c, t] = math.log(jacobian)
    return mapped, log_jacobians


@kernel
def _move(bar: Floats, middle: Vector, axes: Matrix, v: Vector) -> tuple[Vector, float]:
    """a(v) and the determinant of the map's slope, where the whitened state is middle + axes' v."""
    third = matrix_from(bar, _THIRD), matrix_from(bar, _THIRD + 9), matrix_from(bar, _THIRD + 18)
    second, change = matrix_from(bar, _SECOND), _along(third, middle)
    gradient = plus(vector_from(bar, _FIRST), 1.0, times(added(second, 0.5, change), middle))
    a = outer(outer(axes, _along(third, axes[0])), axes)
    b = outer(outer(axes, _along(third, axes[1])), axes)
    c = outer(outer(axes, _along(third, axes[2])), axes)
    shift = plus(times(axes, gradient), 1 / 3, (_trace(a), _trace(b), _trace(c)))
    shift = plus(_ZERO, 1 / math.sqrt(1 + dot(shift, shift) / _LONGEST_SHIFT**2), shift)
    hessian = outer(outer(axes, added(second, 1.0, change)), axes)
    half = 1 / math.sqrt(4 + _squares(hessian) / _LINEAR_SLOPE**2)
    # The quadratic part sees v drawn into a ball, within which its slope is bounded.
    tightness = (_squares(a) + _squares(b) + _squares(c)) / (3 * _QUADRATIC_SLOPE) ** 2
    share = 1 / math.sqrt(1 + tightness * dot(v, v))
    near = plus(_ZERO, share, v)
    bend = _along((a, b, c), near)
    pull = times(bend, near)
    radial = plus(_ZERO, pull[0], near), plus(_ZERO, pull[1], near), plus(_ZERO, pull[2], near)
    slope = added(added(IDENTITY, half, hessian), share / 3, added(bend, -tightness, radial))
    return plus(plus(shift, half, times(hessian, v)), 1 / 6, pull), _determinant(slope)


@inline
def _columns(row: Floats, at: int) -> Matrix:
    return vector_from(row[0], at), vector_from(row[1], at), vector_from(row[2], at)


@kernel
def _along(tensor: tuple[Matrix, Matrix, Matrix], x: Vector) -> Matrix:
    return added(added(added((_ZERO, _ZERO, _ZERO), x[0], tensor[0]), x[1], tensor[1]), x[2], tensor[2])


@inline
def _trace(a: Matrix) -> float:
    return a[0][0] + a[1][1] + a[2][2]


@inline
def _squares(a: Matrix) -> float:
    return dot(a[0], a[0]) + dot(a[1], a[1]) + dot(a[2], a[2])


@inline
def _determinant(a: Matrix) -> float:
    p, q = a[1], a[2]
    return dot(a[0], (p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0]))
