"""Composite Gauss rules, and what a function does between their nodes."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import legder, leggauss
from scipy.special import legendre_p_all

from fokkerplanck.solvers.arrays import EPSILON, Array, Mask

_gauss = lru_cache(maxsize=128)(leggauss)
FINE = {1: (np.arange(4096) + 0.5) / 4096, 2: (np.arange(128) + 0.5) / 128}
"""By dimension, where to look along each normalised axis."""
_SLACK = 1.5  # a smooth peak needs 1/8, and the cusp of sqrt|x| needs 1.4
_NEGLIGIBLE = 1e-9  # of a function's size: a smaller departure may be rounding


def legendre_values(x: Array, count: int) -> Array:
    """P_k(2x - 1) for k < count: shape (len(x), count)."""
    return legendre_p_all(count - 1, 2 * x - 1)[0].T


class Quadrature:
    """``count`` Gauss nodes between each pair of neighbouring breakpoints."""

    def __init__(self, breakpoints: Array, count: int) -> None:
        nodes, weights = _gauss(count)
        self._local, self._local_weights = (nodes + 1) / 2, weights / 2
        self._widths = np.diff(breakpoints)[:, None]
        self.nodes = (breakpoints[:-1, None] + self._widths * self._local).ravel()
        self.weights = (self._widths * self._local_weights).ravel()

    @cached_property
    def _legendre(self) -> Array:
        return legendre_values(self._local, len(self._local))

    @cached_property
    def _slope(self) -> Array:
        count = len(self._local)
        return np.vstack([legder(np.eye(count), scl=2), np.zeros(count)])

    def series(self, samples: Array) -> Array:
        """Legendre coefficients of samples along the last axis: shape (..., pieces, count)."""
        pieces = samples.reshape(*samples.shape[:-1], len(self._widths), -1)
        return (pieces * self._local_weights) @ self._legendre * (2 * np.arange(len(self._local)) + 1)

    def differentiate(self, samples: Array, axis: int, order: int = 1) -> Array:
        """That derivative of the interpolant, less the terms that are only rounding noise."""
        if order == 0:
            return samples
        samples = np.moveaxis(samples, axis, -1)
        series = self.series(samples)
        noise = 64 * EPSILON * np.arange(1, len(self._local) + 1) * np.abs(series).max(axis=-1, keepdims=True)
        series[np.abs(series) < noise] = 0
        for _ in range(order):
            series = series @ self._slope.T / self._widths
        return np.moveaxis((series @ self._legendre.T).reshape(samples.shape), -1, axis)


def smooth_pieces(function: Callable[[Array], Array], most: int = 400, known: Array = FINE[1][:0]) -> Array:
    """Breakpoints in [0, 1] that isolate the function's jumps, kinks and peaks, found by bisection."""
    breakpoints, fine = np.union1d(np.linspace(0, 1, 17), known), function(FINE[1])
    while len(breakpoints) < most + len(known):
        rule, widths = Quadrature(breakpoints, 24), np.diff(breakpoints)
        samples = function(rule.nodes)
        series = rule.series(samples)
        # A jump may hide between a piece's last node and its end, where the pieces then disagree.
        mismatch = np.abs(series[:-1].sum(axis=1) - series[1:] @ (-1.0) ** np.arange(24))
        hidden = 0.003 * np.maximum(np.append(mismatch, 0), np.append(0, mismatch))
        mass = rule.weights @ np.abs(samples)
        rough = widths * (np.abs(series[:, -4:]).max(axis=1) + hidden) > 1e-13 * mass
        spikes = FINE[1][strays(fine, samples, [rule.nodes], np.abs(fine).max())]
        rough[np.searchsorted(breakpoints, spikes) - 1] = True
        if not (rough := rough & (widths > 1e-13)).any():
            break
        breakpoints = np.union1d(breakpoints, (breakpoints[:-1] + widths / 2)[rough])
    return breakpoints


def strays(fine: Array, seen: Array, nodes: Sequence[Array], size: float) -> Mask:
    """Where a function on the `FINE` grid is far from what was ``seen`` of it on the grid of the ``nodes``.

    Far is outside the range of the four nearest nodes on each axis, by more than `_SLACK` times that range.
    Nothing is said of the strip between a wall and the outermost nodes, where it may blow up.
    """
    least = most = seen
    for axis, own in enumerate(nodes):
        nearest = (np.arange(len(own) - 1)[:, None] + np.arange(-1, 3)).clip(0, len(own) - 1).T
        least, most = least.take(nearest, axis).min(axis), most.take(nearest, axis).max(axis)
    slack = _SLACK * (most - least) + _NEGLIGIBLE * (size + np.abs(most))
    bounds, between = np.full((2, *np.add(seen.shape, 1)), np.inf), (slice(1, -1),) * len(nodes)
    bounds[0][between], bounds[1][between] = slack - least, slack + most
    for axis, own in enumerate(nodes):
        counts = np.diff(np.searchsorted(FINE[len(nodes)], own), prepend=0, append=fine.shape[axis])
        bounds = bounds.repeat(counts, 1 + axis)
    return (-fine > bounds[0]) | (fine > bounds[1])
