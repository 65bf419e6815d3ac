"""The exact posterior of the parameters, in the unconstrained form in which particles carry them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params, Values
from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.core.parameters import Parameter, constrained
from estimators.filters.exact import exact_filter, refine
from estimators.numerics.liu_west import Checkpoint, Moments, moments
from estimators.numerics.maximise import maximise
from estimators.numerics.particles import Cloud
from estimators.numerics.quadrature import OutOfReach
from fokkerplanck.compiled import one_blas_thread

# Turns a standard deviation of the cloud into what `maximise` takes for a large change.
_LARGE_CHANGE = 30.0
_NUDGE = 1e-6  # for the gradient of the tied priors

_WILDEST_LEVEL = 40.0  # a particle beyond it is dropped at the first bar
_FREEDOM = 6  # of the importance sampler, whose tails must be heavier than the posterior's
_BATCH, _MOST_BATCHES = 64, 16  # each draw costs a pass over the bars
_AIMED_ERROR, _LARGEST_ERROR = 0.1, 0.5  # in a log marginal likelihood, where a difference of 1 is slight


@dataclass(frozen=True)
class StoredPrior:
    """The prior as plain data."""

    table: Floats
    """From `tabulate_prior`, for the parameters that are independent under the prior."""
    tied: tuple[str, ...]
    """The others, as in `tied_logpdf`."""


def laplace(
    space: StateSpace, cloud: Cloud, axes: tuple[Parameter, ...], prior: StoredPrior
) -> Moments | None:
    """The exact posterior's mode and covariance, by a search from the cloud. None if there is no mode."""
    mean, covariance = moments(cloud)
    scales = _LARGE_CHANGE * np.maximum(np.sqrt(np.diag(covariance)), 1e-9)
    unbounded = [Parameter(axis.name, mean[i], scale=scales[i]) for i, axis in enumerate(axes)]
    information = np.linalg.pinv(covariance / np.outer(scales, scales), hermitian=True).astype(np.float64)
    try:
        posterior = ExactPosterior(space, axes, prior, mean)
        found = maximise(posterior, unbounded, information=information, tolerance=0.01, max_iterations=40)
    except InputError:
        return None
    mode, spread = np.array(list(found.values.values())), found.covariance.to_numpy()
    if found.problems or not np.isfinite(spread).all():
        return None
    return mode, spread


class ExactPosterior:
    """The log posterior of the unconstrained parameters, as an `Objective`."""

    def __init__(
        self, space: StateSpace, axes: tuple[Parameter, ...], prior: StoredPrior, near: Floats
    ) -> None:
        self._space, self._axes, self._likelihood = space, axes, exact_filter(space)
        self._priors = [CubicSpline(*table[:, np.isfinite(table[1])]) for table in prior.table]
        self._tied = prior.tied
        self._level = max(refine(self._likelihood, self._params(near), 0.1)[0] - 1, 0)

    def __call__(self, point: dict[str, float]) -> tuple[float, Floats]:
        unconstrained = np.array(list(point.values()))
        try:
            params = self._params(unconstrained)
            value = self._likelihood.loglik(params, self._level)
            gradient = self._likelihood.gradient(params, self._level)
        except (OutOfReach, InputError):  # a trial step went too far, and the search will step back
            return -math.inf, np.zeros(len(unconstrained))
        terms = [
            (prior(x), prior(x, 1), axis.log_slope(x))
            for prior, axis, x in zip(self._priors, self._axes, unconstrained, strict=True)
        ]
        log_priors, prior_gradient, log_stretches = np.transpose(terms)
        tied, *nearby = (
            tied_logpdf(self._space, self._tied, self._params(at))
            for at in (unconstrained, *(unconstrained + _NUDGE * np.eye(len(unconstrained))))
        )
        prior_gradient += (np.array(nearby) - tied) / _NUDGE
        return value + log_priors.sum() + tied, gradient * np.exp(log_stretches) + prior_gradient

    def log_joint(self, unconstrained: Floats) -> float:
        """The log density of the bars and these parameters together, with all its constants."""
        try:
            params = self._params(unconstrained)
            loglik = self._likelihood.loglik(params, self._level)
        except (OutOfReach, InputError):
            return -math.inf
        log_prior = sum(prior(x) for prior, x in zip(self._priors, unconstrained, strict=True))
        return float(loglik + log_prior - self._log_mass + tied_logpdf(self._space, self._tied, params))

    @cached_property
    def _log_mass(self) -> float:
        """What the tables and `tied_logpdf` hold beyond normalised densities. A tied table is flat."""
        total = len(self._tied) * math.log(2 * math.pi) / 2
        for axis, prior in zip(self._axes, self._priors, strict=True):
            logs = prior(prior.x)
            mass = 1.0 if axis.name in self._tied else trapezoid(np.exp(logs - logs.max()), prior.x)
            total += logs.max() + math.log(mass)
        return total

    def _params(self, unconstrained: Floats) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return self._space.complete(constrained(self._axes, unconstrained))


def tied_sd(space: StateSpace, name: str, params: Params) -> Values:
    """The sd of a prior that depends on other parameters: of alpha by its intercept, or of a drift."""
    if name == "alpha":
        return 1 / (1 - params["phi"])
    with np.errstate(invalid="ignore"):
        level = space.dynamics.initial(params)[0]
    return np.exp(np.clip(np.nan_to_num(level), -_WILDEST_LEVEL, _WILDEST_LEVEL))


def tied_logpdf(space: StateSpace, names: tuple[str, ...], params: Params) -> float:
    """The log density of these parameters given the others, up to a constant."""
    sds = {name: tied_sd(space, name, params) for name in names}
    return float(sum(-0.5 * (params[name] / sd) ** 2 - np.log(sd) for name, sd in sds.items()))


def log_marginal_likelihood(space: StateSpace, saved: dict[str, Any]) -> float:
    """By importance sampling around the mode, or around the ``saved`` cloud if there is none.

    The particles' own estimate drifts with their parameters, and can be 10 units off after a few hundred
    bars. These draws never change.
    """
    checkpoint, prior = Checkpoint.from_data(saved), StoredPrior(**saved["prior"])
    with one_blas_thread():
        found = laplace(space, checkpoint.cloud, checkpoint.axes, prior)
        centre, covariance = found or moments(checkpoint.cloud)
        value, error = _sample(ExactPosterior(space, checkpoint.axes, prior, centre), centre, covariance)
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
