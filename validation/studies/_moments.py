"""The moments and autocorrelations by which the papers describe a series."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats


def moments(values: pd.Series | np.ndarray, lags: Iterable[int] = ()) -> pd.Series:
    """Missing values are left out. The kurtosis of a normal law is 3."""
    series = pd.Series(values)
    seen = series.dropna().to_numpy()
    shape = {"skewness": stats.skew(seen), "kurtosis": stats.kurtosis(seen, fisher=False)}
    correlations = {f"lag {lag}": series.autocorr(lag) for lag in lags}
    return pd.Series({"mean": seen.mean(), "sd": seen.std()} | shape | correlations)
