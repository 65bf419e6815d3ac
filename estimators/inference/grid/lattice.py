"""Where the nodes of one state go, and those of the white noise on top of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.core.arrays import Floats, Params
from estimators.data import Moves
from estimators.inference.quadrature import SHARPEST_BAR, TYPICAL_BAR, OutOfReach, Resolution, normal_masses
from estimators.models.dynamics import Dynamics
from estimators.models.rough import rough_log_sigma

_WIDEST_NOISE_STEP = 0.13
_FINEST_NOISE_STEP = 0.03
_MOST_NODES = 6000


@dataclass(frozen=True)
class Lattice:
    """The nodes of the state h, and those of ln(sigma) = h + white noise."""

    states: Floats
    spacing: float
    log_sigmas: Floats
    noise: Floats | None
    """The mass of each ln(sigma) given each state, (M, K). None if there is no noise."""
    noise_slope: Floats | None
    """The derivative of ``noise`` in omega."""

    def over_noise(self, values: Floats) -> Floats:
        """From (n, M) values at each ln(sigma) to their (n, K) expectations given each state."""
        return values if self.noise is None else values @ self.noise

    def spread(self, masses: Floats) -> Floats:
        """From (n, K) masses on the states to (n, M) masses on ln(sigma)."""
        return masses if self.noise is None else masses @ self.noise.T


def suggested_span(moves: Moves) -> tuple[float, float]:
    """The range of ln(sigma) that the bars suggest. One wild bar counts; it takes several quiet ones."""
    rough = rough_log_sigma(moves)
    return float(uniform_filter1d(rough, 5).min()), float(rough.max())


def lay_lattice(
    dynamics: Dynamics, moves: Moves, span: tuple[float, float], params: Params, resolution: Resolution
) -> Lattice:
    """Nodes anchored at the initial mean, so that more bars change only how far they extend."""
    centre, spread = (float(value) for value in dynamics.initial(params))
    low, high = min(span[0], centre) - resolution.margin, max(span[1], centre) + resolution.margin
    if dynamics.stationary:
        low, high = (
            max(low, centre - resolution.reach * spread),
            min(high, centre + resolution.reach * spread),
        )
    narrowest = min(spread, np.min(dynamics.step(np.array([[low, centre, high]]), moves[:, None], params)[1]))
    if not narrowest > 0:
        raise OutOfReach("the dynamics give the state a standard deviation that is not positive")
    spacing = resolution.spacing(narrowest, SHARPEST_BAR)
    states = _nodes(centre, spacing, low, high)
    omega = params.get("omega", 0.0)
    if omega == 0:
        return Lattice(states, spacing, states, None, None)
    return Lattice(states, spacing, *_noise_rule(states, centre, spacing, omega, resolution))


def _noise_rule(
    states: Floats, centre: float, spacing: float, omega: float, resolution: Resolution
) -> tuple[Floats, Floats, Floats]:
    finest = spacing / math.ceil(spacing * resolution.fineness / _FINEST_NOISE_STEP)
    if omega < 0.8 * finest:
        # Too narrow to sample, and so narrow that three points with the right variance stand for it.
        nodes = _nodes(centre, finest, states[0] - finest / 2, states[-1] + finest / 2)
        offset = np.abs(np.rint((nodes[:, None] - states) / finest))
        second_difference = ((offset == 1) - 2.0 * (offset == 0)) / finest**2
        return nodes, (offset == 0) + omega**2 / 2 * second_difference, omega * second_difference
    step = min(resolution.spacing(omega, TYPICAL_BAR), _WIDEST_NOISE_STEP / resolution.fineness)
    overhang = min((resolution.reach - 4.5) * omega, 3 * resolution.margin)
    nodes = _nodes(centre, step, states[0] - overhang, states[-1] + overhang)
    z = (nodes[:, None] - states) / omega
    mass = normal_masses(z, step, omega)
    return nodes, mass, mass * (z**2 - 1) / omega


def _nodes(anchor: float, spacing: float, low: float, high: float) -> Floats:
    if not (high - low) / spacing < _MOST_NODES or max(abs(low), abs(high)) > 300:
        raise OutOfReach(f"a grid from {low:.3g} to {high:.3g} in steps of {spacing:.2g} is too large")
    return anchor + spacing * np.arange(
        math.floor((low - anchor) / spacing), math.ceil((high - anchor) / spacing) + 1
    )
