"""The space of the Bernstein polynomials, in a basis that is safe to compute with."""

from dataclasses import dataclass

from fokkerplanck.solvers.bases.basis import Basis, Ends
from fokkerplanck.solvers.bases.legendre import vanishing_polynomials
from fokkerplanck.solvers.interface.estimate import Array


@dataclass(frozen=True)
class Bernstein(Basis):
    """The span of B(v, n) = C(n, v) x^v (1 - x)^(n - v), less the one that is 1 at each absorbing wall.

    So the degree is n = terms - 1 + the number of absorbing walls. A Galerkin solution depends on the
    span alone. The mass matrix of the B(v, n) is singular in double precision from degree 30, so
    ``values`` gives sums of Legendre polynomials with the same span.

    In one dimension, where the coefficients degenerate at or near a wall, the polynomials become
    piecewise, on layers that shrink towards that wall: see `grading`.
    """

    name = "bernstein"

    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        return vanishing_polynomials(x, terms, absorbing, derivative)
