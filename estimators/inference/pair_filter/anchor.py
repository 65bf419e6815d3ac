"""Now and then, put the cloud of parameters back on their posterior.

With 18 of them the shrinkage kernel drifts far sooner than in the one-asset filter, and for the same reason.
At bar counts that grow geometrically the cloud is given the mode and the curvature of the posterior, whose
likelihood comes from the normal filter over the bars so far.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from estimators.arrays import Floats, Params
from estimators.inference.pair_filter.normal_filter import NormalFilter
from estimators.inference.particle.checkpoint import Checkpoint
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.shrinkage import moments, transport
from estimators.models.parameters import Parameter
from fokkerplanck.compiled import run_in_chunks

ANCHORED_AFTER = frozenset(int(50 * 1.2**k) for k in range(100))

_STEP = 1e-5
_ITERATIONS = 25
_GAIN = 0.1
_BARS_PER_THREAD = 500
_WIDE = 0.25


def anchored(
    likelihood: NormalFilter, held: Params, cloud: Cloud, checkpoint: Checkpoint, prior: Floats
) -> tuple[Cloud, float]:
    """The cloud moved to the posterior, and by how many sds its mean was off; NaN if no mode was found."""
    mean = moments(cloud)[0]
    splines = [CubicSpline(*table[:, np.isfinite(table[1])], bc_type="natural") for table in prior]
    with np.errstate(all="ignore"):  # a trial step may go too far, and the search will step back
        found = _mode(_Posterior(likelihood.logliks, held, checkpoint.axes, splines), mean)
    if found is None:
        return cloud, math.nan
    mode, covariance = found[0], np.linalg.inv(found[1]).astype(float)
    distance = float(np.max(np.abs(mode - mean) / np.sqrt(np.diag(covariance))))
    return transport(cloud, mode, covariance, checkpoint.rng), distance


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

    def walled(self, point: Floats, bars: Floats, information: Floats) -> Floats:
        """The information, raised along any axis on which the posterior ends well short of two sds.

        Near omega = 0 it is flat in ln(omega) and then falls away, which no curvature at the mode shows.
        """
        height, sds = bars.sum() + self.prior(point).sum(), np.diag(information) ** -0.5
        for i in np.flatnonzero(sds > _WIDE):
            while sds[i] > _WIDE:
                probe = point + 2 * sds[i] * (np.arange(len(point)) == i)
                if self.bars(probe).sum() + self.prior(probe).sum() > height - 3:
                    break
                sds[i] *= 0.8
        return information + np.diag(sds**-2 - np.diag(information))


def _mode(posterior: _Posterior, point: Floats) -> tuple[Floats, Floats] | None:
    """The mode and the information there, by the scoring steps of Berndt, Hall, Hall and Hausman."""
    bars = posterior.bars(point)
    for _ in range(_ITERATIONS):
        slope, information = posterior.slope_and_information(point, bars)
        if not np.isfinite(information).all():
            return None
        step, height = np.linalg.solve(information, slope), bars.sum() + posterior.prior(point).sum()
        if (gain := slope @ step / 2) < _GAIN:
            return point + step, posterior.walled(point, bars, information)
        for size in 0.5 ** np.arange(10) / max(np.abs(step).max(), 1):
            trial = posterior.bars(point + size * step)
            if trial.sum() + posterior.prior(point + size * step).sum() > height + 0.2 * size * gain:
                point, bars = point + size * step, trial
                break
        else:
            break
    # Within about one sd of the mode is still better than where the cloud had drifted to.
    return (point, posterior.walled(point, bars, information)) if gain < 10 * _GAIN else None
