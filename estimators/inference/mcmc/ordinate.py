"""The posterior density at one point, which turns the likelihood there into the marginal likelihood.

By Bayes's rule, p(bars) = p(bars | point) p(point) / p(point | bars), as in Chib's method.
"""

import math

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.diagnostics import standard_error

_FRESH_POINTS = 4
_FEWEST_STATES = 48


def log_ordinate(chains: Chains, point: Floats, sweeps: int) -> tuple[float, float]:
    """ln(p(point | bars) / p(point)) and its Monte Carlo error, from further sweeps of the chains.

    The density given the latent state is averaged over that state. The inverse of its normalising constant
    has an unbiased estimate: one over the mean importance weight of the chain's point and some fresh ones.
    """
    repeated, logs = np.tile(point, (len(chains.points), 1)), []
    for _ in range(max(sweeps, 8, _FEWEST_STATES // len(repeated))):
        chains.sweep()
        weights = [chains.height - chains.proposal.logpdf(chains.points)]
        weights += [chains.fresh_log_weights() for _ in range(_FRESH_POINTS)]
        constant = np.logaddexp.reduce(weights) - math.log(len(weights))
        logs.append(chains.height_at(repeated, np.zeros(len(repeated))) - constant)
    peak = np.max(logs)
    ratios = np.exp(np.transpose(logs) - peak)
    return float(peak + np.log(ratios.mean())), standard_error(ratios) / float(ratios.mean())
