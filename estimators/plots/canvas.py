"""What the pictures share: axes, colours, date ticks and bands."""

import math
from collections.abc import Sequence

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from estimators.core.errors import InputError

MAIN, SECOND, FAINT = "#1f5fa8", "#c8501e", "#8a8a8a"
_DAY = 86_400


def one_axes(ax: Axes | None, size: tuple[float, float] = (10, 4)) -> Axes:
    return _tidy(ax if ax is not None else pyplot.figure(figsize=size, layout="constrained").subplots())


def several_axes(axes: Sequence[Axes] | None, count: int, columns: int) -> np.ndarray:
    """``count`` axes in a flat array: the caller's, or new ones in rows of ``columns``."""
    if axes is None:
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        figure = pyplot.figure(figsize=(10, 0.8 + 2.2 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    given = np.ravel(np.array(axes, dtype=object))
    if len(given) < count:
        raise InputError(f"this picture needs {count} axes, and got {len(given)}")
    return np.array([_tidy(ax) for ax in given[:count]], dtype=object)


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.5)
    return ax


def time_axis(ax: Axes, index: pd.Index, ticks: int = 11) -> np.ndarray:
    """Set up the x axis for ``index``, and return the positions to plot at."""
    ax.margins(x=0.005)
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("bar")
        return index.to_numpy()
    steps = np.diff(index.tz_localize(None).to_numpy()) / np.timedelta64(1, "s")
    if len(steps) and np.median(steps) < _DAY and np.median(steps) < 0.7 * steps.mean():
        # Nights and weekends would fill the picture, so bars within a day stand side by side.
        labels = "%d %b\n%H:%M" if steps.sum() < 200 * _DAY else "%d %b\n%Y"
        ax.xaxis.set_major_locator(MaxNLocator(ticks - 2, integer=True))
        ax.xaxis.set_major_formatter(
            lambda x, _: index[int(x)].strftime(labels) if 0 <= x < len(index) else ""
        )
        return np.arange(len(index))
    locator = matplotlib.dates.AutoDateLocator(minticks=2 if ticks < 8 else 3, maxticks=ticks)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()


def band(
    ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, label: str | None, colour: str = MAIN
) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0, label=label, rasterized=True)


def smoothed_path(ax: Axes, x: np.ndarray, path: pd.DataFrame, persistent: bool) -> None:
    """Draw the ``smoothed`` column with its interval. A logarithmic axis gets ticks that suit its span."""
    band(ax, x, path["smoothed_lower"], path["smoothed_upper"], "90% interval")
    ax.plot(x, path["smoothed"], color=MAIN, linewidth=min(1.2, 30 / np.sqrt(len(x))), label="smoothed")
    if persistent:
        ax.plot(x, path["persistent"], color=SECOND, linewidth=0.9, label="persistent factor")
    if ax.get_yscale() == "log":
        log_ticks(ax, path["smoothed_lower"].min(), path["smoothed_upper"].max())


def log_ticks(ax: Axes, least: float, most: float) -> None:
    """Give a logarithmic y axis ticks that suit the span of its data."""
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if np.log10(most / least) > 0.8 else MaxNLocator(6))
    ax.yaxis.set_minor_formatter(NullFormatter())


def recent_path(ax: Axes, filtered: pd.Series, horizon: int) -> None:
    """Draw the latest filtered values up to 0, from where a forecast goes on."""
    past = filtered.iloc[-max(2 * horizon, 60) :]
    ax.plot(np.arange(1 - len(past), 1), past, color=FAINT, linewidth=1, label="filtered")


def volatility_axis(ax: Axes, bars_per_year: float | None) -> float:
    """Label the y axis in percent, and return the factor from a sigma per bar to its units."""
    ax.set_ylabel("volatility, annualised" if bars_per_year else "volatility per bar")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
    return 100 * math.sqrt(bars_per_year or 1)


def legend(ax: Axes) -> None:
    """In one row above the axes, where it hides no data."""
    shown = ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0
    )
    for line in shown.get_lines():
        line.set_linewidth(1.5)
