"""The deltas and the drifts, which the density itself depends on, estimated from earlier bars only.

Were they carried by the particles, each would need its own density. They are nearly independent of the other
parameters: a delta shows in the bars' shapes, and a drift is a mean.
"""

import numpy as np

from estimators.inference.shortfall import shortfall_from_shapes
from estimators.models.bivariate_volatility import BivariateVolatility

PLUGGED_IN = ("delta1", "delta2", "mu1", "mu2")

# How opens and extremes are recorded changes over the years, so delta follows the latest bars.
_SHAPE_WINDOW = 500
_FEWEST_SHAPES = 20
_FIRST_DELTA = 0.05
# The drift starts as if this many bars had shown none.
_BARS_WITHOUT_DRIFT = 250


def is_due(bar: int) -> bool:
    return bar % 100 == 0 or bar in (25, 50)


def estimates(model: BivariateVolatility, bar: int) -> dict[str, tuple[float, float]]:
    """Each free one's value and variance, from the bars before position ``bar``."""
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
    return found
