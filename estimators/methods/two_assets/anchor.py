"""The posterior to which the cloud of two assets is anchored, and the parameters that it does not carry.

With 18 parameters the shrinkage kernel drifts far sooner than for one asset. The likelihood here comes from
the Gaussian filter over the bars so far.

The density itself depends on the deltas, the drifts and epps, so a particle that carried them would need a
density of its own. They are plugged in from earlier bars. A delta shows in the bars' shapes, and a drift is a
mean. But epps sets the scale of z, so it is estimated with the cloud's parameters.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import ndtri

from estimators.components.moments import shortfall_from_shapes
from estimators.components.pair_space import EPPS, PairStateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter, constrained
from estimators.filters.pair_gaussian import EppsResponse, PairGaussianFilter
from estimators.numerics.liu_west import Moments
from estimators.numerics.newton import Quadratic, newton
from fokkerplanck.compiled import run_in_chunks

FIRST_ANCHOR = 10  # bars; until then the cloud is still close to the prior
_EARLY = frozenset([FIRST_ANCHOR, 17, 30, *(int(50 * 1.2**k) for k in range(20))])
# A parameter that the bars hardly show drifts by its sd in a few hundred bars, however many came before.
_SCHEDULE = _EARLY | {int(max(_EARLY) * 1.07**k) for k in range(200)}
_SURPRISE = 4  # a bar that needs so many stages has disturbed the cloud enough to anchor it again
_STEP = 1e-5  # for one-sided differences of each bar's log density
_GAIN, _ITERATIONS = 0.1, 25  # a gain of 0.1 is under half an sd from the mode
_SUFFICIENT = 0.2  # of a step's promise, since outer products can misjudge the curvature
_BARS_PER_THREAD = 500  # a short pass is not worth the start of a thread
_WIDE = 0.25  # an axis with a smaller sd is close enough to normal
_PROBES = np.array([-6, -2.5, -1.2, 0, 1.2, 2.5, 6])  # in sds
_FINE = np.linspace(-6, 6, 241)

# How opens and extremes are recorded changes over the years, so delta follows the latest bars.
_SHAPE_WINDOW = 500
_FEWEST_SHAPES, _FIRST_DELTA = 20, 0.05  # until there are enough bars, the delta of about 140 trades
# The drift starts as if this many bars had shown none.
_BARS_WITHOUT_DRIFT = 250
USUAL_EPPS = 0.2, 0.2**2  # its mean and variance across real pairs of daily bars
_EPPS_NODES = np.linspace(-3, 3, 61)  # of its log prior
_EPPS_PRIOR = np.array([_EPPS_NODES, -((_EPPS_NODES - USUAL_EPPS[0]) ** 2) / (2 * USUAL_EPPS[1])])
EPPS_WINDOW = 1000  # it changes with the market's speed, but a bar says little of it


def is_due(stages: Sequence[int], joint_start: int) -> bool:
    """Whether to anchor now, given the stages that each bar so far took, and where both series begin."""
    if (count := len(stages)) <= FIRST_ANCHOR or count in _SCHEDULE:
        return count in _SCHEDULE
    if count - joint_start in _EARLY:  # the correlation's parameters have only begun to learn
        return True
    # Each anchoring reads all the bars, so a run of surprises gets only one.
    return stages[-1] >= _SURPRISE > max(stages[-2 - count // 20 : -1])


def posterior_moments(
    logliks: Callable[[Params], Floats],
    constants: Params,
    axes: tuple[Parameter, ...],
    prior: Iterable[Floats],
    near: Floats,
) -> Moments | None:
    """By the scoring steps of Berndt, Hall, Hall and Hausman from ``near``. None if they find no mode."""
    splines = [CubicSpline(*table[:, np.isfinite(table[1])], bc_type="natural") for table in prior]
    posterior = _PairPosterior(logliks, constants, axes, splines)
    with np.errstate(all="ignore"):  # a trial step may go too far, and the search will step back
        if (start := posterior.expand(near)) is None:
            return None
        mode, gain = newton(start, posterior.expand, _GAIN, _ITERATIONS, _SUFFICIENT, least_curvature=0.0)
        # Within about one sd of the mode is still better than where the cloud had drifted to.
        if not gain < 10 * _GAIN:
            return None
        centre, information = posterior.unskewed(mode.point, mode.information)
    return centre, np.linalg.inv(information).astype(float)


class JointPosterior(NamedTuple):
    epps: tuple[float, float]
    """Its estimate and its variance."""
    others: Moments
    """Of the cloud's parameters, given that estimate."""
    rows: Floats
    """The surrogates at that estimate."""


def posterior_with_epps(
    engine: PairGaussianFilter,
    without_copula: Floats,
    constants: Params,
    axes: tuple[Parameter, ...],
    prior: Iterable[Floats],
    near: Floats,
) -> JointPosterior | None:
    """As `posterior_moments`, with the epps of the latest bars free too. ``constants`` has its present value.

    Those bars are the rows of ``without_copula``, as `EppsResponse` takes it. Their surrogates follow epps,
    or else each change in its estimate would pass for a move of z.
    """
    old, recent = slice(-len(without_copula)), slice(-len(without_copula), None)
    response = EppsResponse(engine.dynamics, engine.moves[recent], engine.rows[recent], constants)

    @lru_cache(2)  # a search moves one parameter at a time, and comes back
    def rows_at(epps: float) -> Floats:
        return np.vstack([engine.rows[old], response.at(epps, without_copula)])

    def logliks(params: Params) -> Floats:
        return replace(engine, rows=rows_at(float(params["epps"]))).logliks(params)

    wider = (*axes, replace(EPPS, scale=1.0)), [*prior, _EPPS_PRIOR], np.append(near, constants["epps"])
    if (found := posterior_moments(logliks, constants, *wider)) is None:
        return None
    (*centre, mode), covariance = found
    epps = max(float(mode), 0.0)  # the effect only weakens a correlation, but a leap in rho can mimic less
    slopes = covariance[:-1, -1] / covariance[-1, -1]
    others = centre + slopes * (epps - mode), covariance[:-1, :-1] - np.outer(slopes, covariance[-1, :-1])
    return JointPosterior((epps, float(covariance[-1, -1])), others, rows_at(epps))


def epps_of_votes(votes: Floats) -> tuple[float, float]:
    """From what the first release kept of each bar: its estimate times its information, and that."""
    total, information = votes[-EPPS_WINDOW:].sum(axis=0) + np.array([USUAL_EPPS[0], 1]) / USUAL_EPPS[1]
    return max(total / information, 0.0), 1 / information


@dataclass(frozen=True)
class _PairPosterior:
    """The log posterior of the unconstrained parameters."""

    logliks: Callable[[Params], Floats]
    constants: Params
    axes: tuple[Parameter, ...]
    priors: list[CubicSpline]

    def bars(self, point: Floats) -> Floats:
        return self.logliks({**self.constants, **constrained(self.axes, point)})

    def prior(self, point: Floats, derivative: int = 0) -> Floats:
        return np.array([law(x, derivative, False) for law, x in zip(self.priors, point, strict=True)])

    def expand(self, point: Floats, least_value: float = -math.inf) -> Quadratic | None:
        """The information is the outer product of the bars' scores, which needs no second differences."""
        centre = self.bars(point)
        if not (value := centre.sum() + self.prior(point).sum()) > least_value:
            return None
        scores = np.empty((len(point), len(centre)))

        def score(start: int, stop: int) -> None:
            for i in range(start, stop):
                with np.errstate(all="ignore"):
                    scores[i] = (self.bars(point + _STEP * (np.arange(len(point)) == i)) - centre) / _STEP

        run_in_chunks(score, len(point), chunk=1 if len(centre) > _BARS_PER_THREAD else len(point))
        # Where a log prior is straight, its spread still bounds the posterior's.
        least = np.array([(10 / np.ptp(law.x)) ** 2 for law in self.priors])
        information = scores @ scores.T + np.diag(np.maximum(-self.prior(point, 2), least))
        found = Quadratic(point, value, scores.sum(axis=1) + self.prior(point, 1), information, scores.T)
        return found if np.isfinite(information).all() else None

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


def plug_ins_are_due(bar: int) -> bool:
    return bar % (100 if bar > 200 else 25) == 0


def plug_in_estimates(space: PairStateSpace, bar: int) -> dict[str, tuple[float, float]]:
    """The value and the variance of each free delta and drift, from the bars before position ``bar``."""
    free, found = space.free_names, {}
    for number, moves in enumerate(space.moves[:bar].assets, 1):
        seen = moves[np.isfinite(moves.close)]
        if (name := f"delta{number}") in free:
            whole = seen[seen.high > seen.low][-_SHAPE_WINDOW:]
            shape = shortfall_from_shapes(whole) if len(whole) >= _FEWEST_SHAPES else None
            delta, variance = shape or (_FIRST_DELTA, _FIRST_DELTA**2)
            # What half a tie would imply: at 0 the next tie would be impossible.
            found[name] = max(delta, 0.15 / max(len(whole), _FEWEST_SHAPES)), variance
        if (name := f"mu{number}") in free:
            time = seen.length.sum() + _BARS_WITHOUT_DRIFT
            found[name] = float(seen.close.sum() / time), float(seen.close @ seen.close / time**2)
    return found
