"""How a factor of the volatility moves from bar to bar."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimators.components.moments import autoregression_by_moments, log_sigma_proxy, surprise
from estimators.core.arrays import Floats, Params, Values
from estimators.core.parameters import Parameter
from estimators.data import Moves

PERSISTENCE_SEARCH = (-0.9999, 0.9999)  # nearer 1, the long-run law is too wide for a grid


class Dynamics(ABC):
    """The law of one factor h of ln(sigma), in which h(t+1) is normal given h(t) and bar t.

    Subclass it and pass an instance to `StochasticVolatility` as ``dynamics`` or ``second_factor``. The
    methods must broadcast as NumPy does, over states, bars and parameter values. If the standard deviations
    are all zero, past bars fix the state, as in GARCH. Such dynamics cannot be the second factor, and cannot
    have ``second_factor="ar1"`` beside them.

    Attributes
    ----------
    stationary : bool
        Whether `initial` is also the long-run law of h, which lets a grid be narrower. The default is False.

    Examples
    --------
    A variance that is a moving average of the squared ranges:

    >>> class MovingAverage(est.Dynamics):
    ...     def parameters(self, moves):
    ...         return (est.Parameter("news", 0.2, lower=0, upper=1),)
    ...
    ...     def initial(self, params):
    ...         return np.log(0.01), 0.0
    ...
    ...     def step(self, h, moves, params):
    ...         variance, seen = np.exp(2 * h), (moves.high - moves.low) ** 2 / (4 * np.log(2))
    ...         return 0.5 * np.log(variance + params["news"] * np.nan_to_num(seen - variance)), 0.0
    >>> bars = est.example_bars("nasdaq")["2018":]
    >>> fit = est.StochasticVolatility(bars, dynamics=MovingAverage(), factors=1, trades=1000).fit()
    >>> print(f"{fit.params['news']:.2f}")
    0.46
    """

    stationary = False

    @abstractmethod
    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        """Declare the parameters of these dynamics.

        Parameters
        ----------
        moves : Moves
            All the bars, from which starting values may be worked out.

        Returns
        -------
        tuple of Parameter
            Their names are the keys of ``params`` in the other methods.
        """

    @abstractmethod
    def initial(self, params: Params) -> tuple[Values, Values]:
        """The normal law of h at the first bar.

        Parameters
        ----------
        params : mapping
            The parameters by name, each a float or an array.

        Returns
        -------
        mean, sd : float or ndarray
            The mean and the standard deviation.
        """

    @abstractmethod
    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Values, Values]:
        """The normal law of h at the next bar, given h at this bar and this bar's prices.

        Parameters
        ----------
        h : ndarray
            Values of the factor at this bar.
        moves : Moves
            This bar, with NaN for a missing price. In a model with offsets, the prices and the drift are
            divided by exp(offsets), so that a day which was due to be wild is no surprise.
        params : mapping
            The parameters by name, each a float or an array.

        Returns
        -------
        mean, sd : float or ndarray
            The mean and the standard deviation, which broadcast against the arguments.
        """


class LinearFactor(Dynamics):
    """h(t+1) = level + persistence (h(t) - level) + a normal shock: the form of every built-in factor.

    Over a bar of length l the persistence is raised to the power l, and the long-run law stays as it is.
    """

    stationary = True
    persistence: ClassVar[str | None] = None
    shock: ClassVar[str | None] = None
    """The names of those two parameters. None stands for 0."""

    def level(self, params: Params) -> Values:
        return 0.0

    def coefficients(self, params: Params) -> tuple[Values, Values]:
        """The persistence and the sd of the shock, over a bar of length 1."""
        return params[self.persistence] if self.persistence else 0.0, params[
            self.shock
        ] if self.shock else 0.0

    def gradient(self, by_persistence: float, by_shock: float) -> dict[str, float]:
        """Derivatives in the `coefficients`, by the names of their parameters."""
        named = ((self.persistence, by_persistence), (self.shock, by_shock))
        return {name: derivative for name, derivative in named if name}

    def initial(self, params: Params) -> tuple[Values, Values]:
        return self.level(params), long_run_sd(*self.coefficients(params))

    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Values, Values]:
        level, (decay, sd) = self.level(params), over_length(*self.coefficients(params), moves.length)
        return level + decay * (h - level), sd


@dataclass(frozen=True)
class Autoregression(LinearFactor):
    """h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t)).

    Here e(t) = (close(t) - mu) exp(-h(t)), and z(t) is standard normal.
    """

    leverage: bool = True
    persistence, shock = "phi", "tau"

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        *persistent, rho = autoregression_parameters(*autoregression_by_moments(log_sigma_proxy(moves)))
        return (*persistent, rho) if self.leverage else tuple(persistent)

    def level(self, params: Params) -> Values:
        return params["alpha"]

    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Values, Values]:
        mean, tau = super().step(h, moves, params)
        if not self.leverage:
            return mean, tau
        news, rho = surprise(moves, params["mu"]), params["rho"]
        if (missing := np.isnan(news)).any():
            news, rho = np.where(missing, 0.0, news), np.where(missing, 0.0, rho)
        return mean + (tau * rho * news) * np.exp(-h), tau * np.sqrt(1 - rho**2)


@dataclass(frozen=True)
class SecondAutoregression(LinearFactor):
    """g(t+1) = phi2 g(t) + tau2 z(t)."""

    persistence, shock = "phi2", "tau2"
    TWINS: ClassVar[Mapping[str, str]] = {"phi": "phi2", "tau": "tau2", "phi2": "phi", "tau2": "tau"}
    """The name that each parameter takes when this factor and an `Autoregression` swap roles."""

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        return (
            Parameter(
                "phi2", 0.2, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence of factor 2"
            ),
            Parameter("tau2", 0.2, lower=0, search=(1e-4, 5), meaning="sd of a shock to factor 2"),
        )


@dataclass(frozen=True)
class SlowAutoregression(LinearFactor):
    """s(t+1) = phi_slow s(t) + tau_slow (rho_slow e(t) + sqrt(1 - rho_slow^2) z(t)).

    Its e(t) is divided by both factors, so they do not move independently, and `step` leaves that term out.
    """

    leverage: bool = True
    persistence, shock = "phi_slow", "tau_slow"

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        found = (
            Parameter("phi_slow", 0.994, lower=0, upper=1, meaning="persistence of the slow factor"),
            Parameter("tau_slow", 0.032, lower=0, meaning="sd of a shock to the slow factor"),
            Parameter("rho_slow", -0.245, lower=-1, upper=1, meaning="leverage of the slow factor"),
        )
        return found if self.leverage else found[:2]


@dataclass(frozen=True)
class Jumps:
    """With the chance jump_rate, a bar's ln(sigma) gains N(jump_mean, jump_sd^2): a heavy tail in its noise.

    The share jump_carry of each jump, less its mean, passes into h. Without that a filter would take the
    first bar of a storm for noise.
    """

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        return (
            Parameter("jump_rate", 0.083, lower=0, upper=1, meaning="chance of a jump in a bar's ln(sigma)"),
            Parameter("jump_mean", 0.3, meaning="mean of such a jump"),
            Parameter("jump_sd", 0.37, lower=0, meaning="sd of such a jump"),
            Parameter("jump_carry", 0.3, meaning="share of a jump that the factor keeps"),
        )


@dataclass(frozen=True)
class WhiteNoise(LinearFactor):
    """N(0, omega^2), afresh in each bar. A filter integrates it out, and need not carry it as a state."""

    shock = "omega"

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        meaning = "sd of one-bar noise in ln(sigma)"
        return (Parameter("omega", 0.25, lower=0, closed=True, search=(0, 3), meaning=meaning),)

    def step(self, h: Floats, moves: Moves, params: Params) -> tuple[Values, Values]:
        return self.initial(params)


@dataclass(frozen=True)
class Constant(LinearFactor):
    """h = ln(sigma) throughout."""

    def parameters(self, moves: Moves) -> tuple[Parameter, ...]:
        start = math.sqrt(np.mean(np.exp(2 * log_sigma_proxy(moves))))
        return (Parameter("sigma", start, lower=0, scale=start, meaning="volatility"),)

    def level(self, params: Params) -> Values:
        return np.log(params["sigma"])


def autoregression_parameters(alpha: float, phi: float, tau: float) -> tuple[Parameter, ...]:
    """alpha, phi, tau and rho, with these starting values."""
    leverage = "leverage: correlation of a return with the next shock"
    return (
        Parameter("alpha", alpha, meaning="long-run mean of ln(sigma)"),
        Parameter("phi", phi, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence per bar"),
        Parameter("tau", tau, lower=0, search=(1e-4, 5), meaning="sd of a shock to ln(sigma)"),
        Parameter("rho", 0.0, lower=-1, upper=1, search=(-0.99, 0.99), meaning=leverage),
    )


def long_run_sd(phi: Values, tau: Values) -> Values:
    """Of an AR(1) with this persistence and this innovation sd."""
    return tau / np.sqrt(1 - phi**2)


def over_length(phi: Values, tau: Values, length: Floats) -> tuple[Values, Values]:
    """The persistence and the innovation sd of an AR(1) over a bar of the given length."""
    if np.all(length == 1):
        return phi, tau
    decay = np.sign(phi) * np.abs(phi) ** length
    return decay, tau * np.sqrt((1 - decay**2) / (1 - phi**2))


def same_day_shocks(moves: Moves, params: Params) -> tuple[Floats, Floats]:
    """For each bar, tau rho (the response of h to e), and e sigma. Both are 0 where the close is missing.

    Under same-day timing e(t) = (close(t) - mu) / sigma(t), and the shock that leads to h(t) is
    tau (rho e(t) + sqrt(1 - rho^2) z(t)). Given the close and sigma, the high and the low are those of a
    Brownian bridge. Byun, Hyun and Sung take that as an approximation to a volatility that moves in the bar.
    """
    _, tau = over_length(params["phi"], params["tau"], np.append(1.0, moves.length[:-1]))
    seen = np.isfinite(moves.close)
    return tau * params["rho"] * seen, np.where(seen, surprise(moves, params["mu"]), 0.0)
