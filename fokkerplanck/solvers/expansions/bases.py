"""Families of functions on the unit interval: the interface, polynomials and sines."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legder

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.quadrature import legendre_values

Ends = tuple[bool, bool]
"""Whether the wall at 0 and the wall at 1 absorb."""


class Basis(ABC):
    """A family of continuous functions on [0, 1], in which a Galerkin method expands the density.

    Subclass it, define `values`, and pass an instance to `~fokkerplanck.solve` as the method. Two dimensions,
    wall derivatives and error estimates then come with it. The functions need not be orthogonal, only far
    from linearly dependent. A basis that is a frozen dataclass has its tables cached.

    Attributes
    ----------
    name : str
        The basis's name in messages and tables.

    Examples
    --------
    >>> from numpy.polynomial import Chebyshev
    >>> from fokkerplanck.solvers import Basis
    >>> class WeightedChebyshev(Basis):
    ...     name = "chebyshev"
    ...
    ...     def values(self, x, terms, absorbing, derivative):
    ...         line = Chebyshev.identity(domain=(0, 1))
    ...         weight = line ** int(absorbing[0]) * (1 - line) ** int(absorbing[1])
    ...         functions = [weight * Chebyshev.basis(k, domain=(0, 1)) for k in range(terms)]
    ...         return np.column_stack([f.deriv(derivative)(x) for f in functions])
    >>> print(f"{fp.solve(fp.Problem((-1, 1), start=0), WeightedChebyshev()).survival(1.0).value:.6f}")
    0.370777
    """

    name: str = "unnamed"

    _peclet_limit: float = 8.0
    """A constant drift is transformed away while |drift| width / diffusion is below this number.

    The transform makes the system symmetric and multiplies rounding errors by the number's exponential.
    """

    @abstractmethod
    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        """Evaluate each function of the basis, or a derivative of it.

        Parameters
        ----------
        x : ndarray
            A flat array of points of [0, 1].
        terms : int
            The resolution, which is usually the number of functions.
        absorbing : (bool, bool)
            Whether the wall at 0 and the wall at 1 absorb. The functions must vanish at an absorbing end, and
            must not all vanish at a reflecting one.
        derivative : int
            The order of the derivative, which is 0 for the functions themselves.

        Returns
        -------
        ndarray
            A row for each point and a column for each function.
        """

    def size(self, terms: int) -> int:
        """The number of functions, which budgets memory and time. Override it if that exceeds ``terms``.

        Parameters
        ----------
        terms : int
            The resolution.

        Returns
        -------
        int
            The number of functions, or a close upper bound.
        """
        return terms

    def breakpoints(self, terms: int) -> Array:
        """The ends of the pieces on which the functions are smooth. Override it for a piecewise basis.

        Parameters
        ----------
        terms : int
            The resolution.

        Returns
        -------
        ndarray
            Rising points from 0 to 1. By default there is one piece.
        """
        return np.array([0.0, 1.0])

    def gauss_nodes(self, terms: int) -> int:
        """The size of the Gauss rule on each piece. Override it if the functions need a finer quadrature.

        Parameters
        ----------
        terms : int
            The resolution.

        Returns
        -------
        int
            Enough nodes to integrate the product of two functions and a coefficient.
        """
        return 2 * terms + 16


@lru_cache(maxsize=128)
def legendre_coefficients(terms: int, absorbing: Ends, derivative: int) -> Array:
    """Columns: that derivative of P_k - P_(k+2), P_k +- P_(k+1) or P_k, as the ends require."""
    gap = sum(absorbing)
    columns = np.eye(terms + gap, terms)
    if gap:
        columns += (-1 if absorbing[1] else 1) * np.eye(terms + gap, terms, -gap)
    return legder(columns, derivative, scl=2)


def vanishing_polynomials(x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
    columns = legendre_coefficients(terms, absorbing, derivative)
    return legendre_values(x, len(columns)) @ columns


@dataclass(frozen=True)
class Bernstein(Basis):
    """The span of B(v, n) = C(n, v) x^v (1 - x)^(n - v), less the one that is 1 at each absorbing wall.

    So the degree is n = terms - 1 + the number of absorbing walls. A Galerkin solution depends on the
    span alone. The mass matrix of the B(v, n) is singular in double precision from degree 30, so
    ``values`` gives sums of Legendre polynomials with the same span.

    In one dimension, where the coefficients degenerate at or near a wall, the polynomials become
    piecewise, on layers that shrink towards that wall: see `graded`.
    """

    name = "bernstein"

    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        return vanishing_polynomials(x, terms, absorbing, derivative)


@dataclass(frozen=True)
class Sine(Basis):
    """sin(n pi x) between absorbing walls; cosines and half-waves where a wall reflects.

    Convergence is exponential for constant coefficients without correlation (and without drift, if a wall
    reflects), and algebraic otherwise.
    """

    name = "sine"
    _peclet_limit = 25.0

    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        frequencies = np.pi * (np.arange(terms) + sum(absorbing) / 2)
        quarter_turns = derivative + (not absorbing[0])
        wave = np.cos if quarter_turns % 2 else np.sin
        return wave(np.outer(x, frequencies)) * ((-1) ** (quarter_turns // 2) * frequencies**derivative)
