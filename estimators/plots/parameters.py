"""How a filter learned the parameters, and how Markov chains mixed."""

from typing import Any

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.plots.canvas import MAIN, band, several_axes, time_axis


def plot_learning(paths: pd.DataFrame, axes: Any = None) -> np.ndarray:
    names = [name for name in paths if f"{name}_lower" in paths]
    if not names or paths.empty:
        raise InputError("no parameter was learned from these bars, so there is nothing to draw")
    axes = several_axes(axes, len(names), columns=3)
    for ax, name in zip(axes, names, strict=True):
        x, lower, upper = time_axis(ax, paths.index, ticks=5), paths[f"{name}_lower"], paths[f"{name}_upper"]
        band(ax, x, lower, upper, None)
        ax.plot(x, paths[name], color=MAIN, linewidth=1)
        # The prior's wide start would flatten all that follows.
        least, most = lower.iloc[len(paths) // 20 :].min(), upper.iloc[len(paths) // 20 :].max()
        if most > least:
            ax.set_ylim(least - 0.1 * (most - least), most + 0.1 * (most - least))
        ax.set_title(f"{name}: mean and 90% interval", loc="left", fontsize="medium")
    return axes


def plot_chains(draws: pd.DataFrame, posterior: pd.DataFrame, axes: Any = None) -> np.ndarray:
    if draws.columns.empty:
        raise InputError("every parameter is fixed, so there are no chains to draw")
    axes = several_axes(axes, len(draws.columns), columns=3)
    for ax, name in zip(axes, draws, strict=True):
        ax.plot(draws[name].unstack("chain").to_numpy(), linewidth=0.4, alpha=0.7, rasterized=True)
        r_hat, size = posterior.loc[name, ["r_hat", "ess_bulk"]]
        ax.set_title(f"{name}: R-hat {r_hat:.3f}, {size:,.0f} effective", loc="left", fontsize="medium")
        ax.set(xlabel="draw", xmargin=0)
    return axes
