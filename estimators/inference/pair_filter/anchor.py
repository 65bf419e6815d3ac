"""Now and then, put the cloud of parameters back on their posterior.

With 18 of them the shrinkage kernel drifts far sooner than in the one-asset filter, and for the same reason.
At bar counts that grow geometrically, and after a surprising bar, the cloud is given the mode and the
curvature of the posterior, whose likelihood comes from the normal filter over the bars so far.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import ndtri

from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.inference.pair_filter.normal_filter import NormalFilter
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import moments, transport
from fokkerplanck.compiled import run_in_chunks

FIRST_ANCHOR = 10
_EARLY = frozenset([FIRST_ANCHOR, 17, 30, *(int(50 * 1.2**k) for k in range(20))])
# A parameter that the bars hardly show drifts by its sd in a few hundred bars, however many came before.
_SCHEDULE = _EARLY | {int(max(_EARLY) * 1.07**k) for k in range(200)}
_SURPRISE = 4  # stages

_STEP = 1e-5
_ITERATIONS = 25
_GAIN = 0.1
_BARS_PER_THREAD = 500
_WIDE = 0.25
_PROBES = np.array([-6, -2.5, -1.2, 0, 1.2, 2.5, 6])  # in sds
_FINE = np.linspace(-6, 6, 241)


def is_due(stages: Sequence[int], joint_start: int) -> bool:
    """Whether to anchor now, given the stages that each bar so far took, and where both series begin."""
    if (count := len(stages)) <= FIRST_ANCHOR or count in _SCHEDULE:
        return count in _SCHEDULE
    if count - joint_start in _EARLY:  # the correlation's parameters have only begun to learn
        return True
    # Each anchoring reads all the bars, so a run of surprises gets only one.
    return stages[-1] >= _SURPRISE > max(stages[-2 - count // 20 : -1])


def anchored(
    likelihood: NormalFilter, held: Params, cloud: Cloud, checkpoint: Checkpoint, prior: Floats
) -> tuple[Cloud, float]:
    """The cloud moved to the posterior, and by how many sds its mean was off; NaN if no mode was found."""
    mean = moments(cloud)[0]
    splines = [CubicSpline(*table[:, np.isfinite(table[1])], bc_type="natural") for table in prior]
    with np.errstate(all="ignore"):  # a trial step may go too far, and the search will step back
        posterior = _Posterior(likelihood.logliks, held, checkpoint.axes, splines)
        if (found := _mode(posterior, mean)) is None:
            return cloud, math.nan
        centre, information = posterior.unskewed(*found)
    covariance = np.linalg.inv(information).astype(float)
    distance = float(np.max(np.abs(centre - mean) / np.sqrt(np.diag(covariance))))
    return transport(cloud, centre, covariance, checkpoint.rng), distance


@dataclass(frozen=True)
class _Posterior:
    """The log posterior over the real line."""

    logliks: Callable[[Params], Floats]
    held: Params
    axes: tuple[Parameter, ...]
    priors: list[CubicSpline]

    def bars(self, point: Floats) -> Floats:
        return self.logliks(
            {**self.held, **{a.name: a.from_real(x) for a, x in zip(self.axes, point, strict=True)}}
        )

    def prior(self, point: Floats, derivative: int = 0) -> Floats:
        return np.array([law(x, derivative, False) for law, x in zip(self.priors, point, strict=True)])

    def slope_and_information(self, point: Floats, centre: Floats) -> tuple[Floats, Floats]:
        """The information is the outer product of the bars' scores, which needs no second differences."""
        scores = np.empty((len(point), len(centre)))

        def score(start: int, stop: int) -> None:
            for i in range(start, stop):
                with np.errstate(all="ignore"):
                    scores[i] = (self.bars(point + _STEP * (np.arange(len(point)) == i)) - centre) / _STEP

        run_in_chunks(score, len(point), chunk=1 if len(centre) > _BARS_PER_THREAD else len(point))
        # Where a log prior is straight, its spread still bounds the posterior's.
        least = np.array([(10 / np.ptp(law.x)) ** 2 for law in self.priors])
        information = scores @ scores.T + np.diag(np.maximum(-self.prior(point, 2), least))
        return scores.sum(axis=1) + self.prior(point, 1), information

    def unskewed(self, mode: Floats, information: Floats) -> tuple[Floats, Floats]:
        """A centre and an information that give each wide axis its median and its nearer 5% point.

        Near omega = 0 the posterior is flat in ln(omega) and then falls away, which no curvature shows.
        """
        centre, sds, stretches = mode.copy(), np.diag(information) ** -0.5, np.ones(len(mode))
        peak = self.bars(mode).sum()
        for i in np.flatnonzero(sds > _WIDE):
            axis = sds[i] * (np.arange(len(mode)) == i)
            gains = [self.bars(mode + step * axis).sum() - peak if step else 0.0 for step in _PROBES]
            # NaN is beyond the model's reach or the prior's table, where there is no mass to speak of.
            logs = PchipInterpolator(_PROBES, np.fmax(gains, -100))(_FINE)
            logs += self.priors[i](mode[i] + sds[i] * _FINE, extrapolate=False)
            mass = cumulative_trapezoid(np.nan_to_num(np.exp(logs - np.nanmax(logs))), _FINE, initial=0)
            lower, median, upper = np.interp([0.05, 0.5, 0.95], mass / mass[-1], _FINE)
            centre[i] += median * sds[i]
            stretches[i] = min(median - lower, upper - median) / ndtri(0.95)
        return centre, information / np.outer(stretches, stretches)


def _mode(posterior: _Posterior, point: Floats) -> tuple[Floats, Floats] | None:
    """The mode and the information there, by the scoring steps of Berndt, Hall, Hall and Hausman."""
    bars = posterior.bars(point)
    for _ in range(_ITERATIONS):
        slope, information = posterior.slope_and_information(point, bars)
        if not np.isfinite(information).all():
            return None
        step, height = np.linalg.solve(information, slope), bars.sum() + posterior.prior(point).sum()
        if (gain := slope @ step / 2) < _GAIN:
            return point + step, information
        for size in 0.5 ** np.arange(10) / max(np.abs(step).max(), 1):
            trial = posterior.bars(point + size * step)
            if trial.sum() + posterior.prior(point + size * step).sum() > height + 0.2 * size * gain:
                point, bars = point + size * step, trial
                break
        else:
            break
    # Within about one sd of the mode is still better than where the cloud had drifted to.
    return (point, information) if gain < 10 * _GAIN else None
