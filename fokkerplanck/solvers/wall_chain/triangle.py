"""Bernstein polynomials on a triangle. Their integrals are closed forms, and neighbours share edge terms."""

from functools import cache

import numpy as np
from scipy.special import comb, eval_legendre, factorial, roots_jacobi

from fokkerplanck.solvers.wall_chain.box import Floats, Integers

SIDES = ((0, 1), (1, 2), (2, 0))
TURNS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
"""The vertices in order from each one. So ``TURNS[1]`` are the ends of the `SIDES`."""


@cache
def exponents(degree: int) -> Integers:
    """Powers of the barycentric coordinates: the vertices, then along each of `SIDES`, then the interior."""
    unit, steps = np.eye(3, dtype=np.int64), range(1, degree)
    on_sides = [(degree - step) * unit[start] + step * unit[end] for start, end in SIDES for step in steps]
    inside = [(i, j, degree - i - j) for i in steps for j in range(1, degree - i)]
    return np.array([*(degree * unit), *on_sides, *inside])


def values(degree: int, barycentric: Floats) -> Floats:
    """The basis (points, terms) at barycentric coordinates (points, 3)."""
    return _coefficients(degree) * np.prod(barycentric[:, None, :] ** exponents(degree), axis=-1)


@cache
def mass(degree: int) -> Floats:
    """Integrals of products of the basis over a triangle of unit area.

    A product of two Bernstein polynomials is a multiple of a third, and all of one degree have the same mean.
    """
    powers, coefficients = exponents(degree), _coefficients(degree)
    products = np.outer(coefficients, coefficients) / _multinomial(powers[:, None] + powers)
    return products / comb(2 * degree + 2, 2)


@cache
def lobatto_rule(degree: int) -> tuple[Floats, Floats]:
    """Gauss-Lobatto weights on a unit side, and the matrix from values at their nodes to the side's terms."""
    nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
    weights = 1 / (degree * (degree + 1) * eval_legendre(degree, nodes) ** 2)
    steps, share = np.arange(degree + 1), (1 + nodes[:, None]) / 2
    interpolate = np.linalg.inv(comb(degree, steps) * share**steps * (1 - share) ** (degree - steps))
    interpolate[[0, -1]] = np.eye(degree + 1)[[0, -1]]  # exactly, so that a zero at one end stays a zero
    return weights, interpolate


@cache
def forms(degree: int) -> Floats:
    """The `mass`, then the same for the derivatives along each of `SIDES`: shape (4, terms, terms)."""
    lowered = exponents(degree)[None, :, None, :] - np.eye(3, dtype=np.int64)[:, None, None, :]
    by_coordinate = degree * (lowered == exponents(degree - 1)).all(axis=-1)
    along_sides = [by_coordinate[end] - by_coordinate[start] for start, end in SIDES]
    return np.array([mass(degree), *(along @ mass(degree - 1) @ along.T for along in along_sides)])


@cache
def _coefficients(degree: int) -> Floats:
    return _multinomial(exponents(degree))


def _multinomial(powers: Integers) -> Floats:
    return factorial(powers.sum(axis=-1)) / factorial(powers).prod(axis=-1)
