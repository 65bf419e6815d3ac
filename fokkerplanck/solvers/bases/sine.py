"""The eigenfunctions of the second derivative."""

from dataclasses import dataclass

import numpy as np

from fokkerplanck.solvers.bases.basis import Basis, Ends
from fokkerplanck.solvers.interface.estimate import Array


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
