"""How the volatility moves from bar to bar."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.data import Moves
from estimators.models.rough import rough_autoregression, rough_log_sigma

PERSISTENCE_SEARCH = (-0.9999, 0.9999)

PARTNERS = {"phi": "phi2", "tau": "tau2", "phi2": "phi", "tau2": "tau"}
"""The name that each parameter takes when two AR(1) factors swap roles."""


class Dynamics(ABC):
    """The law of one state, h = ln(sigma): h(t+1) is normal given h(t) and bar t.

    Subclass it to fit your own dynamics. The methods must broadcast as NumPy does, over states, bars and
    parameter values. A standard deviation of zero throughout makes the model observation-driven, as GARCH is.
    """

    stationary = False
    """Whether `initial` is also the long-run law of h, which lets a grid be narrower."""

    @abstractmethod
    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """The parameters, with starting values that suit these bars."""

    @abstractmethod
    def initial(self, params: Params) -> tuple[Any, Any]:
        """The mean and the standard deviation of h at the first bar."""

    @abstractmethod
    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Any, Any]:
        """The mean and the standard deviation of h at the next bar. A missing ``moves.close`` is NaN."""


@dataclass(frozen=True)
class Autoregression(Dynamics):
    """h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t)).

    Here e(t) = (close(t) - mu) exp(-h(t)), and z(t) is standard normal. Over a bar of length l the
    persistence is phi^l, and the innovation grows so that the long-run variance stays tau^2 / (1 - phi^2).
    """

    leverage: bool = True
    stationary = True

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        *persistent, rho = autoregression_parameters(*rough_autoregression(rough_log_sigma(moves)))
        return (*persistent, rho) if self.leverage else tuple(persistent)

    def initial(self, params: Params) -> tuple[Any, Any]:
        return params["alpha"], long_run_sd(params["phi"], params["tau"])

    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Any, Any]:
        phi, tau = over_length(params["phi"], params["tau"], moves.length)
        mean = params["alpha"] + phi * (h - params["alpha"])
        if not self.leverage:
            return mean, tau
        news, rho = surprise(moves, params["mu"]), params["rho"]
        if (missing := np.isnan(news)).any():
            news, rho = np.where(missing, 0.0, news), np.where(missing, 0.0, rho)
        return mean + (tau * rho * news) * np.exp(-h), tau * np.sqrt(1 - rho**2)


def autoregression_parameters(alpha: float, phi: float, tau: float) -> tuple[Parameter, ...]:
    """alpha, phi, tau and rho, with these starting values."""
    leverage = "leverage: correlation of a return with the next shock"
    return (
        Parameter("alpha", alpha, meaning="long-run mean of ln(sigma)"),
        Parameter("phi", phi, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence per bar"),
        Parameter("tau", tau, lower=0, search=(1e-4, 5), meaning="sd of a shock to ln(sigma)"),
        Parameter("rho", 0.0, lower=-1, upper=1, search=(-0.99, 0.99), meaning=leverage),
    )


def surprise(moves: Moves, mu: Any) -> Floats:
    """The return less its drift, scaled to a bar of length 1: its standard deviation is sigma."""
    return (moves.close - mu * moves.length) / np.sqrt(moves.length)


def long_run_sd(phi: Any, tau: Any) -> Any:
    """Of an AR(1) with this persistence and this innovation sd."""
    return tau / np.sqrt(1 - phi**2)


def over_length(phi: Any, tau: Any, length: Floats) -> tuple[Any, Any]:
    """The persistence and the innovation sd of an AR(1) over a bar of the given length."""
    if np.all(length == 1):
        return phi, tau
    decay = np.sign(phi) * np.abs(phi) ** length
    return decay, tau * np.sqrt((1 - decay**2) / (1 - phi**2))
