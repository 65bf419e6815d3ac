"""The free parameters as points on the real line, a row for each chain."""

import math
from typing import Any

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.priors import Prior
from estimators.models.model import Model

_PRIOR_DRAWS = 100_000


class Space:
    """Real coordinates, and the prior in them.

    ``order`` names two parameters of which the first must be the larger, to tell interchangeable parts apart.
    """

    def __init__(self, model: Model, prior: Prior, order: tuple[str, str] | None = None) -> None:
        self.parameters, self._prior, self._order = prior.parameters, prior, order
        starts = {parameter.name: parameter.start for parameter in self.parameters}
        self._held = {name: value for name, value in model._starting_values().items() if name not in starts}
        self.start, self._log_mass = self.point(starts), 0.0
        if not np.isfinite(self.log_prior(self.start[None])[0]):
            self.start = self._likeliest_draw()
        if order:
            drawn = prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))
            self._log_mass = math.log(np.mean(drawn[order[0]] > drawn[order[1]]))

    def point(self, values: Params) -> Floats:
        return np.array([parameter.to_real(values[parameter.name]) for parameter in self.parameters])

    def free_values(self, points: Floats) -> dict[str, Any]:
        """The free parameters at ``points``, whose last axis runs over them."""
        return {p.name: p.from_real(points[..., i]) for i, p in enumerate(self.parameters)}

    def values(self, points: Floats) -> dict[str, Any]:
        """All parameters: floats for those held, and an entry for each point for the others."""
        if not self.parameters:  # the samplers count their chains by these arrays
            return {name: np.full(points.shape[:-1], value) for name, value in self._held.items()}
        return self._held | self.free_values(points)

    def log_prior(self, points: Floats) -> Floats:
        """The log density in these coordinates; -inf where a value rounds onto the end of its support."""
        with np.errstate(all="ignore"):
            values = self.free_values(points)
            total, inside = self._prior.logpdf(values) - self._log_mass, np.ones(points.shape[:-1], bool)
            for i, parameter in enumerate(self.parameters):
                total = total + parameter.log_slope(points[..., i])
                inside &= (parameter.lower < values[parameter.name]) & (
                    values[parameter.name] < parameter.upper
                )
        if self._order:
            inside &= values[self._order[0]] > values[self._order[1]]
        return np.where(inside, total, -np.inf)

    def _likeliest_draw(self) -> Floats:
        """A start for a prior that rules out the model's own."""
        points = self.point(self._prior.sample(_PRIOR_DRAWS, np.random.default_rng(0))).T
        heights = self.log_prior(points)
        if not np.isfinite(heights.max()):
            raise InputError(f"the priors leave no room for {' > '.join(self._order or ('a start',))}")
        return points[heights.argmax()]
