"""How a filter learned the parameters, how Markov chains mixed, and what the residuals look like."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from estimators.core.errors import InputError
from estimators.forecasting.evaluation import autocorrelations
from estimators.plots.canvas import FAINT, MAIN, band, several_axes, time_axis

_LAGS = 30  # six weeks of days


def plot_learning(paths: pd.DataFrame, axes: Sequence[Axes] | None) -> np.ndarray:
    names = [name for name in paths if f"{name}_lower" in paths]
    if not names or paths.empty:
        raise InputError("no parameter was learned from these bars, so there is nothing to draw")
    drawn = several_axes(axes, len(names), columns=3)
    for ax, name in zip(drawn, names, strict=True):
        x, lower, upper = time_axis(ax, paths.index, ticks=5), paths[f"{name}_lower"], paths[f"{name}_upper"]
        band(ax, x, lower, upper, None)
        ax.plot(x, paths[name], color=MAIN, linewidth=1)
        # The prior's wide start would flatten all that follows.
        least, most = lower.iloc[len(paths) // 20 :].min(), upper.iloc[len(paths) // 20 :].max()
        if most > least:
            ax.set_ylim(least - 0.1 * (most - least), most + 0.1 * (most - least))
        ax.set_title(f"{name}: mean and 90% interval", loc="left", fontsize="medium")
    return drawn


def plot_chains(draws: pd.DataFrame, posterior: pd.DataFrame, axes: Sequence[Axes] | None) -> np.ndarray:
    if draws.columns.empty:
        raise InputError("every parameter is fixed, so there are no chains to draw")
    drawn = several_axes(axes, len(draws.columns), columns=3)
    for ax, name in zip(drawn, draws, strict=True):
        ax.plot(draws[name].unstack("chain").to_numpy(), linewidth=0.4, alpha=0.7, rasterized=True)
        r_hat, size = posterior.loc[name, ["r_hat", "ess_bulk"]]
        ax.set_title(f"{name}: R-hat {r_hat:.3f}, {size:,.0f} effective", loc="left", fontsize="medium")
        ax.set(xlabel="draw", xmargin=0)
    return drawn


def plot_residuals(residuals: pd.Series, axes: Sequence[Axes] | None) -> np.ndarray:
    drawn = several_axes(axes, 3, columns=3)
    over_time, against_normal, squares = drawn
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
    return drawn


def plot_pair_residuals(
    residuals: pd.DataFrame, names: tuple[str, str], axes: Sequence[Axes] | None
) -> np.ndarray:
    drawn, labels = several_axes(axes, 9, columns=3), (*names, f"{names[0]} given {names[1]}")
    for row, name, label in zip(drawn.reshape(3, 3), residuals, labels, strict=True):
        plot_residuals(residuals[name], list(row))[0].set_ylabel(label, parse_math=False)
    return drawn
