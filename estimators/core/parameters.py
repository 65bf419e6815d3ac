"""Named parameters, their supports, and their maps to the real line."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from estimators.core.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """A parameter that lies between ``lower`` and ``upper``, with a value to ``start`` a search from."""

    name: str
    start: float
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    meaning: str = ""
    """A few words, with the unit, for the summary."""
    scale: float = 1.0
    """The size of a large change, for a parameter without bounds."""
    closed: bool = False
    """Whether ``lower`` itself is a valid value."""
    search: tuple[float, float] | None = None
    """Where a maximiser may look, if the ends of the support are out of numerical reach."""

    def admits(self, value: float) -> bool:
        """Whether ``value`` lies in the support."""
        return self.lower < value < self.upper or (self.closed and value == self.lower)

    def check(self, value: Any) -> float:
        """``value`` as a float, if it lies in the support."""
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must be a number, not {value!r}") from None
        if self.admits(number):
            return number
        interval = f"{'[' if self.closed else '('}{self.lower:g}, {self.upper:g})"
        raise InputError(f"{self.name} must lie in {interval}, not at {number:g}")

    def to_real(self, value: Any) -> Any:
        """Map the support onto the real line: by a logit, a logarithm, or a division by ``scale``."""
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return logit((value - self.lower) / (self.upper - self.lower))
            case True, False:
                return np.log(value - self.lower)
            case False, True:
                return -np.log(self.upper - value)
        return value / self.scale

    def from_real(self, real: Any) -> Any:
        """The inverse of `to_real`."""
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return self.lower + (self.upper - self.lower) * expit(real)
            case True, False:
                return self.lower + np.exp(real)
            case False, True:
                return self.upper - np.exp(-real)
        return real * self.scale

    def log_slope(self, real: Any) -> Any:
        """The logarithm of the derivative of `from_real`."""
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return math.log(self.upper - self.lower) + log_expit(real) + log_expit(-real)
            case True, False:
                return real
            case False, True:
                return -real
        return np.full_like(real, math.log(self.scale), dtype=float)


def by_name(option: str, values: Any) -> dict[str, Any]:
    """A mapping or a Series as a dict. None is an empty one."""
    try:
        return {} if values is None else dict(values)
    except (TypeError, ValueError):
        raise InputError(f"{option} must map names to values, as {{'phi': 0.95}} does") from None


def checked_values(values: Mapping[str, Any], parameters: Iterable[Parameter]) -> dict[str, float]:
    """``values`` as floats, each known by name and inside its support."""
    known = {parameter.name: parameter for parameter in parameters}
    for name in values:
        if name not in known:
            raise InputError(f"this model has no parameter {name!r}; it has {', '.join(known)}")
    return {name: known[name].check(value) for name, value in values.items()}
