"""A basis on one normalised axis, made orthonormal."""

from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.expansions import jets
from fokkerplanck.solvers.expansions.bases import Basis, Ends
from fokkerplanck.solvers.problem.walls import Wall
from fokkerplanck.solvers.quadrature import Quadrature


class Axis:
    """Orthonormal functions on [0, 1] with the span of the basis, so that the mass matrix is the identity."""

    def __init__(self, basis: Basis, terms: int, absorbing: Ends) -> None:
        self.basis, self.terms, self.absorbing = basis, terms, absorbing
        self.rule = Quadrature(basis.breakpoints(terms), basis.gauss_nodes(terms))
        raw = np.asarray(basis.values(self.rule.nodes, terms, absorbing, 0))
        if raw.ndim != 2 or len(raw) != len(self.rule.nodes) or not np.isfinite(raw).all():
            raise ValueError(f"basis {basis.name!r} must give finite values of shape (points, functions)")
        self._check_ends(np.abs(raw).max())
        self.to_basis = self._orthonormaliser(raw.T * self.rule.weights @ raw)
        self.at_nodes = (raw @ self.to_basis, self.values(self.rule.nodes, 1))
        self.size = raw.shape[1]

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of minus the second derivative."""
        return np.linalg.eigh(self.matrix(1, 1))

    @cached_property
    def fine_rule(self) -> tuple[Quadrature, Array]:
        """A rule with twice the nodes, and the functions at them."""
        rule = Quadrature(self.basis.breakpoints(self.terms), 2 * self.basis.gauss_nodes(self.terms))
        return rule, self.values(rule.nodes)

    @property
    def finest(self) -> float:
        """One over the largest slope that a function of unit norm can have, in the mean square."""
        steepest = self.spectrum[0][-1]
        return steepest**-0.5 if steepest > 1 else 1.0

    def values(self, x: Array, derivative: int = 0) -> Array:
        return self.basis.values(x, self.terms, self.absorbing, derivative) @ self.to_basis

    def matrix(self, test: int, trial: int, weight: Array | float = 1.0) -> Array:
        """Integrals of the weight (sampled at the nodes) times those derivatives of two functions."""
        return self.at_nodes[test].T * (self.rule.weights * weight) @ self.at_nodes[trial]

    def moving_values(self, x: Array, bounds: Array, walls: Sequence[Wall], axis: int) -> jets.Jet:
        """The functions at fixed positions x while the walls at ``bounds`` move: parts (len(x), size)."""
        low, high = bounds
        if not any(wall.axis == axis for wall in walls):
            return {0: self.values((x - low) / (high - low))}
        offset = jets.along_axis(walls, axis, (x - low)[:, None], -1.0, 0.0)
        normalised = jets.product(offset, jets.inverse_width(walls, axis, high - low))
        orders = range(1 + sum(wall.axis == axis for wall in walls))
        return jets.compose([self.values((x - low) / (high - low), order) for order in orders], normalised)

    def _check_ends(self, scale: float) -> None:
        ends = np.abs(self.basis.values(np.array([0.0, 1.0]), self.terms, self.absorbing, 0)).max(axis=1)
        if tuple(ends < 1e-9 * scale) != self.absorbing:
            raise ValueError(f"basis {self.basis.name!r} must vanish at absorbing ends, and only at those")

    def _orthonormaliser(self, mass: Array) -> Array:
        try:
            factor = np.linalg.cholesky(mass)
        except np.linalg.LinAlgError:
            factor = None
        if factor is not None:
            inverse = np.linalg.inv(factor.T)  # not SciPy's: its BLAS threads would contend with NumPy's
            if (np.diag(mass) @ inverse**2).max() < 1e12:
                return inverse
        raise ValueError(
            f"basis {self.basis.name!r} is nearly dependent at {self.terms} terms; "
            "use fewer, or an orthogonal basis with the same span"
        )


_shared_axis = lru_cache(maxsize=48)(Axis)


def axis_for(basis: Basis, terms: int, absorbing: Ends) -> Axis:
    """Small axes are kept, as they depend on no coefficient and no wall position."""
    frozen = isinstance(basis, Hashable) and type(basis).__hash__ is not object.__hash__
    return (_shared_axis if frozen and basis.size(terms) <= 128 else Axis)(basis, terms, absorbing)
