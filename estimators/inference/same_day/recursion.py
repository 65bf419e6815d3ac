"""The forward and backward recursions. Masses have shape (G, K).

Given bar t's close, h(t) - tau rho e(t) is normal around alpha + phi (h(t-1) - alpha) with the sd
tau sqrt(1 - rho^2). So a step evaluates an ordinary prediction at shifted nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.quadrature import Resolution, log_evidence, scaled_density
from estimators.inference.same_day.kernels import gauss_sum
from estimators.inference.same_day.plane import lay_plane, masses_on, second_factor
from estimators.inference.same_day.shocks import same_day_shocks
from estimators.models.dynamics import long_run_sd, over_length

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


@dataclass(frozen=True)
class Step:
    """The filter at one bar."""

    before: Floats
    """Of g(t) and h(t-1), given earlier bars."""
    given_close: Floats
    """Of g(t) and h(t). Times the bar's density at each, they are the joint law given earlier bars."""
    filtered: Floats
    loglik: float


class Recursion:
    """Arrays over bars have one more entry, for the step past the last bar."""

    def __init__(self, model: StochasticVolatility, params: Params, resolution: Resolution) -> None:
        self.plane, self._params, self._reach = lay_plane(model, params, resolution), params, resolution.reach
        lengths = np.append(1.0, model.moves.length)
        self._decay, self.shock_sd, self._g_decay, self._g_sd = np.broadcast_arrays(
            *over_length(params["phi"], params["tau"], lengths),
            *over_length(*second_factor(params), lengths),
            lengths,
        )[:4]
        self.tied, self.surprise = same_day_shocks(model.moves, params)
        self.free_sd = np.sqrt(self.shock_sd[:-1] ** 2 - self.tied**2)
        self._precisions = np.exp(-self.plane.log_sigmas[self.plane.places])
        self.nodes = np.tile(self.plane.h, (len(self.plane.g), 1))
        sigma = np.exp(self.plane.log_sigmas)[None]
        log_density = model.observation.logpdf(model.moves[:, None], sigma, params)
        self._density, self._peaks = scaled_density(log_density, slice(0, None))

    def forward(self) -> Iterator[Step]:
        alpha, phi, tau = (self._params[name] for name in ("alpha", "phi", "tau"))
        filtered = self.plane.g_masses(np.zeros(1), long_run_sd(*second_factor(self._params)))
        filtered = filtered * masses_on(self.plane.h, alpha, long_run_sd(phi, tau))
        for t, peak in enumerate(self._peaks):
            before = self.g_step(t) @ filtered
            before[before < math.exp(-0.5 * self._reach**2)] = 0
            given_close = self.h_step(t, before, self._shifted(t), self.free_sd[t])
            joint = given_close * self._density[t, self.plane.places]
            evidence = joint.sum().reshape(1)
            loglik = float(log_evidence(evidence, slice(t, t + 1))[0] + peak)
            filtered = joint / evidence
            yield Step(before, given_close, filtered, loglik)

    def backward(self, held: list[np.ndarray]) -> Iterator[Floats]:
        """The smoothed masses, from the last bar to the first, for the filtered ones ``held``."""
        future = np.ones_like(self.nodes)
        for t in reversed(range(len(held))):
            smoothed = held[t] * future
            yield smoothed / smoothed.sum()
            weights = np.where(smoothed > 0, future * self._density[t, self.plane.places], 0.0)
            onward = gauss_sum(self._shifted(t), weights, self._means(t), self.free_sd[t], self._reach)
            future = self.g_step(t).T @ (onward / onward.max())

    def g_step(self, t: int) -> Floats:
        return self.plane.g_masses(self._g_decay[t] * self.plane.g, self._g_sd[t])

    def h_step(self, t: int, before: Floats, targets: Floats, sd: float) -> Floats:
        spacing = self.plane.h[1] - self.plane.h[0]
        return spacing * gauss_sum(self._means(t), before, targets, sd, self._reach)

    def _means(self, t: int) -> Floats:
        return self._params["alpha"] + self._decay[t] * (self.nodes - self._params["alpha"])

    def _shifted(self, t: int) -> Floats:
        return self.nodes - self.tied[t] * self.surprise[t] * self._precisions
