"""Coordinates in which the posterior of the parameters is nearly normal.

The nearer Psi is to a unit root, the less the bars say of alpha. But they say about as much of the intercept
(I - Psi) (alpha - the path's mean) whatever Psi is, so the walks move that instead. Then each
coordinate is bent to undo its skew, which is strong for the logarithm of an sd that may be 0.
"""

import math

import numpy as np
from scipy.special import ndtr

from estimators.core.arrays import Floats
from estimators.inference.mcmc.space import Space
from estimators.models.pair_dynamics import SUFFIXES
from estimators.models.vector_dynamics import MATRIX, matrix_of

_ENTRIES = frozenset(name for row in MATRIX for name in row)
_MOST_SKEW = 0.7


class Levelling:
    """A map of (k, p) points which leaves those near ``centre`` nearly as they are."""

    def __init__(self, space: Space, centre: Floats, bars: int) -> None:
        places = {parameter.name: i for i, parameter in enumerate(space.parameters)}
        self._states = [i for i, suffix in enumerate(SUFFIXES) if f"alpha{suffix}" in places]
        self._places = [places[f"alpha{SUFFIXES[i]}"] for i in self._states]
        self._entries = [(i, p) for i, p in enumerate(space.parameters) if p.name in _ENTRIES]
        self._values, self._origin = space.values(centre), centre[self._places]
        scales = np.array([space.parameters[i].scale for i in self._places])
        # At the unit root itself the first bar's law still holds alpha, about as a pull of 2 / bars would.
        self._unit, self._rescaling = (1 + 2 / bars) * np.eye(len(scales)), scales / scales[:, None]
        self._inverse = np.eye(len(scales))
        self._inverse = np.linalg.inv(self._pull(centre[None])[0])
        self._medians, self._widths, self._skews = centre, np.ones(len(centre)), np.zeros(len(centre))

    def straighten(self, draws: Floats) -> None:
        """Take each coordinate as median + width (u + skew (sqrt(1 + u^2) - 1)), for a normal u."""
        low, self._medians, high = np.quantile(self._levelled(draws), ndtr([-1.5, 0, 1.5]), axis=0)
        self._widths = np.where(high > low, (high - low) / 3, 1.0)
        lean = (high + low - 2 * self._medians) / (2 * self._widths * (math.hypot(1, 1.5) - 1))
        self._skews = lean.clip(-_MOST_SKEW, _MOST_SKEW) * len(draws) / (len(draws) + 200)

    def forward(self, points: Floats) -> Floats:
        skew, bent = self._skews, (self._levelled(points) - self._medians) / self._widths + self._skews
        return self._medians + self._widths * (bent - skew * np.sqrt(bent**2 + 1 - skew**2)) / (1 - skew**2)

    def backward(self, levelled: Floats) -> tuple[Floats, Floats]:
        """The points, and the log Jacobian of this direction."""
        u = (levelled - self._medians) / self._widths
        points = levelled + self._widths * self._skews * (np.hypot(1, u) - 1)
        pull, offsets = self._pull(points), (points[:, self._places] - self._origin)[..., None]
        points[:, self._places] = self._origin + np.linalg.solve(pull, offsets)[..., 0]
        return points, np.log1p(self._skews * u / np.hypot(1, u)).sum(axis=1) - np.linalg.slogdet(pull)[1]

    def _levelled(self, points: Floats) -> Floats:
        levelled, offsets = points.copy(), (points[:, self._places] - self._origin)[..., None]
        levelled[:, self._places] = self._origin + (self._pull(points) @ offsets)[..., 0]
        return levelled

    def _pull(self, points: Floats) -> Floats:
        psi = matrix_of(self._values | {p.name: p.from_real(points[:, i]) for i, p in self._entries})
        own = psi[self._states][:, self._states].transpose(2, 0, 1)
        return self._inverse @ (self._unit - own * self._rescaling)
