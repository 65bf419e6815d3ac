"""Tests of predictions: of the residuals of returns, and of how a value at risk is exceeded."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, xlogy

from estimators.core.arrays import Floats, Mask
from estimators.core.checks import whole_number


def normal_scores(predictive_cdf: pd.Series) -> pd.Series:
    """The inverse normal distribution function of each value. Scores stop at +-8.2, where doubles reach 1."""
    step = np.finfo(float).epsneg
    return ndtri(predictive_cdf.clip(step, 1 - step)).rename("residual")


def autocorrelations(series: Floats, lags: int) -> Floats:
    """At lags 1 to ``lags``."""
    centred = series - series.mean()
    return np.array([centred[k:] @ centred[:-k] for k in range(1, lags + 1)]) / (centred @ centred)


def ljung_box(series: Floats, lags: int) -> float:
    """The portmanteau statistic; chi-squared with ``lags`` degrees of freedom under independence."""
    count = len(series)
    return float(
        count * (count + 2) * np.sum(autocorrelations(series, lags) ** 2 / (count - np.arange(1, lags + 1)))
    )


def residual_tests(residuals: pd.Series, lags: int) -> pd.DataFrame:
    """Compare ``residuals`` with independent standard normals."""
    scores = residuals.dropna().to_numpy()
    count = len(scores)
    lags = whole_number("lags", lags)
    if count <= lags:  # too few to test
        scores, count = np.full(lags + 1, np.nan), lags + 1
    standard = (scores - scores.mean()) / scores.std()
    moments = {  # the sample's value, the normal law's, and count times the variance of their difference
        "mean": (scores.mean(), 0, 1),
        "standard deviation": (scores.std(), 1, 0.5),
        "skewness": (np.mean(standard**3), 0, 6),
        "kurtosis": (np.mean(standard**4), 3, 24),
    }
    rows = {
        name: (value, ideal, chdtrc(1, count * (value - ideal) ** 2 / variance))
        for name, (value, ideal, variance) in moments.items()
    }
    for name, series in (("residuals", scores), ("squares", scores**2)):
        statistic = ljung_box(series, lags)
        rows[f"Ljung-Box of {name}"] = (statistic, lags, chdtrc(lags, statistic))
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["statistic", "expected", "p_value"], dtype=float
    ).rename_axis("test")


def coverage_tests(exceeded: Mask, level: float) -> dict[str, float]:
    """Likelihood-ratio tests: Kupiec's of the rate, Christoffersen's of independence, and both together."""
    hits, count = int(exceeded.sum()), len(exceeded)
    expected = xlogy(hits, level) + xlogy(count - hits, 1 - level)
    rate = 2 * (_best_bernoulli(exceeded) - expected)
    earlier, later = exceeded[:-1], exceeded[1:]
    clustering = 2 * (
        _best_bernoulli(later[earlier]) + _best_bernoulli(later[~earlier]) - _best_bernoulli(later)
    )
    # abs: a ratio that is zero in exact arithmetic can round to just below it.
    p_values = (
        chdtrc([1, 1, 2], np.abs([rate, clustering, rate + clustering])) if count else np.full(3, np.nan)
    )
    return {
        "bars": count,
        "exceeded": hits,
        "rate": hits / count if count else np.nan,
        **dict(zip(("p_rate", "p_independence", "p_joint"), p_values, strict=True)),
    }


def _best_bernoulli(outcomes: Mask) -> float:
    counts = np.array([outcomes.sum(), (~outcomes).sum()])
    return float(xlogy(counts, counts / max(len(outcomes), 1)).sum())
