"""The parameters of the adaptive law of a position's returns, by penalised maximum likelihood."""

import numpy as np

from estimators.components.adaptive import Tracked, track_returns
from estimators.core.arrays import Floats, Params
from estimators.core.errors import ConvergenceWarning, warn
from estimators.core.parameters import Parameter
from estimators.methods.one_asset.penalised import penalised_mode

_UNUSED = {"fast": 0.0, "slow": 0.0}  # a position has no factors of its own
# Each with the sd of its penalty. A position may be long or short, so unlike one market it has no usual
# drift or skew, and its tails vary more.
_PENALTIES = {
    Parameter("scale", 0.0): 0.3,
    Parameter("drift", 0.0): 0.02,
    Parameter("skew", 0.0): 0.1,
    Parameter("tail", 0.5, lower=0, upper=1.4): 0.4,
    Parameter("quick_gain", 0.008): 0.008,
    Parameter("slow_gain", 0.0025, lower=0): 0.6,
}


def learn_law(returns: Floats, log_sd: Floats, known: int) -> Tracked:
    """Each return's law given the earlier ones, at the parameters that suit the first ``known``."""

    def up_to(stop: int, values: Params) -> Tracked:
        return track_returns(returns[:stop], log_sd[:stop], np.zeros((stop, 2)), {**_UNUSED, **values})

    mode = penalised_mode(lambda values: up_to(known, values).logliks, _PENALTIES, {}, 100)
    if not mode.converged:
        warn("the law of the position's returns has not converged", ConvergenceWarning, stacklevel=2)
    return up_to(len(returns), mode.values)
