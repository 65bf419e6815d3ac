"""What a filter says about two series of bars."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from estimators.components.pair_dynamics import PairDynamics
from estimators.components.pair_space import QUANTITIES, quantities
from estimators.core.arrays import Floats
from estimators.core.tables import INTERVAL
from estimators.filters.paths import VOLATILITY_COLUMNS

_POINTS = 512  # of a Sobol sequence, which place a 5% point to a few hundredths of an sd
_BARS_AT_ONCE = 64  # so that the points stay in the cache


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairPaths:
    """The paths of two assets, by date.

    Attributes
    ----------
    volatility : pandas.DataFrame
        ``volatility["sigma1"]`` and ``volatility["sigma2"]`` are each asset's open-to-close sigma per bar,
        with the columns of `correlation`.
    correlation : pandas.DataFrame
        The mean of rho given all the bars (``smoothed``), given those up to this one (``filtered``), and
        given the earlier ones (``predicted``). Each has a 90% interval, in columns that end in ``_lower``
        and ``_upper``. ``persistent`` is the smoothed mean without the white noise.
    return_covariance : pandas.DataFrame
        rho sigma1 sigma2 per bar, with the same columns.
    predictive_logpdf : pandas.Series
        The joint log density of both ln(close / open), given earlier bars only. On a date with one return it
        is that one's, and with none it is NaN.
    next_state : pandas.DataFrame
        Equally likely draws of the state at the bar after the last, in the columns ``h1``, ``h2`` and ``z``.
    """

    loglik: float
    volatility: pd.DataFrame
    correlation: pd.DataFrame
    return_covariance: pd.DataFrame
    predictive_logpdf: pd.Series
    next_state: pd.DataFrame
    _hedge_ratios: pd.DataFrame | None = None
    """rho sigma1 / sigma2. Older files lack it."""
    _predicted_laws: Floats | None = None
    """(bars, 4, 3): the predicted mean and covariance of the state with its noise. Older files lack it."""

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The path of each of the `QUANTITIES` but the last."""
        sigmas = {name: self.volatility[name] for name in ("sigma1", "sigma2")}
        return sigmas | {"correlation": self.correlation, "covariance": self.return_covariance}


def sobol_normals() -> Floats:
    """(3, n): equally likely points of the standard normal law."""
    return ndtri(qmc.Sobol(3, scramble=False).random(_POINTS) + 0.5 / _POINTS).T


def interval_along(values: Floats) -> Floats:
    """(2, ...): the ends of `INTERVAL`, for equally likely values along the last axis.

    These are Hazen's quantiles. A vectorised sort is several times quicker than `numpy.quantile`.
    """
    ordered = np.sort(values)
    below, shares = np.divmod(np.multiply(INTERVAL, values.shape[-1]) - 0.5, 1)
    places = zip(below.astype(int), shares, strict=True)
    return np.stack([(1 - share) * ordered[..., i] + share * ordered[..., i + 1] for i, share in places])


def normal_summaries(dynamics: PairDynamics, means: Floats, covariances: Floats) -> Floats:
    """(bars, 5, 3): each quantity's mean and interval, under normal laws (bars, 3) and (bars, 3, 3)."""
    points, summaries = sobol_normals(), np.empty((len(means), len(QUANTITIES), 3))
    for start in range(0, len(means), _BARS_AT_ONCE):
        rows = slice(start, start + _BARS_AT_ONCE)
        noisy = means[rows, :, None] + np.linalg.cholesky(covariances[rows]) @ points
        values = quantities(dynamics, noisy.swapaxes(0, 1))
        summaries[rows] = np.stack([values.mean(axis=2), *interval_along(values)]).T
    return summaries


def path_tables(
    index: pd.Index, smoothed: Floats, filtered: Floats, predicted: Floats, persistent: Floats
) -> dict[str, pd.DataFrame]:
    """The tables of `PairPaths`, from summaries (bars, 5, 3) and ``persistent``, (bars, 5)."""
    values = np.concatenate([smoothed, filtered, predicted, persistent[..., None]], axis=2)
    return as_fields(*(pd.DataFrame(values[:, i], index, VOLATILITY_COLUMNS) for i in range(len(QUANTITIES))))


def as_fields(*tables: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables of `PairPaths`, from one for each of the `QUANTITIES`."""
    volatility = pd.concat({"sigma1": tables[0], "sigma2": tables[1]}, axis=1)
    names = "volatility", "correlation", "return_covariance", "_hedge_ratios"
    return dict(zip(names, (volatility, *tables[2:]), strict=True))
