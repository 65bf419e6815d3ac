"""The space of the Bernstein polynomials, in a basis that is safe to compute with."""

from dataclasses import dataclass
from math import comb

import numpy as np

from fokkerplanck.solvers.bases.basis import Basis, Ends
from fokkerplanck.solvers.bases.graded import graded_for
from fokkerplanck.solvers.bases.legendre import legendre_coefficients, vanishing_polynomials
from fokkerplanck.solvers.interface.estimate import Array
from fokkerplanck.solvers.problem.statement import Problem


@dataclass(frozen=True)
class Bernstein(Basis):
    """The span of B(v, n) = C(n, v) x^v (1 - x)^(n - v), less the one that is 1 at each absorbing wall.

    So the degree is n = terms - 1 + the number of absorbing walls. A Galerkin solution depends on the
    span alone. The mass matrix of the B(v, n) is singular in double precision from degree 30, so
    ``values`` gives sums of Legendre polynomials with the same span, and ``conversion`` leads back.

    In one dimension, where the coefficients degenerate at or near a wall, the polynomials become
    piecewise, on layers that shrink towards that wall.
    """

    name = "bernstein"

    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        return vanishing_polynomials(x, terms, absorbing, derivative)

    def adapted_to(self, problem: Problem) -> Basis:
        return graded_for(problem) or self

    def conversion(self, terms: int, absorbing: Ends) -> Array:
        """Column k holds the coefficients of function k in B(0, n), ..., B(n, n)."""
        columns = legendre_coefficients(terms, absorbing, 0)
        degree = len(columns) - 1
        return (
            np.array([[_elevated(k, v, degree) for k in range(degree + 1)] for v in range(degree + 1)])
            @ columns
        )


def _elevated(k: int, v: int, degree: int) -> float:
    """The coefficient of B(v, degree) in P_k(2x - 1). The sum alternates, so it is taken in integers."""
    total = sum((-1) ** (k + i) * comb(k, i) ** 2 * comb(degree - k, v - i) for i in range(min(k, v) + 1))
    return total / comb(degree, v)
