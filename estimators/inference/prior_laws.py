"""The prior law of one parameter: the presets, vague defaults, and any scipy law cut to a support."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter

_INWARD = 0.12


class Marginal:
    """A frozen distribution, cut to a parameter's support and renormalised."""

    def __init__(self, law: Any, parameter: Parameter) -> None:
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
        arguments = [*self._law.args, *self._law.kwds.values()]
        labels = [""] * len(self._law.args) + [f"{name}=" for name in self._law.kwds]
        shown = (f"{label}{_short(value)}" for label, value in zip(labels, arguments, strict=True))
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


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, int | float) else str(value)


def signed_beta(a: float, b: float) -> Any:
    """The law of x when (x + 1) / 2 is Beta(a, b)."""
    return stats.beta(a, b, loc=-1, scale=2)


def _root_inverse_gamma(shape: float, scale: float) -> Any:
    """The law of x when x^2 is inverse gamma."""
    return stats.gengamma(shape, -2, scale=math.sqrt(scale))


PRESETS: Mapping[str, Mapping[str, Any]] = {
    "default": {
        "alpha": stats.norm(-5, 3),
        "phi": signed_beta(5, 1.5),
        "tau": stats.halfnorm(scale=0.5),
        "rho": signed_beta(2, 2),
        "omega": stats.halfnorm(scale=0.5),
        "phi2": signed_beta(2, 2),
        "tau2": stats.halfnorm(scale=0.5),
        "delta": stats.halfnorm(scale=0.25),
    },
    # Its state is the log variance, so its mu and sigma are twice alpha and tau.
    "stochvol": {
        "alpha": stats.norm(0, 50),
        "phi": signed_beta(5, 1.5),
        "tau": stats.halfnorm(scale=0.5),
        "rho": signed_beta(4, 4),
    },
    "ter-horst": {
        "alpha": stats.norm(-3.75, math.sqrt(0.025)),
        "phi": stats.uniform(0, 1),
        "tau": _root_inverse_gamma(6, 0.06),
        "mu": stats.norm(0, 0.01),
    },
    "byun": {
        "alpha": Intercept(),
        "phi": stats.norm(1, 1),
        "tau": _root_inverse_gamma(2.5, 0.1),
        "rho": stats.uniform(-1, 2),
    },
}


def vague_law(parameter: Parameter) -> Any:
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
