"""The volatility path and its forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from estimators.models.rough import moved, rough_log_sigma
from estimators.plots.canvas import (
    FAINT,
    MAIN,
    SECOND,
    band,
    legend,
    one_axes,
    recent_path,
    smoothed_path,
    time_axis,
    volatility_axis,
)

if TYPE_CHECKING:
    from estimators.results.constant import ConstantFit
    from estimators.results.one_asset import OneAssetFit
    from estimators.results.volatility import VolatilityFit


def plot_volatility(fit: VolatilityFit, ax: Axes | None = None) -> Axes:
    ax, bars = one_axes(ax), fit.model.bars
    ax.set_yscale("log")
    x, path = time_axis(ax, bars.index), fit.volatility * volatility_axis(ax, fit.model.active_per_year)
    smoothed_path(ax, x, path, fit.model.second_factor is not None)
    span = "close-to-close" if bars.close_only else "open-to-close"
    ax.set_title(
        f"{bars.symbol}: {span} volatility" if bars.symbol else f"{span.capitalize()} volatility",
        loc="left",
        parse_math=False,
    )
    legend(ax)
    return ax


def plot_constant(fit: ConstantFit, ax: Axes | None = None) -> Axes:
    ax, bars, moves = one_axes(ax), fit.model.bars, fit.model.moves
    units, x = volatility_axis(ax, fit.model.active_per_year), time_axis(ax, bars.index)
    rough = units * np.exp(rough_log_sigma(moves))
    ax.plot(x[moved(moves)], rough, ".", color=FAINT, markersize=2, label="each bar alone", rasterized=True)
    path = units * fit.volatility
    band(ax, x, path["smoothed_lower"], path["smoothed_upper"], "90% interval")
    ax.plot(x, path["smoothed"], color=MAIN, label="constant")
    ax.set_ylim(0, None)
    ax.set_title("Constant volatility", loc="left")
    legend(ax)
    return ax


def plot_forecast(fit: OneAssetFit[Any], horizon: int, coverage: float, ax: Axes | None = None) -> Axes:
    future = fit.forecast(horizon, coverage=coverage)
    ax = one_axes(ax)
    units = volatility_axis(ax, fit.model.bars.bars_per_year)
    scale = np.sqrt(fit.model._active_share()) * fit._return_scale()
    recent_path(ax, units * scale * fit.volatility["filtered"], horizon)
    future, label = units * future, f"{100 * coverage:g}% interval"
    band(ax, future.index, future["open_to_close_lower"], future["open_to_close_upper"], label)
    marker = "o" if horizon < 5 else ""
    ax.plot(future["open_to_close"], color=MAIN, marker=marker, label="open to close")
    ax.plot(future["close_to_close"], color=SECOND, marker=marker, linestyle="--", label="close to close")
    ax.set(xlabel="bars ahead", ylim=(0, None))
    ax.set_title("Volatility forecast", loc="left")
    legend(ax)
    return ax
