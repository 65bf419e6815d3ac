"""Draws of the volatility factors, with the laws that `StochasticVolatility` states."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

import fokkerplanck as fp
from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, checked_values
from estimators.data import Moves
from estimators.models.dynamics import Dynamics, over_length

_OPTIONAL = (
    Parameter("mu", 0.0),
    Parameter("delta", 0.0, lower=0, closed=True),
    Parameter("omega", 0.0, lower=0, closed=True),
    Parameter("phi2", 0.0, lower=-1, upper=1),
    Parameter("tau2", 0.0, lower=0, closed=True),
)


def complete_params(params: Mapping[str, float], dynamics: Dynamics | None) -> dict[str, float]:
    """``params`` checked, with 0 for each optional one that is left out. No dynamics means constant sigma."""
    own = (Parameter("sigma", 1.0, lower=0),) if dynamics is None else dynamics.parameters(_typical_moves())
    optional = _OPTIONAL[:2] if dynamics is None else _OPTIONAL
    values = checked_values(params, own + optional)
    if missing := [p.name for p in own if p.name not in values and p.name != "rho"]:
        raise InputError(f"no value was given for {', '.join(missing)}; for a constant volatility give sigma")
    if "phi2" in values and "tau2" not in values:
        raise InputError("no value was given for tau2, without which phi2 has no effect")
    if values.get("omega") and values.get("tau2"):
        raise InputError("the second factor is either white noise (omega) or an AR(1) (phi2, tau2), not both")
    return {"rho": 0.0} | {parameter.name: 0.0 for parameter in _OPTIONAL} | values


def _typical_moves() -> Moves:
    """Bars from which a `Dynamics` can name its parameters."""
    return Moves(*fp.sample_ochl(0.01, size=100, seed=0), np.ones(100), np.zeros(100))


def second_factor(params: Mapping[str, float], lengths: Floats, rng: np.random.Generator) -> Floats:
    """g for each bar: white noise, a stationary AR(1), or zero."""
    shocks = rng.standard_normal(len(lengths))
    if params["tau2"]:
        return autoregression(params["phi2"], params["tau2"], shocks, lengths)
    return params["omega"] * shocks


def persistent_factor(
    params: Mapping[str, float], returns: Floats, lengths: Floats, timing: str, rng: np.random.Generator
) -> Floats:
    """h for each bar, given the standardised ``returns`` that its shocks are correlated with."""
    shocks, rho = rng.standard_normal(len(lengths)), params["rho"]
    tied = returns[:-1] if timing == "next-day" else returns[1:]
    shocks[1:] = rho * tied + np.sqrt(1 - rho**2) * shocks[1:]
    if timing == "same-day":  # the first return is tied to the last of the shocks that make up h(1)
        first = rho * np.sqrt(1 - params["phi"] ** 2)
        shocks[0] = first * returns[0] + np.sqrt(1 - first**2) * shocks[0]
    return params["alpha"] + autoregression(params["phi"], params["tau"], shocks, lengths)


def autoregression(phi: float, tau: float, shocks: Floats, lengths: Floats) -> Floats:
    """An AR(1) of mean 0. The first of the unit ``shocks`` draws its start from the long-run law."""
    decay, size = over_length(phi, tau, lengths[:-1])
    steps = zip(np.broadcast_to(decay, len(shocks) - 1).tolist(), (size * shocks[1:]).tolist(), strict=True)
    start = float(shocks[0] * tau / np.sqrt(1 - phi**2))
    return np.array(list(accumulate(steps, lambda state, step: step[0] * state + step[1], initial=start)))
