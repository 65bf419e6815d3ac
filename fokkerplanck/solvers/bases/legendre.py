"""Sums of Legendre polynomials that vanish at chosen ends of [0, 1]."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legder
from scipy.special import legendre_p_all

from fokkerplanck.solvers.bases.basis import Ends
from fokkerplanck.solvers.interface.estimate import Array


def legendre_values(x: Array, count: int) -> Array:
    """P_k(2x - 1) for k < count: shape (len(x), count)."""
    return legendre_p_all(count - 1, 2 * x - 1)[0].T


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
