"""3 x 3 algebra on tuples, which compiled code keeps in registers. A matrix is a tuple of rows."""

import math
from typing import TypeAlias

from estimators.core.arrays import Floats
from fokkerplanck.compiled import inline

Vector: TypeAlias = tuple[float, float, float]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]

IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inline
def vector_at(array: Floats, i: int) -> Vector:
    """From an array (3, n)."""
    return array[0, i], array[1, i], array[2, i]


@inline
def symmetric_at(array: Floats, i: int) -> Matrix:
    """From an array (3, 3, n)."""
    ab, ac, bc = array[0, 1, i], array[0, 2, i], array[1, 2, i]
    return (array[0, 0, i], ab, ac), (ab, array[1, 1, i], bc), (ac, bc, array[2, 2, i])


@inline
def vector_from(row: Floats, at: int) -> Vector:
    return row[at], row[at + 1], row[at + 2]


@inline
def matrix_from(row: Floats, at: int) -> Matrix:
    return vector_from(row, at), vector_from(row, at + 3), vector_from(row, at + 6)


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def added(a: Matrix, factor: float, b: Matrix) -> Matrix:
    """a + factor b."""
    return plus(a[0], factor, b[0]), plus(a[1], factor, b[1]), plus(a[2], factor, b[2])


@inline
def times(a: Matrix, x: Vector) -> Vector:
    return dot(a[0], x), dot(a[1], x), dot(a[2], x)


@inline
def transposed(a: Matrix) -> Matrix:
    return (a[0][0], a[1][0], a[2][0]), (a[0][1], a[1][1], a[2][1]), (a[0][2], a[1][2], a[2][2])


@inline
def outer(a: Matrix, b: Matrix) -> Matrix:
    """a b'."""
    return times(b, a[0]), times(b, a[1]), times(b, a[2])


@inline
def root(a: Matrix) -> Matrix:
    """The lower Cholesky factor. A direction without variance gets a column of zeros."""
    p = math.sqrt(max(a[0][0], 0.0))
    q, r = (a[1][0] / p, a[2][0] / p) if p > 0 else (0.0, 0.0)
    s = math.sqrt(max(a[1][1] - q * q, 0.0))
    t = (a[2][1] - q * r) / s if s > 0 else 0.0
    return (p, 0.0, 0.0), (q, s, 0.0), (r, t, math.sqrt(max(a[2][2] - r * r - t * t, 0.0)))


@inline
def lower_inverse(a: Matrix) -> Matrix:
    p, s, u = 1 / a[0][0], 1 / a[1][1], 1 / a[2][2]
    q = -a[1][0] * p * s
    return (p, 0.0, 0.0), (q, s, 0.0), (-(a[2][0] * p + a[2][1] * q) * u, -a[2][1] * s * u, u)
