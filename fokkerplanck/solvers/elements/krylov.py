"""Exact in time, for coefficients that stand still: the exponential in a shift-and-invert Krylov space.

One factorisation of K + shift * mass serves a span of times. Its solves conserve probability, so a slow
escape keeps its digits. A span that does not converge, as under a strong drift, is shortened.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fokkerplanck.solvers.arrays import Array
from fokkerplanck.solvers.elements.operator import Operator, Stalled
from fokkerplanck.solvers.elements.space import Space
from fokkerplanck.solvers.expansions.squaring import evolve_by_squaring

_RATIO = 30.0  # of the latest time of a span to its earliest
_SHIFT = 12.0  # times the geometric mean of those two
_SIZES = (26, 36, 48, 64)  # of the space, at which convergence is tested
_CONDITION = 1e3  # eigenvectors are not used if they cancel by more than this, as under a strong drift
_INSTANT = 1e-8  # a mode that a solve damps by this much dies at once, and its sign is rounding
_PACE = 6  # spans up to a time at which tails are wanted: each is weighed by the state that the last one left
_MOST_SPANS = 300
UNDERFLOW = -760.0
"""The logarithm of a probability that is zero in double precision, with room for a large rate."""


class Span(NamedTuple):
    """The solution up to the time ``end``, as combinations of a few states."""

    end: float
    left: float
    """The probability that survives until then."""
    states: Array
    """Shape (k, nodes)."""
    mass: Array
    """Shape (k,): the probability in each state."""
    outflow: Array
    """Shape (k, channels)."""
    weights: Callable[[Array], tuple[Array, Array]]
    """From times to the combinations, of shape (times, k), and the logarithm of a factor of each."""
    doubt: Array
    """A combination that is about as large as the error of interpolating in time."""
    absorbed: Callable[[Array], Array]
    """From times to what has left since the span began: shape (times, channels + 1). The last column is the
    integral of the surviving mass."""
    snapshots: Array
    """States on which to judge the mesh."""
    node_mass: Array
    squares: Callable[[Array], Array] | None = None
    """If exp(-squares / 2t) / sqrt(t) has been taken out, from times to those at the spread nodes. The
    outflow has then been multiplied by t."""


def exponential(space: Space, masses: Array, times: Array, tolerance: float, floor: float) -> Iterator[Span]:
    """Spans that cover the increasing times, or that end when no probability is left.

    A ``floor`` below 1 asks for the digits of each node, down to that share of the whole.
    """
    operator = space.operator(np.zeros(1))
    now, scale, length = 0.0, 0.0, _RATIO * times[0]
    for _ in range(_MOST_SPANS):
        total = np.abs(masses).sum()
        if now >= times[-1] or not total or (scale := scale + np.log(total)) < UNDERFLOW:
            return
        masses, ahead = masses / total, times[times > now] - now
        length = min(length, ahead[-1])
        if floor < 1 and ahead[0] > 1.01 * (wanted := now + ahead[0]) / _PACE:
            length = min(length, wanted / _PACE)
        first = min(max(ahead[0], now), length)
        projection = _converged(
            operator, masses, min(ahead[0], length), first, length, tolerance, floor, smooth=now > 0
        )
        if projection is None:
            length /= 4
            continue
        end = times[-1] if length == ahead[-1] else now + length
        yield projection.span(operator, now, end, first, scale)
        masses = projection.weights(np.array([length]))[0] @ projection.vectors
        now, length = end, length * (_RATIO if len(projection.vectors) < _SIZES[-1] else 1.5)
    raise Stalled


class _Projection:
    """The small problem du/dt = -shift (H^-1 - 1) u."""

    def __init__(self, hessenberg: Array, vectors: Array, shift: float, smooth: bool, soonest: float) -> None:
        self.vectors, self._first = vectors, np.eye(len(vectors))[0]
        values, self._modes = np.linalg.eig(hessenberg)
        values = np.where(np.abs(values) < _INSTANT, np.abs(values) + 1e-30, values)
        self._rates = shift * (1 / values - 1)
        self._amplitudes = np.linalg.solve(self._modes, self._first) / (1 if smooth else values)
        self._generator = None
        lasting = np.maximum(np.abs(values), np.exp(-(self._rates.real - self._rates.real.min()) * soonest))
        if np.abs(self._amplitudes) @ lasting > _CONDITION:
            inverse = np.linalg.inv(hessenberg)
            self._generator = shift * (inverse - np.eye(len(inverse)))
            self._first = self._first if smooth else inverse[:, 0]

    @np.errstate(over="ignore", invalid="ignore")
    def weights(self, offsets: Array) -> Array:
        if self._generator is not None:
            return evolve_by_squaring({0: self._generator}, {0: self._first}, offsets)[0].T
        return ((np.exp(-np.outer(offsets, self._rates)) * self._amplitudes) @ self._modes.T).real

    def integrals(self, offsets: Array) -> Array:
        if self._generator is not None:
            extended = np.pad(self._generator, (0, 1))
            extended[:-1, -1] = -self._first
            return evolve_by_squaring({0: extended}, {0: np.eye(len(extended))[-1]}, offsets)[0].T[:, :-1]
        rates = np.where(self._rates == 0, 1e-300, self._rates)
        return ((-np.expm1(-np.outer(offsets, rates)) / rates * self._amplitudes) @ self._modes.T).real

    def span(self, operator: Operator, start: float, end: float, first: float, scale: float) -> Span:
        states = self.vectors / operator.mass
        mass, outflow = self.vectors.sum(axis=1), states @ operator.outflow[0].T
        return Span(
            end,
            self.weights(np.array([end - start]))[0] @ mass * np.exp(scale),
            states,
            mass,
            outflow,
            lambda t: (self.weights(t - start), np.full(len(t), scale)),
            np.zeros(len(states)),
            lambda t: self.integrals(t - start) @ np.column_stack([outflow, mass]) * np.exp(scale),
            self.weights(np.geomspace(first, end - start, 4)) @ states,
            operator.mass[0],
        )


def _converged(
    operator: Operator,
    masses: Array,
    soonest: float,
    first: float,
    last: float,
    tolerance: float,
    floor: float,
    smooth: bool,
) -> _Projection | None:
    """Arnoldi's process, until two sizes of the space agree. A start that is not smooth is smoothed once."""
    shift, mass = _SHIFT / np.sqrt(first * last), operator.mass[0]
    solve = operator.solver(shift)
    smoothed = shift * mass * solve(masses)
    # In this norm the operator is near to symmetric, and elements of every size count.
    root = np.sqrt(mass / mass.sum() + np.abs(smoothed) / np.abs(smoothed).sum())
    if floor < 1 and smooth:
        root = np.abs(masses) + np.abs(smoothed) + floor * mass / mass.sum()
    vector = (masses if smooth else smoothed) / root
    norm, gain = np.linalg.norm(vector), shift * mass / root
    basis, hessenberg = np.zeros((_SIZES[-1] + 1, len(mass))), np.zeros((_SIZES[-1] + 1, _SIZES[-1]))
    basis[0], offsets = vector / norm, np.geomspace(max(soonest, first / _RATIO), last, 6)
    for size in range(1, _SIZES[-1] + 1):
        vector, known = gain * solve(root * basis[size - 1]), basis[:size]
        for _ in range(2):
            overlaps = known @ vector
            vector -= overlaps @ known
            hessenberg[:size, size - 1] += overlaps
        hessenberg[size, size - 1] = rest = np.sqrt(vector @ vector)
        if not np.isfinite(rest):
            raise Stalled
        # Long after the fast modes have died, a few vectors hold all that is left, and more would be noise.
        left = np.prod(hessenberg.diagonal(-1)[:size] / abs(hessenberg[0, 0])) if size <= 4 else 10 * rest
        exhausted = left < 1e-14 or size == len(mass)
        if exhausted or size in _SIZES:
            projection = _Projection(hessenberg[:size, :size], norm * known * root, shift, smooth, soonest)
            weights = np.abs(projection.weights(offsets))
            if exhausted or (weights[:, -3:].max(axis=1) <= tolerance * weights.max(axis=1) + 1e-300).all():
                return projection if np.isfinite(weights).all() else None
        basis[size] = vector / rest
    return None
