"""The likelihood and the smoother of two assets without random numbers, from a surrogate of each bar.

The two-asset density costs microseconds, and a polynomial nanoseconds. So 203 values of the density give a
surrogate that serves any number of particles, and can be kept, to filter the same bars at other parameters.

One bar moves the persistent state little, so its law stays close to normal. The bar's own volatilities and
correlation, whose law is skewed, are integrated by quadrature.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from estimators.components.pair_dynamics import PairDynamics
from estimators.components.pair_observation import PairMoves, closes_copula
from estimators.core.arrays import Floats, Params
from estimators.filters import pair_kernels as kernels
from estimators.numerics.particles import Extinct
from estimators.numerics.quadrature import hermite_rule

LogLikelihood: TypeAlias = Callable[[Floats], Floats]
"""From states with their white noise, (3, n), to one bar's log density at each."""

TOLERANCE = 0.05
"""The polynomial stands in only if it is this near, in root mean square under the posterior."""
WIDENING = 1.15  # nodes a little wider than the posterior also see its skew
MOST_MOVES = 40  # of the nodes, enough to follow a crash
_WIDEST_NODES = 14.0  # from end to end, in ln(sigma) or z: an sd of about 1.6
HEADROOM, DEEPEST = 8.0, 1e6  # the range of depths below the ceiling, whose logarithm is fitted


_NODES, _WEIGHTS = hermite_rule(kernels.DEGREE + 1, kernels.REACH)
_LOG_VOLUMES = np.log(_WEIGHTS) + np.sum(_NODES**2, axis=0) / 2


@cache
def _rule(order: int) -> Floats:
    return np.vstack(hermite_rule(order))


@dataclass(frozen=True)
class BarPosterior:
    """A normal prior times a likelihood, by quadrature on the ``points`` centre + root @ _NODES."""

    centre: Floats
    root: Floats
    points: Floats
    values: Floats
    """The log-likelihood at the ``points``."""
    weights: Floats
    log_evidence: float
    mean: Floats
    covariance: Floats


def locate(loglik: LogLikelihood, prior: tuple[Floats, Floats], guess: tuple[Floats, Floats]) -> BarPosterior:
    """Move the nodes from ``guess`` until they straddle the posterior. Both are means and covariances."""
    whitener = np.linalg.inv(np.linalg.cholesky(prior[1]))
    centre, root = guess[0], WIDENING * np.linalg.cholesky(guess[1])
    for moves in range(MOST_MOVES + 1):
        points = centre[:, None] + root @ _NODES
        values = loglik(points)
        logs = _LOG_VOLUMES + values - np.sum((whitener @ (points - prior[0][:, None])) ** 2, axis=0) / 2
        if not math.isfinite(peak := logs.max()):
            raise Extinct
        weights = np.exp(logs - peak)
        weights /= (total := weights.sum())
        shift = _NODES @ weights
        spread = (_NODES * weights) @ _NODES.T - np.outer(shift, shift)
        least, _, most = np.linalg.eigvalsh(spread)
        if (shift @ shift < 1 and least > 0.3 and most < 1.2) or moves == MOST_MOVES:
            break
        # Mass on a few nodes says little of the spread, and mass on the edge calls for long steps.
        doubt = 0.1 * (least < 0.1) * np.eye(3) + 0.15 * (shift @ shift > 9) * np.outer(shift, shift)
        centre, root = centre + root @ shift, WIDENING * root @ np.linalg.cholesky(spread + doubt)
    evidence = peak + math.log(total * np.prod(np.diag(root) * np.diag(whitener)))
    covariance = root @ (spread + 0.1 * (least < 0.1) * np.eye(3)) @ root.T
    return BarPosterior(centre, root, points, values, weights, evidence, centre + root @ shift, covariance)


@dataclass(frozen=True)
class Surrogate:
    row: Floats
    """See `pair_kernels`."""
    error: float
    loglik: LogLikelihood
    at_nodes: Floats
    """The log-likelihood less the guide, where the polynomial was fitted."""

    def remainders(self, noisy: Floats) -> Floats:
        """The log-likelihood less the guide. Where the polynomial cannot stand in, the density is called."""
        work = np.empty((7, noisy.shape[1]))
        kernels.remainders(noisy, self.row, work)
        beyond = (work[1] > kernels.REACH) | (not self.error <= TOLERANCE)
        if beyond.any():
            work[0, beyond] = self.loglik(noisy[:, beyond]) - _guide(self.row, noisy[:, beyond])
        return work[0]


def fit_surrogate(
    loglik: LogLikelihood, prior: tuple[Floats, Floats], guess: tuple[Floats, Floats]
) -> Surrogate:
    found = locate(loglik, prior, guess)
    gradient, curvature = _match(found, *prior)
    gradient -= curvature @ (found.centre - found.mean)
    whitener = np.linalg.inv(found.root)
    row: Floats = np.concatenate([found.centre, gradient, curvature.ravel(), whitener.ravel()])
    rest = found.values - _guide(row, found.points)
    # Towards small sigmas the log-likelihood falls exponentially, which this logarithm makes straight.
    ceiling = rest.max() + HEADROOM
    depths, (terms, solver) = np.minimum(ceiling - rest, DEEPEST), _least_squares()
    coefficients = solver @ np.log(depths)
    error = math.sqrt(found.weights @ (np.exp(terms @ coefficients) - depths) ** 2)
    return Surrogate(np.concatenate([row, [ceiling], coefficients]), error, loglik, rest)


def _match(found: BarPosterior, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The gradient, at the posterior's mean, and the curvature of a guide that nearly gives its moments.

    It is a little too flat, which bounds the weights. And it has a peak, or it would reward without limit
    the particles whose laws are wide.
    """
    root = np.linalg.cholesky(covariance)
    whitener = np.linalg.inv(root)
    gradient = whitener @ (found.mean - mean)
    variances, axes = np.linalg.eigh(whitener @ found.covariance @ whitener.T)
    curvature = 0.85 * (axes * np.maximum(1 / variances - 1, 0)) @ axes.T
    curvature += np.outer(gradient, gradient) / (8 + 4 * gradient @ gradient)
    return whitener.T @ gradient, whitener.T @ curvature @ whitener


def _guide(row: Floats, noisy: Floats) -> Floats:
    centre, gradient = row[: kernels.CURVATURE].reshape(2, 3, 1)
    offsets, curvature = noisy - centre, row[kernels.CURVATURE : kernels.WHITENER].reshape(3, 3)
    return np.sum((gradient - curvature @ offsets / 2) * offsets, axis=0)


@cache
def _least_squares() -> tuple[Floats, Floats]:
    """The terms at the nodes, and the map from values to coefficients. The likelier nodes count for more."""
    terms, scales = np.prod(_NODES.T[:, None] ** kernels.POWERS, axis=2), _WEIGHTS**0.25
    return terms, np.linalg.pinv(terms * scales[:, None]) * scales


def stretch_z(rows: Floats, factor: float) -> None:
    """Change ``rows`` in place, so that each has at ``factor`` times z the value that it had at z."""
    scales = np.array([1, 1, 1 / factor])
    guide = np.r_[1 / scales, scales, np.outer(scales, scales).ravel()]
    rows[:, : kernels.CEILING] *= np.r_[guide, np.tile(scales, 3)]


@dataclass(frozen=True)
class EppsResponse:
    """The surrogates ``rows``, which are at ``params``, as they would be at another epps.

    With the paths' correlation held, epps stretches z and changes only the copula of the closes.
    """

    dynamics: PairDynamics
    moves: PairMoves
    rows: Floats
    params: Params

    def copula(self, factor: float = 1.0) -> Floats:
        """(bars, nodes): its log density once z is stretched by ``factor``."""
        sigmas, logits = self._nodes
        return stretched_copula(self.moves[:, None], sigmas, factor * logits, self.params)

    def at(self, epps: float, without_copula: Floats) -> Floats:
        """``without_copula`` is each `Surrogate.at_nodes` less the `copula`, which no epps changes."""
        factor, rows = np.exp(epps - self.params["epps"]), self.rows.copy()
        # Nodes that span a whole prior meet copulas too steep to take out, so such a bar is only stretched.
        (sigma1, sigma2), logits = self._nodes
        sound = np.ptp([np.log(sigma1), np.log(sigma2), logits], axis=2).max(axis=0) < _WIDEST_NODES
        rest = (without_copula + self.copula(factor))[sound]
        rows[sound, kernels.CEILING] = ceiling = rest.max(axis=1) + HEADROOM
        depths = np.minimum(ceiling[:, None] - rest, DEEPEST)
        rows[sound, kernels.POLYNOMIAL :] = np.log(depths) @ _least_squares()[1].T
        stretch_z(rows, factor)
        return rows

    @cached_property
    def _nodes(self) -> tuple[tuple[Floats, Floats], Floats]:
        roots = np.linalg.inv(self.rows[:, kernels.WHITENER : kernels.CEILING].reshape(-1, 3, 3))
        nodes = (self.rows[:, : kernels.GRADIENT, None] + roots @ _NODES).swapaxes(0, 1)
        return self.dynamics.observed(nodes)[:2], nodes[2]


def stretched_copula(
    moves: PairMoves, sigmas: tuple[Floats, Floats], logits: Floats, params: Params
) -> Floats:
    rho = np.tanh(logits / 2).clip(-1 + 1e-15, 1 - 1e-15)  # against rounding to 1
    return closes_copula(moves, *sigmas, rho, params["mu1"], params["mu2"])


@dataclass(frozen=True)
class SmoothedStates:
    loglik: float
    states: Floats
    """(bars, 3): the mean of the persistent state, given all bars."""
    state_covariances: Floats
    means: Floats
    """The same with the white noise."""
    covariances: Floats


@dataclass(frozen=True)
class PairGaussianFilter:
    dynamics: PairDynamics
    """Its states must move separately, as those of `Autoregressions` do."""
    moves: PairMoves
    rows: Floats
    """A surrogate for each of ``moves``."""
    order: int = 4
    """Of the rule, along each axis."""

    def logliks(self, params: Params, moments: Floats | None = None) -> Floats:
        """The log density of each bar given those before it. NaN where the parameters are out of reach."""
        steps = np.empty((6, 3, len(self.rows)))
        steps[0], steps[1], steps[2], steps[3:] = self.dynamics.transition(self.moves, params)
        mean, covariance = self.dynamics.initial(params)
        first, noise = np.concatenate([mean[None], covariance]), self.dynamics.noise(params)
        moments = np.empty((0, 0, 0)) if moments is None else moments
        return kernels.gaussian_filter(self.rows, first, steps, noise, _rule(self.order), moments)

    def last_state(self, params: Params) -> Floats:
        """The mean of the persistent state at the last bar, given all bars."""
        moments = np.empty((len(self.rows), kernels.JACOBIAN + 1, 3))
        self.logliks(params, moments)
        return moments[-1, kernels.FILTERED]

    def smooth(self, params: Params) -> SmoothedStates:
        """By the recursion of Rauch, Tung and Striebel."""
        moments = np.empty((len(self.rows), kernels.JACOBIAN + 1, 3))
        loglik = float(self.logliks(params, moments).sum())
        (ahead, wide), (now, narrow), (noisy, spread) = (
            (moments[:, at], moments[:, at + 1 : at + 4])
            for at in (kernels.PREDICTED, kernels.FILTERED, kernels.NOISY)
        )
        gains = np.linalg.solve(wide[1:], moments[:-1, kernels.JACOBIAN, :, None] * narrow[:-1]).mT
        states, covariances = now.copy(), narrow.copy()
        for t in range(len(gains) - 1, -1, -1):
            states[t] += gains[t] @ (states[t + 1] - ahead[t + 1])
            covariances[t] += gains[t] @ (covariances[t + 1] - wide[t + 1]) @ gains[t].T
        # Later bars reach a bar's own values only through the state, so these follow by regression on it.
        shared = spread @ np.linalg.solve(wide + self.dynamics.noise(params)[..., 0], wide)
        slopes = np.linalg.solve(narrow, shared.mT).mT
        means = noisy + (slopes @ (states - now)[..., None])[..., 0]
        spread = spread + slopes @ (covariances - narrow) @ slopes.mT
        return SmoothedStates(loglik, states, covariances, means, spread)
