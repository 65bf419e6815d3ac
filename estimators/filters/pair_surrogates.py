"""The surrogates of all the bars of a pair at once, for a filter that has no particles to place them.

This is the fit of `pair_gaussian.fit_surrogate`, on arrays whose first axis runs over the bars, and with
fewer nodes. A search needs hundreds of passes, so here no polynomial gives way to the density itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.core.arrays import Floats, Indices
from estimators.filters import pair_kernels as kernels
from estimators.filters.pair_gaussian import DEEPEST, HEADROOM, MOST_MOVES, WIDENING
from estimators.numerics.quadrature import hermite_rule
from fokkerplanck.compiled import run_in_chunks

LogLikelihoods: TypeAlias = Callable[[Indices, Floats], Floats]
"""From the positions of m bars, and states with their white noise, (3, m, k), to log densities (m, k)."""

_POINTS_AT_ONCE = 50_000  # which bounds the memory, and gives each thread a share
_LONGEST_STEP = 4.0  # of the nodes, in their own sds


class Laws(NamedTuple):
    """A normal law for each bar."""

    means: Floats
    """(bars, 3)"""
    covariances: Floats

    def at(self, nodes: Floats) -> Floats:
        """Standard ``nodes`` (3, k), moved to each law: (3, bars, k)."""
        return (self.means[..., None] + np.linalg.cholesky(self.covariances) @ nodes).swapaxes(0, 1)

    def part(self, rows: slice | Indices) -> "Laws":
        return Laws(self.means[rows], self.covariances[rows])

    def log_kernel(self, points: Floats) -> Floats:
        """Minus half the squared distances of ``points``, (3, bars, k), from the means."""
        whitener = np.linalg.inv(np.linalg.cholesky(self.covariances))
        return -np.sum((whitener @ (points.swapaxes(0, 1) - self.means[..., None])) ** 2, axis=1) / 2


@dataclass(frozen=True)
class Design:
    """A Gauss-Hermite rule of this order, and the polynomial of the highest degree that it determines."""

    order: int
    reach: float

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        return hermite_rule(self.order, self.reach)

    @property
    def zoom(self) -> float:
        """Puts this design's reach at the kernels' `REACH`, beyond which no polynomial is extrapolated.

        A cubic that was followed further would draw the filter off to where it errs upwards.
        """
        return kernels.REACH / self.reach

    @cached_property
    def solver(self) -> Floats:
        """From values at the nodes to coefficients. The likelier nodes count for more."""
        nodes, weights = self.rule
        powers = kernels.POWERS[kernels.POWERS.sum(axis=1) < self.order]
        terms, scales = np.prod((self.zoom * nodes.T[:, None]) ** powers, axis=2), weights**0.25
        return np.linalg.pinv(terms * scales[:, None]) * scales

    @cached_property
    def _parabola(self) -> Floats:
        """From values at the nodes to a gradient and a Hessian."""
        nodes, weights = self.rule
        terms = np.vstack([nodes, (nodes[:, None] * nodes).reshape(9, -1) / 2, np.ones(len(weights))]).T
        return (np.linalg.pinv(terms * weights[:, None] ** 0.5) * weights**0.5)[:-1]

    def newton_step(self, logs: Floats) -> tuple[Floats, Floats]:
        """Towards the peaks of log densities (bars, nodes): the steps, and the covariances to go on with."""
        fitted = np.maximum(logs - logs.max(axis=1, keepdims=True), -DEEPEST) @ self._parabola.T
        curvatures, axes = np.linalg.eigh(-fitted[:, 3:].reshape(-1, 3, 3))
        step = (axes / np.maximum(curvatures, 0.5)[:, None]) @ axes.mT @ fitted[:, :3, None]
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP, 1)
        # Far from the peak, a steep wall says nothing of its width.
        most = np.where(np.linalg.norm(step, axis=1) > 1, 2.0, 20.0)
        return step[..., 0], (axes / curvatures.clip(1, most)[:, None]) @ axes.mT


ROUGH, FINE, FULL = Design(4, 2.7), Design(5, 3.8), Design(7, kernels.REACH)
"""With 32, 81 and 203 nodes."""


@dataclass(frozen=True)
class Located:
    """Each bar's prior times its likelihood, by quadrature on centre + root @ nodes."""

    centres: Floats
    roots: Floats
    values: Floats
    """The log-likelihood at the nodes."""
    log_evidence: Floats
    """Not finite for a bar that is impossible at every node."""
    posterior: Laws


def locate_all(loglik: LogLikelihoods, prior: Laws, guess: Laws, design: Design) -> Located:
    """Move each bar's nodes from its ``guess`` until they straddle its posterior."""
    (nodes, masses), count = design.rule, len(prior.means)
    log_volumes = np.log(masses) + np.sum(nodes**2, axis=0) / 2
    squares = (nodes[:, None] * nodes).reshape(9, -1).T
    centres, roots = guess.means.copy(), WIDENING * np.linalg.cholesky(guess.covariances)
    values, evidence = np.empty((count, len(masses))), np.empty(count)
    means, covariances = np.empty((count, 3)), np.empty((count, 3, 3))

    def place(rows: Indices) -> Indices:
        """Weigh these bars' nodes. Returns those that have yet to settle."""
        points = (centres[rows, :, None] + (root := roots[rows]) @ nodes).swapaxes(0, 1)
        values[rows] = loglik(rows, points)
        logs = log_volumes + values[rows] + prior.part(rows).log_kernel(points)
        possible = np.isfinite(peak := logs.max(axis=1))
        weights = np.tile(masses, (len(rows), 1))
        weights[possible] = np.exp(logs[possible] - peak[possible, None])
        weights /= (total := weights.sum(axis=1))[:, None]
        evidence[rows] = peak + np.log(total * np.linalg.det(root))
        shift = weights @ nodes.T
        spread = (weights @ squares).reshape(-1, 3, 3) - shift[..., None] * shift[:, None]
        (least, _, most), distance = np.linalg.eigvalsh(spread).T, np.sum(shift**2, axis=1)
        if (few := least < 0.1).any():  # mass on a few nodes says little, so go by the logarithms
            shift[few], spread[few] = design.newton_step(logs[few] - log_volumes)
        means[rows] = centres[rows] + (root @ shift[..., None])[..., 0]
        covariances[rows] = root @ spread @ root.mT
        return rows[possible & ~((distance < 1) & (least > 0.3) & (most < 1.2))]

    def settle(start: int, stop: int) -> None:
        rows = place(np.arange(start, stop))
        for _ in range(MOST_MOVES):
            if not len(rows):
                break
            centres[rows], roots[rows] = means[rows], WIDENING * np.linalg.cholesky(covariances[rows])
            rows = place(rows)

    run_in_chunks(settle, count, chunk=_POINTS_AT_ONCE // len(masses))
    evidence -= np.linalg.slogdet(prior.covariances)[1] / 2
    return Located(centres, roots, values, evidence, Laws(means, covariances))


def guides(found: Located, prior: Laws, design: Design) -> tuple[Floats, Floats]:
    """The rows of `pair_kernels` up to their ceilings, and what the guides leave of the values at the nodes.

    A guide is a little too flat, and has a peak.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(prior.covariances))
    pull = whitener @ (found.posterior.means - prior.means)[..., None]
    variances, axes = np.linalg.eigh(whitener @ found.posterior.covariances @ whitener.mT)
    bend = 0.85 * (axes * np.maximum(1 / variances - 1, 0)[:, None]) @ axes.mT
    curvature = whitener.mT @ (bend + pull @ pull.mT / (8 + 4 * pull.mT @ pull)) @ whitener
    gradient = whitener.mT @ pull - curvature @ (found.centres - found.posterior.means)[..., None]
    offsets = found.roots @ design.rule[0]
    rest = found.values - np.sum((gradient - curvature @ offsets / 2) * offsets, axis=1)
    parts = found.centres, gradient, curvature, design.zoom * np.linalg.inv(found.roots)
    return np.hstack([part.reshape(len(rest), -1) for part in parts]), rest


def surrogate_rows(heads: Floats, rest: Floats, design: Design) -> Floats:
    """The whole rows, from what `guides` returns."""
    ceiling = rest.max(axis=1, keepdims=True) + HEADROOM
    return np.hstack([heads, ceiling, np.log(np.minimum(ceiling - rest, DEEPEST)) @ design.solver.T])


def normal_rows(centres: Floats, precisions: Floats) -> Floats:
    """The rows of log-likelihoods that are quadratics, with their peaks at ``centres``."""
    rows = np.zeros((len(centres), kernels.POLYNOMIAL + 1))
    rows[:, : kernels.GRADIENT] = centres
    rows[:, kernels.CURVATURE : kernels.WHITENER] = precisions.reshape(-1, 9)
    return rows
