"""Where the quadrature nodes go.

The integrands are smooth and fall off quickly, so the trapezoid rule converges geometrically: at a spacing
of one standard deviation its relative error on a Gaussian is 2 exp(-2 pi^2), or 5e-9.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.arrays import Floats, Params
from estimators.data import Moves
from estimators.models.dynamics import Dynamics
from estimators.models.rough import rough_log_sigma

# One OCHL bar pins ln(sigma) to about 0.26; these are a little finer, for bars in the tails.
_SHARPEST_BAR = 0.2
_WIDEST_NOISE_STEP = 0.13
_FINEST_NOISE_STEP = 0.03
_MOST_NODES = 6000


class OutOfReach(ArithmeticError):
    """No grid of a workable size resolves the volatility at these parameter values."""


@dataclass(frozen=True)
class Resolution:
    """How closely a grid follows the integrals."""

    fineness: float
    """Nodes per standard deviation of the narrowest integrand."""
    reach: float
    """Standard deviations after which a tail is dropped. Beyond 37 it underflows."""
    margin: float
    """How far the grid extends past the volatilities that the bars suggest, in ln(sigma)."""


LADDER = (
    Resolution(0.8, 7, 1),
    Resolution(1.15, 11, 3),
    Resolution(1.6, 18, 4),
    Resolution(2.3, 27, 6),
    Resolution(3.2, 37, 8),
    Resolution(4.5, 37, 10),
)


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
    spacing = narrowest / math.hypot(1, narrowest / _SHARPEST_BAR) / resolution.fineness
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
    step = min(omega / math.hypot(1, omega / 0.26), _WIDEST_NOISE_STEP) / resolution.fineness
    overhang = min((resolution.reach - 4.5) * omega, 3 * resolution.margin)
    nodes = _nodes(centre, step, states[0] - overhang, states[-1] + overhang)
    z = (nodes[:, None] - states) / omega
    mass = np.exp(-0.5 * z**2) * (step / (omega * math.sqrt(2 * math.pi)))
    return nodes, mass, mass * (z**2 - 1) / omega


def _nodes(anchor: float, spacing: float, low: float, high: float) -> Floats:
    if not (high - low) / spacing < _MOST_NODES or max(abs(low), abs(high)) > 300:
        raise OutOfReach(f"a grid from {low:.3g} to {high:.3g} in steps of {spacing:.2g} is too large")
    return anchor + spacing * np.arange(
        math.floor((low - anchor) / spacing), math.ceil((high - anchor) / spacing) + 1
    )
