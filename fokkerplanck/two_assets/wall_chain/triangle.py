"""Bernstein polynomials on a triangle. Their integrals are closed forms, and neighbours share edge terms."""

from functools import cache

import numpy as np
from scipy.special import factorial

from fokkerplanck.two_assets.wall_chain.box import Floats, Integers

SIDES = ((0, 1), (1, 2), (2, 0))


@cache
def exponents(degree: int) -> Integers:
    """Powers of the barycentric coordinates: the vertices, then along each of `SIDES`, then the interior."""
    unit, steps = np.eye(3, dtype=np.int64), range(1, degree)
    on_sides = [(degree - step) * unit[start] + step * unit[end] for start, end in SIDES for step in steps]
    inside = [(i, j, degree - i - j) for i in steps for j in range(1, degree - i)]
    return np.array([*(degree * unit), *on_sides, *inside])


def values(degree: int, barycentric: Floats) -> Floats:
    """The basis (points, terms) at barycentric coordinates (points, 3)."""
    powers = exponents(degree)
    return _multinomial(powers) * np.prod(barycentric[:, None, :] ** powers, axis=-1)


@cache
def mass(degree: int) -> Floats:
    """Integrals of products of the basis over a triangle of unit area."""
    return _mean_products(exponents(degree))


@cache
def side_mass(degree: int) -> Floats:
    """The same along a side of unit length, with the terms in their order along it."""
    steps = np.arange(degree + 1)
    return _mean_products(np.stack([degree - steps, steps], axis=-1))


@cache
def stiffness(degree: int) -> Floats:
    """Integrals (3, 3, terms, terms) of products of derivatives by the barycentric coordinates."""
    lowered = exponents(degree)[None, :, None, :] - np.eye(3, dtype=np.int64)[:, None, None, :]
    derivative = degree * (lowered == exponents(degree - 1)).all(axis=-1)
    return (derivative @ mass(degree - 1))[:, None] @ derivative.transpose(0, 2, 1)


def _multinomial(powers: Integers) -> Floats:
    return factorial(powers.sum(axis=-1)) / factorial(powers).prod(axis=-1)


def _mean_products(powers: Integers) -> Floats:
    """Every Bernstein polynomial of one degree has the same mean, and a product of two is one of them."""
    degree, dimension = 2 * powers[0].sum(), powers.shape[1] - 1
    mean = factorial(degree) * factorial(dimension) / factorial(degree + dimension)
    weights = _multinomial(powers)
    return mean * np.outer(weights, weights) / _multinomial(powers[:, None] + powers)
