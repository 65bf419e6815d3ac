"""Newton's method with a line search, on differences that are all taken in one call."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import InputError

_DIFFERENCE = 1e-3
_ITERATIONS = 60
_HALVINGS = 12
_GAIN = 1e-3
_LEAST_CURVATURE = 1e-2


@dataclass(frozen=True)
class Summit:
    point: Floats
    information: Floats
    """Minus the Hessian."""
    scores: Floats
    """(bars, axes): each bar's gradient."""
    reached: bool


def climb(logliks: Callable[[Floats], Floats], point: Floats, bounds: Floats) -> Summit:
    """Maximise the sum of ``logliks``, from points (k, d) to (bars, k), within +-``bounds``."""
    stencil = _stencil(len(point))
    values = logliks(point + stencil)
    if not np.isfinite(values).all():
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")
    for _ in range(_ITERATIONS):
        scores, information = _derivatives(values, len(point))
        slope = scores.sum(axis=0)
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (axes.T @ slope / np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
        if slope @ step < 2 * _GAIN and curvatures[0] > 0:
            return Summit(point + step, information, scores, True)
        step /= max(np.abs(step).max(), 1.0)
        for size in 0.5 ** np.arange(_HALVINGS):
            trial = (point + size * step).clip(-bounds, bounds)
            found = logliks(trial + stencil)
            if np.isfinite(found).all() and found[:, 0].sum() > values[:, 0].sum():
                point, values = trial, found
                break
        else:
            break
    return Summit(point, information, scores, False)


def _stencil(size: int) -> Floats:
    """The centre, each axis both ways, and each pair of axes both ways."""
    units = np.eye(size)
    ahead = np.array([*units, *(a + b for a, b in combinations(units, 2))])
    return _DIFFERENCE * np.vstack([np.zeros(size), ahead, -ahead])


def _derivatives(values: Floats, size: int) -> tuple[Floats, Floats]:
    ahead, behind = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    bends = (ahead + behind).sum(axis=0) / _DIFFERENCE**2
    hessian = np.diag(bends[:size])
    for bend, (i, j) in zip(bends[size:], combinations(range(size), 2), strict=True):
        hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
    return (ahead - behind)[:, :size] / (2 * _DIFFERENCE), -hessian
