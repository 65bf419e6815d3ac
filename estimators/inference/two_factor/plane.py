"""A product grid for the factors h and g, whose sums fall on few values of ln(sigma)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Params
from estimators.data import Moves
from estimators.inference.grid.lattice import lay_lattice
from estimators.inference.quadrature import TYPICAL_BAR, OutOfReach, Resolution, normal_masses
from estimators.models.dynamics import Dynamics, long_run_sd, over_length

LADDER = (
    Resolution(0.95, 7, 1),
    Resolution(1.2, 10, 2.5),
    Resolution(1.5, 16, 4),
    Resolution(2.0, 25, 6),
    Resolution(2.8, 37, 8),
)
"""Its rungs are closer than those of one factor, since the work grows as the cube of a grid's side."""

_MOST_PAIRS = 200_000


@dataclass(frozen=True)
class Plane:
    """K nodes of h, G of g, and the M distinct values of ln(sigma) = h + g."""

    h: Floats
    g: Floats
    log_sigmas: Floats
    places: NDArray[np.uint32]
    """(K, G): where each pair's sum stands in ``log_sigmas``."""
    spacings: tuple[float, float]

    def transitions(self, lengths: Floats, params: Params) -> Floats:
        """(U, G, G): the masses with which g goes from node to node over bars of U lengths."""
        decay, sd = over_length(params["phi2"], params["tau2"], lengths[:, None, None])
        masses = _masses(self.g, self.spacings[1], decay * self.g[:, None], sd)
        return np.require(np.broadcast_to(masses, (len(lengths), *masses.shape[-2:])), float, ["C", "W"])

    def initial_masses(self, dynamics: Dynamics, params: Params) -> Floats:
        first = _masses(self.h, self.spacings[0], *dynamics.initial(params))
        return np.outer(
            first, _masses(self.g, self.spacings[1], 0.0, long_run_sd(params["phi2"], params["tau2"]))
        )


def lay_plane(
    dynamics: Dynamics, moves: Moves, span: tuple[float, float], params: Params, resolution: Resolution
) -> Plane:
    """The grid of h is the one-factor grid, refined where needed so that one spacing divides the other."""
    alone = lay_lattice(dynamics, moves, span, {**params, "omega": 0.0}, resolution)
    narrowest = float(np.min(over_length(params["phi2"], params["tau2"], moves.length)[1]))
    wanted = alone.spacing, resolution.spacing(narrowest, TYPICAL_BAR)
    ratio = round(max(wanted) / min(wanted))
    unit = min(min(wanted), max(wanted) / ratio)
    strides = (ratio, 1) if wanted[0] > wanted[1] else (1, ratio)
    spacings = unit * strides[0], unit * strides[1]
    spread = long_run_sd(params["phi2"], params["tau2"])
    reach = min(resolution.reach * spread, max(4 * spread, span[1] - span[0]) + resolution.margin)
    centre = float(dynamics.initial(params)[0])
    low, high = (round((end - centre) / spacings[0]) for end in alone.states[[0, -1]])
    half = math.ceil(reach / spacings[1])
    if 2 * half * max(high - low, 2 * half) > _MOST_PAIRS:
        raise OutOfReach(f"a grid of {high - low} by {2 * half} steps for the two factors is too large")
    h, g = (
        centre + spacings[0] * np.arange(low, high + 1),
        spacings[1] * np.arange(-half, half + 1, dtype=np.float64),
    )
    steps = np.add.outer(strides[0] * np.arange(len(h)), strides[1] * np.arange(len(g)))
    distinct, places = np.unique(steps, return_inverse=True)
    log_sigmas = h[0] + g[0] + unit * distinct
    return Plane(h, g, log_sigmas, places.reshape(steps.shape).astype(np.uint32), spacings)


def _masses(nodes: Floats, spacing: float, mean: Floats | float, sd: Floats | float) -> Floats:
    z = (nodes - mean) / sd
    # Products of masses any smaller would be subnormal, which is slow.
    return np.where(z**2 < 600, normal_masses(z, spacing, sd), 0.0)
