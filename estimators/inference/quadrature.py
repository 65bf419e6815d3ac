"""Steps that the deterministic filters share."""

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.inference.grid.lattice import OutOfReach
from estimators.results.paths import VOLATILITY_COLUMNS, Paths


def scaled_density(log_density: Floats, rows: slice) -> tuple[Floats, Floats]:
    """The (n, M) densities of the bars at ``rows``, each scaled to a peak of 1, and the log of each peak."""
    peak = log_density.max(axis=1)
    if np.isnan(peak).any():
        raise InputError(f"the likelihood of bar {rows.start + np.isnan(peak).argmax() + 1} is NaN")
    if not np.isfinite(peak).all():
        raise OutOfReach(
            f"bar {rows.start + np.isfinite(peak).argmin() + 1} is impossible at every volatility"
        )
    return np.exp(log_density - peak[:, None]), peak


def log_evidence(evidence: Floats, rows: slice) -> Floats:
    """The logarithm of each bar's predictive likelihood, unless one has all but underflowed."""
    if not (reached := evidence > 1e-280).all():
        bar = rows.start + reached.argmin() + 1
        raise OutOfReach(f"bar {bar} lies too far from any volatility that the model can reach")
    return np.log(evidence)


def paths_from_table(loglik: float, table: Floats, index: pd.Index, next_state: pd.DataFrame) -> Paths:
    """``table`` holds the volatility columns, then each return's predictive log density and distribution."""
    return Paths(
        loglik=loglik,
        volatility=pd.DataFrame(table[:, :-2], index, list(VOLATILITY_COLUMNS)),
        predictive_logpdf=pd.Series(table[:, -2], index, name="predictive_logpdf"),
        predictive_cdf=pd.Series(table[:, -1], index, name="predictive_cdf"),
        next_state=next_state,
    )
