"""The one way to state a problem."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.problem.coefficients import probe_grid, require_positive_definite, sample
from fokkerplanck.solvers.problem.walls import absorbing_ends

Field = ArrayLike | Callable[..., Any]


class Problem:
    """A diffusion dX = drift dt + sqrt(diffusion) dW on an interval or a rectangle.

    Its density solves dp/dt = -sum_i d_i (drift_i p) + 1/2 sum_ij d_i d_j (diffusion_ij p). It is zero on
    an absorbing wall, and no probability crosses a reflecting one.

    Parameters
    ----------
    domain
        ``(low, high)``, or one such pair for each of two axes.
    start
        A point of the closed domain, or a density (which is not normalised for you).
    drift
        Per unit of time: a number, or a pair in two dimensions.
    diffusion
        The variance per unit of time, sigma**2. In two dimensions the covariance matrix, or a number that
        multiplies the identity. In one dimension it may vanish on a wall.
    walls
        ``"absorbing"`` or ``"reflecting"``; a pair of these for each axis; or a dict by wall name
        (``low``, ``high``; ``low1``, ``high1``, ``low2``, ``high2``) whose missing walls absorb.

    A density, or a coefficient that depends on position, is a function ``f(x)`` or ``f(x, y)`` of arrays.

    Attributes
    ----------
    domain
        Shape (dimension, 2).
    start, drift, diffusion
        The functions as given, or arrays of shape (dimension,), (dimension,) and (dimension, dimension).
    absorbing
        For each axis, whether its low and its high wall absorb.
    """

    def __init__(
        self,
        domain: ArrayLike,
        *,
        start: Field,
        drift: Field = 0.0,
        diffusion: Field = 1.0,
        walls: str | Sequence[Any] | dict[str, str] = "absorbing",
    ) -> None:
        self.domain = _checked_domain(domain)
        self.absorbing = absorbing_ends(walls, self.dimension)
        probes = probe_grid(self.domain)
        drifts = sample(drift, "drift", 1, probes)
        diffusions = sample(diffusion, "diffusion", 2, probes)
        require_positive_definite(diffusions)
        anywhere: Any = (..., *[0] * self.dimension)
        self.drift: Any = drift if callable(drift) else drifts[anywhere].copy()
        self.diffusion: Any = diffusion if callable(diffusion) else diffusions[anywhere].copy()
        self.start: Any = start if callable(start) else _checked_point(start, self.domain)
        if callable(start) and (density := sample(start, "start", 0, probes)).min() < -1e-12 * density.max():
            raise ValueError("the start density is negative in the domain")

    @property
    def dimension(self) -> int:
        return len(self.domain)

    @property
    def widths(self) -> Array:
        return self.domain[:, 1] - self.domain[:, 0]

    @property
    def has_constant_coefficients(self) -> bool:
        return not (callable(self.drift) or callable(self.diffusion))

    @property
    def has_point_start(self) -> bool:
        return not callable(self.start)

    @property
    def all_walls_absorb(self) -> bool:
        return all(low and high for low, high in self.absorbing)

    def drift_on(self, coordinates: Sequence[Array]) -> Array:
        """The drift on the grid with these coordinates along each axis: shape (dimension, *grid)."""
        return sample(self.drift, "drift", 1, coordinates)

    def diffusion_on(self, coordinates: Sequence[Array]) -> Array:
        """The diffusion on such a grid: shape (dimension, dimension, *grid)."""
        return sample(self.diffusion, "diffusion", 2, coordinates)

    def __repr__(self) -> str:
        walls = [["absorbing" if absorbs else "reflecting" for absorbs in ends] for ends in self.absorbing]
        parts = {name: getattr(self, name) for name in ("domain", "start", "drift", "diffusion")}
        shown = (
            f"{k}={v if callable(v) else np.squeeze(v).tolist()}"
            for k, v in (parts | {"walls": walls}).items()
        )
        return f"Problem({', '.join(shown)})"


def _checked_domain(domain: ArrayLike) -> Array:
    try:
        bounds = np.array(domain, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape not in ((1, 2), (2, 2)):
        raise ValueError("domain must be (low, high), or ((low1, high1), (low2, high2))")
    if not np.isfinite(bounds).all():
        raise ValueError("domain must be finite; put a wall where the process does not reach")
    for low, high in bounds:
        if low >= high:
            raise ValueError(f"the domain is empty: low {low:g} is not below high {high:g}")
    return bounds


def _checked_point(start: ArrayLike, domain: Array) -> Array:
    try:
        point = np.array(start, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape != (len(domain),):
        raise ValueError(f"start must be a point with {len(domain)} coordinate(s), or a density function")
    for position, (low, high) in zip(point, domain, strict=True):
        if not low <= position <= high:
            raise ValueError(f"start {position:g} is outside the domain [{low:g}, {high:g}]")
    return point


def inside(domain: Array, points: Array) -> Mask:
    """Which of the points, of shape (n, dimension), are in the closed domain."""
    return np.all([(low <= x) & (x <= high) for x, (low, high) in zip(points.T, domain, strict=True)], axis=0)


def with_walls_at(problem: Problem, domain: Array) -> Problem:
    """The same process on another domain. Unchecked: a difference stencil may step over the start."""
    moved = copy.copy(problem)
    moved.domain = domain
    return moved


def marginal(problem: Problem, axis: int) -> Problem:
    """One axis of a problem with constant coefficients and a point start, with its own two walls only."""
    own = slice(axis, axis + 1)
    line = with_walls_at(problem, problem.domain[own])
    line.start, line.drift, line.diffusion = (
        problem.start[own],
        problem.drift[own],
        problem.diffusion[own, own],
    )
    line.absorbing = problem.absorbing[own]
    return line
