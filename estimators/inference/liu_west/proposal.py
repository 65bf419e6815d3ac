"""How the particles of a one-asset model cross a bar.

The paper looks ahead at one point per particle and then draws blindly. A bar with its extremes is too sharp
for that, so here both stages use a normal guide to the bar's likelihood, and the weights correct for it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.liu_west import kernels
from estimators.inference.liu_west.densities import BarDensities, shared_by_all
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.draws import paired_normals
from estimators.inference.particle.quantiles import mean_and_sd
from estimators.inference.particle.weights import Extinct, Indices
from estimators.models.dynamics import long_run_sd, over_length

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

STANDARD_NODES = np.linspace(-10, 10, 161)
"""Where the predicted law of ln(sigma) is tabulated, in its own standard deviations."""
_LOG_NORMAL = -0.5 * STANDARD_NODES**2

# A particle whose ln(sigma) strays this far has no likelihood, and would overflow before it was dropped.
_ASTRAY = 40.0
_LEAST_SPREAD = 1e-6
# While the particles still disagree on what a bar means, one guide suits them all only if it is blunt.
_VAGUE_BARS = 12


def _factor_laws(model: StochasticVolatility, bar: int, states: Floats, params: Params) -> tuple[Any, ...]:
    """The mean and the sd of h at ``bar`` for each particle, and then those of the second factor g."""
    before = model.moves[bar - 1 : bar]
    with np.errstate(all="ignore"):  # what overflows, or is undefined, is dropped as astray
        first = model.dynamics.step(states[0], before, params) if bar else model.dynamics.initial(params)
    if model.second_factor != "ar1":
        return *first, 0.0, params["omega"] if model.second_factor else 0.0
    if bar == 0:
        return *first, 0.0, long_run_sd(params["phi2"], params["tau2"])
    decay, sd = over_length(params["phi2"], params["tau2"], before.length)
    return *first, decay * states[1], sd


class GuidedProposal:
    """A `Proposal` for one bar. After `draw`, ``params`` and ``log_sigmas`` are the new particles'."""

    def __init__(
        self, model: StochasticVolatility, densities: BarDensities, bar: int, cloud: Cloud, params: Params
    ) -> None:
        self._densities, self._bar, self.params = densities, bar, params
        self._weights, self._state_count = cloud.weights.values, len(cloud.states)
        h, h_sd, self._g, g_sd = _factor_laws(model, bar, cloud.states, params)
        self._noisy = model.second_factor is not None
        self._h_variance, self._g_variance = h_sd * h_sd, g_sd * g_sd
        self._mean = self._each(h + self._g if self._state_count == 2 else h)
        self._variance = self._each(self._h_variance + self._g_variance)
        astray = self._set_aside()
        self.centre, spread = mean_and_sd(self._mean, self._weights)
        spread = math.sqrt(spread**2 + self._variance @ self._weights)
        self.spread = min(max(spread, _LEAST_SPREAD), _ASTRAY / 10)
        self._nodes = self.centre + self.spread * STANDARD_NODES
        self.typical = shared_by_all(params) | {
            name: self._typical(params[name]) for name in densities.learnt
        }
        self._guide = kernels.fit_guide(
            self._nodes, densities.at(bar, self._nodes, self.typical), _LOG_NORMAL
        )
        if densities.seen[bar] < _VAGUE_BARS:
            self._guide = self._guide[0], self._guide[1] / 2, self._guide[2] / 2
        self.log_lookahead = kernels.log_lookahead(self._mean, self._variance, self._guide)
        if astray is not None:
            self.log_lookahead[astray] = -np.inf

    def predicted_masses(self, rng: np.random.Generator) -> Floats:
        """The law of ln(sigma) before the bar, at ``centre + spread * STANDARD_NODES``.

        The variance that all particles share is integrated rather than drawn, which keeps the tails smooth.
        """
        points, shared = self._mean, self._variance.min()
        if self._variance.max() > shared:
            points = points + np.sqrt(self._variance - shared) * paired_normals(rng, 1, len(points))[0]
        return kernels.blurred_masses(points, self._weights, shared, self._nodes)

    def draw(self, ancestors: Indices | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        def inherited(values: Any) -> Any:
            return values if ancestors is None or np.size(values) == 1 else values.take(ancestors)

        self.params = {name: inherited(value) for name, value in self.params.items()}
        mean, variance = inherited(self._mean), inherited(self._variance)
        normals = paired_normals(rng, 1 + self._noisy, len(mean))
        self.log_sigmas, corrections = kernels.draw_guided(mean, variance, self._guide, normals[0])
        corrections += self._densities.at(self._bar, self.log_sigmas, self.params)
        if not self._noisy:
            return self.log_sigmas[None], corrections
        # Given their sum, g takes its share of the surprise, and h the rest.
        of_h, of_g = inherited(self._h_variance), inherited(self._g_variance)
        share = of_g / (of_h + of_g + 1e-300)
        g = share * (self.log_sigmas - mean) + np.sqrt(share * of_h) * normals[1]
        if self._state_count == 1:
            return (self.log_sigmas - g)[None], corrections
        g += inherited(self._g)
        return np.stack([self.log_sigmas - g, g]), corrections

    def _each(self, values: Any) -> Floats:
        size = len(self._weights)
        return np.asarray(values, float) if np.shape(values) == (size,) else np.full(size, values, float)

    def _set_aside(self) -> Any:
        """Which particles are astray, or None. They get harmless values until resampling drops them."""
        if self._mean.min() > -_ASTRAY and self._mean.max() < _ASTRAY and self._variance.max() < _ASTRAY**2:
            return None
        astray = ~((np.abs(self._mean) < _ASTRAY) & (self._variance < _ASTRAY**2))
        donor = int(np.argmax(np.where(astray, -1.0, self._weights)))
        if astray[donor]:
            raise Extinct
        self._mean, self._variance, self._h_variance = (
            np.where(astray, values[donor], values)
            for values in (self._mean, self._variance, self._each(self._h_variance))
        )
        return astray

    def _typical(self, values: Floats) -> float:
        """The mean; but a prior may have none worth the name."""
        return float(values @ self._weights if self._densities.seen[self._bar] else np.median(values))
