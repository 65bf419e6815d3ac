"""Two volatilities and their correlation: the paths, and their forecasts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from estimators.plots.canvas import (
    MAIN,
    SECOND,
    band,
    legend,
    one_axes,
    recent_path,
    several_axes,
    smoothed_path,
    time_axis,
    volatility_axis,
)
from estimators.results.paths import INTERVAL

if TYPE_CHECKING:
    import pandas as pd

    from estimators.results.bivariate import BivariateFit
    from estimators.results.covariance import CovarianceFit


def plot_paths(fit: BivariateFit, axes: Any = None) -> np.ndarray:
    axes = several_axes(axes, 3, columns=1)
    for ax in axes[:2]:
        ax.set_yscale("log")
    for ax, (_, path, _) in zip(axes, _panels(fit, axes), strict=True):
        smoothed_path(ax, time_axis(ax, path.index), path, fit.model.options["factors"] == 2)
    legend(axes[0])
    return axes


def plot_forecast(fit: BivariateFit, horizon: int, coverage: float, axes: Any = None) -> np.ndarray:
    future, axes = fit.forecast(horizon, coverage=coverage), several_axes(axes, 3, columns=1)
    label = f"{100 * coverage:g}% interval"
    for ax, (name, path, units) in zip(axes, _panels(fit, axes), strict=True):
        recent_path(ax, path["filtered"], horizon)
        band(ax, future.index, units * future[f"{name}_lower"], units * future[f"{name}_upper"], label)
        ax.plot(units * future[name], color=MAIN, marker="o" if horizon < 5 else "", label="forecast")
    axes[2].set_xlabel("bars ahead")
    legend(axes[0])
    return axes


def plot_rolling(fit: CovarianceFit, window: int, ax: Any = None) -> Any:
    ax = one_axes(ax)
    x = time_axis(ax, fit.model.index)
    if "rho" not in fit.model.fixed:
        rho, error = fit.rolling(window)[["rho", "rho_error"]].to_numpy().T
        ends = np.tanh(np.arctanh(rho) + np.outer(ndtri(INTERVAL), error / (1 - rho**2)))
        band(ax, x, ends[0], ends[1], "90% interval")
        ax.plot(x, rho, color=MAIN, linewidth=1, label=f"last {window} bars")
    ax.axhline(fit.params["rho"], color=SECOND, linewidth=1, label="all bars")
    ax.set_title("Correlation", loc="left")
    legend(ax)
    return ax


def _panels(fit: BivariateFit, axes: np.ndarray) -> list[tuple[str, pd.DataFrame, float]]:
    """Label the axes. For each: the quantity's name, its path in the axis's units, and their factor."""
    panels = []
    for ax, name, label, one in zip(
        axes, ("sigma1", "sigma2"), fit.model.names, fit.model._alone, strict=False
    ):
        units = volatility_axis(ax, one.active_per_year)
        ax.set_title(f"Volatility of {label}", loc="left", parse_math=False)
        panels.append((name, units * fit.volatility[name], units))
    axes[2].set_title("Correlation", loc="left")
    axes[2].set_ylabel("rho")
    return [*panels, ("correlation", fit.correlation, 1.0)]
