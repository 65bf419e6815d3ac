"""Composite Gauss rules, and derivatives of what is sampled on them."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import legder, leggauss

from fokkerplanck.solvers.assembly.spikes import FINE, strays
from fokkerplanck.solvers.bases.legendre import legendre_values
from fokkerplanck.solvers.interface.estimate import EPSILON, Array

_gauss = lru_cache(maxsize=128)(leggauss)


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


def smooth_pieces(function: Callable[[Array], Array], most: int = 400) -> Array:
    """Breakpoints in [0, 1] that isolate the function's jumps, kinks and peaks, found by bisection."""
    breakpoints, fine = np.linspace(0, 1, 17), function(FINE[1])
    while len(breakpoints) < most:
        rule, widths = Quadrature(breakpoints, 24), np.diff(breakpoints)
        samples = function(rule.nodes)
        series = rule.series(samples)
        # A jump may hide between a piece's last node and its end, where the pieces then disagree.
        mismatch = np.abs(series[:-1].sum(axis=1) - series[1:] @ (-1.0) ** np.arange(24))
        hidden = 0.003 * np.maximum(np.append(mismatch, 0), np.append(0, mismatch))
        mass = rule.weights @ np.abs(samples)
        rough = widths * (np.abs(series[:, -4:]).max(axis=1) + hidden) > 1e-13 * mass
        spikes = FINE[1][strays(fine, samples, [rule.nodes], fine.max())]
        rough[np.searchsorted(breakpoints, spikes) - 1] = True
        if not (rough := rough & (widths > 1e-13)).any():
            break
        breakpoints = np.union1d(breakpoints, (breakpoints[:-1] + widths / 2)[rough])
    return breakpoints
