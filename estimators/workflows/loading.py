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
    """Read a fit or a backtest that its ``save`` wrote, in this release or any earlier one.

    No code in the file is run.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    plugins : iterable
        Instances of the fit's own `Observation`, `Dynamics`, `Offset` and `Process` classes, of which a file
        holds only the names. Those of one class go in the order in which the model had them.

    Returns
    -------
    Fit or Backtest
        A result of the class that was saved. A fit comes with its model and its bars.

    Raises
    ------
    InputError
        If the file is truncated, damaged or from a newer release, or needs a plug-in that was not given.

    Examples
    --------
    >>> fit = est.ConstantVolatility(est.example_bars("nasdaq")["2018":]).fit()
    >>> fit.save("nasdaq.ochl")
    >>> est.load("nasdaq.ochl").params.equals(fit.params)
    True
    """
    return read(path, KINDS, plugins)
