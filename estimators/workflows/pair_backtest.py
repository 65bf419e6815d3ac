"""The steps of a backtest of two assets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.data import Bars
from estimators.results.covariance import CovarianceFit
from estimators.results.two_assets import BivariateFit
from estimators.specifications.two_assets import TwoAssetModel


def bars_between(model: TwoAssetModel, start: int, stop: int) -> list[Bars]:
    """Each asset's bars on these dates of the pair's calendar."""
    pairs = zip(model.data, model._calendar.rows, strict=True)
    return [bars[slice(*np.searchsorted(rows, [start, stop]).tolist())] for bars, rows in pairs]


def middle_of_shared(model: TwoAssetModel) -> int:
    """The row of the calendar that halves the dates which both series have."""
    shared = np.intersect1d(*model._calendar.rows)
    return int(shared[len(shared) // 2])


def pair_predictions(
    onward: BivariateFit | CovarianceFit, known: int, weights: Sequence[float], tails: Floats
) -> tuple[pd.DataFrame, Floats]:
    """For the dates of ``onward`` after the first ``known``: a table, and the position's values at risk."""
    table, losses = onward._position(weights, known).table(tails)
    moves, recorded = onward.model.moves, onward.model._space.recorded
    idle = np.any(
        [
            np.isnan(m.close) & np.isfinite(r.close)
            for m, r in zip(moves.assets, recorded.assets, strict=True)
        ],
        axis=0,
    )
    ratio = onward.hedge_ratio["predicted"]
    return table.assign(
        predictive_logpdf=onward.predictive_logpdf.mask(idle),
        hedge_ratio=ratio,
        hedged_return=recorded.first.close - ratio * recorded.second.close,
    ), losses
