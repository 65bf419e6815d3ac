"""The parameters that the density itself depends on, estimated from earlier bars only.

Were they carried by the particles, each would need its own density. They are nearly independent of the other
parameters: a delta shows in the bars' shapes, a drift is a mean, and epps compares closes with extremes.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from estimators.core.arrays import Floats, Params
from estimators.inference.shortfall import shortfall_from_shapes
from estimators.models.bivariate_volatility import EPPS, BivariateVolatility
from estimators.models.dynamics import surprise
from estimators.models.pair_observation import OBSERVATION_NAMES, PairMoves

PLUGGED_IN = OBSERVATION_NAMES

# How opens and extremes are recorded changes over the years, so delta follows the latest bars.
_SHAPE_WINDOW = 500
_FEWEST_SHAPES = 20
_FIRST_DELTA = 0.05
# The drift starts as if this many bars had shown none.
_BARS_WITHOUT_DRIFT = 250
_EPPS_WINDOW = 1000
# Of what the closes say about their correlation; the states take up the rest. Measured in simulation.
_SHARE_LEFT = 0.25


def is_due(bar: int) -> bool:
    return bar % (100 if bar > 200 else 25) == 0


def estimates(
    model: BivariateVolatility, bar: int, votes: Sequence[Floats]
) -> dict[str, tuple[float, float]]:
    """Each free one's value and variance, from the bars before position ``bar`` and their `epps_vote`."""
    free, found = {parameter.name for parameter in model.free}, {}
    for number, moves in enumerate(model.moves[:bar].assets, 1):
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
    """The posterior mean and variance of an epps that is either 0 or normal, with even chances.

    The effect only weakens a correlation. Votes below 0 come from jumps in rho, and count as none.
    """
    total = max(total, 0.0)
    variance = 1 / (information + EPPS.scale**-2)
    mean = total * variance
    chance = float(expit(total * mean / 2 + math.log(math.sqrt(variance) / EPPS.scale)))
    return chance * mean, chance * (variance + (1 - chance) * mean**2)


def epps_vote(moves: PairMoves, quantities: Floats, weights: Floats, params: Params) -> Floats:
    """One bar's Newton estimate of epps times its information, and that information.

    With the paths' correlation held, epps stretches the logit of the closes' alone. So its score is that of a
    normal density, averaged over the particles' sigma1, sigma2 and rho after the bar.
    """
    a, b = moves.assets
    if not (moves.together[0] and np.isfinite(a.high - a.low + b.high - b.low)[0]):
        return np.zeros(2)
    x, y = (surprise(own, params[f"mu{i + 1}"]) / quantities[i] for i, own in enumerate(moves.assets))
    rho = quantities[2]
    stretch, rest = np.arctanh(rho), (1 - rho) * (1 + rho)
    score = weights @ (stretch * (rho + (x - rho * y) * (y - rho * x) / rest))
    information = _SHARE_LEFT * (weights @ (stretch**2 * (2 - rest)))
    return np.array([information * params["epps"] + score, information])
