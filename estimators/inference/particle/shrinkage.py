"""The kernel of Liu and West, which gives copied particles new parameters without spreading the cloud."""

import math
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.draws import paired_normals
from estimators.inference.particle.weights import Weights, systematic

_SINGULAR = 1e-12


def rejuvenate(cloud: Cloud, discount: float, rng: np.random.Generator) -> Cloud:
    """Move each parameter vector to N(a x + (1 - a) mean, (1 - a^2) V), V being the cloud's covariance.

    Per bar a = (3 discount - 1) / (2 discount). The move waits until resampling has made copies, and then
    stands for all the bars since the last one. The states follow along their regression on the parameters:
    otherwise each move would weaken the correlation through which the bars inform the parameters.
    """
    count, particles = cloud.reals.shape
    if count == 0 or not cloud.has_copies:
        return cloud
    kept = ((3 * discount - 1) / (2 * discount)) ** cloud.bars_unmoved
    weights = cloud.weights.values
    centred = cloud.reals - (cloud.reals @ weights)[:, None]
    weighted = centred * weights
    root, whitener = _root_and_whitener(weighted @ centred.T)
    slopes = (cloud.states @ weighted.T) @ whitener.T @ whitener
    change = np.matmul(math.sqrt(1 - kept**2) * root, paired_normals(rng, count, particles), out=weighted)
    centred *= 1 - kept
    change -= centred
    return Cloud(cloud.states + slopes @ change, np.add(cloud.reals, change, out=centred), cloud.weights)


def moments(cloud: Cloud) -> tuple[Floats, Floats]:
    """The mean, (d,), and the covariance, (d, d), of the parameters on the real line."""
    mean = cloud.reals @ cloud.weights.values
    centred = cloud.reals - mean[:, None]
    return mean, (centred * cloud.weights.values) @ centred.T


def transport(cloud: Cloud, mean: Floats, covariance: Floats, rng: np.random.Generator) -> Cloud:
    """Shift and stretch the parameters to the given moments. Collapsed directions are drawn afresh."""
    old_mean, old_covariance = moments(cloud)
    old_root, whitener = _root_and_whitener(old_covariance)
    collapsed = np.eye(len(mean)) - whitener @ old_root
    white = whitener @ (cloud.reals - old_mean[:, None]) + collapsed @ paired_normals(rng, *cloud.reals.shape)
    return replace(cloud, reals=mean[:, None] + _root_and_whitener(covariance)[0] @ white)


def redraw(cloud: Cloud, mean: Floats, covariance: Floats, rng: np.random.Generator) -> Cloud:
    """Resample the states, and give them new parameters from a normal law with these moments."""
    count, particles = cloud.reals.shape
    states = cloud.states.take(systematic(cloud.weights.values, rng.random()), axis=1)
    reals = mean[:, None] + _root_and_whitener(covariance)[0] @ paired_normals(rng, count, particles)
    return Cloud(states, reals, Weights.equal(particles))


def _root_and_whitener(covariance: Floats) -> tuple[Floats, Floats]:
    """A square root and its pseudo-inverse, whatever the units, and even if the cloud has collapsed."""
    spreads = np.sqrt(np.diag(covariance))
    spreads[spreads == 0] = 1.0
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    axes, sds = axes[:, variances > _SINGULAR], np.sqrt(variances[variances > _SINGULAR])
    return spreads[:, None] * ((axes * sds) @ axes.T), (axes / sds) @ axes.T / spreads
