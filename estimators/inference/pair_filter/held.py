"""The two-asset filter at fixed parameters."""

from estimators.core.arrays import Params
from estimators.inference.pair_filter.method import filter_at
from estimators.inference.pair_filter.result import paths_of
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.results.pair_paths import PairPaths
from fokkerplanck.compiled import one_blas_thread


def held_paths(model: BivariateVolatility, params: Params, particles: int = 2_000) -> PairPaths:
    """The paths at a full set of ``params``, for any dynamics. See `paths_of` for the smoothed columns."""
    with one_blas_thread():
        return paths_of(filter_at(model, params, particles), params)
