"""A parabola in the three states for each bar's log likelihood, fitted across their posterior spread."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.var_mcmc.density import JointDensity

# A product rule: with fewer nodes the volatilities' skew would pass for curvature in the correlation.
_NODES = math.sqrt(3) * np.array(list(product((-1, 0, 1), repeat=3)))
_WEIGHTS = np.prod(np.where(_NODES == 0, 2 / 3, 1 / 6), axis=1)
_BENDS = np.eye(3) - _NODES[:, :, None] * _NODES[:, None]
# High peaks would reward wild volatilities. But a real outlier has one, and must keep its width.
_WHOLE_PEAK, _CLOSES_PEAK, _HARMLESS_CURVATURE = 4.0, 1.0, 0.1
_LEAST_SHRINKAGE = 0.15


@dataclass(frozen=True)
class Spread:
    """Each bar's state with its noise: the mean, (n, 3), and a root of the covariance, (n, 3, 3)."""

    centre: Floats
    root: Floats

    def values(self, density: JointDensity, params: Params) -> Floats:
        """The log likelihood at the nodes, (27, n)."""
        values = density.observed(self.centre + (self.root @ _NODES.T).transpose(2, 0, 1), params)
        if (impossible := ~np.isfinite(values).all(axis=0)).any():
            raise InputError(
                f"the likelihood of bar {impossible.argmax() + 1} is zero or NaN near its volatility; "
                "check that bar and any fixed parameters"
            )
        return values

    def slope(self, values: Floats) -> Floats:
        return np.linalg.solve(self.root.mT, ((values.T * _WEIGHTS) @ _NODES)[..., None])[..., 0]

    def curvature(self, values: Floats, whole: NDArray[np.bool_]) -> Floats:
        """Downward in every direction, so that each parabola has a peak.

        That adds curvature, which would mislead about the sizes of the shocks. So all bars give some back.
        Bars that are not ``whole`` (with both ranges) are least like parabolas, and get the lowest peaks.
        """
        slope, raw = (values.T * _WEIGHTS) @ _NODES, np.tensordot(values.T * _WEIGHTS, _BENDS, 1)
        sizes, axes = np.linalg.eigh(raw)
        rises = (slope[:, None] @ axes)[:, 0] ** 2 / 2
        usual = rises / np.where(whole, _WHOLE_PEAK, _CLOSES_PEAK)[:, None]
        least = np.minimum(usual, _HARMLESS_CURVATURE)
        peaked = (axes * np.maximum(sizes, least)[:, None]) @ axes.mT
        total = np.linalg.cholesky(peaked.sum(axis=0) + 1e-9 * np.eye(3))
        inverse = np.linalg.inv(total)
        shares, turn = np.linalg.eigh(inverse @ raw.sum(axis=0) @ inverse.T)
        shrink = total @ (turn * np.sqrt(shares.clip(_LEAST_SHRINKAGE, 1))) @ turn.T @ inverse
        outward = np.linalg.inv(self.root).mT @ shrink
        return outward @ peaked @ outward.mT


class Responses:
    """How the parabolas follow the density's own parameters: linearly in slope, by a regression in height."""

    def __init__(self, density: JointDensity, spread: Spread, curvature: Floats, params: Params) -> None:
        self._parameters = density.observed_by
        self._origin = np.array([params[parameter.name] for parameter in self._parameters])
        self._pairs, size = np.triu_indices(len(self._origin)), len(self._origin)
        self._positive = np.array([parameter.lower == 0 for parameter in self._parameters], bool)
        self._units = np.where(self._positive, self._origin, [p.scale for p in self._parameters])
        axes = np.eye(size)
        offsets = np.vstack(
            [0 * axes[:1], -2 * axes, -axes, axes, (axes[:, None] + axes)[np.triu_indices(size, 1)]]
        )
        stride = min(4 / math.sqrt(density.bars), 0.5)
        shifts = np.where(self._positive, np.expm1(2 * stride * offsets), stride * offsets / 2)
        names = [parameter.name for parameter in self._parameters]
        points = (dict(zip(names, self._origin + row * self._units, strict=True)) for row in shifts)
        values = np.array([spread.values(density, {**params, **point}) for point in points])
        changes = values - values[0]
        self.slopes = np.stack(
            [spread.slope(own) for own in np.tensordot(np.linalg.pinv(shifts), changes, 1)], 1
        )
        self._heights = np.linalg.pinv(self._features(shifts)) @ (changes.sum(axis=2) @ _WEIGHTS)
        self.translations = self.slopes.sum(axis=0) @ np.linalg.pinv(curvature.sum(axis=0)) @ curvature
        """The part of ``slopes`` that moves every peak alike. The rest would raise the peaks without bound,
        so the evidence counts it only by its effect at the present spread."""
        rest = (self.slopes - self.translations) @ spread.root
        self._quadratic = np.sum(rest @ rest.mT, axis=0) / 2
        # With the path free to follow, the quadratic must not curve upward, or a walk would run away on it.
        total, whole = np.zeros((size, size)), self.slopes.sum(axis=0)
        total[self._pairs] = self._heights[size : size + len(self._pairs[0])] / 2
        total += total.T + self._quadratic + whole @ np.linalg.pinv(curvature.sum(axis=0)) @ whole.T / 2
        sizes, directions = np.linalg.eigh(total)
        self._quadratic -= (directions * sizes.clip(min=0)) @ directions.T

    def at(self, params: Params, count: int) -> tuple[Floats, Floats]:
        """The multiples of ``slopes`` that apply, (k, p), and the change in the parabolas' total height."""
        shifts = np.empty((count, len(self._origin)))
        for i, parameter in enumerate(self._parameters):
            shifts[:, i] = (params[parameter.name] - self._origin[i]) / self._units[i]
        # Far from where it was fitted the regression is not to be trusted, so a wall rises there.
        # It stands outside the posterior, which on a short series is as wide as the prior.
        bars = len(self.slopes)
        wall = bars / 50 * np.maximum(np.abs(shifts) - 1 - 40 / math.sqrt(bars), 0) ** 2
        return shifts, self._features(shifts) @ self._heights + np.sum(
            shifts @ self._quadratic * shifts - wall, axis=1
        )

    def _features(self, shifts: Floats) -> Floats:
        """A quadratic, and a logarithm for each delta, to which the chance of a tie is proportional."""
        squares = shifts[:, self._pairs[0]] * shifts[:, self._pairs[1]]
        return np.hstack([shifts, squares, np.log1p(shifts[:, self._positive])])
