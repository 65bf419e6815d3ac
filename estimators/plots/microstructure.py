"""Noisy prices, the efficient price and its volatility."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.plots.canvas import (
    FAINT,
    MAIN,
    legend,
    several_axes,
    smoothed_path,
    time_axis,
    volatility_axis,
)

if TYPE_CHECKING:
    from estimators.results.microstructure import MicrostructureFit


def plot_prices(fit: MicrostructureFit, axes: Any = None) -> np.ndarray:
    above, below = axes = several_axes(axes, 2, 1)
    table = fit.to_frame()
    x = time_axis(above, table.index)
    time_axis(below, table.index)
    above.plot(x, table["price"], color=FAINT, alpha=0.6, linewidth=1.4, label="traded", rasterized=True)
    above.plot(x, table["efficient_price"], color=MAIN, linewidth=0.6, label="efficient")
    above.set_title("Price", loc="left")
    path = fit.volatility * volatility_axis(below, None)
    smoothed_path(below, x, path, persistent=False)
    below.set_ylim(0, None)
    below.set_title("Volatility of the efficient price", loc="left")
    for ax in axes:
        legend(ax)
    return axes
