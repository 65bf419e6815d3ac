"""The priors of the models: the defaults, the presets from the papers, and the user's own laws."""

import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

from scipy import stats

from estimators.components.pair_dynamics import CROSS_TERMS, CholeskyAutoregression
from estimators.components.pair_space import PairStateSpace
from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, ParameterSet
from estimators.core.priors import Distribution, Intercept, Marginal, Prior, vague_law

Priors: TypeAlias = str | Mapping[str, Distribution] | None
"""The name of a preset, or frozen scipy distributions by parameter name, which override the default."""


def signed_beta(a: float, b: float) -> Distribution:
    """The law of x when (x + 1) / 2 is Beta(a, b)."""
    return stats.beta(a, b, loc=-1, scale=2)


def _root_inverse_gamma(shape: float, scale: float) -> Distribution:
    """The law of x when x^2 is inverse gamma."""
    return stats.gengamma(shape, -2, scale=math.sqrt(scale))


PRESETS: Mapping[str, Mapping[str, Distribution]] = {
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


_PAIR_DEFAULTS = {
    **dict.fromkeys(("phi1", "phi2"), signed_beta(20, 1.5)),
    **dict.fromkeys(("tau1", "tau2"), stats.gamma(3, scale=0.05)),
    # Years of bars hardly show these two. Real pairs have a phi_rho above 0.92, and a tau_rho of 0.03 to 0.2.
    "phi_rho": signed_beta(45, 1.2),
    "tau_rho": stats.gamma(2, scale=0.055),
    **dict.fromkeys(("omega1", "omega2"), stats.halfnorm(scale=0.3)),
    # Real pairs have 0.2 to 0.7. It sets the width of rho's intervals, so the law is nearly flat there.
    "omega_rho": stats.gamma(2, scale=0.25),
    **dict.fromkeys(("alpha1", "alpha2"), PRESETS["default"]["alpha"]),
    **dict.fromkeys(("delta1", "delta2"), PRESETS["default"]["delta"]),
    "alpha_rho": stats.norm(0, 2.5),
    **dict.fromkeys(("leverage1", "leverage2", "shock_link", "noise_link"), signed_beta(3, 3)),
    **dict.fromkeys(("shock_12", "noise_12"), signed_beta(2.5, 1.5)),
}


def prior_of(
    space: ParameterSet,
    priors: Priors = None,
    *,
    defaults: Mapping[str, Distribution] | None = None,
    without: Collection[str] = (),
) -> Prior:
    """Resolve a ``priors`` option, for the free parameters other than those named in ``without``.

    A parameter takes the first of: the user's law or the preset's; the model's own in ``defaults``; the
    default preset's; a vague law from its support and start. Presets pass over a plug-in's parameters,
    whose names may mean something else, and a model with ``defaults`` of its own takes no other preset.
    """
    free = [parameter for parameter in space.free if parameter.name not in without]
    if priors is None or isinstance(priors, str):
        preset, given = _preset(priors, defaults), {}
    else:
        preset, given = {}, _checked(priors, free, space.fixed)
    usual, foreign = {**PRESETS["default"], **(defaults or {}), **preset}, space.plug_in_names
    chosen = {name: law for name, law in usual.items() if name not in foreign} | given
    laws: dict[str, Marginal | Intercept] = {}
    for parameter in free:
        law = chosen[parameter.name] if parameter.name in chosen else vague_law(parameter)
        laws[parameter.name] = law if isinstance(law, Intercept) else Marginal(law, parameter)
    return Prior(tuple(laws[p.name].narrowed(p) for p in free), laws, dict(space.fixed))


def pair_prior(space: PairStateSpace, priors: Priors, without: Collection[str] = ()) -> Prior:
    """Independent laws. The sampler refuses a Psi that is not stationary, which cuts them to the rest."""
    known = {parameter.name: parameter for parameter in space.parameters}
    laws: dict[str, Distribution] = dict(_PAIR_DEFAULTS)
    for name, parameter in known.items():
        if name in CROSS_TERMS:
            laws[name] = stats.norm(0, parameter.scale / 2)
        elif name.startswith("phi") and parameter.upper > 1:
            laws[name] = stats.norm(0.9, 0.1)
    if isinstance(space.dynamics, CholeskyAutoregression):
        unit = known["alpha_rho"].scale
        laws["alpha_rho"] = stats.norm(0, 2 * unit)
        # V21 is rho sigma2, so its noise follows the volatilities'. A law against that makes a second mode.
        laws["noise_link"] = signed_beta(1, 1)
        if not space.dynamics.linked:  # only large cross terms can then make V21 follow the volatilities
            laws |= {name: stats.norm(0, 2 * known[name].scale) for name in CROSS_TERMS}
        laws["tau_rho"], laws["omega_rho"] = (stats.gamma(3, scale=size * unit) for size in (0.04, 0.06))
    return prior_of(space, priors, defaults=laws, without=without)


def is_default(priors: Priors, name: str) -> bool:
    """Whether a valid ``priors`` option leaves this parameter to its default law."""
    return name not in ((PRESETS[priors] if isinstance(priors, str) else priors) or ())


def _preset(name: str | None, defaults: Mapping[str, Distribution] | None) -> Mapping[str, Distribution]:
    """The laws by which a preset departs from the defaults."""
    if name is None or name == "default":
        return {}
    if defaults is not None:
        raise InputError(
            f"the priors {name!r} are for one asset's bars; give 'default' or distributions by name"
        )
    return PRESETS[choice("priors", name, PRESETS)]


def _checked(priors: object, parameters: list[Parameter], fixed: Collection[str]) -> dict[str, Distribution]:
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
