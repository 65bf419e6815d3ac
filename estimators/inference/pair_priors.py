"""The priors of the two-asset model, which its filter and its sampler share."""

from collections.abc import Collection
from typing import Any

from scipy import stats

from estimators.inference.prior_laws import PRESETS, signed_beta
from estimators.inference.priors import Prior, Priors, prior_of
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.models.pair_dynamics import SUFFIXES
from estimators.models.vector_dynamics import CROSS_TERMS, CholeskyAutoregression

_DEFAULTS = {
    **{f"phi{suffix}": signed_beta(20, 1.5) for suffix in SUFFIXES},
    **{f"tau{suffix}": stats.gamma(3, scale=0.05) for suffix in SUFFIXES},
    **{f"omega{suffix}": stats.halfnorm(scale=0.3) for suffix in SUFFIXES},
    **dict.fromkeys(("alpha1", "alpha2"), PRESETS["default"]["alpha"]),
    **dict.fromkeys(("delta1", "delta2"), PRESETS["default"]["delta"]),
    "alpha_rho": stats.norm(0, 2.5),
    **dict.fromkeys(("leverage1", "leverage2", "shock_link", "noise_link"), signed_beta(3, 3)),
    **dict.fromkeys(("shock_12", "noise_12"), signed_beta(2.5, 1.5)),
}


def pair_prior(model: BivariateVolatility, priors: Priors, without: Collection[str] = ()) -> Prior:
    """Independent laws. The sampler refuses a Psi that is not stationary, which cuts them to the rest."""
    known = {parameter.name: parameter for parameter in model.parameters}
    laws: dict[str, Any] = dict(_DEFAULTS)
    for name, parameter in known.items():
        if name in CROSS_TERMS:
            laws[name] = stats.norm(0, parameter.scale / 2)
        elif name.startswith("phi") and parameter.upper > 1:
            laws[name] = stats.norm(0.9, 0.1)
    if isinstance(model.dynamics, CholeskyAutoregression):
        unit = known["alpha_rho"].scale
        laws["alpha_rho"] = stats.norm(0, 2 * unit)
        laws["tau_rho"], laws["omega_rho"] = (stats.gamma(3, scale=size * unit) for size in (0.04, 0.06))
    return prior_of(model, priors, defaults=laws, without=without)
