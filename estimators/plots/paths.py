"""Paths of volatilities, correlations and prices, and their forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from estimators.components.moments import log_sigma_proxy, moved
from estimators.core.tables import INTERVAL, with_ends
from estimators.data import Moves
from estimators.plots.canvas import (
    FAINT,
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


class Panel(NamedTuple):
    """One of the three paths of a pair."""

    name: str
    title: str
    path: pd.DataFrame
    bars_per_year: float | None


def plot_volatility(
    volatility: pd.DataFrame, title: str, bars_per_year: float | None, persistent: bool, ax: Axes | None
) -> Axes:
    ax = one_axes(ax)
    ax.set_yscale("log")
    x, path = time_axis(ax, volatility.index), volatility * volatility_axis(ax, bars_per_year)
    smoothed_path(ax, x, path, persistent)
    ax.set_title(title, loc="left", parse_math=False)
    legend(ax)
    return ax


def plot_season(season: pd.DataFrame, clock: str, ax: Axes | None) -> Axes:
    """``season`` is indexed by weekday, or by time of day and then by hour of the week."""
    ax, reach = one_axes(ax), ndtri(INTERVAL[1])
    ax.axhline(1, color=FAINT, linewidth=0.8)
    if season.index.name == "weekday":
        factor, error = np.exp(season["effect"]), reach * season["standard_error"]
        ax.errorbar(season.index, factor, factor * error, fmt="o", color=MAIN, label="with a 90% interval")
    else:
        times, hours = season.filter(like=":", axis=0), season.filter(like=" ", axis=0)
        x = pd.to_timedelta(times.index + ":00") / pd.Timedelta(hours=1)
        # A line must not cross the hours in which the market is shut.
        breaks = np.flatnonzero(np.diff(x) > 3 * np.median(np.diff(x))) + 1
        x, effect, error = (np.insert(np.array(v), breaks, np.nan) for v in (x, *times.to_numpy().T))
        band(ax, x, np.exp(effect - reach * error), np.exp(effect + reach * error), "90% interval")
        ax.plot(x, np.exp(effect), color=MAIN, marker="." if len(x) < 30 else "", label="every day")
        if len(hours):
            at, known = np.array([int(label[-3:-1]) for label in hours.index]), np.isfinite(x)
            at = at.clip(x[0], x[-1])  # the first hour may begin before the market opens
            extra = np.exp(np.interp(at, x[known], effect[known]) + hours["effect"])
            ax.plot(at, extra, ".", color=SECOND, label="that hour on one weekday")
        ax.xaxis.set_major_formatter(
            lambda hour, _: f"{round(60 * hour) // 60:02}:{round(60 * hour) % 60:02}"
        )
        labels = {"wall": "time of day", "session": "time since the session opened"}
        ax.set(xlabel=labels.get(clock, f"time of day in {clock}"), ylim=(0, None))
    ax.set_ylabel("times the usual volatility")
    ax.set_title("Season", loc="left")
    legend(ax)
    return ax


def plot_constant(
    volatility: pd.DataFrame, moves: Moves, bars_per_year: float | None, ax: Axes | None
) -> Axes:
    ax = one_axes(ax)
    units, x = volatility_axis(ax, bars_per_year), time_axis(ax, volatility.index)
    alone, path = units * np.exp(log_sigma_proxy(moves)), units * volatility
    ax.plot(x[moved(moves)], alone, ".", color=FAINT, markersize=2, label="each bar alone", rasterized=True)
    band(ax, x, path["smoothed_lower"], path["smoothed_upper"], "90% interval")
    ax.plot(x, path["smoothed"], color=MAIN, label="constant")
    ax.set_ylim(0, None)
    ax.set_title("Constant volatility", loc="left")
    legend(ax)
    return ax


def plot_forecast(
    filtered: pd.Series, future: pd.DataFrame, coverage: float, bars_per_year: float | None, ax: Axes | None
) -> Axes:
    ax, horizon = one_axes(ax), len(future)
    units = volatility_axis(ax, bars_per_year)
    recent_path(ax, units * filtered, horizon)
    future, label = units * future, f"{100 * coverage:g}% interval"
    band(ax, future.index, future["open_to_close_lower"], future["open_to_close_upper"], label)
    marker = "o" if horizon < 5 else ""
    ax.plot(future["open_to_close"], color=MAIN, marker=marker, label="open to close")
    ax.plot(future["close_to_close"], color=SECOND, marker=marker, linestyle="--", label="close to close")
    ax.set(xlabel="bars ahead", ylim=(0, None))
    ax.set_title("Volatility forecast", loc="left")
    legend(ax)
    return ax


def plot_prices(table: pd.DataFrame, axes: Sequence[Axes] | None) -> np.ndarray:
    above, below = drawn = several_axes(axes, 2, 1)
    x = time_axis(above, table.index)
    time_axis(below, table.index)
    above.plot(x, table["price"], color=FAINT, alpha=0.6, linewidth=1.4, label="traded", rasterized=True)
    above.plot(x, table["efficient_price"], color=MAIN, linewidth=0.6, label="efficient")
    above.set_title("Price", loc="left")
    path = table * volatility_axis(below, None)
    smoothed_path(below, x, path, persistent=False)
    below.set_ylim(0, None)
    below.set_title("Volatility of the efficient price", loc="left")
    for ax in drawn:
        legend(ax)
    return drawn


def plot_pair(panels: Sequence[Panel], persistent: bool, axes: Sequence[Axes] | None) -> np.ndarray:
    drawn = several_axes(axes, 3, columns=1)
    for ax, panel in zip(drawn, panels, strict=True):
        if panel.name != "correlation":
            ax.set_yscale("log")
        smoothed_path(ax, time_axis(ax, panel.path.index), _label(ax, panel) * panel.path, persistent)
    legend(drawn[0])
    return drawn


def plot_pair_forecast(
    panels: Sequence[Panel], future: pd.DataFrame, coverage: float, axes: Sequence[Axes] | None
) -> np.ndarray:
    drawn, label = several_axes(axes, 3, columns=1), f"{100 * coverage:g}% interval"
    for ax, panel in zip(drawn, panels, strict=True):
        units = _label(ax, panel)
        middle, lower, upper = (units * future[name] for name in with_ends(panel.name))
        recent_path(ax, units * panel.path["filtered"], len(future))
        band(ax, future.index, lower, upper, label)
        ax.plot(middle, color=MAIN, marker="o" if len(future) < 5 else "", label="forecast")
    drawn[2].set_xlabel("bars ahead")
    legend(drawn[0])
    return drawn


def plot_hedge(ratios: pd.DataFrame, names: tuple[str, str], ax: Axes | None) -> Axes:
    ax = one_axes(ax)
    x, (middle, lower, upper) = time_axis(ax, ratios.index), ratios[with_ends("predicted")].to_numpy().T
    band(ax, x, lower, upper, "90% interval")
    ax.plot(x, middle, color=MAIN, linewidth=min(1.2, 50 / np.sqrt(len(x))), label="predicted")
    # The prior's wide start would flatten all that follows.
    least, most = lower[min(len(x) // 5, 20) :].min(), upper[min(len(x) // 5, 20) :].max()
    ax.set_ylim(least - 0.05 * (most - least), most + 0.05 * (most - least))
    ax.set_ylabel(f"{names[1]} to sell for each unit", parse_math=False)
    ax.set_title(f"Hedge ratio of {names[0]}", loc="left", parse_math=False)
    legend(ax)
    return ax


def plot_rolling(rolling: pd.DataFrame, window: int, overall: float, ax: Axes | None) -> Axes:
    """``rolling`` has no columns if the correlation is fixed."""
    ax = one_axes(ax)
    x = time_axis(ax, rolling.index)
    if "rho" in rolling:
        rho, error = rolling[["rho", "rho_error"]].to_numpy().T
        ends = np.tanh(np.arctanh(rho) + np.outer(ndtri(INTERVAL), error / (1 - rho**2)))
        band(ax, x, ends[0], ends[1], "90% interval")
        ax.plot(x, rho, color=MAIN, linewidth=1, label=f"last {window} bars")
    ax.axhline(overall, color=SECOND, linewidth=1, label="all bars")
    ax.set_title("Correlation", loc="left")
    legend(ax)
    return ax


def _label(ax: Axes, panel: Panel) -> float:
    """Returns the factor from the panel's values to the units of its axis."""
    ax.set_title(panel.title, loc="left", parse_math=False)
    if panel.name != "correlation":
        return volatility_axis(ax, panel.bars_per_year)
    ax.set_ylabel("rho")
    return 1.0
