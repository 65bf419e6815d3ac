"""The part of a model that a Kalman filter on a proxy can estimate."""

from typing import Any

import numpy as np

from estimators.core.errors import InputError
from estimators.models.dynamics import Autoregression
from estimators.models.observations import BrownianBar
from estimators.models.stochastic_volatility import StochasticVolatility


def reduced(model: StochasticVolatility) -> tuple[StochasticVolatility, tuple[str, ...]]:
    """``model`` without a free rho or delta, observing only the proxy's source, and remarks that say so."""
    if type(model.dynamics) is not Autoregression or type(model.observation) is not BrownianBar:
        raise InputError("method 'qmle' needs the built-in dynamics and observations; 'mle' fits your own")
    names = {parameter.name for parameter in model.parameters}
    remarks = []
    if "rho" in model.fixed:
        remarks.append("qmle cannot use leverage, so the fixed rho does not enter the estimates or the path")
    elif "rho" in names:
        remarks.append("qmle cannot use leverage, so rho is left out; method 'mle' estimates it")
    if "delta" in names and "delta" not in model.fixed:
        remarks.append(
            "qmle cannot estimate censoring, so delta is left out and sparse trading biases sigma down; "
            "giving trades corrects for it"
        )
    changes: dict[str, Any] = {
        "observe": "close" if model.observation.name == "close" else "range",
        "leverage": "rho" in model.fixed,
        "discrete": "delta" in model.fixed,
        "dynamics": None,
    }
    if model.options["observe"] != "close" and model.observation.name == "close":
        del changes["observe"]  # so that the model still notes why it has closes alone
    return model._with_options(**changes), tuple(remarks)


def mean_return(model: StochasticVolatility) -> tuple[dict[str, float], float]:
    """A free drift as the mean return per bar, and its variance. The proxy says nothing about it."""
    if all(parameter.name != "mu" for parameter in model.free):
        return {}, 0.0
    seen = model.moves[np.isfinite(model.moves.close)]
    if len(seen) < 2:
        raise InputError("the drift cannot be estimated without opens and closes")
    mu = seen.close.sum() / seen.length.sum()
    return {"mu": float(mu)}, float(np.sum((seen.close - mu * seen.length) ** 2) / seen.length.sum() ** 2)
