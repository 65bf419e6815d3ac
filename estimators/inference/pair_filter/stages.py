"""Cross a surprising bar in stages: weigh by a share of its likelihood, spread the cloud out, and repeat."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr

from estimators.core.arrays import Floats
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import rejuvenate
from estimators.inference.particle.weights import Weights, systematic

_LEAST_SHARE_KEPT = 0.4
_STAGE_DISCOUNT = 0.625  # keeps 0.7 of each particle's distance from the mean
_SCORES = np.arange(-2.0, 3.0)


def bearable_share(weights: Weights, log_lookahead: Floats) -> float:
    """How much of a lookahead, 1 or a power of 0.7, the cloud can take at once and stay diverse."""
    share, least = 1.0, _LEAST_SHARE_KEPT * weights.effective_size
    while weights.times(share * log_lookahead)[0].effective_size < least and share > 1e-6:
        share *= 0.7
    return share


def part_way(cloud: Cloud, log_factors: Floats, rng: np.random.Generator) -> tuple[Cloud, float]:
    """Weigh, resample, and spread the copies out again, states and parameters together.

    The kernel acts on normal scores. On the values themselves a few stages would make each law normal, and
    give ln(omega) an upper tail as long as its lower one. Also returns the log of the factors' mean.
    """
    weights, log_mean = cloud.weights.times(log_factors)
    both = np.vstack([cloud.states, cloud.reals]).take(systematic(weights.values, rng.random()), axis=1)
    quantiles = np.quantile(both, ndtr(_SCORES), axis=1).T
    varied = np.flatnonzero((np.diff(quantiles) > 0).all(axis=1))
    for row in varied:
        both[row] = make_interp_spline(quantiles[row], _SCORES, k=1)(both[row])
    copies = Cloud(both[:0], both, Weights.equal(both.shape[1]), bars_unmoved=1, has_copies=True)
    spread = rejuvenate(copies, _STAGE_DISCOUNT, rng)
    for row in varied:
        spread.reals[row] = make_interp_spline(_SCORES, quantiles[row], k=1)(spread.reals[row])
    return replace(spread, states=spread.reals[:3], reals=spread.reals[3:]), log_mean
