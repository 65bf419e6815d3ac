"""The only classes that a file can name.

A key is part of the format and never changes. A class may move, and its entry here moves with it.
"""

KINDS = {
    "stochastic-volatility": "estimators.models.stochastic_volatility.StochasticVolatility",
    "volatility-fit": "estimators.results.volatility.VolatilityFit",
    "constant-volatility": "estimators.models.constant_volatility.ConstantVolatility",
    "constant-fit": "estimators.results.constant.ConstantFit",
    "quasi-fit": "estimators.results.quasi.QuasiFit",
    "particle-fit": "estimators.results.particle.ParticleFit",
    "sampled-fit": "estimators.results.sampled.SampledFit",
    "constant-covariance": "estimators.models.constant_covariance.ConstantCovariance",
    "covariance-fit": "estimators.results.covariance.CovarianceFit",
    "bivariate-volatility": "estimators.models.bivariate_volatility.BivariateVolatility",
    "bivariate-particle-fit": "estimators.results.bivariate_particle.BivariateParticleFit",
    "bivariate-sampled-fit": "estimators.results.bivariate_sampled.BivariateSampledFit",
    "microstructure-volatility": "estimators.models.microstructure.MicrostructureVolatility",
    "microstructure-fit": "estimators.results.microstructure.MicrostructureFit",
    "backtest": "estimators.forecasting.backtest.Backtest",
}
