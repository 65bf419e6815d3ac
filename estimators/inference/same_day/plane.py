"""Nodes for h and g whose sums, the values of ln(sigma), fall on one uniform grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.inference.grid.lattice import lay_lattice, suggested_span
from estimators.inference.quadrature import TYPICAL_BAR, OutOfReach, Resolution, normal_masses
from estimators.models.dynamics import long_run_sd

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_MOST_NODES = 100_000


@dataclass(frozen=True)
class Plane:
    """G rows of g by K columns of h. Without a second factor there is one row, at 0."""

    h: Floats
    g: Floats
    log_sigmas: Floats
    places: NDArray[np.int64]
    """(G, K): where each h + g stands in ``log_sigmas``."""

    def by_log_sigma(self, masses: Floats) -> Floats:
        return np.bincount(self.places.ravel(), masses.ravel(), len(self.log_sigmas)).astype(
            float, copy=False
        )

    def g_masses(self, mean: Floats, sd: float) -> Floats:
        """(G, m) masses of normals with m means."""
        if len(self.g) == 1:
            return np.ones((1, len(mean)))
        return masses_on(self.g[:, None], mean, sd)


def masses_on(nodes: Floats, mean: Floats | float, sd: float) -> Floats:
    return normal_masses((nodes - mean) / sd, nodes[1] - nodes[0], sd)


def second_factor(params: Params) -> tuple[float, float]:
    """The persistence and the shock sd of g."""
    return (params["phi2"], params["tau2"]) if "phi2" in params else (0.0, params["omega"])


def lay_plane(model: StochasticVolatility, params: Params, resolution: Resolution) -> Plane:
    span = suggested_span(model.moves)
    line = lay_lattice(model.dynamics, model.moves, span, {**params, "omega": 0.0}, resolution)
    phi, tau = second_factor(params)
    wanted = resolution.spacing(tau, TYPICAL_BAR) or line.spacing
    h_stride = math.ceil(line.spacing / wanted)
    unit = line.spacing / h_stride
    g_stride, spread = max(int(wanted / unit), 1), long_run_sd(phi, tau)
    half = math.ceil(min(resolution.reach * spread, 4 * spread + resolution.margin) / (g_stride * unit))
    if len(line.states) * max(2 * half + 1, h_stride) > _MOST_NODES:
        raise OutOfReach("the grid over both factors is too large")
    rows = g_stride * np.arange(2 * half + 1)
    places, g = rows[:, None] + h_stride * np.arange(len(line.states)), unit * (rows - rows[half])
    return Plane(line.states, g, line.states[0] + g[0] + unit * np.arange(places[-1, -1] + 1), places)
