"""A level, its forecast, and how its noise depends on it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from estimators.plots.canvas import FAINT, MAIN, SECOND, band, legend, log_ticks, several_axes, time_axis

_RECENT = 60  # bars before a forecast: a quarter of a year of days


def plot_diffusion(
    closes: pd.Series, ahead: pd.DataFrame, coverage: float, sds: pd.DataFrame, axes: Sequence[Axes] | None
) -> np.ndarray:
    """``sds`` is indexed by each bar's open, and has its sd ``alone`` and as ``fitted``."""
    whole, future, noise = drawn = several_axes(axes, 3, columns=1)
    whole.plot(time_axis(whole, closes.index), closes, color=MAIN, linewidth=0.7)
    whole.set_title(f"{closes.name}: closes" if closes.name else "Closes", loc="left", parse_math=False)

    past = closes.dropna().iloc[-max(2 * len(ahead), _RECENT) :]
    future.plot(np.arange(1 - len(past), 1), past, color=FAINT, linewidth=1, label="closes")
    fan = ahead.reindex(range(len(ahead) + 1), fill_value=past.iloc[-1])
    band(future, fan.index, fan["lower"], fan["upper"], f"{100 * coverage:g}% interval")
    future.plot(fan["median"], color=MAIN, label="median")
    future.set(xlabel="bars ahead", xmargin=0.005)
    future.set_title("Forecast", loc="left")

    sds = sds.sort_index()
    noise.plot(sds["alone"], ".", color=FAINT, markersize=2, label="each bar alone", rasterized=True)
    noise.plot(sds["fitted"], color=SECOND, label="fitted")
    noise.set(xlabel="level at the open", yscale="log")
    log_ticks(noise, sds.min(axis=None), sds.max(axis=None))
    noise.yaxis.set_major_formatter("{x:g}")
    noise.set_title("Standard deviation per bar", loc="left")
    legend(future)
    legend(noise)
    return drawn
