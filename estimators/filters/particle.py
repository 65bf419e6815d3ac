"""How the particles of one asset cross a bar.

Liu and West look ahead at one point per particle and then draw blindly. A bar with its extremes is too sharp
for that, so here both stages use a normal guide to the bar's likelihood, and the weights correct for it.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.components.dynamics import Dynamics
from estimators.components.space import StateSpace, is_built_in
from estimators.core.arrays import Floats, Indices, Mask, Params, Values
from estimators.core.errors import InputError
from estimators.core.progress import Advance
from estimators.core.tables import bar_name, with_ends
from estimators.filters import particle_kernels as kernels
from estimators.filters.lattice import LADDER, Lattice, lay_lattice, scaled_density, suggested_span
from estimators.filters.paths import mean_and_interval, score_returns
from estimators.numerics.particles import Cloud, Extinct, mean_and_sd, paired_normals, random_bits
from estimators.numerics.quadrature import OutOfReach, interval_of

RECORD_SERIES = ["predictive_logpdf", "predictive_cdf", "log_evidence", "effective_size", "corrections"]
RECORD_COLUMNS = [*with_ends("predicted"), *RECORD_SERIES, *with_ends("filtered")]

STANDARD_NODES = np.linspace(-10, 10, 161)
"""Where the predicted law of ln(sigma) is tabulated, in its own standard deviations."""
_LOG_NORMAL = -0.5 * STANDARD_NODES**2

# A particle whose ln(sigma) strays this far has no likelihood, and would overflow before it was dropped.
_ASTRAY = 40.0
_LEAST_SPREAD = 1e-6  # keeps the nodes apart where past bars fix the state
# While the particles still disagree on what a bar means, one guide suits them all only if it is blunt.
_VAGUE_BARS = 12

_STEP = 0.04
_OFFSETS = _STEP * np.arange(-110, 151)
"""Where a bar is tabulated, in ln(sigma / its own size). Cubics then err by about 1e-5 near its peak."""
_BARS_PER_TABLE = 64  # enough to hide the cost of a call

# At this spacing in h, a cubic through a bar's log-likelihood errs by a few millionths.
_WIDEST_SPACING = 0.035
_DRAWS_PER_BLOCK = 2**21  # 4 MB of random bits


class Prediction(NamedTuple):
    """The law of ln(sigma) before a bar: ``masses`` at ``centre + spread * STANDARD_NODES``."""

    centre: float
    spread: float
    masses: Floats
    params: Params
    """Typical values of the observation's parameters."""


class BarDensities:
    """The observation of a model, as a function of the bar's position and of ln(sigma)."""

    def __init__(self, space: StateSpace) -> None:
        self._space, self._moves = space, space.moves[:, None]
        self.learnt = [parameter.name for parameter in space.observed_by()]
        """The free parameters that the density depends on."""
        size = np.fmax(space.moves.high - space.moves.low, np.abs(space.moves.close))
        self._centres = np.log(np.where(size > 0, size, 1.0) / np.sqrt(space.moves.length))
        self.seen: Indices = np.cumsum(size > 0) - (size > 0)
        """For each bar, how many of those before it showed a move."""
        self._first, self._table = 0, np.empty((0, 0))

    def at(self, bar: int, log_sigmas: Floats, params: Params) -> Floats:
        """Log densities at (k,) values of ln(sigma). Those of ``params`` are floats or have shape (k,)."""
        if self.learnt:
            return self._direct(bar, log_sigmas, params)
        if not 0 <= bar - self._first < len(self._table):
            self._tabulate(bar, params)
        origin = self._centres[bar] + _OFFSETS[0]
        cubics = kernels.cubics_through(self._table[bar - self._first], np.nan)
        values = kernels.interpolate(cubics, origin, _STEP, log_sigmas)
        if np.isnan(values.min()):
            beyond = np.isnan(values)
            values[beyond] = self._direct(bar, log_sigmas[beyond], shared_by_all(params))
        return values

    def _direct(self, bar: int, log_sigmas: Floats, params: Params) -> Floats:
        values = self._space.observation.logpdf(self._moves[bar : bar + 1], np.exp(log_sigmas)[None], params)
        if np.isnan(values.min()):
            raise InputError(f"the likelihood of {bar_name(self._space.index, bar)} is NaN")
        return np.ascontiguousarray(values[0], dtype=float)

    def _tabulate(self, first: int, params: Params) -> None:
        """NaN marks where the density is zero, next to which a cubic cannot stand for it."""
        rows = slice(first, first + _BARS_PER_TABLE)
        sigmas = np.exp(self._centres[rows, None] + _OFFSETS)
        table = self._space.observation.logpdf(self._moves[rows], sigmas, shared_by_all(params))
        self._first, self._table = first, np.where(np.isfinite(table), table, np.nan)


def shared_by_all(params: Params) -> dict[str, float]:
    """The parameters that are not learnt."""
    return {name: value for name, value in params.items() if not isinstance(value, np.ndarray)}


class GuidedProposal:
    """A `ParticleProposal` for one bar. `draw` leaves the new particles' ``params`` and ``log_sigmas``."""

    def __init__(
        self, space: StateSpace, densities: BarDensities, bar: int, cloud: Cloud, params: Params
    ) -> None:
        self._densities, self._bar, self.params = densities, bar, params
        self._weights, self._state_count = cloud.weights.values, len(cloud.states)
        laws = []
        with np.errstate(all="ignore"):  # what overflows, or is undefined, is dropped as astray
            before = space.adjusted(space.moves[bar - 1 : bar], params) if bar else None
            for state, factor in ((cloud.states[0], space.dynamics), (cloud.states[-1], space.second)):
                laws.append(factor.step(state, *before) if factor and before else _initial(factor, params))
            self._offset = space.offset(space.moves[bar : bar + 1], params)
        (h, h_sd), (self._g, g_sd) = laws
        self._noisy, self._shifted = space.second is not None, bool(space.offsets)
        self._h_variance, self._g_variance = h_sd * h_sd, g_sd * g_sd
        h = h + self._offset if self._shifted else h
        self._mean = self._each(h + self._g if self._state_count == 2 else h)
        self._variance = self._each(self._h_variance + self._g_variance)
        astray = self._set_aside()
        self.centre, spread = mean_and_sd(self._mean, self._weights)
        spread = math.sqrt(spread**2 + self._variance @ self._weights)
        self.spread = min(max(spread, _LEAST_SPREAD), _ASTRAY / 10)
        self._nodes = self.centre + self.spread * STANDARD_NODES
        learnt = {name: self._typical(params[name]) for name in densities.learnt}
        self.typical = shared_by_all(params) | learnt
        log_density = densities.at(bar, self._nodes, self.typical)
        self._guide = kernels.fit_guide(self._nodes, log_density, _LOG_NORMAL)
        if densities.seen[bar] < _VAGUE_BARS:
            self._guide = self._guide[0], self._guide[1] / 2, self._guide[2] / 2
        self.log_lookahead = kernels.log_lookahead(self._mean, self._variance, self._guide)
        if astray is not None:
            self.log_lookahead[astray] = -np.inf

    def prediction(self, rng: np.random.Generator) -> Prediction:
        """What variance all particles share is integrated and not drawn, which keeps the tails smooth."""
        points, shared = self._mean, self._variance.min()
        if self._variance.max() > shared:
            points = points + np.sqrt(self._variance - shared) * paired_normals(rng, 1, len(points))[0]
        masses = kernels.blurred_masses(points, self._weights, shared, self._nodes)
        return Prediction(self.centre, self.spread, masses, self.typical)

    def draw(self, ancestors: Indices | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        def inherited(values: Any) -> Any:
            return values if ancestors is None or np.size(values) == 1 else values.take(ancestors)

        self.params = {name: inherited(value) for name, value in self.params.items()}
        mean, variance = inherited(self._mean), inherited(self._variance)
        normals = paired_normals(rng, 1 + self._noisy, len(mean))
        self.log_sigmas, corrections = kernels.draw_guided(mean, variance, self._guide, normals[0])
        corrections += self._densities.at(self._bar, self.log_sigmas, self.params)
        state = self.log_sigmas - inherited(self._offset) if self._shifted else self.log_sigmas
        if not self._noisy:
            return state[None], corrections
        # Given their sum, g takes its share of the surprise, and h the rest.
        of_h, of_g = inherited(self._h_variance), inherited(self._g_variance)
        share = of_g / (of_h + of_g + 1e-300)
        g = share * (self.log_sigmas - mean) + np.sqrt(share * of_h) * normals[1]
        if self._state_count == 1:
            return (state - g)[None], corrections
        g += inherited(self._g)
        return np.stack([state - g, g]), corrections

    def _each(self, values: Values) -> Floats:
        size = len(self._weights)
        return np.asarray(values, float) if np.shape(values) == (size,) else np.full(size, values, float)

    def _set_aside(self) -> Mask | None:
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


def _initial(factor: Dynamics | None, params: Params) -> tuple[Values, Values]:
    return (0.0, 0.0) if factor is None else factor.initial(params)


def summarise_predictions(space: StateSpace, rows: slice, predictions: list[Prediction]) -> Floats:
    """For each bar, the predicted sigma with its interval, and the scores of the return."""
    centre, spread, masses = (np.vstack(part) for part in list(zip(*predictions, strict=True))[:3])
    masses, moves = masses / masses.sum(axis=1, keepdims=True), space.recorded[rows, None]
    log_sigmas = centre + spread * STANDARD_NODES
    ends = np.exp(centre + spread * np.column_stack(interval_of(masses, STANDARD_NODES)))
    if is_built_in(space.observation):  # its return's law reads the drift alone, which can be a column
        drifts = np.array([[bar.params["mu"]] for bar in predictions])
        scores = np.column_stack(score_returns(space, moves, masses, log_sigmas, {"mu": drifts}))
    else:
        each = ((np.s_[t : t + 1], bar.params) for t, bar in enumerate(predictions))
        found = [score_returns(space, moves[t], masses[t], log_sigmas[t], p) for t, p in each]
        scores = np.reshape(found, (-1, 2))
    return np.column_stack([(masses * np.exp(log_sigmas)).sum(axis=1), ends, scores])


def run_tabulated(
    space: StateSpace, params: Params, particles: int, rng: np.random.Generator, tick: Advance
) -> pd.DataFrame:
    """The record of the filter at fixed parameters, for one factor whose steps all have the same spread.

    All that a bar does to a particle is then a function of h. So it is tabulated, with the white noise
    integrated out, and the particles never leave compiled code. Any other case raises `OutOfReach`.
    """
    lattice, moves, blocks = _lattice(space, params), space.moves[:, None], []
    centre, sd = space.dynamics.initial(params)
    means, weights, variance = np.full(particles, float(centre)), np.full(particles, 1 / particles), sd**2
    size = min(max(_DRAWS_PER_BLOCK // particles, 1), 128)
    for start in range(0, len(moves), size):
        rows = slice(start, start + size)
        density, peak = scaled_density(space.logpdf(moves[rows], lattice.log_sigmas[None], params), rows)
        # Nothing is lost to the floor: a cloud that has to lean on it is sent to the general filter.
        tables = np.log(np.maximum(lattice.over_noise(density), 1e-300))
        mean, sd = space.dynamics.step(lattice.states[None], *space.adjusted(moves[rows], params))
        next_means, sds = (np.broadcast_to(values, tables.shape) for values in (mean, sd))
        if (sds != sds[:, :1]).any():
            raise OutOfReach("the spread of a step depends on the state")
        variances, bits = np.append(variance, sds[:, 0] ** 2), random_bits(rng, len(peak), particles)
        masses, log_evidence, effective = kernels.cross_bars(
            means, weights, lattice.states, tables, next_means.copy(), variances, bits, rng.random(len(peak))
        )
        if not (log_evidence > -300).all():
            raise OutOfReach("a bar lies too far from the particles")
        predicted, offset = lattice.spread(masses), space.offset(moves[rows], params)
        before, after = (
            np.exp(offset) * np.column_stack(mean_and_interval(law, lattice.log_sigmas))
            for law in (predicted, predicted * density)
        )
        recorded = space.recorded[rows, None]
        scores = score_returns(space, recorded, predicted, lattice.log_sigmas + offset, params)
        blocks.append(np.column_stack([before, *scores, log_evidence + peak, effective, 0 * peak, after]))
        variance = variances[-1]
        tick(len(peak))
    return pd.DataFrame(np.vstack(blocks), space.index, RECORD_COLUMNS)


def _lattice(space: StateSpace, params: Params) -> Lattice:
    if len(space.factors) > 1:
        raise OutOfReach("there are two states")
    setting = (space, suggested_span(space, params), params)
    usual = lay_lattice(*setting, LADDER[1])
    finer = replace(LADDER[1], fineness=LADDER[1].fineness * max(usual.spacing / _WIDEST_SPACING, 1.0))
    return lay_lattice(*setting, finer, space.noise_sd(params))
