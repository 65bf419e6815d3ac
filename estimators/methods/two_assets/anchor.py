"""The posterior to which the cloud of two assets is anchored, and the parameters that it does not carry.

With 18 parameters the shrinkage kernel drifts far sooner than for one asset. The likelihood here comes from
the Gaussian filter over the bars so far.

The density itself depends on the deltas, the drifts and epps, so a particle that carried them would need a
density of its own. They are nearly independent of the others, and are plugged in from earlier bars: a delta
shows in the bars' shapes, a drift is a mean, and epps compares closes with extremes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import expit, ndtri

from estimators.components.moments import shortfall_from_shapes, surprise
from estimators.components.pair_observation import PairMoves
from estimators.components.pair_space import PairStateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter, constrained
from estimators.filters.pair_gaussian import PairGaussianFilter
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
_USUAL_EPPS, _EPPS_SD = 0.25, 0.12  # across real pairs of daily bars that have the effect
_EPPS_WINDOW = 1000  # it changes with the market's speed, but a bar says little of it
# Of what the closes say about their correlation; the states take up the rest. Measured in simulation.
_SHARE_LEFT = 0.25
_CLOSES_PART = 0.55  # the regression of the closes' score on the whole bar's: 0.48 to 0.63 in simulation


def is_due(stages: Sequence[int], joint_start: int) -> bool:
    """Whether to anchor now, given the stages that each bar so far took, and where both series begin."""
    if (count := len(stages)) <= FIRST_ANCHOR or count in _SCHEDULE:
        return count in _SCHEDULE
    if count - joint_start in _EARLY:  # the correlation's parameters have only begun to learn
        return True
    # Each anchoring reads all the bars, so a run of surprises gets only one.
    return stages[-1] >= _SURPRISE > max(stages[-2 - count // 20 : -1])


def posterior_moments(
    likelihood: PairGaussianFilter,
    constants: Params,
    axes: tuple[Parameter, ...],
    prior: Floats,
    near: Floats,
) -> Moments | None:
    """By the scoring steps of Berndt, Hall, Hall and Hausman from ``near``. None if they find no mode."""
    splines = [CubicSpline(*table[:, np.isfinite(table[1])], bc_type="natural") for table in prior]
    posterior = _PairPosterior(likelihood.logliks, constants, axes, splines)
    with np.errstate(all="ignore"):  # a trial step may go too far, and the search will step back
        if (start := posterior.expand(near)) is None:
            return None
        mode, gain = newton(start, posterior.expand, _GAIN, _ITERATIONS, _SUFFICIENT, least_curvature=0.0)
        # Within about one sd of the mode is still better than where the cloud had drifted to.
        if not gain < 10 * _GAIN:
            return None
        centre, information = posterior.unskewed(mode.point, mode.information)
    return centre, np.linalg.inv(information).astype(float)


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


def plug_in_estimates(
    space: PairStateSpace, bar: int, votes: Sequence[Floats]
) -> dict[str, tuple[float, float]]:
    """Each free one's value and variance, from the bars before position ``bar`` and their `epps_vote`."""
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
    if "epps" in free:
        total, information = np.reshape(votes[max(bar - _EPPS_WINDOW, 0) : bar], (-1, 2)).sum(axis=0)
        found["epps"] = _none_or_some(float(total), float(information))
    return found


def _none_or_some(total: float, information: float) -> tuple[float, float]:
    """The posterior mean and variance of an epps that is either 0 or near its usual size, with even chances.

    The effect only weakens a correlation. Votes below 0 come from jumps in rho, and count as none.
    """
    total, pull = max(total, 0.0), _USUAL_EPPS / _EPPS_SD**2
    variance = 1 / (information + _EPPS_SD**-2)
    mean = (total + pull) * variance
    log_odds = ((total + pull) * mean - pull * _USUAL_EPPS) / 2 + math.log(math.sqrt(variance) / _EPPS_SD)
    chance = float(expit(log_odds))
    return chance * mean, chance * (variance + (1 - chance) * mean**2)


def epps_vote(moves: PairMoves, values: Floats, weights: Floats, params: Params, pull: float) -> Floats:
    """One bar's Newton estimate of epps times its information, and that information.

    With the paths' correlation fixed, epps stretches the logit of the closes' alone. So its score is that of
    a normal density, averaged over the particles' sigma1, sigma2 and rho after the bar.

    ``pull`` is the whole bar's score in ln(z). An error in the state shows in both scores, so its part is
    taken out. Otherwise the estimate would overshoot and swing, since the state follows a new epps slowly.
    """
    a, b = moves.assets
    if not (moves.together[0] and np.isfinite(a.high - a.low + b.high - b.low)[0]):
        return np.zeros(2)
    x, y = (surprise(own, params[f"mu{i + 1}"]) / values[i] for i, own in enumerate(moves.assets))
    rho = values[2]
    stretch, rest = np.arctanh(rho), (1 - rho) * (1 + rho)
    score = weights @ (stretch * (rho + (x - rho * y) * (y - rho * x) / rest))
    information = _SHARE_LEFT * (weights @ (stretch**2 * (2 - rest)))
    return np.array([information * params["epps"] + score - _CLOSES_PART * pull, information])
