"""Replace one bar's log-likelihood by a normal guide and a polynomial, where the bar leaves the state.

The two-asset density costs microseconds, and the polynomial nanoseconds. So 203 values of the density serve
any number of particles, and can be kept, to filter the same bars again at other parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy.special import roots_hermitenorm

from estimators.core.arrays import Floats
from estimators.inference.pair_filter import kernels
from estimators.inference.particle.weights import Extinct

LogLikelihood: TypeAlias = Callable[[Floats], Floats]
"""From states with their white noise, (3, n), to one bar's log density at each."""

TOLERANCE = 0.05
"""The polynomial stands in only if it is this near, in root mean square under the posterior."""
_WIDENING = 1.15
_MOST_MOVES = 40
_HEADROOM = 8.0
_DEEPEST = 1e6


def hermite_rule(order: int, reach: float = math.inf) -> tuple[Floats, Floats]:
    """Nodes (3, n) and weights for the standard normal law: those of the product rule within ``reach``."""
    points, masses = roots_hermitenorm(order)
    nodes = np.array(list(product(points, repeat=3))).T
    weights = np.prod(list(product(masses / masses.sum(), repeat=3)), axis=1)
    near = np.sum(nodes**2, axis=0) < reach**2
    return np.ascontiguousarray(nodes[:, near]), weights[near]


_NODES, _WEIGHTS = hermite_rule(kernels.DEGREE + 1, kernels.REACH)
_LOG_VOLUMES = np.log(_WEIGHTS) + np.sum(_NODES**2, axis=0) / 2


@dataclass(frozen=True)
class Posterior:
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


def locate(loglik: LogLikelihood, prior: tuple[Floats, Floats], guess: tuple[Floats, Floats]) -> Posterior:
    """Move the nodes from ``guess`` until they straddle the posterior. Both are means and covariances."""
    whitener = np.linalg.inv(np.linalg.cholesky(prior[1]))
    centre, root = guess[0], _WIDENING * np.linalg.cholesky(guess[1])
    for moves in range(_MOST_MOVES + 1):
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
        if (shift @ shift < 1 and least > 0.3 and most < 1.2) or moves == _MOST_MOVES:
            break
        # Mass on a few nodes says little of the spread, and mass on the edge calls for long strides.
        doubt = 0.1 * (least < 0.1) * np.eye(3) + 0.15 * (shift @ shift > 9) * np.outer(shift, shift)
        centre, root = centre + root @ shift, _WIDENING * root @ np.linalg.cholesky(spread + doubt)
    evidence = peak + math.log(total * np.prod(np.diag(root) * np.diag(whitener)))
    covariance = root @ (spread + 0.1 * (least < 0.1) * np.eye(3)) @ root.T
    return Posterior(centre, root, points, values, weights, evidence, centre + root @ shift, covariance)


@dataclass(frozen=True)
class Surrogate:
    row: Floats
    """See `kernels`."""
    error: float
    loglik: LogLikelihood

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
    slope, curvature = _match(found, *prior)
    slope -= curvature @ (found.centre - found.mean)
    row: Floats = np.concatenate([found.centre, slope, curvature.ravel(), np.linalg.inv(found.root).ravel()])
    rest = found.values - _guide(row, found.points)
    # Towards small sigmas the log-likelihood falls exponentially, which this logarithm makes straight.
    ceiling = rest.max() + _HEADROOM
    depths, (terms, solver) = np.minimum(ceiling - rest, _DEEPEST), _least_squares()
    coefficients = solver @ np.log(depths)
    error = math.sqrt(found.weights @ (np.exp(terms @ coefficients) - depths) ** 2)
    return Surrogate(np.concatenate([row, [ceiling], coefficients]), error, loglik)


def _match(found: Posterior, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The slope, at the posterior's mean, and the curvature of a guide that nearly gives its moments.

    It is a little too flat, which bounds the weights. And it has a peak, or it would reward without limit
    the particles whose laws are wide.
    """
    root = np.linalg.cholesky(covariance)
    whitener = np.linalg.inv(root)
    slope = whitener @ (found.mean - mean)
    variances, axes = np.linalg.eigh(whitener @ found.covariance @ whitener.T)
    curvature = 0.85 * (axes * np.maximum(1 / variances - 1, 0)) @ axes.T
    curvature += np.outer(slope, slope) / (8 + 4 * slope @ slope)
    return whitener.T @ slope, whitener.T @ curvature @ whitener


def _guide(row: Floats, noisy: Floats) -> Floats:
    offsets = noisy - row[: kernels.SLOPE, None]
    curvature = row[kernels.CURVATURE : kernels.WHITENER].reshape(3, 3)
    return np.sum((row[kernels.SLOPE : kernels.CURVATURE, None] - curvature @ offsets / 2) * offsets, axis=0)


@cache
def _least_squares() -> tuple[Floats, Floats]:
    """The terms at the nodes, and the map from values to coefficients. The likelier nodes count for more."""
    terms, scales = np.prod(_NODES.T[:, None] ** kernels.POWERS, axis=2), _WEIGHTS**0.25
    return terms, np.linalg.pinv(terms * scales[:, None]) * scales
