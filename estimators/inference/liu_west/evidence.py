"""The marginal likelihood, by importance sampling on the exact posterior.

The particles' own estimate drifts with their parameters, and can be 10 units off after a few hundred bars.
"""

import math

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from estimators.core.arrays import Floats
from estimators.core.errors import ConvergenceWarning, warn
from estimators.inference.liu_west.posterior import ExactPosterior, StoredPrior, laplace
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.shrinkage import moments
from estimators.results.particle import ParticleFit
from fokkerplanck.compiled import one_blas_thread

_FREEDOM = 6
_BATCH, _MOST_BATCHES = 64, 16
_AIMED_ERROR, _LARGEST_ERROR = 0.1, 0.5


def log_marginal_likelihood(fit: ParticleFit) -> float:
    """From a Student law around the mode, or around the cloud if there is none. Its draws never change."""
    checkpoint, prior = Checkpoint.from_data(fit._checkpoint), StoredPrior(**fit._checkpoint["prior"])
    with one_blas_thread():
        found = laplace(fit.model, checkpoint.cloud, checkpoint.axes, prior)
        centre, covariance = moments(checkpoint.cloud) if found is None else found[:2]
        value, error = _sample(ExactPosterior(fit.model, checkpoint.axes, prior, centre), centre, covariance)
    if not error <= _LARGEST_ERROR:
        message = "the posterior is too far from normal for a reliable marginal likelihood; use method='mcmc'"
        warn(message, ConvergenceWarning, stacklevel=4)
    return value


def _sample(posterior: ExactPosterior, centre: Floats, covariance: Floats) -> tuple[float, float]:
    """The log of the mean weight, and its Monte Carlo error."""
    law, rng = stats.multivariate_t(np.zeros(len(centre)), df=_FREEDOM), np.random.default_rng(0)
    variances, axes = np.linalg.eigh(covariance)
    if not variances[0] > 0:  # a cloud that has collapsed
        return math.nan, math.inf
    root, logs = axes * np.sqrt(variances), np.empty(0)
    for _ in range(_MOST_BATCHES):
        scores = law.rvs(_BATCH, rng).reshape(_BATCH, -1)
        joint = np.array([posterior.log_joint(centre + root @ score) for score in scores])
        logs = np.append(logs, joint - law.logpdf(scores) + np.log(variances).sum() / 2)
        value = float(logsumexp(logs) - math.log(len(logs)))
        if (error := stats.sem(np.exp(logs - value))) < _AIMED_ERROR:
            break
    return value, error
