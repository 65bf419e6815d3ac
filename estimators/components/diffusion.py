"""A level that follows a one-dimensional diffusion: the process, and the likelihood of its bars."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fokkerplanck as fp
from estimators.components.brownian import BrownianBar, censoring
from estimators.components.moments import log_sigma_proxy, moved
from estimators.core.arrays import Floats, Mask, Params, Values
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, ParameterSet
from estimators.core.tables import bar_name
from estimators.data import Moves

# The reversion per bar that a search may try: from none in any series, to bars that are independent.
_KAPPAS = (1e-7, 20.0)
_GAMMAS = (-2.0, 4.0)  # published estimates lie between 0 and 2
_THETA_REACH = 100.0  # a trend sends theta off without limit; this many times the data's span is as good
_ROUGH = 1e-4  # an error in a bar's log density that could mislead a search


class Process(ABC):
    """The law of a level X, dX = drift(X) dt + sqrt(diffusion(X)) dW, with time counted in bars.

    Subclass it and pass an instance to `Diffusion` or `simulate_diffusion`.

    Attributes
    ----------
    parameters : sequence of Parameter
        The parameters, none of which may be named ``delta``. Their starts need only make the diffusion
        positive on the data. Give one without bounds a ``scale`` if a large change in it is far from 1.
    domain : (float, float)
        The state space, an open interval. By default it is the whole line.

    Examples
    --------
    Geometric Brownian motion without drift:

    >>> class Geometric(est.Process):
    ...     parameters = (est.Parameter("sigma", 0.05, lower=0),)
    ...     domain = (0, np.inf)
    ...
    ...     def drift(self, x, params):
    ...         return 0.0
    ...
    ...     def diffusion(self, x, params):
    ...         return (params["sigma"] * x) ** 2
    >>> fit = est.Diffusion(est.example_bars("nasdaq")["2018":], Geometric(), discrete=False).fit()
    >>> print(f"{fit.params['sigma']:.4f}")
    0.0082
    """

    parameters: Sequence[Parameter] = ()
    domain: tuple[float, float] = (-math.inf, math.inf)

    @abstractmethod
    def drift(self, x: Floats, params: Params) -> Values:
        """The mean of dX per bar. It must be smooth in the level.

        Parameters
        ----------
        x : ndarray
            A flat array of levels.
        params : mapping of str to float
            The parameters by name.

        Returns
        -------
        float or ndarray
            The drift at each level, in the units of X.
        """

    @abstractmethod
    def diffusion(self, x: Floats, params: Params) -> Values:
        """The variance of dX per bar, not its standard deviation. It must be smooth in the level.

        Parameters
        ----------
        x : ndarray
            A flat array of levels.
        params : mapping of str to float
            The parameters by name.

        Returns
        -------
        float or ndarray
            The variance at each level, which must be positive on the data.
        """

    def describe(self) -> str:
        """The process in a few words, for the summary. By default it is the name of the class."""
        return type(self).__name__


@dataclass
class PowerLaw(Process):
    """dX = kappa (theta - X) dt + sigma X^gamma dW. A ``gamma`` of None is a parameter."""

    title: str
    gamma: float | None

    def __post_init__(self) -> None:
        self.domain = (-math.inf if self.gamma == 0 else 0.0, math.inf)
        self.parameters = (
            Parameter("kappa", 0.1, lower=0, search=_KAPPAS, meaning="speed of the pull towards theta"),
            Parameter("theta", 1.0, lower=self.domain[0], meaning="long-run level"),
            Parameter("sigma", 1.0, lower=0, meaning="scale of the noise"),
        )
        if self.gamma is None:
            meaning = "power of the level in the noise"
            self.parameters += (Parameter("gamma", 0.5, search=_GAMMAS, meaning=meaning),)

    def drift(self, x: Floats, params: Params) -> Floats:
        return params["kappa"] * (params["theta"] - x)

    def diffusion(self, x: Floats, params: Params) -> Floats:
        return (params["sigma"] * x ** params.get("gamma", self.gamma)) ** 2

    def describe(self) -> str:
        return self.title

    def started(self, opens: Floats, moves: Moves, fixed: Params) -> tuple[Parameter, ...]:
        """The parameters, with starts and scales from the moments of these bars."""
        rows = moved(moves)
        levels, log_sd = opens[rows], log_sigma_proxy(moves)
        gamma = fixed.get("gamma", self.gamma)
        if gamma is None:
            centred = np.log(levels) - np.log(levels).mean()
            # As if one more bar, far from the others, had shown a half.
            gamma = float(np.clip((centred @ log_sd + 0.5) / (centred @ centred + 1), 0, 2))
        sigma = math.exp(np.mean(log_sd - gamma * np.log(levels) if gamma else log_sd))
        theta, sd = float(levels.mean()), math.exp(log_sd.mean())
        spread = max(float(levels.std()), sd)
        reach = _THETA_REACH * max(float(np.ptp(levels)), sd)
        lowest = theta / _THETA_REACH**2 if self.domain[0] == 0 else theta - reach
        changes: dict[str, dict] = {
            "kappa": {"start": (sd / spread) ** 2 / 2},
            "theta": {"start": theta, "scale": spread, "search": (lowest, theta + reach)},
            "sigma": {"start": sigma},
            # In this unit gamma moves the noise as ln(sigma) does, so that both or neither are undetermined.
            "gamma": {"start": gamma, "scale": 1 / max(abs(math.log(abs(theta) or 1)), 1)},
        }
        return tuple(replace(parameter, **changes[parameter.name]) for parameter in self.parameters)


_NAMED = {
    "ou": ("Ornstein-Uhlenbeck, dX = kappa (theta - X) dt + sigma dW", 0.0),
    "cir": ("Square-root, dX = kappa (theta - X) dt + sigma sqrt(X) dW", 0.5),
    "ckls": ("CKLS, dX = kappa (theta - X) dt + sigma X^gamma dW", None),
}


def process_of(process: str | Process) -> Process:
    """A built-in process by name, or the user's own once it is checked."""
    if isinstance(process, str) and process in _NAMED:
        return PowerLaw(*_NAMED[process])
    if not isinstance(process, Process):
        raise InputError(
            f"process must be 'ou', 'cir', 'ckls' or an instance of a Process subclass, not {process!r}"
        )
    name, listed = type(process).__name__, process.parameters
    if not isinstance(listed, Sequence) or not all(isinstance(entry, Parameter) for entry in listed):
        raise InputError(f"{name}.parameters must be a tuple of Parameter objects, not {listed!r}")
    names = [parameter.name for parameter in listed]
    if len({*names, "delta"}) <= len(names):
        raise InputError(f"each parameter of {name} needs a name of its own, and not 'delta': {names}")
    for parameter in listed:
        parameter.check(parameter.start)
    if np.shape(process.domain) != (2,) or not process.domain[0] < process.domain[1]:
        raise InputError(f"{name}.domain must be (low, high) with low < high, not {process.domain!r}")
    return process


class OutsideError(InputError):
    """A bar lies where the process is not defined, at least with these parameters."""


@dataclass(frozen=True)
class Motion:
    """A process at given values of its parameters. Its methods take levels of any shape."""

    process: Process
    params: Params

    def drift(self, x: Floats) -> Floats:
        return self._sample("drift", x)

    def variance(self, x: Floats) -> Floats:
        return self._sample("diffusion", x)

    def holds(self, x: Floats) -> Mask:
        """Which levels lie in the state space."""
        (low, high), variance = self.process.domain, self.variance(x)
        return (low < x) & (x < high) & (variance > 0) & np.isfinite(variance) & np.isfinite(self.drift(x))

    def fault(self, level: float) -> str:
        """Why a level does not."""
        (low, high), at = self.process.domain, np.array([level])
        if not low < level < high:
            return f"{level:g} is outside the state space ({low:g}, {high:g})"
        return (
            f"the diffusion must be positive and the drift finite, but at {level:g} they are "
            f"{self.variance(at)[0]:g} and {self.drift(at)[0]:g}"
        )

    def axis(self) -> Parameter:
        """Its maps take the domain to the real line, where edges and power tails are smooth."""
        return Parameter("level", math.nan, lower=self.process.domain[0], upper=self.process.domain[1])

    def logpdf(
        self,
        opens: Values,
        closes: Floats,
        t: Values,
        delta: Values | None = None,
        *,
        low: Floats | None = None,
        high: Floats | None = None,
        tolerance: float = 1e-9,
    ) -> tuple[Floats, Floats]:
        """The log density of the closes and any extremes, censored if there is a delta; and its error."""
        extremes = [extreme for extreme in (low, high) if extreme is not None]
        plain, censored = _densities(low is not None, high is not None)
        density = plain if delta is None or censored is None else partial(censored, delta=delta)
        coefficients = (partial(self.process.drift, params=self.params), self.variance)
        options: dict[str, Any] = {
            "t": t,
            "domain": self.process.domain,
            "tolerance": tolerance,
            "return_error": True,
        }
        return density(opens, closes, *extremes, *coefficients, **options)

    def _sample(self, name: str, x: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                values = getattr(self.process, name)(x.flatten(), self.params)
            return np.broadcast_to(np.asarray(values, dtype=float), x.size).reshape(x.shape)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{type(self.process).__name__}.{name}(x, params) must give a number at each of an array of "
                f"levels, from the declared parameters ({type(error).__name__}: {error})"
            ) from error


def _densities(low: bool, high: bool) -> tuple:
    """The plain and the censored density, by what is seen. Naming them loads their kernels, so it waits."""
    return {
        (True, True): (fp.diffusion_ochl_logpdf, fp.censored_diffusion_ochl_logpdf),
        (True, False): (fp.diffusion_low_close_logpdf, fp.censored_diffusion_low_close_logpdf),
        (False, True): (fp.diffusion_high_close_logpdf, fp.censored_diffusion_high_close_logpdf),
        (False, False): (fp.diffusion_close_logpdf, None),
    }[low, high]


class LevelBar(BrownianBar):
    """What is seen of a bar of levels, and what is set aside. The rules are those for prices."""

    _UNSCORED = "left out"


@dataclass(frozen=True, eq=False, kw_only=True)
class DiffusionSpace(ParameterSet):
    """A `Process`, with its bars and its parameters."""

    process: Process
    observation: LevelBar
    index: pd.Index
    opens: Floats
    moves: Moves
    """The levels less the open, with NaN for what is missing or set aside. The tick is a level too."""

    @property
    def scored(self) -> Mask:
        """The bars that have a likelihood: those with an open and a close."""
        return np.isfinite(self.moves.close)

    @property
    def levels(self) -> Floats:
        """Rows of the open, close, low and high."""
        moves = self.moves
        return self.opens + np.array([0 * moves.close, moves.close, moves.low, moves.high])

    def motion(self, params: Params) -> Motion:
        """The process at ``params``, if all the levels lie in its state space."""
        motion, levels = Motion(self.process, params), self.levels
        if (outside := np.isfinite(levels) & ~motion.holds(levels)).any():
            row = int(outside.any(axis=0).argmax())
            raise self._outside(row, motion.fault(levels[outside[:, row].argmax(), row]))
        return motion

    def logliks(self, params: Params) -> Floats:
        """The log density of each bar given its open: 0 if it is not scored, NaN if it is out of reach."""
        motion, moves, deltas = self.motion(params), self.moves, None
        if self.observation.discrete:
            moves, delta = censoring(moves, np.sqrt(motion.variance(self.opens + 0 * moves.close)), params)
            deltas = np.broadcast_to(delta, len(moves))
        values, pattern = np.zeros(len(moves)), 2 * np.isfinite(moves.low) + np.isfinite(moves.high)
        for seen in np.unique(pattern[self.scored]):
            rows = np.flatnonzero(self.scored & (pattern == seen))
            opens, bars = self.opens[rows], moves[rows]
            try:
                found, errors = motion.logpdf(
                    opens,
                    opens + bars.close,
                    bars.length,
                    None if deltas is None else deltas[rows],
                    low=opens + bars.low if seen & 2 else None,
                    high=opens + bars.high if seen & 1 else None,
                )
            except fp.StateSpaceError as error:  # the diffusion fails between the levels
                raise self._outside(int(rows[error.bar[0]]), error.reason) from None
            values[rows] = np.where(errors > _ROUGH * np.maximum(1, np.abs(found)), np.nan, found)
        return values

    def _outside(self, row: int, reason: str) -> OutsideError:
        return OutsideError(f"{bar_name(self.index, row)} does not fit the process: {reason}")
