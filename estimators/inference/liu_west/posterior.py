"""The exact posterior of the parameters, on the real line where the particles carry them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.inference.exact import likelihood_of, refine
from estimators.inference.liu_west.tied import tied_logpdf
from estimators.inference.maximise import maximise
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import moments
from estimators.inference.quadrature import OutOfReach

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

# Turns a standard deviation of the cloud into what `maximise` takes for a large change.
_LARGE_CHANGE = 30.0
_NUDGE = 1e-6


@dataclass(frozen=True)
class StoredPrior:
    """The prior as plain data."""

    table: Floats
    """From `tabulate_prior`, for the parameters that are independent under the prior."""
    tied: tuple[str, ...]
    """The others, as in `tied_logpdf`."""


def laplace(
    model: StochasticVolatility, cloud: Cloud, axes: tuple[Parameter, ...], prior: StoredPrior
) -> tuple[Floats, Floats, Floats] | None:
    """The exact posterior's mode and covariance, and how many sds each mean of the cloud lies from it."""
    mean, covariance = moments(cloud)
    scales = _LARGE_CHANGE * np.maximum(np.sqrt(np.diag(covariance)), 1e-9)
    unbounded = [
        Parameter(a.name, start, scale=scale) for a, start, scale in zip(axes, mean, scales, strict=True)
    ]
    information = np.linalg.pinv(covariance / np.outer(scales, scales), hermitian=True).astype(np.float64)
    try:
        found = maximise(
            ExactPosterior(model, axes, prior, mean),
            unbounded,
            information=information,
            tolerance=0.01,
            max_iterations=40,
        )
    except InputError:
        return None
    mode, spread = np.array(list(found.values.values())), found.covariance.to_numpy()
    if found.problems or not np.isfinite(spread).all():
        return None
    return mode, spread, np.abs(mode - mean) / np.sqrt(np.diag(spread))


class ExactPosterior:
    """The log posterior over the real line, as an `Objective`."""

    def __init__(
        self, model: StochasticVolatility, axes: tuple[Parameter, ...], prior: StoredPrior, near: Floats
    ) -> None:
        self._model, self._axes, self._likelihood = model, axes, likelihood_of(model)
        self._priors = [CubicSpline(*table[:, np.isfinite(table[1])]) for table in prior.table]
        self._tied = prior.tied
        self._level = max(refine(self._likelihood, self._params(near), 0.1)[0] - 1, 0)

    def __call__(self, point: dict[str, float]) -> tuple[float, Floats]:
        reals = np.array(list(point.values()))
        try:
            params = self._params(reals)
            value, gradient = (
                self._likelihood.loglik(params, self._level),
                self._likelihood.gradient(params, self._level),
            )
        except (OutOfReach, InputError):  # a trial step went too far, and the search will step back
            return -math.inf, np.zeros(len(reals))
        terms = [
            (prior(x), prior(x, 1), axis.log_slope(x))
            for prior, axis, x in zip(self._priors, self._axes, reals, strict=True)
        ]
        log_priors, slopes, log_stretches = np.transpose(terms)
        tied, *nudged = (
            tied_logpdf(self._model, self._tied, self._params(at))
            for at in (reals, *(reals + _NUDGE * np.eye(len(reals))))
        )
        slopes += (np.array(nudged) - tied) / _NUDGE
        return value + log_priors.sum() + tied, gradient * np.exp(log_stretches) + slopes

    def log_joint(self, reals: Floats) -> float:
        """The log density of the bars and these parameters together, with all its constants."""
        try:
            params = self._params(reals)
            loglik = self._likelihood.loglik(params, self._level)
        except (OutOfReach, InputError):
            return -math.inf
        log_prior = sum(prior(x) for prior, x in zip(self._priors, reals, strict=True)) - self._log_mass
        return float(loglik + log_prior + tied_logpdf(self._model, self._tied, params))

    @cached_property
    def _log_mass(self) -> float:
        """What the tables and `tied_logpdf` hold beyond normalised densities. A tied table is flat."""
        total = len(self._tied) * math.log(2 * math.pi) / 2
        for axis, prior in zip(self._axes, self._priors, strict=True):
            logs = prior(prior.x)
            mass = 1.0 if axis.name in self._tied else trapezoid(np.exp(logs - logs.max()), prior.x)
            total += logs.max() + math.log(mass)
        return total

    def _params(self, reals: Floats) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return self._model.complete(
                {a.name: a.from_real(x) for a, x in zip(self._axes, reals, strict=True)}
            )
