"""Signs, after a fit, that the bars are not what the model takes them for."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from estimators.components.gaps import log_sizes
from estimators.components.moments import surprise
from estimators.components.seasons import season_size
from estimators.components.space import StateSpace, is_built_in
from estimators.core.arrays import Params
from estimators.data.frequency import is_intraday

DOUBT = "check the bars: "
"""It begins each remark that casts doubt on the data."""

_AT_LIMIT = 0.9  # no market's leverage comes near this
_FARTHEST_RATIO = 1.5  # of sigma to the sd of the returns; thin trading alone stays within it
_FEWEST_RETURNS = 100  # so that chance does not reach that ratio
_OBVIOUS_SEASON = 0.1  # an sd in ln(sigma), which costs about 0.01 in the log score
_SEESAW = -0.3  # a lag-1 autocorrelation of the errors in ln(sigma); three sds, with the fewest returns
_ALTERNATE = "long and short bars alternate, as with Sunday stubs, mixed bar lengths or two tickers in one"


def doubtful_dynamics(params: pd.Series, free: Collection[str], persistence: str, leverage: str) -> list[str]:
    """Remarks on the parameters of these names."""
    remarks = []
    if persistence in free and params[persistence] < 0:
        remarks.append(
            f"{persistence} is negative, which no market's volatility shows: either it hardly moves, or "
            + _ALTERNATE
        )
    if leverage in free and abs(params[leverage]) > _AT_LIMIT:
        remarks.append(
            f"{leverage} is near its limit: either the bars are too few to show it, or they overlap, are out "
            "of order, alternate in length, or hold prices that were adjusted in different ways"
        )
    return [DOUBT + remark for remark in remarks]


def doubtful_paths(space: StateSpace, params: Params, volatility: pd.DataFrame) -> list[str]:
    """Remarks on how the fitted sigmas compare with the returns, and with the calendar."""
    remarks, returns = [], surprise(space.moves, params.get("mu", 0.0)) / volatility["smoothed"].to_numpy()
    if is_built_in(space.observation) and len(returns := returns[np.isfinite(returns)]) >= _FEWEST_RETURNS:
        ratio = math.sqrt(np.mean(returns**2))
        if ratio < 1 / _FARTHEST_RATIO:
            remarks.append(
                f"the returns are only {ratio:.2f} times what sigma implies: the highs and lows may be of "
                "longer bars, of bid and ask, or unadjusted, the opens may be copies of the closes, or the "
                "market may hardly trade"
            )
        elif ratio > _FARTHEST_RATIO:
            remarks.append(
                f"the returns are {ratio:.2f} times what sigma implies: the highs and lows may miss part of "
                "each bar, or a parameter may be fixed at the wrong value"
            )
    errors = log_sizes(space.moves) - np.log(volatility["predicted"].to_numpy())
    seen = errors[np.isfinite(errors)] - np.nanmean(errors)
    if len(seen) >= _FEWEST_RETURNS and seen[1:] @ seen[:-1] < _SEESAW * seen @ seen:
        remarks.append(
            f"a wide bar tends to follow a narrow one, which the model cannot explain: {_ALTERNATE}"
        )
    remarks = [DOUBT + remark for remark in remarks]
    if not space.offsets and (size := season_size(space.index, errors)) > _OBVIOUS_SEASON:
        cycle = "time of day" if is_intraday(space.index) else "weekday"
        remarks.append(
            f"the residuals have a season: the volatility varies by {size:.0%} with the {cycle}; "
            "--auto, or auto_model, allows for it"
        )
    return remarks
