"""exp(-t K) c for a symmetric K, from one eigendecomposition.

A wall derivative of the exponential is a sum of divided differences of exp at the eigenvalues. They are
taken here as contour integrals of the resolvent. The contour keeps its distance from the spectrum, so
nothing is divided by a gap between eigenvalues, and repeated ones are no special case.
"""

from dataclasses import dataclass

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.expansions import jets
from fokkerplanck.solvers.expansions.assembly import Stiffness

# The contour is z = (OFFSET + i y)^2 / t. The midpoint rule errs by exp(-2 pi OFFSET / SPACING) = 2e-26,
# times up to 1e9 at the poles of order five. Stopping at y^2 = CUTOFF errs by exp(OFFSET^2 - CUTOFF) = 3e-17.
_OFFSET, _SPACING, _CUTOFF = 1.7, 0.18, 41.0
_TIME_RATIO = 8.0  # times within this factor share a contour


@dataclass(frozen=True, eq=False)
class Spectrum:
    rates: Array
    modes: Array

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        return cls(*np.linalg.eigh(matrix))

    @classmethod
    def of_sum(cls, a: "Spectrum", b: "Spectrum") -> "Spectrum":
        """For uncorrelated axes, where K is the Kronecker sum of one matrix for each."""
        return cls(np.add.outer(a.rates, b.rates).ravel(), np.kron(a.modes, b.modes))

    def evolve(self, stiffness: Stiffness, start: jets.Jet, times: Array) -> jets.Jet:
        """The state at each of the increasing times, as columns."""
        start = {mask: self.modes.T @ part for mask, part in start.items()}
        state = {0: start[0][:, None] * np.exp(-np.outer(self.rates, times))}
        if max(start):
            groups = np.floor(np.log(times / times[0]) / np.log(_TIME_RATIO))
            parts = [
                self._derivatives(stiffness, start, times[groups == group]) for group in np.unique(groups)
            ]
            state |= {mask: np.hstack([part[mask] for part in parts]) for mask in parts[0]}
        return {mask: self.modes @ part for mask, part in state.items()}

    def _derivatives(self, stiffness: Stiffness, start: jets.Jet, times: Array) -> jets.Jet:
        """Solve (z + K) u = start as a jet, smallest subsets first, and invert the Laplace transform."""
        roots = _OFFSET + 1j * np.arange(_SPACING / 2, np.sqrt(_CUTOFF * times[-1] / times[0]), _SPACING)
        # Shifting by the slowest rate keeps the relative accuracy of a solution that has all but decayed.
        nodes = roots**2 / times[-1] - self.rates[0]
        weights = (2 * _SPACING / np.pi / times[-1] * roots)[:, None] * np.exp(np.outer(nodes, times))
        resolvent = 1 / (self.rates[:, None] + nodes)
        everything = max(start)
        sources = {mask: np.zeros_like(resolvent) for mask in range(everything + 1)}
        result = {}
        for mask in range(everything + 1):
            transform = resolvent * (start[mask][:, None] - _real_product(self.modes.T, sources.pop(mask)))
            if mask:
                result[mask] = (transform @ weights).real
            if mask < everything:
                _pass_on(stiffness, mask, _real_product(self.modes, transform), sources)
        return result


def _pass_on(stiffness: Stiffness, mask: int, transform: Array, sources: jets.Jet) -> None:
    for scale, matrix in stiffness:
        if further := [other for other in scale if other and not other & mask]:
            applied = _real_product(matrix, transform)
            for other in further:
                sources[mask | other] += scale[other] * applied


def _real_product(matrix: Array, columns: Array) -> Array:
    """A real matrix times complex columns, without a complex copy of the matrix."""
    return (matrix @ columns.view(float)).view(complex)
