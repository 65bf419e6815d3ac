"""Now and then, put the cloud of parameters back on the exact posterior.

The shrinkage kernel keeps only a mean and a covariance, and what it loses is never regained: after 5,000 real
bars the cloud can lie 5 standard deviations from the posterior, and be too narrow. But the likelihood of the
bars so far can be had exactly. At bar counts that grow geometrically, so that the work stays linear in the
number of bars, the cloud is given the posterior's mode and curvature as its mean and covariance. So it
is after a crash, which may leave too few particles to carry even those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import CubicSpline

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.inference.exact import likelihood_of, refine
from estimators.inference.liu_west.tied import tied_logpdf
from estimators.inference.maximise import maximise
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import moments, redraw, transport
from estimators.inference.quadrature import OutOfReach
from estimators.models.parameters import Parameter

if TYPE_CHECKING:
    from estimators.inference.particle.checkpoint import Checkpoint
    from estimators.models.stochastic_volatility import StochasticVolatility

ANCHORED_AFTER = frozenset(int(200 * 1.2**k) for k in range(100))
"""Before the first of these, a posterior is too far from normal, and the kernel has lost little."""

THIN_SHARE = 0.01
"""An effective size under this share of the particles calls for a rescue."""

# Turns a standard deviation of the cloud into what `maximise` takes for a large change.
_LARGE_CHANGE = 30.0
_GROWTH_BETWEEN_RESCUES = 1.03
_NUDGE = 1e-6
_FARTHEST = 3.0  # the skew of a short series' posterior accounts for up to 2


@dataclass(frozen=True)
class Anchor:
    """What anchoring needs to know, as plain data."""

    table: Floats
    """From `tabulate_prior`, for the parameters that are independent under the prior."""
    tied: tuple[str, ...]
    """The others, as in `tied_logpdf`."""
    rescued: int = 0
    """How many bars had been seen at the last rescue."""

    def must_rescue(self, bars: int, effective_share: float) -> bool:
        """Whether the last of ``bars`` left too thin a cloud. Rescues are spaced, to keep the work linear."""
        earliest = max(min(ANCHORED_AFTER), _GROWTH_BETWEEN_RESCUES * self.rescued)
        return effective_share < THIN_SHARE and bars >= earliest


def anchored(
    model: StochasticVolatility, cloud: Cloud, checkpoint: Checkpoint, anchor: Anchor, afresh: bool = False
) -> tuple[Cloud, float]:
    """The cloud moved to the posterior given all the bars of ``model``, and how many sds its mean was off.

    With ``afresh`` the parameters are drawn anew, and not merely shifted and stretched.
    If no mode is found, the cloud is left as it was and the distance is NaN.
    """
    found = _laplace(model, cloud, checkpoint.axes, anchor)
    if found is None:
        return cloud, math.nan
    mode, spread, distances = found
    return (redraw if afresh else transport)(cloud, mode, spread, checkpoint.rng), float(distances.max())


def strayed(model: StochasticVolatility, checkpoint: Checkpoint, anchor: Anchor) -> tuple[str, ...]:
    """A line if a series too short to be anchored has left the cloud far from the exact posterior."""
    if len(model.bars) > min(ANCHORED_AFTER):
        return ()
    found = _laplace(model, checkpoint.cloud, checkpoint.axes, anchor)
    if found is None or found[2].max() < _FARTHEST:
        return ()
    name, distance = checkpoint.axes[found[2].argmax()].name, found[2].max()
    return (
        f"the particles put {name} {distance:.1f} standard deviations from the mode of the exact posterior; "
        "use more particles, or method='mcmc'",
    )


def _laplace(
    model: StochasticVolatility, cloud: Cloud, axes: tuple[Parameter, ...], anchor: Anchor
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
            _Posterior(model, axes, anchor, mean),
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


class _Posterior:
    """The log posterior over the real line, as an `Objective`."""

    def __init__(
        self, model: StochasticVolatility, axes: tuple[Parameter, ...], anchor: Anchor, near: Floats
    ) -> None:
        self._model, self._axes, self._likelihood = model, axes, likelihood_of(model)
        self._priors = [CubicSpline(*table[:, np.isfinite(table[1])]) for table in anchor.table]
        self._tied = anchor.tied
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

    def _params(self, reals: Floats) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return self._model.complete(
                {a.name: a.from_real(x) for a, x in zip(self._axes, reals, strict=True)}
            )
