"""What a Galerkin method needs to know about a basis."""

from abc import ABC, abstractmethod

import numpy as np

from fokkerplanck.solvers.interface.estimate import Array

Ends = tuple[bool, bool]
"""Whether the wall at 0 and the wall at 1 absorb."""


class Basis(ABC):
    """Continuous functions on [0, 1]. They need not be orthogonal, only far from dependent.

    Subclass it, define ``values``, and pass an instance to ``solve`` as the method.
    """

    name: str = "unnamed"

    _peclet_limit: float = 8.0
    """A constant drift is transformed away while |drift| width / diffusion is below this number.

    The transform makes the system symmetric and multiplies rounding errors by the number's exponential.
    """

    @abstractmethod
    def values(self, x: Array, terms: int, absorbing: Ends, derivative: int) -> Array:
        """That derivative of each function at each x: shape (len(x), functions).

        The functions must vanish at an absorbing end, and must not all vanish at a reflecting one.
        """

    def size(self, terms: int) -> int:
        """The number of functions, or a close upper bound. Used to budget memory and time."""
        return terms

    def breakpoints(self, terms: int) -> Array:
        """The ends of the pieces on which the functions are smooth."""
        return np.array([0.0, 1.0])

    def gauss_nodes(self, terms: int) -> int:
        """Enough nodes on each piece to integrate two functions times a coefficient."""
        return 2 * terms + 16
