"""Polynomials on [0, 1] by their values at nodes: Lobatto's in space, and Radau's in time."""

from functools import cache, cached_property

import numpy as np
from scipy.special import roots_jacobi

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.quadrature import legendre_values


class Nodes:
    def __init__(self, points: Array) -> None:
        self.points, self.count = points, len(points)
        gaps = points[:, None] - points + np.eye(self.count)
        self._barycentric = 1 / gaps.prod(axis=1)
        self.derivative = self._barycentric / self._barycentric[:, None] / gaps
        """From values to slopes. Its rows sum to zero."""
        self.derivative -= np.diag(self.derivative.sum(axis=1))
        self.to_legendre = np.linalg.inv(legendre_values(points, self.count))
        self.weights = self.to_legendre[0]

    def lagrange(self, x: Array) -> Array:
        """Each node's polynomial at each x: shape (*x.shape, count)."""
        gaps = x[..., None] - self.points
        gaps[gaps == 0] = 1e-200  # a point on a node then gets that node's value
        terms = self._barycentric / gaps
        return terms / terms.sum(axis=-1, keepdims=True)

    @cached_property
    def integral(self) -> Array:
        """From values to the integrals from 0 to each node."""
        return self.points[:, None] * (self.weights @ self.lagrange(np.outer(self.points, self.points)))

    @cached_property
    def stiffness(self) -> Array:
        return self.derivative.T * self.weights @ self.derivative


@cache
def lobatto(degree: int) -> Nodes:
    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    return Nodes((1 + np.concatenate([[-1], inner, [1]])) / 2)


@cache
def radau(stages: int, with_start: bool = False) -> Nodes:
    """The last stage is at 1. The point 0 is no stage, but the state's polynomial passes through it."""
    return Nodes((1 + np.concatenate([[-1] * with_start, roots_jacobi(stages - 1, 1, 0)[0], [1]])) / 2)
