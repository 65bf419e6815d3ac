"""The joint density of the bars and a volatility path, bar by bar.

The paths of k chains have shape (k, n, f). The last axis is (h,) with one factor, and (g, h) with two.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.same_day.shocks import same_day_shocks
from estimators.models.dynamics import Autoregression, long_run_sd, over_length

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_WILDEST_LOG_SIGMA = 100.0


@dataclass(frozen=True)
class Transition:
    """h(t) is normal with the mean ``mean + pull / sigma(t)``. Only same-day leverage has a pull."""

    mean: Floats
    sd: Floats
    pull: Floats | None = None


class PathDensity:
    """The density's term for bar t depends on the path at t - 1 and t alone."""

    def __init__(self, model: StochasticVolatility) -> None:
        self.model, self.bars = model, len(model.moves)
        self.factors = 1 if model.second_factor is None or model.fixed.get("omega") == 0 else 2
        self.observed_by = model._observed_by()
        self.undefined = 0
        """How many paths were refused because a bar's likelihood was NaN."""
        self._columns, self._earlier = model.moves[:, None], model.moves[None, :-1]
        self._dynamics = model.dynamics if model.timing == "next-day" else Autoregression(leverage=False)

    def terms(self, path: Floats, params: Params) -> Floats:
        """(k, n) log densities; -inf where there is none."""
        return self.observed(log_sigma_of(path), params) + self.latent(path, params)

    def observed(self, log_sigma: Floats, params: Params) -> Floats:
        """The log likelihood of each bar at (k, n) values of ln(sigma)."""
        sane = np.abs(log_sigma) < _WILDEST_LOG_SIGMA
        sigma = np.exp(np.where(sane, log_sigma, 0.0))
        values = self.model.observation.logpdf(self._columns, sigma.T, params).T
        undefined = np.isnan(values)
        self.undefined += int(undefined.any(axis=1).sum())
        return np.where(sane & ~undefined, np.ascontiguousarray(values), -np.inf)

    def latent(self, path: Floats, params: Params) -> Floats:
        """The log density of each bar's state given the one before."""
        h = path[..., -1]
        law = self.transition(h, params)
        mean = law.mean if law.pull is None else law.mean + law.pull * np.exp(-log_sigma_of(path))
        squares, scale = ((h - mean) / law.sd) ** 2, law.sd
        if self.factors == 2:
            decay, sd = self.second_transition(params)
            shock = path[..., 0].copy()
            shock[:, 1:] -= decay * path[:, :-1, 0]
            squares, scale = squares + (shock / sd) ** 2, scale * sd
        values = -0.5 * squares - np.log(scale) - self.factors / 2 * math.log(2 * math.pi)
        return np.fmax(values, -np.inf)  # an overflow in a wild path leaves NaN

    def transition(self, h: Floats, params: Params) -> Transition:
        """The law of each h given the one before it in ``h``, as (k, n) arrays."""
        columns = _as_columns(params)
        first, later = self._dynamics.initial(columns), self._dynamics.step(h[:, :-1], self._earlier, columns)
        count = max(len(h), *map(np.size, params.values()))
        mean, sd = (self._joined(count, *pair) for pair in zip(first, later, strict=True))
        if self.model.timing == "next-day":
            return Transition(mean, sd)
        tied, surprise = same_day_shocks(self.model.moves, columns)
        return Transition(mean, np.sqrt(sd**2 - tied**2), tied * surprise)

    def second_transition(self, params: Params) -> tuple[Any, Any]:
        """The persistence of g into each bar after the first, and the sd of its shock in every bar."""
        columns = _as_columns(params)
        if self.model.second_factor == "white":
            return 0.0, columns["omega"]
        phi, tau = columns["phi2"], columns["tau2"]
        decay, sd = over_length(phi, tau, self._earlier.length)
        return decay, self._joined(max(np.size(phi), np.size(tau)), long_run_sd(phi, tau), sd)

    def _joined(self, count: int, first: Any, later: Any) -> Floats:
        values = np.empty((count, self.bars))
        values[:, :1], values[:, 1:] = first, later
        return values


def log_sigma_of(path: Floats) -> Floats:
    return path[..., 0] if path.shape[-1] == 1 else path[..., 0] + path[..., 1]


def _as_columns(params: Params) -> dict[str, Any]:
    return {name: value[:, None] if getattr(value, "ndim", 0) else value for name, value in params.items()}
