"""Prior laws: any scipy law cut to a parameter's support, vague defaults, and the joint prior."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter

Distribution: TypeAlias = Any
"""A frozen continuous scipy distribution, whose class scipy keeps private."""

_INWARD = 0.12  # the quantile to which a start outside a prior moves: near that end, but with mass around it


class Marginal:
    """A frozen distribution, cut to a parameter's support and renormalised."""

    def __init__(self, law: Distribution, parameter: Parameter) -> None:
        if not isinstance(getattr(law, "dist", None), stats.rv_continuous):
            raise InputError(
                f"the prior of {parameter.name} must be a frozen continuous scipy distribution, "
                f"such as scipy.stats.norm(0, 1), not {type(law).__name__}"
            )
        self._law, self._name = law, parameter.name
        ends = law.support()
        if np.ndim(ends[0]) or np.isnan(ends).any():
            raise InputError(f"the prior of {parameter.name} has invalid arguments: {self}")
        self.lower, self.upper = max(parameter.lower, float(ends[0])), min(parameter.upper, float(ends[1]))
        self._below, above = law.cdf([parameter.lower, parameter.upper])
        self._mass = above - self._below
        if not self._mass > 1e-9:
            raise InputError(
                f"the prior of {parameter.name} has no mass in ({parameter.lower:g}, {parameter.upper:g})"
            )

    def logpdf(self, values: Params) -> Floats:
        value = np.asarray(values[self._name], dtype=float)
        inside = (value >= self.lower) & (value <= self.upper)
        return np.where(inside, self._law.logpdf(value) - math.log(self._mass), -np.inf)

    def sample(self, count: int, rng: np.random.Generator, others: Params) -> Floats:
        if self._mass == 1:
            return self._law.rvs(size=count, random_state=rng)
        return self._quantile(rng.random(count))

    def narrowed(self, parameter: Parameter) -> Parameter:
        """``parameter`` on the law's support. A start outside it moves to a quantile near that end."""
        if (self.lower, self.upper) != (parameter.lower, parameter.upper):
            parameter = replace(parameter, lower=self.lower, upper=self.upper, closed=False, search=None)
        if self.lower < parameter.start < self.upper:
            return parameter
        level = _INWARD if parameter.start <= self.lower else 1 - _INWARD
        return replace(parameter, start=float(self._quantile(level)))

    def _quantile(self, levels: Floats | float) -> Floats:
        return self._law.ppf(self._below + self._mass * levels)

    def __str__(self) -> str:
        shown = [*map(_short, self._law.args), *(f"{k}={_short(v)}" for k, v in self._law.kwds.items())]
        return f"{self._law.dist.name}({', '.join(shown)})"


class Intercept:
    """The law of alpha given phi under which the intercept alpha (1 - phi) is standard normal."""

    def logpdf(self, values: Params) -> Floats:
        pull = 1 - np.asarray(values["phi"], dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(pull > 0, stats.norm.logpdf(values["alpha"] * pull) + np.log(pull), -np.inf)

    def sample(self, count: int, rng: np.random.Generator, others: Params) -> Floats:
        return rng.standard_normal(count) / (1 - others["phi"])

    def narrowed(self, parameter: Parameter) -> Parameter:
        return parameter

    def __str__(self) -> str:
        return "norm(0, 1 / (1 - phi))"


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, int | float) else str(value)


def vague_law(parameter: Parameter) -> Distribution:
    """A wide law around the start, on the parameter's support."""
    lower, upper, start = parameter.lower, parameter.upper, parameter.start
    match math.isfinite(lower), math.isfinite(upper):
        case True, True:
            return stats.uniform(lower, upper - lower)
        case True, False if parameter.closed:
            return stats.halfnorm(lower, max(parameter.scale, 2 * (start - lower)))
        case True, False:
            return stats.lognorm(1.5, loc=lower, scale=start - lower)
        case False, True:
            return stats.weibull_max(0.7, loc=upper, scale=2 * (upper - start))
    return stats.norm(start, parameter.scale)


@dataclass(frozen=True)
class Prior:
    """A proper joint prior over the free parameters of a model."""

    parameters: tuple[Parameter, ...]
    """The free parameters, each with its bounds narrowed to where the prior has mass."""
    _laws: Mapping[str, Marginal | Intercept]
    _fixed: Mapping[str, float]

    def logpdf(self, values: Params) -> Floats:
        """The normalised log density at floats or at arrays that broadcast; -inf outside the support."""
        known = {**self._fixed, **values}
        return sum((law.logpdf(known) for law in self._laws.values()), np.zeros(()))

    def sample(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """``count`` independent draws of each free parameter."""
        drawn: dict[str, Any] = dict(self._fixed)
        for name in sorted(self._laws, key=lambda name: name in self.conditional):
            drawn[name] = self._laws[name].sample(count, rng, drawn)
        return {name: drawn[name] for name in self._laws}

    @property
    def conditional(self) -> tuple[str, ...]:
        """The parameters whose law depends on another: alpha, where the prior is on the intercept."""
        return tuple(name for name, law in self._laws.items() if isinstance(law, Intercept))

    def flat_in(self, names: Collection[str]) -> "Prior":
        """Without the laws of these parameters."""
        return replace(self, _laws={name: law for name, law in self._laws.items() if name not in names})

    def only(self, names: Collection[str]) -> "Prior":
        """Over these of the parameters alone."""
        kept = tuple(parameter for parameter in self.parameters if parameter.name in names)
        return replace(self.flat_in(self._laws.keys() - set(names)), parameters=kept)

    def describe(self) -> dict[str, str]:
        """Each parameter's law as scipy would spell it."""
        return {name: str(law) for name, law in self._laws.items()}
