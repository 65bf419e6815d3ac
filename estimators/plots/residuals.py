"""Residuals over time, against the normal law, and the autocorrelation of their squares."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.plots.canvas import FAINT, MAIN, several_axes, time_axis
from estimators.results.residuals import autocorrelations

_LAGS = 30


def plot_residuals(residuals: pd.Series, axes: Any = None) -> np.ndarray:
    axes = several_axes(axes, 3, columns=3)
    over_time, against_normal, squares = axes
    scores = residuals.dropna()
    over_time.plot(
        time_axis(over_time, scores.index, ticks=5), scores, ".", color=MAIN, markersize=1.5, rasterized=True
    )
    over_time.set_title("Residuals", loc="left")

    expected = ndtri((np.arange(len(scores)) + 0.5) / len(scores))
    against_normal.axline((0, 0), slope=1, color=FAINT, linewidth=1)
    against_normal.plot(expected, np.sort(scores), ".", color=MAIN, markersize=3, rasterized=True)
    against_normal.set_xlabel("normal quantile")
    against_normal.set_title("Against the normal law", loc="left")

    lags, noise = min(_LAGS, len(scores) - 1), 1.96 / np.sqrt(len(scores))
    squares.axhspan(-noise, noise, color=FAINT, alpha=0.2, linewidth=0)
    squares.bar(np.arange(1, lags + 1), autocorrelations(scores.to_numpy() ** 2, lags), color=MAIN, width=0.6)
    squares.set_xlabel("lag, in bars; 95% band shaded")
    squares.set_title("Autocorrelation of squares", loc="left")
    return axes
