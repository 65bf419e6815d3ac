"""The default priors: the particle filter's, and those of the parameters that it lacks."""

from typing import Any

from scipy import stats

from estimators.inference.pair_filter.method import DEFAULT_PRIORS
from estimators.inference.prior_laws import PRESETS
from estimators.inference.priors import Prior, Priors, prior_of
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.models.vector_dynamics import CROSS_TERMS, CholeskyAutoregression


def pair_prior(model: BivariateVolatility, priors: Priors) -> Prior:
    """Independent laws. The sampler refuses a Psi that is not stationary, which cuts them to the rest."""
    known = {parameter.name: parameter for parameter in model.parameters}
    laws: dict[str, Any] = {
        **DEFAULT_PRIORS,
        **dict.fromkeys(("delta1", "delta2"), PRESETS["default"]["delta"]),
    }
    for name, parameter in known.items():
        if name in CROSS_TERMS:
            laws[name] = stats.norm(0, parameter.scale / 2)
        elif name.startswith("phi") and parameter.upper > 1:
            laws[name] = stats.norm(0.9, 0.1)
    if isinstance(model.dynamics, CholeskyAutoregression):
        unit = known["alpha_rho"].scale
        laws["alpha_rho"] = stats.norm(0, 2 * unit)
        laws["tau_rho"], laws["omega_rho"] = (stats.gamma(3, scale=size * unit) for size in (0.04, 0.06))
    return prior_of(model, priors, defaults=laws)
