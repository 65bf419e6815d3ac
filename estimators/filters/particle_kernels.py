"""The loops over the particles of one asset, compiled. Throughout, x is ln(sigma).

A *guide* stands in for a bar's likelihood as exp(gradient u - curvature u^2 / 2), where u = x - centre.
A normal times a guide is again normal, so particles can be weighed by it and drawn from it in closed form.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from estimators.numerics.particles import RESAMPLE_BELOW, normals_from_bits, systematic
from fokkerplanck.compiled import exp, inline, kernel, log

Guide = tuple[float, float, float]
"""The centre, the gradient and the curvature."""

# A guide that is a little too flat costs less than one that is a little too sharp.
_CAUTION = 0.9
_FARTHEST_PEAK = 2.0  # from the centre, in ln(sigma): it gives a straight guide some curvature


@kernel
def fit_guide(nodes: Floats, log_density: Floats, log_predicted: Floats) -> Guide:
    """The least-squares parabola through a bar's log density, where the bar and the prediction put x.

    The nodes are uniform. Without a usable fit, the guide is flat.
    """
    size = len(nodes)
    tilted = np.empty(size)
    for k in range(size):
        tilted[k] = log_density[k] + log_predicted[k]
    peak = tilted.max()
    total = first = second = 0.0
    for k in range(size):
        mass = exp(tilted[k] - peak)
        total, first, second = total + mass, first + mass * k, second + mass * k * k
    if not total > 0:
        return 0.0, 0.0, 0.0
    # Three-point Gauss-Hermite quadrature, to the nearest nodes.
    arm = min(max(int(math.sqrt(3 * abs(second / total - (first / total) ** 2)) + 0.5), 1), size // 2)
    middle = min(max(int(first / total + 0.5), arm), size - 1 - arm)
    left, right, span = log_density[middle - arm], log_density[middle + arm], nodes[arm] - nodes[0]
    curvature = (2 * log_density[middle] - left - right) / span**2
    if not math.isfinite(curvature):
        return 0.0, 0.0, 0.0
    gradient = (right - left) / (2 * span)
    # A straight guide would promise without bound, and hand all the weight to the vaguest particle.
    return nodes[middle], gradient, max(_CAUTION * curvature, abs(gradient) / _FARTHEST_PEAK)


@kernel
def log_lookahead(mean: Floats, variance: Floats, guide: Guide) -> Floats:
    """The logarithm of the guide's expectation under each N(mean, variance)."""
    centre, gradient, curvature = guide
    values = np.empty(len(mean))
    for i in range(len(mean)):
        u, kept = mean[i] - centre, 1 / (1 + curvature * variance[i])
        exponent = gradient * u + 0.5 * (variance[i] * gradient**2 - curvature * u * u)
        values[i] = 0.5 * log(kept) + kept * exponent
    return values


@kernel
def draw_guided(mean: Floats, variance: Floats, guide: Guide, normals: Floats) -> tuple[Floats, Floats]:
    """Draws of x from each N(mean, variance) times the guide, and minus the guide's logarithm at them."""
    centre, gradient, curvature = guide
    drawn, correction = np.empty(len(mean)), np.empty(len(mean))
    for i in range(len(mean)):
        kept = 1 / (1 + curvature * variance[i])
        u = kept * (mean[i] - centre + variance[i] * gradient) + math.sqrt(kept * variance[i]) * normals[i]
        drawn[i], correction[i] = centre + u, u * (0.5 * curvature * u - gradient)
    return drawn, correction


@kernel
def blurred_masses(points: Floats, weights: Floats, variance: float, nodes: Floats) -> Floats:
    """The masses on uniform nodes of the mixture of N(point, variance). Points beyond them go to the ends."""
    size, origin = len(nodes), nodes[0]
    inverse = (size - 1) / (nodes[-1] - origin)
    whole, upper = np.zeros(size), np.zeros(size)
    for i in range(len(points)):
        position = min(max((points[i] - origin) * inverse, 0.0), size - 1.0)
        cell = np.uint32(position)
        whole[cell] += weights[i]
        upper[cell] += weights[i] * (position - cell)
    # Sharing a point between two nodes has already added a variance of 1/6, in steps.
    rest = max(variance * inverse**2 - 1 / 6, 1e-6)
    blur = np.empty(2 * size)
    for k in range(2 * size):
        blur[k] = exp(-0.5 * (k - size) ** 2 / rest)
    masses, total = np.zeros(size), blur.sum()
    for j in range(size):
        mass = (whole[j] - upper[j] + (upper[j - 1] if j else 0.0)) / total
        if mass > 0:
            shifted = blur[size - j :]
            for k in range(size):
                masses[k] += mass * shifted[k]
    return masses


@kernel
def cubics_through(values: Floats, outside: float) -> Floats:
    """(K, 4): for each cell, the cubic through its four nearest nodes. The end cells hold ``outside``."""
    cubics = np.zeros((len(values), 4))
    cubics[0, 0] = cubics[-2, 0] = cubics[-1, 0] = outside
    for k in range(1, len(values) - 2):
        before, left, right, after = values[k - 1], values[k], values[k + 1], values[k + 2]
        bend, twist = (before + right) / 2 - left, (after - before) / 6 + (left - right) / 2
        cubics[k, 0], cubics[k, 1] = left, right - left - bend - twist
        cubics[k, 2], cubics[k, 3] = bend, twist
    return cubics


@kernel
def interpolate(cubics: Floats, origin: float, step: float, points: Floats) -> Floats:
    """A piecewise cubic with (K, 4) coefficients. Points outside take those of the end cells."""
    values, inverse, last = np.empty(len(points)), 1 / step, len(cubics) - 1.0
    for i in range(len(points)):
        position = min(max((points[i] - origin) * inverse, 0.0), last)
        k = np.uint32(position)
        u = position - k
        values[i] = cubics[k, 0] + u * (cubics[k, 1] + u * (cubics[k, 2] + u * cubics[k, 3]))
    return values


@kernel
def cross_bars(
    means: Floats,
    weights: Floats,
    nodes: Floats,
    log_likelihoods: Floats,
    next_means: Floats,
    variances: Floats,
    bits: NDArray[np.uint64],
    uniforms: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Take N particles over n bars, in place. Before bar t, particle i is N(means[i], variances[t]).

    The tables are (n, K), and ``bits`` is (n, N / 4). Returns each bar's predicted masses on the nodes, its
    log evidence and its effective size. The last two are NaN once the weights overflow or vanish.
    """
    (bars, size), particles = log_likelihoods.shape, len(means)
    predicted, log_evidence, effective = np.zeros((bars, size)), np.full(bars, np.nan), np.full(bars, np.nan)
    logs = np.empty(size)
    for t in range(bars):
        masses = blurred_masses(means, weights, variances[t], nodes)
        for k in range(size):
            predicted[t, k], logs[k] = masses[k], log(masses[k])
        guide = fit_guide(nodes, log_likelihoods[t], logs)
        expected = _look_ahead(means, weights, variances[t], guide)
        if not math.isfinite(expected):
            break
        before, parents = 1 / np.dot(weights, weights), means
        if before < RESAMPLE_BELOW * particles:
            ancestors, parents = systematic(weights, uniforms[t]), np.empty(particles)
            for i in range(particles):
                parents[i], weights[i] = means[np.uint64(ancestors[i])], 1 / particles
        corrections = normals_from_bits(bits[t])
        _draw(parents, variances[t], guide, nodes, log_likelihoods[t], next_means[t], corrections, means)
        offset = log_likelihoods[t, min(max(int((guide[0] - nodes[0]) / (nodes[1] - nodes[0])), 0), size - 1)]
        for i in range(particles):
            weights[i] *= exp(corrections[i] - offset)
        total = expected + offset + _normalise(weights)
        if not math.isfinite(total):
            break
        log_evidence[t], effective[t] = total, min(before, 1 / np.dot(weights, weights))
    return predicted, log_evidence, effective


@kernel
def _look_ahead(means: Floats, weights: Floats, variance: float, guide: Guide) -> float:
    """Weigh by the guide's expectation under each particle, and return the logarithm of its mean."""
    centre, gradient, curvature = guide
    kept, typical = 1 / (1 + curvature * variance), np.dot(means, weights) - centre
    offset = kept * _parabola(typical, gradient, curvature)
    for i in range(len(means)):
        weights[i] *= exp(kept * _parabola(means[i] - centre, gradient, curvature) - offset)
    return offset + 0.5 * (math.log(kept) + kept * variance * gradient**2) + _normalise(weights)


@kernel
def _draw(
    parents: Floats,
    variance: float,
    guide: Guide,
    nodes: Floats,
    log_likelihood: Floats,
    next_mean: Floats,
    normals: Floats,
    means: Floats,
) -> None:
    """Draw each state from its guided law. ``normals`` become the log corrections, and ``means`` the next."""
    centre, gradient, curvature = guide
    kept = 1 / (1 + curvature * variance)
    shift, sd = centre + kept * (variance * gradient - centre), math.sqrt(kept * variance)
    # The guide is a parabola, so it can be taken off the table without loss.
    rest = np.empty(len(nodes))
    for j in range(len(nodes)):
        rest[j] = log_likelihood[j] - _parabola(nodes[j] - centre, gradient, curvature)
    cubics = cubics_through(rest, -math.inf)
    origin, inverse, last = nodes[0], (len(nodes) - 1) / (nodes[-1] - nodes[0]), len(nodes) - 2.0
    for i in range(len(parents)):
        means[i] = min(max((kept * parents[i] + shift + sd * normals[i] - origin) * inverse, 0.0), last)
    for i in range(len(parents)):
        k = np.uint32(means[i])
        u = means[i] - k
        normals[i] = cubics[k, 0] + u * (cubics[k, 1] + u * (cubics[k, 2] + u * cubics[k, 3]))
        means[i] = next_mean[k] + u * (next_mean[k + np.uint32(1)] - next_mean[k])


@inline
def _parabola(u: float, gradient: float, curvature: float) -> float:
    return u * (gradient - 0.5 * curvature * u)


@kernel
def _normalise(weights: Floats) -> float:
    """Scale to a sum of 1, and return the logarithm of the sum."""
    total = np.dot(weights, np.ones(len(weights)))
    inverse = 1 / total
    for i in range(len(weights)):
        weights[i] *= inverse
    return log(total)
