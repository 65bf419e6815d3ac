"""Named parameters, their supports, and their maps to the real line."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from estimators.core.arrays import Floats, Params, Values
from estimators.core.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """A named parameter of a model, with its support and a value from which to start a search.

    Your own `Observation`, `Dynamics`, `Offset` or `Process` declares its parameters with these.

    Parameters
    ----------
    name : str
        Its key in ``params``. The names ``mu``, ``omega``, ``phi2`` and ``tau2`` belong to the model.
    start : float
        A value in the support, from which a search starts.
    lower, upper : float
        The ends of the support, which is an open interval.
    meaning : str
        A few words, with the unit, for the summary.
    scale : float
        The size of a large change, for a parameter without bounds.
    closed : bool
        Whether ``lower`` itself is a valid value.
    search : (float, float), optional
        The range in which a maximiser looks, if the ends of the support are out of numerical reach.

    Examples
    --------
    >>> memory = est.Parameter("memory", 0.95, lower=0, upper=1, meaning="persistence per bar")
    >>> memory.admits(1.0)
    False
    >>> print(memory.to_real(0.5))
    0.0
    """

    name: str
    start: float
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    meaning: str = ""
    scale: float = 1.0
    closed: bool = False
    search: tuple[float, float] | None = None

    def admits(self, value: float) -> bool:
        """Say whether a value lies in the support.

        Parameters
        ----------
        value : float
            The value to test.

        Returns
        -------
        bool
            True between ``lower`` and ``upper``, and at ``lower`` itself if ``closed`` is set.
        """
        return self.lower < value < self.upper or (self.closed and value == self.lower)

    def check(self, value: float) -> float:
        """Refuse a value that is not a number in the support.

        Parameters
        ----------
        value : float
            The value to test.

        Returns
        -------
        float
            The same value.

        Raises
        ------
        InputError
            If the value is refused. The message names the parameter and its support.
        """
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must be a number, not {value!r}") from None
        if self.admits(number):
            return number
        interval = f"{'[' if self.closed else '('}{self.lower:g}, {self.upper:g})"
        raise InputError(f"{self.name} must lie in {interval}, not at {number:g}")

    def to_real(self, value: Values) -> Any:
        """Map the support onto the real line, where searches and samplers work.

        Parameters
        ----------
        value : float or ndarray
            Values in the support.

        Returns
        -------
        float or ndarray
            A logit if there are two bounds, a logarithm if there is one, and otherwise ``value / scale``.
        """
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return logit((value - self.lower) / (self.upper - self.lower))
            case True, False:
                return np.log(value - self.lower)
            case False, True:
                return -np.log(self.upper - value)
        return value / self.scale

    def from_real(self, real: Values) -> Any:
        """Map the real line back onto the support. This is the inverse of `to_real`.

        Parameters
        ----------
        real : float or ndarray
            Any real numbers.

        Returns
        -------
        float or ndarray
            Values of the parameter, in the same shape.
        """
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return self.lower + (self.upper - self.lower) * expit(real)
            case True, False:
                return self.lower + np.exp(real)
            case False, True:
                return self.upper - np.exp(-real)
        return real * self.scale

    def log_slope(self, real: Values) -> Any:
        """The logarithm of the derivative of `from_real`, which carries a prior over to the real line.

        Parameters
        ----------
        real : float or ndarray
            Any real numbers.

        Returns
        -------
        float or ndarray
            The log Jacobian at each.
        """
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return math.log(self.upper - self.lower) + log_expit(real) + log_expit(-real)
            case True, False:
                return real
            case False, True:
                return -real
        return np.full_like(real, math.log(self.scale), dtype=float)


@dataclass(frozen=True, eq=False, kw_only=True)
class ParameterSet:
    """The parameters of a model, some of them fixed."""

    parameters: tuple[Parameter, ...]
    fixed: dict[str, float]
    switched_off: Mapping[str, float]
    """The values of the parameters that a model of this kind may leave out."""
    plug_in_names: frozenset[str] = frozenset()
    """The parameters of the user's own components, whose names may not mean what they usually do."""

    @cached_property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters to be estimated."""
        return tuple(parameter for parameter in self.parameters if parameter.name not in self.fixed)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def free_names(self) -> list[str]:
        return [parameter.name for parameter in self.free]

    def complete(self, params: Params) -> dict[str, float]:
        """Check ``params``, and add the values of the fixed parameters and of those switched off."""
        names = self.names
        absent = {name: value for name, value in self.switched_off.items() if name not in names}
        given = {
            name: value
            for name, value in by_name("params", params).items()
            if name not in absent or absent[name] != value
        }
        values = absent | self.fixed | checked_values(given, self.parameters)
        if missing := [name for name in names if name not in values]:
            raise InputError(f"no value was given for {', '.join(missing)}; the model has {', '.join(names)}")
        return values

    def starting_values(self) -> dict[str, float]:
        """A full set of parameters, with the free ones at their starts."""
        return self.complete({parameter.name: parameter.start for parameter in self.free})

    def constants_beside(self, learnt: Container[str]) -> dict[str, float]:
        """The `starting_values` of all the parameters but these."""
        return {name: value for name, value in self.starting_values().items() if name not in learnt}

    def as_series(self, values: Params) -> pd.Series:
        """These parameters out of ``values``, in their order."""
        return pd.Series({name: values[name] for name in self.names}, dtype=float)


def by_name(option: str, values: Params | None) -> dict[str, Any]:
    """A mapping or a Series as a dict. None is an empty one."""
    try:
        return {} if values is None else dict(values)
    except (TypeError, ValueError):
        raise InputError(f"{option} must map names to values, as {{'phi': 0.95}} does") from None


def checked_values(values: Params, parameters: Iterable[Parameter]) -> dict[str, float]:
    """``values`` as floats, each known by name and inside its support."""
    known = {parameter.name: parameter for parameter in parameters}
    for name in values:
        if name not in known:
            raise InputError(f"this model has no parameter {name!r}; it has {', '.join(known)}")
    return {name: known[name].check(value) for name, value in values.items()}


def constrained(parameters: Iterable[Parameter], point: Floats) -> dict[str, Any]:
    """The values by name at an unconstrained ``point``, whose first axis runs over the ``parameters``."""
    return {p.name: p.from_real(x) for p, x in zip(parameters, point, strict=True)}
