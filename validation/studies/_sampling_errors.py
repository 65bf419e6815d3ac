"""Monte Carlo errors, and how far a published figure may lie from ours."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

_RESAMPLES = 1000
_FALSE_ALARM = 0.001


def root_mean_square(values: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def with_error(statistic: Callable[..., np.ndarray], values: np.ndarray) -> tuple[float, float]:
    """A statistic of independent replications, which takes ``axis``, and its bootstrap standard error."""
    resamples = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    return float(statistic(values, axis=0)), float(np.std(statistic(resamples, axis=1)))


def ratio_of_means(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """The ratio over paired replications, and its standard error."""
    ratio = top.mean(skipna=False) / bottom.mean(skipna=False)
    return ratio, (top - ratio * bottom).sem() / bottom.mean()


def distances(table: pd.DataFrame, share: float, rounding: float | pd.Series) -> pd.Series:
    """``ours`` less ``paper``, beyond the paper's rounding, in units of the two Monte Carlo errors together.

    ``share`` is our number of replications over the paper's, whose error is ``error`` times its root.
    """
    gaps = table["ours"] - table["paper"]
    return np.sign(gaps) * (gaps.abs() - rounding).clip(lower=0) / (table["error"] * math.sqrt(1 + share))


def chance_limit(comparisons: int) -> float:
    """The distance, in standard errors, that the largest of so many exceeds once in a thousand runs."""
    return float(stats.norm.isf(_FALSE_ALARM / (2 * comparisons)))
