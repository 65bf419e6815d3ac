"""Open a saved result."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from estimators.storage import read

KINDS = {
    "stochastic-volatility": "estimators.models.one_asset:StochasticVolatility",
    "volatility-fit": "estimators.results.one_asset:VolatilityFit",
    "constant-volatility": "estimators.models.one_asset:ConstantVolatility",
    "constant-fit": "estimators.results.one_asset:ConstantFit",
    "approximate-fit": "estimators.results.approximate:ApproximateFit",
    "quasi-fit": "estimators.results.one_asset:QuasiFit",
    "particle-fit": "estimators.results.bayesian:ParticleFit",
    "sampled-fit": "estimators.results.bayesian:SampledFit",
    "constant-covariance": "estimators.models.covariance:ConstantCovariance",
    "covariance-fit": "estimators.results.covariance:CovarianceFit",
    "bivariate-volatility": "estimators.models.bivariate:BivariateVolatility",
    "bivariate-approximate-fit": "estimators.results.two_assets:BivariateApproximateFit",
    "bivariate-particle-fit": "estimators.results.two_assets:BivariateParticleFit",
    "bivariate-sampled-fit": "estimators.results.two_assets:BivariateSampledFit",
    "microstructure-volatility": "estimators.models.microstructure:MicrostructureVolatility",
    "microstructure-fit": "estimators.results.microstructure:MicrostructureFit",
    "diffusion": "estimators.models.diffusion:Diffusion",
    "diffusion-fit": "estimators.results.diffusion:DiffusionFit",
    "backtest": "estimators.workflows.backtest:Backtest",
}
"""The only classes that a file can name, by their ``_KIND``, which is part of the format."""


def load(path: str | Path, *, plugins: Iterable[object] = ()) -> Any:
    """Read a result that its ``save`` wrote. No code in the file is run.

    Args:
        plugins: the fit's own `Observation`, `Dynamics`, `Offset` and `Process` objects, of which a file
            holds only the class names. Those of one class go in the order in which the model had them.

    Returns:
        A `Fit` or a `Backtest`, of the class that was saved.
    """
    return read(path, KINDS, plugins)
