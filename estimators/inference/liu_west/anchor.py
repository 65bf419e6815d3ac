"""Now and then, put the cloud of parameters back on the exact posterior.

The shrinkage kernel keeps only a mean and a covariance, and what it loses is never regained: after 5,000 real
bars the cloud can lie 5 standard deviations from the posterior, and be too narrow. But the likelihood of the
bars so far can be had exactly. At bar counts that grow geometrically, so that the work stays linear in the
number of bars, the cloud is given the posterior's mode and curvature as its mean and covariance.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import CubicSpline

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.inference.exact import likelihood_of, refine
from estimators.inference.grid.lattice import OutOfReach
from estimators.inference.maximise import maximise
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import moments, transport
from estimators.inference.priors import Prior
from estimators.models.parameters import Parameter

if TYPE_CHECKING:
    from estimators.inference.particle.checkpoint import Checkpoint
    from estimators.models.stochastic_volatility import StochasticVolatility

ANCHORED_AFTER = frozenset(int(200 * 1.2**k) for k in range(100))
"""Before the first of these, a posterior is too far from normal, and the kernel has lost little."""

_PRIOR_NODES = np.linspace(-10, 10, 401)
# Turns a standard deviation of the cloud into what `maximise` takes for a large change.
_LARGE_CHANGE = 30.0


def tabulate_prior(prior: Prior, axes: tuple[Parameter, ...], reals: Floats) -> Floats:
    """(d, 2, K): nodes along each axis and the log prior at them, so that a result holds only plain data."""
    middles = np.median(reals, axis=1)
    centre = {axis.name: axis.from_real(middle) for axis, middle in zip(axes, middles, strict=True)}
    tables = []
    for axis, middle, spread in zip(axes, middles, reals.std(axis=1), strict=True):
        nodes = middle + spread * _PRIOR_NODES
        with np.errstate(all="ignore"):
            tables.append(
                (nodes, prior.logpdf(centre | {axis.name: axis.from_real(nodes)}) + axis.log_slope(nodes))
            )
    return np.reshape(tables, (len(axes), 2, len(_PRIOR_NODES)))


def anchored(
    model: StochasticVolatility, cloud: Cloud, checkpoint: Checkpoint, prior: Floats
) -> tuple[Cloud, float]:
    """The cloud moved to the posterior given all the bars of ``model``, and how many sds its mean was off.

    If no mode is found, the cloud is left as it was and the distance is NaN.
    """
    mean, covariance = moments(cloud)
    scales = _LARGE_CHANGE * np.maximum(np.sqrt(np.diag(covariance)), 1e-9)
    axes = checkpoint.axes
    unbounded = [
        Parameter(a.name, start, scale=scale) for a, start, scale in zip(axes, mean, scales, strict=True)
    ]
    information = np.linalg.pinv(covariance / np.outer(scales, scales), hermitian=True).astype(np.float64)
    try:
        found = maximise(
            _Posterior(model, axes, prior, mean),
            unbounded,
            information=information,
            tolerance=0.01,
            max_iterations=40,
        )
    except InputError:
        return cloud, math.nan
    mode, spread = np.array(list(found.values.values())), found.covariance.to_numpy()
    if found.problems or not np.isfinite(spread).all():
        return cloud, math.nan
    distance = float(np.max(np.abs(mode - mean) / np.sqrt(np.diag(spread))))
    return transport(cloud, mode, spread, checkpoint.rng), distance


class _Posterior:
    """The log posterior over the real line, as an `Objective`."""

    def __init__(
        self, model: StochasticVolatility, axes: tuple[Parameter, ...], prior: Floats, near: Floats
    ) -> None:
        self._model, self._axes, self._likelihood = model, axes, likelihood_of(model)
        self._priors = [CubicSpline(*table[:, np.isfinite(table[1])]) for table in prior]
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
        return value + log_priors.sum(), gradient * np.exp(log_stretches) + slopes

    def _params(self, reals: Floats) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return self._model.complete(
                {a.name: a.from_real(x) for a, x in zip(self._axes, reals, strict=True)}
            )
