"""A product grid for the factors h and g, whose sums fall on few values of ln(sigma)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Params
from estimators.data import Moves
from estimators.inference.grid.lattice import OutOfReach, Resolution, lay_lattice
from estimators.models.dynamics import Dynamics, over_length

LADDER = (
    Resolution(0.95, 7, 1),
    Resolution(1.2, 10, 2.5),
    Resolution(1.5, 16, 4),
    Resolution(2.0, 25, 6),
    Resolution(2.8, 37, 8),
)
"""Its rungs are closer than those of one factor, since the work grows as the cube of a grid's side."""

_WIDEST_STEP = 0.26
_MOST_PAIRS = 200_000


@dataclass(frozen=True)
class Plane:
    """K nodes of h, G of g, and the M distinct values of ln(sigma) = h + g."""

    first: Floats
    second: Floats
    log_sigmas: Floats
    sums: NDArray[np.uint32]
    """(K, G): where each pair's sum stands in ``log_sigmas``."""
    spacings: tuple[float, float]

    def transitions(self, lengths: Floats, params: Params) -> Floats:
        """(U, G, G): the masses with which g goes from node to node over bars of U lengths."""
        decay, sd = over_length(params["phi2"], params["tau2"], lengths[:, None, None])
        masses = _masses(self.second, self.spacings[1], decay * self.second[:, None], sd)
        return np.require(np.broadcast_to(masses, (len(lengths), *masses.shape[-2:])), float, ["C", "W"])

    def initial_masses(self, dynamics: Dynamics, params: Params) -> Floats:
        first = _masses(self.first, self.spacings[0], *dynamics.initial(params))
        return np.outer(first, _masses(self.second, self.spacings[1], 0.0, _long_run_sd(params)))


def lay_plane(
    dynamics: Dynamics, moves: Moves, span: tuple[float, float], params: Params, resolution: Resolution
) -> Plane:
    """The grid of h is the one-factor grid, refined where needed so that one spacing divides the other."""
    alone = lay_lattice(dynamics, moves, span, {**params, "omega": 0.0}, resolution)
    narrowest = float(np.min(over_length(params["phi2"], params["tau2"], moves.length)[1]))
    wanted = alone.spacing, narrowest / math.hypot(1, narrowest / _WIDEST_STEP) / resolution.fineness
    ratio = round(max(wanted) / min(wanted))
    unit = min(min(wanted), max(wanted) / ratio)
    strides = (ratio, 1) if wanted[0] > wanted[1] else (1, ratio)
    spacings = unit * strides[0], unit * strides[1]
    spread = _long_run_sd(params)
    reach = min(resolution.reach * spread, max(4 * spread, span[1] - span[0]) + resolution.margin)
    centre = float(dynamics.initial(params)[0])
    low, high = (round((end - centre) / spacings[0]) for end in alone.states[[0, -1]])
    half = math.ceil(reach / spacings[1])
    if 2 * half * max(high - low, 2 * half) > _MOST_PAIRS:
        raise OutOfReach(f"a grid of {high - low} by {2 * half} steps for the two factors is too large")
    first, second = (
        centre + spacings[0] * np.arange(low, high + 1),
        spacings[1] * np.arange(-half, half + 1, dtype=np.float64),
    )
    steps = np.add.outer(strides[0] * np.arange(len(first)), strides[1] * np.arange(len(second)))
    distinct, sums = np.unique(steps, return_inverse=True)
    log_sigmas = first[0] + second[0] + unit * distinct
    return Plane(first, second, log_sigmas, sums.reshape(steps.shape).astype(np.uint32), spacings)


def _long_run_sd(params: Params) -> float:
    return params["tau2"] / math.sqrt(1 - params["phi2"] ** 2)


def _masses(nodes: Floats, spacing: float, mean: Floats | float, sd: Floats | float) -> Floats:
    half_square = 0.5 * ((nodes - mean) / sd) ** 2
    # Products of masses any smaller would be subnormal, which is slow.
    return np.where(half_square < 300, np.exp(-half_square), 0.0) * (spacing / (sd * math.sqrt(2 * math.pi)))
