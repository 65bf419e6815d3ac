"""How the volatility moves from bar to bar."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import Floats, Params
from estimators.data import Moves
from estimators.models.parameters import Parameter
from estimators.models.rough import rough_autoregression, rough_log_sigma

PERSISTENCE_SEARCH = (-0.9999, 0.9999)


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
        alpha, phi, tau = rough_autoregression(rough_log_sigma(moves))
        persistent = (
            Parameter("alpha", alpha, meaning="long-run mean of ln(sigma)"),
            Parameter(
                "phi", phi, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence per bar"
            ),
            Parameter("tau", tau, lower=0, search=(1e-4, 5), meaning="sd of a shock to ln(sigma)"),
        )
        meaning = "leverage: correlation of a return with the next shock"
        rho = Parameter("rho", 0.0, lower=-1, upper=1, search=(-0.99, 0.99), meaning=meaning)
        return (*persistent, rho) if self.leverage else persistent

    def initial(self, params: Params) -> tuple[Any, Any]:
        return params["alpha"], params["tau"] / np.sqrt(1 - params["phi"] ** 2)

    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Any, Any]:
        phi, tau = over_length(params["phi"], params["tau"], moves.length)
        mean = params["alpha"] + phi * (h - params["alpha"])
        if not self.leverage:
            return mean, tau
        surprise = (moves.close - params["mu"] * moves.length) / np.sqrt(moves.length)
        rho = params["rho"]
        if (missing := np.isnan(surprise)).any():
            surprise, rho = np.where(missing, 0.0, surprise), np.where(missing, 0.0, rho)
        return mean + (tau * rho * surprise) * np.exp(-h), tau * np.sqrt(1 - rho**2)


def over_length(phi: Any, tau: Any, length: Floats) -> tuple[Any, Any]:
    """The persistence and the innovation sd of an AR(1) over a bar of the given length."""
    if np.all(length == 1):
        return phi, tau
    decay = np.sign(phi) * np.abs(phi) ** length
    return decay, tau * np.sqrt((1 - decay**2) / (1 - phi**2))
