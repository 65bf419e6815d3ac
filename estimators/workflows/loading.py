"""Open a saved result."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from estimators.storage import read

KINDS = {
    "stochastic-volatility": "estimators.models.stochastic_volatility:StochasticVolatility",
    "volatility-fit": "estimators.results.volatility:VolatilityFit",
    "constant-volatility": "estimators.models.constant_volatility:ConstantVolatility",
    "constant-fit": "estimators.results.constant:ConstantFit",
    "quasi-fit": "estimators.results.quasi:QuasiFit",
    "particle-fit": "estimators.results.particle:ParticleFit",
    "sampled-fit": "estimators.results.sampled:SampledFit",
    "constant-covariance": "estimators.models.constant_covariance:ConstantCovariance",
    "covariance-fit": "estimators.results.covariance:CovarianceFit",
    "bivariate-volatility": "estimators.models.bivariate_volatility:BivariateVolatility",
    "bivariate-particle-fit": "estimators.results.bivariate_particle:BivariateParticleFit",
    "bivariate-sampled-fit": "estimators.results.bivariate_sampled:BivariateSampledFit",
    "microstructure-volatility": "estimators.models.microstructure:MicrostructureVolatility",
    "microstructure-fit": "estimators.results.microstructure:MicrostructureFit",
    "backtest": "estimators.workflows.backtest:Backtest",
}
"""The only classes that a file can name, by their ``_KIND``, which is part of the format."""


def load(path: str | Path, *, plugins: Iterable[object] = ()) -> Any:
    """Read a result that its ``save`` wrote. No code in the file is run.

    Args:
        plugins: the fit's own `Observation` or `Dynamics` objects, of which a file holds only the names.

    Returns:
        A `Fit` or a `Backtest`, of the class that was saved.
    """
    return read(path, KINDS, plugins)
