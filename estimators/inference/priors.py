"""The joint prior of a model, from the defaults, a preset or the user's laws."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.inference.prior_laws import PRESETS, Intercept, Marginal, vague_law
from estimators.models.model import Model

Priors: TypeAlias = str | Mapping[str, Any] | None
"""The name of a preset, or frozen scipy distributions by parameter name, which override the default."""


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


def prior_of(
    model: Model,
    priors: Priors = None,
    *,
    defaults: Mapping[str, Any] | None = None,
    without: Collection[str] = (),
) -> Prior:
    """Resolve a ``priors`` option, for the free parameters other than those named in ``without``.

    A parameter takes the first of: the user's law or the preset's; the model's own in ``defaults``; the
    default preset's; a vague law from its support and start. Presets pass over a plug-in's parameters,
    whose names may mean something else, and a model with ``defaults`` of its own takes no other preset.
    """
    free = [parameter for parameter in model.free if parameter.name not in without]
    named = priors is None or isinstance(priors, str)
    preset, given = (_preset(priors, defaults), {}) if named else ({}, _checked(priors, free, model.fixed))
    usual, foreign = {**PRESETS["default"], **(defaults or {}), **preset}, model._plug_in_names()
    chosen = {name: law for name, law in usual.items() if name not in foreign} | given
    laws: dict[str, Marginal | Intercept] = {}
    for parameter in free:
        law = chosen[parameter.name] if parameter.name in chosen else vague_law(parameter)
        laws[parameter.name] = law if isinstance(law, Intercept) else Marginal(law, parameter)
    return Prior(tuple(laws[p.name].narrowed(p) for p in free), laws, dict(model.fixed))


def is_default(priors: Priors, name: str) -> bool:
    """Whether a valid ``priors`` option leaves this parameter to its default law."""
    return name not in ((PRESETS[priors] if isinstance(priors, str) else priors) or ())


def _preset(name: Any, defaults: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The laws by which a preset departs from the defaults."""
    if name is None or name == "default":
        return {}
    if defaults is not None:
        raise InputError(
            f"the priors {name!r} are for one asset's bars; give 'default' or distributions by name"
        )
    return PRESETS[choice("priors", name, PRESETS)]


def _checked(priors: Any, parameters: list[Parameter], fixed: Collection[str]) -> dict[str, Any]:
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be one of {', '.join(map(repr, PRESETS))}, or a mapping from parameter names "
            "to frozen scipy distributions"
        )
    free = [parameter.name for parameter in parameters]
    for name in priors:
        if name not in free:
            why = f"{name} is held fixed" if name in fixed else f"this model has no parameter {name!r}"
            raise InputError(f"{why}; priors can be set for {', '.join(free) or 'nothing'}")
    return dict(priors)
