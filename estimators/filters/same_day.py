"""The filter and smoother when a return is tied to the volatility shock of its own bar.

Given bar t's close, h(t) - tau rho e(t) is normal around alpha + phi (h(t-1) - alpha) with the sd
tau sqrt(1 - rho^2). So a step evaluates an ordinary prediction at shifted nodes. Masses have shape (G, K).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import lambertw

from estimators.components.dynamics import LinearFactor, long_run_sd, over_length, same_day_shocks
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Indices, Params
from estimators.filters.lattice import (
    LADDER,
    TYPICAL_BAR,
    Plane,
    Resolution,
    lay_lattice,
    log_evidence,
    scaled_density,
    suggested_span,
)
from estimators.filters.paths import Marginals, Paths, paths_of, score_returns
from estimators.numerics.differences import by_differences
from estimators.numerics.quadrature import OutOfReach
from fokkerplanck.compiled import exp, kernel

_MOST_NODES = 100_000  # the masses of every bar are kept for the smoother


class SameDayFilter:
    """An `ExactFilter` for the built-in dynamics, with one factor or two."""

    levels = len(LADDER)

    def __init__(self, space: StateSpace) -> None:
        self._space = space

    def loglik(self, params: Params, level: int) -> float:
        return math.fsum(bar.loglik for bar in _Recursion(self._space, params, LADDER[level]).forward())

    def gradient(self, params: Params, level: int) -> Floats:
        return by_differences(lambda values: self.loglik(values, level), self._space.free)(dict(params))[1]

    def paths(self, params: Params, level: int) -> Paths:
        space, recursion = self._space, _Recursion(self._space, params, LADDER[level])
        plane, summed, loglik, kept = recursion.plane, recursion.by_log_sigma, 0.0, []
        smoothed, filtered, predicted, given_close, untied = np.empty((5, len(space), len(plane.log_sigmas)))
        for t, bar in enumerate(recursion.forward()):
            loglik += bar.loglik
            kept.append(bar.filtered.astype(np.float32))
            filtered[t], given_close[t] = summed(bar.filtered), summed(bar.given_close)
            for masses, sd in ((predicted, recursion.shock_sd[t]), (untied, recursion.free_sd[t])):
                masses[t] = summed(recursion.h_step(t, bar.before, recursion.nodes, sd))
        persistent = np.empty(len(space))
        for t, masses in zip(reversed(range(len(space))), recursion.backward(kept), strict=True):
            smoothed[t], persistent[t] = summed(masses), masses.sum(axis=0) @ np.exp(plane.h)
        moves = space.moves[:, None]
        log_sigmas = plane.log_sigmas + space.offset(moves, params)
        logpdf, _ = score_returns(space, moves, given_close, log_sigmas, params)
        cdf = np.where(np.isnan(logpdf), np.nan, recursion.return_cdf(untied))
        laws = smoothed, filtered, predicted
        whole = Marginals(slice(None), plane.log_sigmas, *laws, persistent, scores=(logpdf, cdf))
        return paths_of(space, params, loglik, [whole], recursion.next_state(bar.filtered))


@dataclass(frozen=True)
class _Bar:
    """The filter at one bar."""

    before: Floats
    """Of g(t) and h(t-1), given earlier bars."""
    given_close: Floats
    """Of g(t) and h(t). Times the bar's density at each, they are the joint law given earlier bars."""
    filtered: Floats
    loglik: float


class _Recursion:
    """Arrays over bars have one more entry, for the step past the last bar."""

    def __init__(self, space: StateSpace, params: Params, resolution: Resolution) -> None:
        self._space, self._params, self._reach = space, params, resolution.reach
        second = space.second.coefficients(params) if isinstance(space.second, LinearFactor) else (0.0, 0.0)
        self.plane = self._lay_plane(float(second[1]), float(long_run_sd(*second)), resolution)
        self._places = np.ascontiguousarray(self.plane.places.T, np.intp)
        lengths = np.append(1.0, space.moves.length)
        self._decay, self.shock_sd, self._g_decay, self._g_sd = np.broadcast_arrays(
            *over_length(params["phi"], params["tau"], lengths), *over_length(*second, lengths), lengths
        )[:4]
        self.tied, self.surprise = same_day_shocks(*space.adjusted(space.moves, params))
        self.free_sd = np.sqrt(self.shock_sd[:-1] ** 2 - self.tied**2)
        self._precisions = np.exp(-self.plane.log_sigmas[self._places])
        self.nodes = np.tile(self.plane.h, (len(self.plane.g), 1))
        log_density = space.logpdf(space.moves[:, None], self.plane.log_sigmas[None], params)
        self._density, self._peaks = scaled_density(log_density, slice(0, None))

    def forward(self) -> Iterator[_Bar]:
        filtered = self.plane.initial_masses(self._space.dynamics, self._space.second, self._params).T
        for t, peak in enumerate(self._peaks):
            before = self.g_step(t) @ filtered
            before[before < math.exp(-0.5 * self._reach**2)] = 0
            given_close = self.h_step(t, before, self._shifted(t), self.free_sd[t])
            joint = given_close * self._density[t, self._places]
            evidence = joint.sum().reshape(1)
            loglik = float(log_evidence(evidence, slice(t, t + 1))[0] + peak)
            filtered = joint / evidence
            yield _Bar(before, given_close, filtered, loglik)

    def backward(self, filtered: list[np.ndarray]) -> Iterator[Floats]:
        """The smoothed masses, from the last bar to the first, from the filtered ones."""
        future = np.ones_like(self.nodes)
        for t in reversed(range(len(filtered))):
            smoothed = filtered[t] * future
            yield smoothed / smoothed.sum()
            weights = np.where(smoothed > 0, future * self._density[t, self._places], 0.0)
            onward = _gauss_sum(self._shifted(t), weights, self._means(t), self.free_sd[t], self._reach)
            future = self.g_step(t).T @ (onward / onward.max())

    def g_step(self, t: int) -> Floats:
        return self.plane.g_masses(self._g_decay[t] * self.plane.g[:, None], self._g_sd[t]).T

    def h_step(self, t: int, before: Floats, targets: Floats, sd: float) -> Floats:
        return self.plane.spacings[0] * _gauss_sum(self._means(t), before, targets, sd, self._reach)

    def by_log_sigma(self, masses: Floats) -> Floats:
        return np.bincount(self._places.ravel(), masses.ravel(), len(self.plane.log_sigmas)).astype(float)

    def next_state(self, filtered: Floats) -> pd.DataFrame:
        plane, t = self.plane, len(self._space)
        masses = self.h_step(t, self.g_step(t) @ filtered, self.nodes, self.shock_sd[t])
        masses /= masses.sum()
        if len(self._space.factors) == 1:
            return pd.DataFrame({"h": plane.h, "weight": masses.sum(axis=0)})
        g = np.repeat(plane.g, len(plane.h))
        return pd.DataFrame({"h": self.nodes.ravel(), "g": g, "weight": masses.ravel()})

    def return_cdf(self, masses: Floats) -> Floats:
        """P(e exp(v + tied e) <= surprise), for the standardised return e and (n, M) ``masses`` of v.

        Lambert's W solves for e. On the side where a return shrinks its own sigma there are two roots or
        none.
        """
        bar, node = np.nonzero((masses > 1e-16) & (self.surprise != 0)[:, None])
        size, pull = self.surprise[bar] * np.exp(-self.plane.log_sigmas[node]), self.tied[bar]
        product = pull * size
        reached, twice = product > -1 / math.e, (product > -1 / math.e) & (product < 0)
        beyond = np.zeros(len(bar))
        near = size[reached] * np.exp(-lambertw(product[reached]).real)
        beyond[reached] = self._tail(bar[reached], near)
        beyond[twice] -= self._tail(bar[twice], lambertw(product[twice], -1).real / pull[twice])
        tail = np.bincount(bar, masses[bar, node] * beyond, len(masses)) / masses.sum(axis=1)
        tail = np.where(self.surprise == 0, self._tail(np.arange(len(masses)), np.zeros(len(masses))), tail)
        return np.where(self.surprise > 0, 1 - tail, tail)

    def _tail(self, bars: Indices, e: Floats) -> Floats:
        """The chance of a standardised return beyond ``e``."""
        if not len(bars):
            return np.zeros(0)
        moves = replace(self._space.moves[bars], length=np.ones(len(bars)))
        law = self._space.observation.return_law(moves, np.ones(len(bars)), {**self._params, "mu": 0.0})
        below = law.cdf(e)
        return np.where(e > 0, 1 - below, below)

    def _lay_plane(self, shock: float, spread: float, resolution: Resolution) -> Plane:
        """Without a second factor or noise, g has one node, at 0."""
        line = lay_lattice(self._space, suggested_span(self._space, self._params), self._params, resolution)
        wanted = resolution.spacing(shock, TYPICAL_BAR) or line.spacing
        h_steps = math.ceil(line.spacing / wanted)
        unit = line.spacing / h_steps
        g_steps = max(int(wanted / unit), 1)
        half = math.ceil(min(resolution.reach * spread, 4 * spread + resolution.margin) / (g_steps * unit))
        if len(line.states) * max(2 * half + 1, h_steps) > _MOST_NODES:
            raise OutOfReach("the grid over both factors is too large")
        return Plane.of(line.states, 0.0, half, unit, (h_steps, g_steps), uniform=True)

    def _means(self, t: int) -> Floats:
        return self._params["alpha"] + self._decay[t] * (self.nodes - self._params["alpha"])

    def _shifted(self, t: int) -> Floats:
        return self.nodes - self.tied[t] * self.surprise[t] * self._precisions


@kernel
def _gauss_sum(sources: Floats, masses: Floats, targets: Floats, sd: float, reach: float) -> Floats:
    """Row by row, the density at ``targets`` of normals with this ``sd`` around ``sources``."""
    total = np.zeros(targets.shape)
    rate, scale = -0.5 / sd**2, 1 / (sd * math.sqrt(2 * math.pi))
    for row in range(len(masses)):
        low, high = math.inf, -math.inf
        for j in range(masses.shape[1]):
            if masses[row, j] > 0:
                low, high = min(low, sources[row, j] - reach * sd), max(high, sources[row, j] + reach * sd)
        first, stop = targets.shape[1], 0
        for i in range(targets.shape[1]):
            if low < targets[row, i] < high:
                first, stop = min(first, i), i + 1
        near, sums = targets[row, first:stop], total[row, first:stop]
        for j in range(masses.shape[1]):
            if masses[row, j] > 0:
                centre, peak = sources[row, j], scale * masses[row, j]
                for i in range(len(near)):
                    sums[i] += peak * exp(rate * (near[i] - centre) ** 2)
    return total
