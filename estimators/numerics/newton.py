"""Newton's method, for functions that are cheapest when called at many points at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from estimators.core.arrays import Floats

Batched: TypeAlias = Callable[[Floats], Floats]
"""From points (k, d) to their log densities (k,), or to each observation's share of them, (n, k)."""

_HALVINGS = 12  # by then a step is a 2,000th of Newton's, and the quadratic model is of no use
_FRACTIONS = np.array([1, 0.5, 0.2, 0.05])[:, None]  # of a step, all tried in one call
# A noisy log density is differenced widely, and none of its directions is taken to have an sd above 2.
_WIDE_DIFFERENCE, _WIDEST_SD = 0.02, 2.0


@dataclass(frozen=True)
class Quadratic:
    """A log density to second order around ``point``."""

    point: Floats
    value: float
    gradient: Floats
    information: Floats
    """Minus the Hessian, or a stand-in for it."""
    scores: Floats
    """(n, d): each observation's share of the gradient."""

    def covariance(self, least: float) -> Floats:
        """The inverse information, with every curvature made positive and at least ``least``."""
        curvatures, axes = np.linalg.eigh(self.information)
        return (axes / np.maximum(np.abs(curvatures), least)) @ axes.T


def by_stencil(function: Batched, point: Floats, step: float) -> Quadratic | None:
    """By central differences along each axis and each pair of axes. None if a value is not finite."""
    axes, (first, second) = np.eye(len(point)), np.triu_indices(len(point), 1)
    offsets = step * np.vstack([axes, axes[first] + axes[second]])
    values = np.atleast_2d(function(point + np.vstack([np.zeros(len(point)), offsets, -offsets])))
    if not np.isfinite(values).all():
        return None
    ahead, behind = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    along, across = np.split(-(ahead + behind).sum(axis=0) / step**2, [len(point)])
    information = np.diag(along)
    information[first, second] = information[second, first] = (across - along[first] - along[second]) / 2
    scores = (ahead - behind)[:, : len(point)] / (2 * step)
    return Quadratic(point, values[:, 0].sum(), scores.sum(axis=0), information, scores)


def newton(
    start: Quadratic,
    expand: Callable[[Floats, float], Quadratic | None],
    tolerance: float,
    iterations: int,
    sufficient: float = 0.0,
    least_curvature: float = 0.01,
) -> tuple[Quadratic, float]:
    """Ascend until a full step promises less than ``tolerance``. Returns the end, and that promise.

    ``expand(point, least)`` may give None where the value is not above ``least``. A step is halved until it
    gains the share ``sufficient`` of its promise (Armijo's rule). The promise is infinite at a saddle.
    No direction is taken to be flatter than ``least_curvature``; the default is a standard error of 10.
    """
    here, gain = start, math.inf
    for _ in range(iterations):
        flattest = np.linalg.eigvalsh(here.information)[0]
        if flattest > least_curvature:
            step = np.linalg.solve(here.information, here.gradient)
        else:
            step = here.covariance(least_curvature) @ here.gradient
        gain, is_peak = float(here.gradient @ step / 2), flattest > 0
        if gain < tolerance and is_peak:
            return replace(here, point=here.point + step), gain
        for size in 0.5 ** np.arange(_HALVINGS) / max(np.abs(step).max(), 1):
            least = here.value + sufficient * size * gain
            if (trial := expand(here.point + size * step, least)) is not None and trial.value > least:
                here = trial
                break
        else:
            break
    return here, gain if is_peak else math.inf


def local_covariance(function: Batched, point: Floats) -> tuple[Quadratic | None, Floats]:
    """The expansion of a noisy log density, and the covariance that it implies: a tiny one against a wall."""
    if (found := by_stencil(function, point, _WIDE_DIFFERENCE)) is None:
        return None, _WIDE_DIFFERENCE**2 * np.eye(len(point))
    return found, found.covariance(_WIDEST_SD**-2)


def towards_mode(function: Batched, point: Floats, longest: float) -> tuple[Floats, Floats, float]:
    """One damped step on a noisy log density: the new point, the old one's covariance, and the gain.

    Against a wall of the support the point stays, and the gain is NaN.
    """
    here, covariance = local_covariance(function, point)
    if here is None:
        return point, covariance, math.nan
    step = covariance @ here.gradient
    trials = point + _FRACTIONS * step / max(1, np.abs(step).max() / longest)
    gains = function(trials) - here.value
    return trials[gains.argmax()] if gains.max() > 0 else point, covariance, float(gains.max())
