"""The plain filter's whole loop, compiled, for a state whose likelihood and next mean are tabulated."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from estimators.inference.liu_west.kernels import Guide, blurred_masses, cubics_through, fit_guide
from estimators.inference.particle.cloud import RESAMPLE_BELOW
from estimators.inference.particle.draws import normals_from_bits
from estimators.inference.particle.weights import systematic
from fokkerplanck.compiled import exp, inline, kernel, log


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
    centre, slope, curvature = guide
    kept, typical = 1 / (1 + curvature * variance), np.dot(means, weights) - centre
    offset = kept * _parabola(typical, slope, curvature)
    for i in range(len(means)):
        weights[i] *= exp(kept * _parabola(means[i] - centre, slope, curvature) - offset)
    return offset + 0.5 * (math.log(kept) + kept * variance * slope**2) + _normalise(weights)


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
    centre, slope, curvature = guide
    kept = 1 / (1 + curvature * variance)
    shift, sd = centre + kept * (variance * slope - centre), math.sqrt(kept * variance)
    # The guide is a parabola, so it can be taken off the table without loss.
    rest = np.empty(len(nodes))
    for j in range(len(nodes)):
        rest[j] = log_likelihood[j] - _parabola(nodes[j] - centre, slope, curvature)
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
def _parabola(u: float, slope: float, curvature: float) -> float:
    return u * (slope - 0.5 * curvature * u)


@kernel
def _normalise(weights: Floats) -> float:
    """Scale to a sum of 1, and return the logarithm of the sum."""
    total = np.dot(weights, np.ones(len(weights)))
    inverse = 1 / total
    for i in range(len(weights)):
        weights[i] *= inverse
    return log(total)
