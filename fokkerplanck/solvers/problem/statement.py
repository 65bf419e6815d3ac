"""The one way to state a problem."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fokkerplanck.solvers.arrays import Array, Mask
from fokkerplanck.solvers.problem.coefficients import (
    Varying,
    history,
    is_function,
    probe_grid,
    require_positive_definite,
    sample,
    sorted_numbers,
)
from fokkerplanck.solvers.problem.walls import Kind, Robin, Wall, wall_kinds

Field = ArrayLike | Callable[..., Any]
Found = TypeVar("Found")

_MOST_NOTES = 200


class Problem:
    """A diffusion dX = drift dt + sqrt(diffusion) dW on an interval or a rectangle, to pass to `solve`.

    Its density p solves the Fokker-Planck equation, in Ito's form::

        dp/dt = -sum_i d_i (drift_i p) + 1/2 sum_ij d_i d_j (diffusion_ij p) - killing p

    A start density, or a coefficient that depends on position, is a function ``f(x)`` or ``f(x, y)`` of
    NumPy arrays. A coefficient that depends on time is ``Varying(f)``, with ``f(x, t)`` or ``f(x, y, t)``.

    Parameters
    ----------
    domain : array_like
        ``(low, high)``, or ``((low1, high1), (low2, high2))`` for a rectangle. An end may be infinite. In one
        dimension an end may be a wall that moves, given as ``Varying(f)`` with ``f(t)``.
    start : float, pair of floats or callable
        A point of the closed domain, or a density at time zero, which is not normalised for you.
    drift : float, pair of floats, callable or Varying
        The mean of dX per unit of time. In two dimensions it is a pair, or a function that returns one.
    diffusion : float, 2 x 2 matrix, callable or Varying
        The variance of dX per unit of time, sigma squared. In two dimensions it is the covariance matrix,
        or a number that multiplies the identity. It may vanish or blow up on a wall, and the drift may blow
        up there. A wall that the process then cannot reach takes no probability, whatever its kind.
    walls : str, Robin, sequence or dict
        One kind for all walls, a pair of kinds for each axis, or a dict by wall name whose missing walls
        absorb. The names are ``"low"`` and ``"high"``, or on a rectangle ``"low1"``, ``"high1"``, ``"low2"``
        and ``"high2"``. The kind of an infinite end is ignored. The kinds are:

        - ``"absorbing"``: the density is zero there.
        - ``"reflecting"``: no probability crosses. With correlation, paths reflect along the conormal.
        - ``"periodic"``: what leaves comes back through the opposite wall, which must be periodic too.
        - ``Robin(rate)``: the outward current is ``rate`` times the density.
    killing : float, callable or Varying
        The rate per unit of time at which paths are removed inside the domain. It must not be negative.
    breakpoints : array_like
        The positions at which a coefficient jumps or has a kink, with a sequence for each axis in two
        dimensions. One that stands out is found even if it is not stated, but a narrow spike can be missed.

    Attributes
    ----------
    domain : ndarray
        The ends at time zero, of shape (dimension, 2).
    start, drift, diffusion, killing : callable or ndarray
        The functions as given, or arrays of shape (dimension,), (dimension,), (dimension, dimension) and (),
        even in one dimension.
    walls, absorbing : tuple
        For each axis, the kinds of its low and its high wall, and whether they absorb all that reaches them.
    breakpoints : tuple of ndarray
        An array for each axis.

    Examples
    --------
    A process that is pulled towards 0.5, between a reflecting wall and an absorbing one:

    >>> problem = fp.Problem((-1, 1), start=0.2, drift=lambda x: 1 - 2 * x, walls={"low": "reflecting"})
    >>> print(f"{fp.solve(problem).survival(1.0).value:.6f}")
    0.478549

    Two correlated Brownian motions in a box:

    >>> box = fp.Problem(((-1, 1), (-1, 2)), start=(0, 0), diffusion=[[1, 0.5], [0.5, 1]])
    >>> box.dimension, box.widths.tolist()
    (2, [2.0, 3.0])
    """

    def __init__(
        self,
        domain: ArrayLike | Sequence[float | Varying],
        *,
        start: Field,
        drift: Field | Varying = 0.0,
        diffusion: Field | Varying = 1.0,
        walls: Kind | Sequence[Any] | dict[str, Kind] = "absorbing",
        killing: Field | Varying = 0.0,
        breakpoints: Sequence[ArrayLike] | ArrayLike = (),
    ) -> None:
        self.domain, self._moving = _checked_domain(domain)
        self._notes: dict[object, Any] | None = None
        self.walls = wall_kinds(walls, self.dimension)
        self.absorbing = _absorbing(self.walls)
        _check_periodic(self)
        self.breakpoints = _checked_breakpoints(breakpoints, self)
        if isinstance(start, Varying):
            raise ValueError("start is the state at time zero, and cannot be Varying")
        self.start: Any = start if callable(start) else _checked_point(start, self.domain)
        probes = probe_grid(finite_part(self))
        drifts = sample(drift, "drift", 1, probes)
        diffusions = sample(diffusion, "diffusion", 2, probes)
        rates = sample(killing, "killing", 0, probes)
        require_positive_definite(diffusions)
        require_no_births(rates)
        anywhere: Any = (..., *[0] * self.dimension)
        self.drift: Any = drift if is_function(drift) else drifts[anywhere].copy()
        self.diffusion: Any = diffusion if is_function(diffusion) else diffusions[anywhere].copy()
        self.killing: Any = killing if is_function(killing) else rates[anywhere].copy()
        if callable(start) and (density := sample(start, "start", 0, probes)).min() < -1e-12 * density.max():
            raise ValueError("the start density is negative in the domain")

    @property
    def dimension(self) -> int:
        """1 for an interval, and 2 for a rectangle."""
        return len(self.domain)

    @property
    def widths(self) -> Array:
        """The length of the domain along each axis at time zero, of shape (dimension,)."""
        return self.domain[:, 1] - self.domain[:, 0]

    @property
    def has_constant_coefficients(self) -> bool:
        """Whether the drift, the diffusion and the killing rate were all given as numbers, not functions."""
        return not (is_function(self.drift) or is_function(self.diffusion) or is_function(self.killing))

    @property
    def has_point_start(self) -> bool:
        """Whether the process starts from a point, not from a density."""
        return not callable(self.start)

    @property
    def all_walls_absorb(self) -> bool:
        """Whether every wall absorbs all that reaches it."""
        return all(low and high for low, high in self.absorbing)

    def drift_on(self, coordinates: Sequence[Array], *, t: float = 0.0) -> Array:
        """Evaluate the drift on a grid, whether it was given as numbers or as a function.

        Parameters
        ----------
        coordinates : sequence of ndarray
            The grid's coordinates along each axis.
        t : float
            The time, which matters only for a `Varying` drift.

        Returns
        -------
        ndarray
            The drift, of shape ``(dimension, *grid)``.
        """
        return sample(self.drift, "drift", 1, coordinates, t)

    def diffusion_on(self, coordinates: Sequence[Array], *, t: float = 0.0) -> Array:
        """Evaluate the diffusion on a grid, whether it was given as numbers or as a function.

        Parameters
        ----------
        coordinates : sequence of ndarray
            The grid's coordinates along each axis.
        t : float
            The time, which matters only for a `Varying` diffusion.

        Returns
        -------
        ndarray
            The covariance per unit of time, of shape ``(dimension, dimension, *grid)``.
        """
        return sample(self.diffusion, "diffusion", 2, coordinates, t)

    def __repr__(self) -> str:
        domain = self.domain.astype(object)
        for side, wall in self._moving.items():
            domain[0, side] = wall
        parts = {"domain": domain} | {k: getattr(self, k) for k in ("start", "drift", "diffusion", "walls")}
        if is_killed(self):
            parts["killing"] = self.killing
        shown = [f"{k}={v if is_function(v) else np.squeeze(v).tolist()}" for k, v in parts.items()]
        if any(map(len, points := [x.tolist() for x in self.breakpoints])):
            shown.append(f"breakpoints={points if self.dimension > 1 else points[0]}")
        return f"Problem({', '.join(shown)})"


def with_notes(problem: Problem) -> Problem:
    """A copy for one solve, which keeps what is `noted`. The caller's functions may change between solves."""
    own = copy.copy(problem)
    own._notes = {}
    return own


def noted(problem: Problem, key: object, find: Callable[[], Found]) -> Found:
    """What ``find`` gives, found once for each key if the problem keeps notes."""
    if problem._notes is None:
        return find()
    if key not in problem._notes:
        if len(problem._notes) > _MOST_NOTES:
            problem._notes.clear()
        problem._notes[key] = found = find()
        return found
    return problem._notes[key]


def extensions(problem: Problem) -> list[str]:
    """What the problem has beyond fixed coefficients between fixed walls that absorb or reflect."""
    kinds = [kind for pair in problem.walls for kind in pair]
    present = {
        "walls that move": walls_move(problem),
        "coefficients that depend on time": len(varying_parts(problem)) > len(problem._moving),
        "an infinite domain": np.isinf(problem.domain).any(),
        "periodic walls": "periodic" in kinds,
        "Robin walls": any(isinstance(kind, Robin) for kind in kinds),
        "a killing rate": is_killed(problem),
        "breakpoints": any(map(len, problem.breakpoints)),
    }
    return [name for name, found in present.items() if found]


def varying_parts(problem: Problem) -> list[Varying]:
    rates = [kind.rate for pair in problem.walls for kind in pair if isinstance(kind, Robin)]
    parts = [*problem._moving.values(), problem.drift, problem.diffusion, problem.killing, *rates]
    return [part for part in parts if isinstance(part, Varying)]


def walls_move(problem: Problem, side: int | None = None) -> bool:
    """Whether either wall does, or the one on that side."""
    return bool(problem._moving) if side is None else side in problem._moving


def is_killed(problem: Problem) -> bool:
    return is_function(problem.killing) or bool(problem.killing)


def domain_at(problem: Problem, times: Array) -> Array:
    """Shape (times, dimension, 2). Walls that have crossed are given as they are."""
    domain = problem.domain + np.zeros((len(times), 1, 1))
    for side, wall in problem._moving.items():
        domain[:, 0, side] = position = history(wall, "a wall that moves", 0, [], times)
        if not (finite := np.isfinite(position)).all():
            raise ValueError(
                f"the {('low', 'high')[side]} wall is not finite at t = {times[~finite].min():g}"
            )
    return domain


def finite_part(problem: Problem) -> Array:
    """The domain, with each infinite end brought in to a little beyond the start: somewhere to probe."""
    box = problem.domain.copy()
    for axis, ends in enumerate(box):
        if np.isinf(ends).any():
            known = [*ends[np.isfinite(ends)], *problem.breakpoints[axis]]
            known += [problem.start[axis]] if problem.has_point_start else []
            margin = np.ptp(known or [0.0]) or 1.0
            wider = [min(known, default=0) - margin, max(known, default=0) + margin]
            box[axis] = np.where(np.isinf(ends), wider, ends)
    return box


def require_no_births(killing: Array) -> None:
    if (least := killing.min(initial=0)) < 0:
        raise ValueError(f"the killing rate cannot be negative, but it falls to {least:g}")


def _absorbing(walls: Sequence[tuple[Kind, Kind]]) -> tuple[tuple[bool, bool], ...]:
    return tuple((low == "absorbing", high == "absorbing") for low, high in walls)


def _checked_domain(domain: object) -> tuple[Array, dict[int, Varying]]:
    """The walls at time zero, and by side those that move."""
    ends = np.array(domain, dtype=object, ndmin=2)
    if any(map(callable, ends.flat)):
        raise ValueError("a wall that moves must be given as Varying(f), with f a function of time")
    moving = {index: end for index, end in enumerate(ends.flat) if isinstance(end, Varying)}
    if moving and len(ends) > 1:
        raise ValueError("walls can move only in one dimension")
    for side, wall in moving.items():
        ends.flat[side] = history(wall, "a wall that moves", 0, [], np.zeros(1))[0]
        if not np.isfinite(ends.flat[side]):
            raise ValueError("a wall that moves must be finite at t = 0")
    try:
        bounds = ends.astype(float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape not in ((1, 2), (2, 2)) or np.isnan(bounds).any():
        raise ValueError("domain must be (low, high), or ((low1, high1), (low2, high2))")
    for low, high in bounds:
        if low >= high:
            raise ValueError(f"the domain is empty: low {low:g} is not below high {high:g}")
    return bounds, moving


def _check_periodic(problem: Problem) -> None:
    for (kind, _), width in zip(problem.walls, problem.widths, strict=True):
        if kind == "periodic" and (np.isinf(width) or walls_move(problem)):
            raise ValueError("periodic walls must be finite, and cannot move")


def _checked_breakpoints(given: Any, problem: Problem) -> tuple[Array, ...]:
    if problem.dimension == 1:
        given = [given]
    elif (
        not isinstance(given, Sequence | np.ndarray)
        or len(given) not in (0, 2)
        or not all(map(np.iterable, given))
    ):
        raise ValueError(
            "in two dimensions breakpoints must be a sequence for each axis, such as ([0.5], [])"
        )
    points = tuple(sorted_numbers(own, "breakpoints") for own in (given if len(given) else ((), ())))
    for own, (low, high) in zip(points, problem.domain, strict=True):
        if (outside := (own < low) | (own > high)).any():
            raise ValueError(f"breakpoint {own[outside][0]:g} is outside the domain [{low:g}, {high:g}]")
    return points


def _checked_point(start: ArrayLike, domain: Array) -> Array:
    try:
        point = np.array(start, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape != (len(domain),):
        raise ValueError(f"start must be a point with {len(domain)} coordinate(s), or a density function")
    for position, (low, high) in zip(point, domain, strict=True):
        if not (low <= position <= high and np.isfinite(position)):
            raise ValueError(f"start {position:g} is outside the domain [{low:g}, {high:g}]")
    return point


def inside(domain: Array, points: Array) -> Mask:
    """Which of the points, of shape (n, dimension), are in the closed domain, or each in its own."""
    axes = [
        (domain[..., i, 0] <= x) & (x <= domain[..., i, 1]) & np.isfinite(x) for i, x in enumerate(points.T)
    ]
    return np.all(axes, axis=0)


def with_walls_at(problem: Problem, domain: Array) -> Problem:
    """The same process on another domain. Unchecked: a difference stencil may step over the start."""
    moved = copy.copy(problem)
    moved.domain, moved._notes = domain, None
    return moved


def with_kinds(problem: Problem, changes: dict[Wall, Kind]) -> Problem:
    """The same process between other kinds of wall."""
    if all(problem.walls[wall.axis][wall.side] == kind for wall, kind in changes.items()):
        return problem
    changed = with_notes(problem)
    changed.walls = tuple(
        (changes.get(Wall(axis, 0), low), changes.get(Wall(axis, 1), high))
        for axis, (low, high) in enumerate(problem.walls)
    )
    changed.absorbing = _absorbing(changed.walls)
    return changed


def marginal(problem: Problem, axis: int) -> Problem:
    """One axis of a problem with constant coefficients and a point start, with its own two walls only."""
    own = slice(axis, axis + 1)
    line = with_walls_at(problem, problem.domain[own])
    line.start, line.drift, line.diffusion = (
        problem.start[own],
        problem.drift[own],
        problem.diffusion[own, own],
    )
    line.walls, line.absorbing = problem.walls[own], problem.absorbing[own]
    line.breakpoints = problem.breakpoints[own]
    return line
