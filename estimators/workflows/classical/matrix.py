"""A covariance matrix of many assets, from their pairs."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.checks import bars_in_unit, choice
from estimators.core.errors import ConvergenceWarning, InputError
from estimators.core.progress import track
from estimators.data import Bars, read_bars
from estimators.models.covariance import ConstantCovariance
from estimators.models.one_asset import ConstantVolatility
from estimators.specifications.model import BarSource
from estimators.workflows.classical.correlation import METHODS, classical_correlation
from estimators.workflows.classical.from_bars import classical_volatility

_PROJECTIONS = 10_000  # they converge only linearly, but each is cheap


def covariance_matrix(
    series: Mapping[Any, BarSource] | Sequence[BarSource],
    method: str = "mle",
    *,
    annualise: bool | float = False,
    progress: bool = False,
) -> pd.DataFrame:
    """Estimate the covariance matrix of many assets' open-to-close log returns, pair by pair.

    Each sigma comes from its asset's own bars, and each correlation from its pair's. Correlations that are
    estimated apart need not fit together, so they are replaced by the nearest valid correlation matrix.

    Parameters
    ----------
    series : mapping or sequence
        At least two series, by name or in a list. Each is `Bars`, a DataFrame or a path.
    method : {"mle", "rogers-zhou", "close"}
        ``"mle"`` takes each correlation from `ConstantCovariance`, and the other two take it from
        `classical_correlation`. The sigmas are those of Garman and Klass, or with ``"close"`` those of the
        returns.
    annualise : bool or float
        True takes the number of bars in a year from the dates, and a number such as 252 gives it.
    progress : bool
        Whether to report progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A positive semi-definite matrix, per bar unless it is annualised. ``attrs["adjustment"]`` is the
        largest change that was made to a correlation.

    Examples
    --------
    >>> series = {name: est.example_bars(name)["2018":] for name in ("sp500", "nasdaq")}
    >>> est.covariance_matrix(series, "rogers-zhou", annualise=252).to_numpy().round(3).tolist()
    [[0.019, 0.02], [0.02, 0.025]]
    """
    choice("method", method, ("mle", *METHODS))
    bars = _named(series)
    names, rho = list(bars), np.eye(len(bars))
    years = [bars_in_unit(one.bars_per_year, annualise) for one in bars.values()]
    sigmas = [_sigma(one, method) for one in bars.values()] * np.sqrt(years)
    pairs = list(combinations(range(len(names)), 2))
    with track("Pairs", len(pairs), show=progress) as advance:
        for i, j in pairs:
            try:
                rho[i, j] = rho[j, i] = _correlation(bars[names[i]], bars[names[j]], method)
            except InputError as error:
                raise InputError(f"{names[i]} and {names[j]}: {error}") from None
            advance(1)
    valid = nearest_correlation(rho)
    matrix = pd.DataFrame(valid * np.outer(sigmas, sigmas), names, names)
    matrix.attrs["adjustment"] = float(np.abs(valid - rho).max())
    return matrix


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest in the Frobenius norm, by Higham's alternating projections with Dykstra's correction."""
    if np.linalg.eigvalsh(matrix)[0] >= 0:
        return matrix
    unit, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(_PROJECTIONS):
        values, vectors = np.linalg.eigh(unit - correction)
        positive = (vectors * values.clip(min=0)) @ vectors.T
        correction, unit = positive - (unit - correction), positive.copy()
        np.fill_diagonal(unit, 1.0)
        if np.abs(np.diag(positive) - 1).max() < 1e-10:
            break
    else:
        warnings.warn("the correlation matrix is valid, but may not be the nearest", ConvergenceWarning, 3)
    return (positive + positive.T) / 2 / np.sqrt(np.outer(np.diag(positive), np.diag(positive)))


def _named(series: object) -> dict[Hashable, Bars]:
    if isinstance(series, str) or not isinstance(series, Mapping | Sequence) or len(series) < 2:
        raise InputError("give at least two series of bars, in a list or by name")
    if isinstance(series, Mapping):
        return {name: read_bars(source) for name, source in series.items()}
    bars = [read_bars(source) for source in series]
    symbols = [one.symbol for one in bars]
    return dict(zip(symbols, bars, strict=True) if len({*symbols, None}) > len(bars) else enumerate(bars))


def _sigma(bars: Bars, method: str) -> float:
    """The root of the mean variance. Where volatility moves, the likelihood of the extremes gives less."""
    if method == "close" or np.isnan(bars.moves.high - bars.moves.low).all():
        model = ConstantVolatility(bars, "close")  # its sigma is that of the bars that move
        return float(model.fit().params["sigma"] * np.sqrt(model._active_share()))
    return classical_volatility(bars, "garman-klass")


def _correlation(first: Bars, second: Bars, method: str) -> float:
    if method == "mle":
        return float(ConstantCovariance(first, second).fit().params["rho"])
    return classical_correlation(first, second, method)
