"""The density of the low and the high, by quadrature of the OCHL density over the close.

With drift, the integrated series cancels badly. The integrand is positive and accurate everywhere, and its
envelope is known, so a fixed Gauss rule placed on that envelope is accurate at any width and drift.
"""

import math

import numpy as np

from fokkerplanck.compiled import exp, kernel
from fokkerplanck.one_asset.arguments import Array
from fokkerplanck.one_asset.blocks import SETTLED, RoutedSum, Routes
from fokkerplanck.one_asset.generated import no_tie

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_PANELS = 4
_PER_SIDE = _PANELS * _POINTS.size
NODES = 2 * _PER_SIDE
_DEPTH = 42.0  # the window ends where the envelope has fallen by exp(-_DEPTH)
_LAYER = 9.0  # reflections matter within _LAYER / width of either end
_SWITCH = no_tie.SWITCH


@kernel
def _window(reach: float, width: float, drift: float) -> tuple[float, float, float]:
    """Where exp(drift body - (2 width - body)^2 / 2) has its mass on 0 <= body <= reach.

    Returns the peak, and the two ends as offsets from it, which stay distinct however narrow the peak is.
    """
    centre = 2.0 * width + drift
    peak = min(max(centre, 0.0), reach)
    slope = abs(centre - peak)
    radius = 2.0 * _DEPTH / (slope + math.hypot(slope, math.sqrt(2.0 * _DEPTH)))
    return peak, -min(radius, peak), min(radius, reach - peak)


@kernel
def _place_nodes(
    lows: Array, highs: Array, drifts: Array, weights: Array, out: Array, lengths: Array, routes: Routes
) -> None:
    """For each standardised bar, `NODES` closes with their weights and their normal exponents."""
    node = 0
    for i in range(lows.size):
        width = highs[i] - lows[i]
        for reach, other, drift in ((highs[i], -lows[i], drifts[i]), (-lows[i], highs[i], -drifts[i])):
            peak, start, stop = _window(reach, width, drift)
            layer = min(0.25 * (stop - start), _LAYER / width)
            edges = (start, start + layer, 0.5 * (start + stop), stop - layer, stop)
            for panel in range(_PANELS):
                half = 0.5 * (edges[panel + 1] - edges[panel])
                for k in range(_POINTS.size):
                    offset = edges[panel] + half * (1.0 + _POINTS[k])
                    wick = (reach - peak) - offset
                    lengths[0, node] = peak + offset
                    lengths[1, node], lengths[2, node] = min(wick, other), max(wick, other)
                    weights[node] = half * _WEIGHTS[k]
                    out[node] = -0.5 * ((peak - drift) + offset) ** 2 if reach > 0.0 else -math.inf
                    routes[node] = 1 + (width >= _SWITCH) if reach > 0.0 else SETTLED
                    node += 1


@kernel
def _log_sums(logs: Array, weights: Array, out: Array) -> None:
    for i in range(out.size):
        top, total = -math.inf, 0.0
        for node in range(i * NODES, (i + 1) * NODES):
            top = max(top, logs[node])
        for node in range(i * NODES, (i + 1) * NODES):
            total += weights[node] * exp(logs[node] - top)
        out[i] = top + math.log(total) if top > -math.inf else top


_at_nodes = RoutedSum(_place_nodes, (no_tie.sines, no_tie.images))


def integrate_close(low: Array, high: Array, scale: Array, shift: Array, out: Array) -> None:
    """Write the log density of one block to ``out``."""
    weights, logs = np.empty((2, out.size * NODES))
    with np.errstate(all="ignore"):
        lows, highs, drifts = low / scale, high / scale, shift / scale
        possible = (low <= 0) & (high >= 0) & np.isfinite((highs - lows) ** 2 + drifts**2)
        _at_nodes(*(np.where(possible, row, 0.0) for row in (lows, highs, drifts)), weights, logs)
        _log_sums(logs, weights, out)
        out -= 2 * np.log(scale) + 0.5 * math.log(2 * math.pi)
    out[np.isnan(low) | np.isnan(high) | np.isnan(scale) | np.isnan(shift)] = np.nan
