"""Priors: the defaults, the papers' own, and the user's, resolved for one model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from estimators.arrays import Floats, Params
from estimators.checks import choice
from estimators.errors import InputError
from estimators.models.dynamics import Autoregression
from estimators.models.model import Model
from estimators.models.observations import BrownianBar
from estimators.models.parameters import Parameter

Priors: TypeAlias = str | Mapping[str, Any] | None
"""The name of a preset, or frozen scipy distributions by parameter name, which override the default."""


class _Marginal:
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
        return self._law.ppf(self._below + self._mass * rng.random(count))

    def __str__(self) -> str:
        arguments = [*self._law.args, *self._law.kwds.values()]
        labels = [""] * len(self._law.args) + [f"{name}=" for name in self._law.kwds]
        shown = (f"{label}{_short(value)}" for label, value in zip(labels, arguments, strict=True))
        return f"{self._law.dist.name}({', '.join(shown)})"


class _Intercept:
    """The law of alpha given phi under which the intercept alpha (1 - phi) is standard normal."""

    lower, upper = -math.inf, math.inf

    def logpdf(self, values: Params) -> Floats:
        pull = 1 - np.asarray(values["phi"], dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(pull > 0, stats.norm.logpdf(values["alpha"] * pull) + np.log(pull), -np.inf)

    def sample(self, count: int, rng: np.random.Generator, others: Params) -> Floats:
        return rng.standard_normal(count) / (1 - others["phi"])

    def __str__(self) -> str:
        return "norm(0, 1 / (1 - phi))"


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, int | float) else str(value)


def _signed_beta(a: float, b: float) -> Any:
    """The law of x when (x + 1) / 2 is Beta(a, b)."""
    return stats.beta(a, b, loc=-1, scale=2)


def _root_inverse_gamma(shape: float, scale: float) -> Any:
    """The law of x when x^2 is inverse gamma."""
    return stats.gengamma(shape, -2, scale=math.sqrt(scale))


PRESETS: Mapping[str, Mapping[str, Any]] = {
    "default": {
        "alpha": stats.norm(-5, 3),
        "phi": _signed_beta(5, 1.5),
        "tau": stats.halfnorm(scale=0.5),
        "rho": _signed_beta(2, 2),
        "omega": stats.halfnorm(scale=0.5),
        "phi2": _signed_beta(2, 2),
        "tau2": stats.halfnorm(scale=0.5),
        "delta": stats.halfnorm(scale=0.25),
    },
    # Its state is the log variance, so its mu and sigma are twice alpha and tau.
    "stochvol": {
        "alpha": stats.norm(0, 50),
        "phi": _signed_beta(5, 1.5),
        "tau": stats.halfnorm(scale=0.5),
        "rho": _signed_beta(4, 4),
    },
    "ter-horst": {
        "alpha": stats.norm(-3.75, math.sqrt(0.025)),
        "phi": stats.uniform(0, 1),
        "tau": _root_inverse_gamma(6, 0.06),
        "mu": stats.norm(0, 0.01),
    },
    "byun": {
        "alpha": _Intercept(),
        "phi": stats.norm(1, 1),
        "tau": _root_inverse_gamma(2.5, 0.1),
        "rho": stats.uniform(-1, 2),
    },
}


@dataclass(frozen=True)
class Prior:
    """A proper joint prior over the free parameters of a model."""

    parameters: tuple[Parameter, ...]
    """The free parameters, each with its bounds narrowed to where the prior has mass."""
    _laws: Mapping[str, _Marginal | _Intercept]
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
        return tuple(name for name, law in self._laws.items() if isinstance(law, _Intercept))

    def flat_in(self, names: Collection[str]) -> "Prior":
        """Without the laws of these parameters."""
        return replace(self, _laws={name: law for name, law in self._laws.items() if name not in names})

    def describe(self) -> dict[str, str]:
        """Each parameter's law as scipy would spell it."""
        return {name: str(law) for name, law in self._laws.items()}


def prior_of(model: Model, priors: Priors = None, *, defaults: Mapping[str, Any] | None = None) -> Prior:
    """Resolve a ``priors`` option.

    A parameter takes the first of: the user's law or the preset's; the model's own in ``defaults``; the
    default preset's; a vague law from its support and start. Presets pass over a plug-in's parameters,
    whose names may mean something else.
    """
    if priors is None or isinstance(priors, str):
        preset, given = choice("priors", "default" if priors is None else priors, PRESETS), {}
    else:
        preset, given = "default", _checked(priors, model)
    foreign = _plug_in_names(model)
    named = {**PRESETS["default"], **(defaults or {}), **(PRESETS[preset] if preset != "default" else {})}
    chosen = {name: law for name, law in named.items() if name not in foreign} | given
    laws: dict[str, _Marginal | _Intercept] = {}
    for parameter in model.free:
        law = chosen[parameter.name] if parameter.name in chosen else _vague(parameter)
        laws[parameter.name] = law if isinstance(law, _Intercept) else _Marginal(law, parameter)
    narrowed = tuple(_narrowed(p, laws[p.name].lower, laws[p.name].upper) for p in model.free)
    return Prior(narrowed, laws, dict(model.fixed))


def is_default(priors: Priors, name: str) -> bool:
    """Whether a valid ``priors`` option leaves this parameter to its default law."""
    return name not in ((PRESETS[priors] if isinstance(priors, str) else priors) or ())


def _checked(priors: Any, model: Model) -> dict[str, Any]:
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be one of {', '.join(map(repr, PRESETS))}, or a mapping from parameter names "
            "to frozen scipy distributions"
        )
    free = [parameter.name for parameter in model.free]
    for name in priors:
        if name not in free:
            why = f"{name} is held fixed" if name in model.fixed else f"this model has no parameter {name!r}"
            raise InputError(f"{why}; priors can be set for {', '.join(free) or 'nothing'}")
    return dict(priors)


def _plug_in_names(model: Any) -> set[str]:
    parts = (getattr(model, "dynamics", None), getattr(model, "observation", None))
    own = (part for part in parts if part is not None and not isinstance(part, Autoregression | BrownianBar))
    return {parameter.name for part in own for parameter in part.parameters(model.moves)}


def _vague(parameter: Parameter) -> Any:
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


def _narrowed(parameter: Parameter, lower: float, upper: float) -> Parameter:
    """The parameter on (lower, upper), with a start strictly inside."""
    if (lower, upper) != (parameter.lower, parameter.upper):
        parameter = replace(parameter, lower=lower, upper=upper, closed=False, search=None)
    if lower < parameter.start < upper:
        return parameter
    inward = -2.0 if parameter.start <= lower else 2.0
    return replace(parameter, start=float(parameter.from_real(inward)))
