"""The two priors that are not independent of the others. Each is normal around 0, with a varying sd."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.core.arrays import Params

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_WILDEST_LEVEL = 40.0  # a particle beyond it is dropped at the first bar


def tied_sd(model: StochasticVolatility, name: str, params: Params) -> Any:
    """Of alpha when its intercept is standard normal, or of a drift, which has the units of sigma."""
    if name == "alpha":
        return 1 / (1 - params["phi"])
    with np.errstate(invalid="ignore"):
        level = model.dynamics.initial(params)[0]
    return np.exp(np.clip(np.nan_to_num(level), -_WILDEST_LEVEL, _WILDEST_LEVEL))


def tied_logpdf(model: StochasticVolatility, names: tuple[str, ...], params: Params) -> float:
    """The log density of these parameters given the others, up to a constant."""
    sds = {name: tied_sd(model, name, params) for name in names}
    return float(sum(-0.5 * (params[name] / sd) ** 2 - np.log(sd) for name, sd in sds.items()))
