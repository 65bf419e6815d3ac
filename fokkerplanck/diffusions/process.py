"""The user's drift and diffusion. They are sampled with NumPy, so a new function compiles nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fokkerplanck.one_asset.arguments import Array

Coefficient = float | Callable[[Array], ArrayLike]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_BISECTIONS = 100  # an edge at zero is approached to 1e-14, and that distance needs all its digits
_ZOOM = np.linspace(0, 1, 17)  # each pass narrows a search eightfold
_ZOOMS = 18
_VANISHED = 1e-14  # a dip to this share of the diffusion at both ends is a zero, to rounding
_SHIFT_DOUBLINGS = 8


class StateSpaceError(ValueError):
    """A bar lies where the diffusion is not defined. This is a ``ValueError``, whose message names the bar.

    Attributes
    ----------
    bar : tuple of int
        The index of the bar in the broadcast arguments.
    reason : str
        What is wrong with it.

    Examples
    --------
    The second bar's low is below zero, where this variance is negative:

    >>> try:
    ...     fp.diffusion_ochl_logpdf(0.3, 0.2, [0.1, -0.1], 0.4, 0.0, lambda x: 0.1 * x)
    ... except fp.StateSpaceError as error:
    ...     print(error.bar)
    (1,)
    """

    bar: tuple[int, ...]
    reason: str


class UndefinedError(Exception):
    """Row ``row`` of a chunk needs the coefficients at ``level``, where they are not valid."""

    def __init__(self, row: int, level: float) -> None:
        self.row, self.level = row, level


@dataclass(frozen=True)
class Process:
    """dX = drift dt + sqrt(diffusion) dW on the open interval ``domain``."""

    drift: Coefficient
    diffusion: Coefficient
    domain: tuple[float, float] = (-np.inf, np.inf)

    def drift_at(self, x: Array) -> Array:
        return _sample("drift", self.drift, x)

    def diffusion_at(self, x: Array) -> Array:
        return _sample("diffusion", self.diffusion, x)

    def holds_at(self, x: Array) -> Mask:
        variance, inside = self.diffusion_at(x), (self.domain[0] < x) & (x < self.domain[1])
        return inside & (variance > 0) & (variance < np.inf) & np.isfinite(self.drift_at(x))

    def fault_at(self, level: float) -> str:
        """Why the model does not hold at this level."""
        if not self.domain[0] < level < self.domain[1]:
            return f"{level:g} is outside the state space ({self.domain[0]:g}, {self.domain[1]:g})"
        with np.errstate(all="ignore"):
            drift, variance = self.drift_at(np.array([level]))[0], self.diffusion_at(np.array([level]))[0]
        if not 0 < variance < np.inf:
            return f"the diffusion must be positive and finite, but is {variance:g} at {level:g}"
        if not np.isfinite(drift):
            return f"the drift must be finite, but is {drift:g} at {level:g}"
        return f"near {level:g} the diffusion is too small, or the drift too large, to be resolved"

    def edge_between(self, inside: Array, outside: Array) -> Array:
        """Where the model stops holding, on the way from a level at which it holds to one where it fails."""
        for _ in range(_BISECTIONS):
            middle = inside / 2 + outside / 2
            holds = self.holds_at(middle)
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return outside

    def zero_between(self, start: Array, end: Array) -> Array:
        """A level at which the diffusion touches zero without changing sign, as x^2 does, or else NaN."""
        floor = _VANISHED * np.minimum(self.diffusion_at(start), self.diffusion_at(end))
        rows = np.arange(len(start))
        for _ in range(_ZOOMS):
            x = start[:, None] + (end - start)[:, None] * _ZOOM
            x[:, -1] = end
            variance = self.diffusion_at(x)
            least = variance.argmin(axis=1)
            start, end = (x[rows, np.clip(least + side, 0, len(_ZOOM) - 1)] for side in (-1, 1))
        return np.where(variance[rows, least] > floor, np.nan, x[rows, least])

    def shifted(self, x: Array, distance: Array, tolerance: float) -> tuple[Array, Array]:
        """The level at a signed ``distance`` from x in Lamperti's coordinate, or NaN beyond an edge.

        Also returns its error beyond rounding, as a share of the shift.
        """
        result, errors, rows = self._runge_kutta(x, distance, 1), np.zeros(len(x)), np.arange(len(x))
        for doubling in range(1, _SHIFT_DOUBLINGS + 1):
            finer = self._runge_kutta(x[rows], distance[rows], 2**doubling)
            change = (finer - result[rows]) / 15  # Richardson's estimate of the finer one's error
            result[rows] = finer
            excess = np.abs(change) - 4 * np.abs(np.spacing(finer))
            errors[rows] = np.where(excess <= 0, 0.0, excess / np.abs(finer - x[rows]))
            settled = errors[rows] <= tolerance
            result[rows[settled]] += change[settled]
            if not len(rows := rows[~settled]):
                break
        holds = self.holds_at(result)
        return np.where(holds, result, np.nan), np.where(holds & (errors > 0), errors, 0.0)

    def _runge_kutta(self, x: Array, distance: Array, steps: int) -> Array:
        step, moved = distance / steps, np.zeros_like(x)
        for _ in range(steps):
            slopes = [np.sqrt(self.diffusion_at(x + moved))]
            for share in (0.5, 0.5, 1.0):
                slopes.append(np.sqrt(self.diffusion_at(x + moved + share * step * slopes[-1])))
            moved = moved + step * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
        return x + moved


def _sample(name: str, coefficient: Coefficient, x: Array) -> Array:
    """A fresh array of x's shape. The function gets a flat copy, which it may overwrite."""
    try:
        given = np.asarray(coefficient(x.flatten()) if callable(coefficient) else coefficient)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must accept a NumPy array of levels: {error}") from error
    if given.dtype.kind not in "fiu" or not (
        given.ndim == 0 or (callable(coefficient) and given.shape == (x.size,))
    ):
        raise ValueError(f"{name} must be a real number, or a function that gives one at each level")
    values = np.empty(x.size)
    values[:] = given
    return values.reshape(x.shape)
