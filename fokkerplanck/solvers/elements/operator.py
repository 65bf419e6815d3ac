"""A discrete operator, and how its equations are solved."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.banded import Factors, Pattern

_NARROW = 150  # the widest band that is quicker to eliminate than a general sparse matrix
_LEAK = 1e-10
_MOST_BAND = 3e7  # half the numbers in a band: 500 MB, and some seconds


class Stalled(ArithmeticError):
    """This resolution gave no answer."""


def sparse_factors(matrix: sparse.sparray, diagonal: Array) -> SuperLU:
    """Of the matrix plus a diagonal. The pattern is symmetric, and pivoting would spoil its ordering."""
    whole = (matrix + sparse.diags_array(diagonal)).tocsc()
    return splu(whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class Operator(NamedTuple):
    """At several times, which are the first axis of each array."""

    pattern: Pattern
    entries: Array
    sums: Array
    """Of the columns of K, known without cancellation."""
    mass: Array
    outflow: Array
    """Shape (times, channels, nodes): the rate at which each node's state loses probability."""

    def solver(self, shift: float) -> Callable[[Array], Array]:
        """Of (K + shift * mass) state = masses, at the first time."""
        if self.pattern.width > _NARROW:
            # A general sparse solver is far quicker on a rectangle, and serves if it is seen to conserve.
            matrix = sparse.csc_array(
                (self.entries[0], (self.pattern.rows, self.pattern.columns)), (self.mass.size,) * 2
            )
            with suppress(RuntimeError):  # if it is singular
                solve = sparse_factors(matrix, shift * self.mass[0]).solve
                if (
                    abs((self.sums[0] + shift * self.mass[0]) @ solve(self.mass[0]) / self.mass.sum() - 1)
                    < _LEAK
                ):
                    return solve
            if self.mass.size * self.pattern.width > _MOST_BAND:
                raise Stalled
        return self.factors(np.array([[shift]])).solve

    def factors(self, coupling: Array) -> Factors:
        return Factors(self.pattern, self.entries, self.sums, self.mass, coupling)
