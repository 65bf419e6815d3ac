"""Where the nodes of the deterministic filters go: for one factor, for its white noise, and for two."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from estimators.components.dynamics import Dynamics
from estimators.components.space import StateSpace, is_built_in
from estimators.core.arrays import Floats, Params, Values
from estimators.core.errors import InputError
from estimators.numerics.quadrature import OutOfReach, normal_masses

TYPICAL_BAR, SHARPEST_BAR = 0.26, 0.2
"""The sd to which one OCHL bar pins ln(sigma), and one in the tails."""
# Steps in ln(sigma): the widest that resolves a sharp bar, and the finest that is worth its cost.
_WIDEST_NOISE_STEP, _FINEST_NOISE_STEP = 0.13, 0.03
_MOST_NODES, _MOST_PAIRS = 6000, 200_000  # they bound the time and the memory of one pass


@dataclass(frozen=True)
class Resolution:
    """How closely a grid follows the integrals."""

    fineness: float
    """Nodes per standard deviation of the narrowest integrand."""
    reach: float
    """Standard deviations after which a tail is dropped. Beyond 37 it underflows."""
    margin: float
    """How far the grid extends past the volatilities that the bars suggest, in ln(sigma)."""

    def spacing(self, sd: float, bar_sd: float) -> float:
        """The step that resolves a normal law with this ``sd``, times a bar's likelihood."""
        return sd / math.hypot(1, sd / bar_sd) / self.fineness


LADDER = (
    Resolution(0.85, 7, 1),
    Resolution(1.15, 11, 3),
    Resolution(1.6, 18, 4),
    Resolution(2.3, 27, 6),
    Resolution(3.2, 37, 8),
    Resolution(4.5, 37, 10),
)
"""Each rung is about 1.4 times as fine as the last, which squares the trapezoid rule's error."""

PLANE_LADDER = (
    Resolution(0.95, 7, 1),
    Resolution(1.2, 10, 2.5),
    Resolution(1.5, 16, 4),
    Resolution(2.0, 25, 6),
    Resolution(2.8, 37, 8),
)
"""Its rungs are closer than those of one factor, since the work grows as the cube of a grid's side."""


@dataclass(frozen=True)
class Lattice:
    """The nodes of the state h, and those of ln(sigma) = h + white noise."""

    states: Floats
    spacing: float
    log_sigmas: Floats
    noise: Floats | None
    """The mass of each ln(sigma) given each state, (M, K). None if there is no noise."""
    noise_derivative: Floats | None
    """The derivative of ``noise`` in omega."""

    def over_noise(self, values: Floats) -> Floats:
        """From (n, M) values at each ln(sigma) to their (n, K) expectations given each state."""
        return values if self.noise is None else values @ self.noise

    def spread(self, masses: Floats) -> Floats:
        """From (n, K) masses on the states to (n, M) masses on ln(sigma)."""
        return masses if self.noise is None else masses @ self.noise.T


@dataclass(frozen=True)
class Plane:
    """K nodes of h and G of g, whose sums fall on M values of ln(sigma)."""

    h: Floats
    g: Floats
    spacings: tuple[float, float]
    log_sigmas: Floats
    places: NDArray[np.uint32]
    """(K, G): where each pair's sum stands in ``log_sigmas``."""

    @classmethod
    def of(
        cls, h: Floats, g_centre: float, half: int, unit: float, steps: tuple[int, int], uniform: bool = False
    ) -> Self:
        """The spacings of h and of g are these whole ``steps`` of ``unit``, and g has 2 half + 1 nodes.

        With ``uniform``, ``log_sigmas`` also has the values that no pair sums to.
        """
        g = g_centre + unit * steps[1] * np.arange(-half, half + 1.0)
        sums = np.add.outer(steps[0] * np.arange(len(h)), steps[1] * np.arange(len(g)))
        distinct = np.arange(sums[-1, -1] + 1) if uniform else np.unique(sums)
        places = np.searchsorted(distinct, sums).astype(np.uint32)
        return cls(h, g, (unit * steps[0], unit * steps[1]), h[0] + g[0] + unit * distinct, places)

    @cached_property
    def to_sums(self) -> csr_array:
        """The map from the masses of pairs, flattened, to those of ln(sigma)."""
        return csr_array((np.ones(self.places.size), (np.arange(self.places.size), self.places.ravel())))

    def g_masses(self, mean: Values, sd: Values) -> Floats:
        """Of normal laws on the nodes of g, which make the last axis."""
        if len(self.g) == 1:
            return np.ones(np.broadcast_shapes(np.shape(mean), (1,)))
        return masses_on(self.g, self.spacings[1], mean, sd)

    def initial_masses(self, first: Dynamics, second: Dynamics | None, params: Params) -> Floats:
        """(K, G)."""
        of_g = self.g_masses(*second.initial(params)) if second else np.ones(1)
        return np.outer(masses_on(self.h, self.spacings[0], *first.initial(params)), of_g)


def suggested_span(space: StateSpace, params: Params) -> tuple[float, float]:
    """The range of the state that the bars suggest. One wild bar counts; it takes several quiet ones."""
    proxy = space.state_proxy(params)
    smoothed = np.convolve(np.pad(proxy, 2, mode="symmetric"), np.full(5, 1 / 5), mode="valid")
    return float(smoothed.min()), float(proxy.max())


def lay_lattice(
    space: StateSpace,
    span: tuple[float, float],
    params: Params,
    resolution: Resolution,
    omega: float = 0.0,
    multiple: int = 1,
) -> Lattice:
    """Nodes anchored at the initial mean, so that more bars change only how far they extend.

    They come in groups of ``multiple``, so that small changes in the parameters seldom add or drop any.
    """
    centre, spread = (float(value) for value in space.dynamics.initial(params))
    low, high = min(span[0], centre) - resolution.margin, max(span[1], centre) + resolution.margin
    if space.dynamics.stationary:
        low = max(low, centre - resolution.reach * spread)
        high = min(high, centre + resolution.reach * spread)
    spacing = resolution.spacing(_narrowest(space, space.dynamics, [low, centre, high], params), SHARPEST_BAR)
    states = _nodes(centre, spacing, low, high, multiple)
    if omega == 0:
        return Lattice(states, spacing, states, None, None)
    return Lattice(states, spacing, *_noise_rule(states, centre, spacing, omega, resolution, multiple))


def lay_plane(space: StateSpace, span: tuple[float, float], params: Params, resolution: Resolution) -> Plane:
    """The grid of h is the one-factor grid, refined where needed so that one spacing divides the other."""
    alone, second = lay_lattice(space, span, params, resolution), space.factors[1]
    middle, spread = (float(value) for value in second.initial(params))
    reach = max(4 * spread, span[1] - span[0]) + resolution.margin
    if second.stationary:
        reach = min(resolution.reach * spread, reach)
    narrowest = _narrowest(space, second, [middle - reach, middle, middle + reach], params)
    wanted = alone.spacing, resolution.spacing(narrowest, TYPICAL_BAR)
    ratio = round(max(wanted) / min(wanted))
    unit, steps = min(min(wanted), max(wanted) / ratio), (ratio, 1) if wanted[0] > wanted[1] else (1, ratio)
    centre, spacing = float(space.dynamics.initial(params)[0]), unit * steps[0]
    low, high = (round((end - centre) / spacing) for end in alone.states[[0, -1]])
    half = math.ceil(reach / (unit * steps[1]))
    if 2 * half * max(high - low, 2 * half) > _MOST_PAIRS:
        raise OutOfReach(f"a grid of {high - low} by {2 * half} steps for the two factors is too large")
    return Plane.of(centre + spacing * np.arange(low, high + 1), middle, half, unit, steps)


def _narrowest(space: StateSpace, factor: Dynamics, states: list[float], params: Params) -> float:
    """The least sd of the factor's first value, and of its steps from these states."""
    moves, h = space.moves[:, None], np.array([states])
    steps = factor.step(h[:, :1] if is_built_in(factor) else h, *space.adjusted(moves, params))[1]
    if not (narrowest := float(min(factor.initial(params)[1], np.min(steps)))) > 0:
        raise OutOfReach("the dynamics give the state a standard deviation that is not positive")
    return narrowest


def _noise_rule(
    states: Floats, centre: float, spacing: float, omega: float, resolution: Resolution, multiple: int
) -> tuple[Floats, Floats, Floats]:
    finest = spacing / math.ceil(spacing * resolution.fineness / _FINEST_NOISE_STEP)
    if omega < 0.8 * finest:
        # Too narrow to sample, and so narrow that three points with the right variance stand for it.
        nodes = _nodes(centre, finest, states[0] - finest / 2, states[-1] + finest / 2, multiple)
        offset = np.abs(np.rint((nodes[:, None] - states) / finest))
        second_difference = ((offset == 1) - 2.0 * (offset == 0)) / finest**2
        return nodes, (offset == 0) + omega**2 / 2 * second_difference, omega * second_difference
    step = min(resolution.spacing(omega, TYPICAL_BAR), _WIDEST_NOISE_STEP / resolution.fineness)
    overhang = min((resolution.reach - 4.5) * omega, 3 * resolution.margin)
    anchor = round(centre)  # the nodes stay put as alpha moves, and those in use shift little as omega does
    nodes = _nodes(anchor, step, states[0] - overhang, states[-1] + overhang, multiple)
    z = (nodes[:, None] - states) / omega
    # By Poisson's formula a state's masses sum to 1 + ripple. That is tiny, but it would add up over the
    # bars, and it turns so fast with omega that it would swamp the curvature.
    damping = 2 * (math.pi * omega / step) ** 2
    ripple = 2 * math.exp(-damping) * np.cos(2 * math.pi * (states - anchor) / step)
    mass = normal_masses(z, step, omega) / (1 + ripple)
    return nodes, mass, mass * (z**2 - 1 + 2 * damping * ripple / (1 + ripple)) / omega


def _nodes(anchor: float, spacing: float, low: float, high: float, multiple: int) -> Floats:
    if not (high - low) / spacing < _MOST_NODES or max(abs(low), abs(high)) > 300:
        raise OutOfReach(f"a grid from {low:.3g} to {high:.3g} in steps of {spacing:.2g} is too large")
    first, last = math.floor((low - anchor) / spacing), math.ceil((high - anchor) / spacing)
    return anchor + spacing * np.arange(first - first % multiple, last + multiple - last % multiple)


def masses_on(nodes: Floats, spacing: float, mean: Values, sd: Values) -> Floats:
    z = (nodes - mean) / sd
    # Products of masses any smaller would be subnormal, which is slow.
    return np.where(z**2 < 600, normal_masses(z, spacing, sd), 0.0)


def scaled_density(log_density: Floats, rows: slice) -> tuple[Floats, Floats]:
    """The (n, M) densities of the bars at ``rows``, each scaled to a peak of 1, and the log of each peak."""
    peak = checked_peaks(log_density.max(axis=1), rows)
    return np.exp(log_density - peak[:, None]), peak


def checked_peaks(peak: Floats, rows: slice) -> Floats:
    """The largest log density of each bar at ``rows``, unless one is not finite."""
    if np.isnan(peak).any():
        raise InputError(f"the likelihood of bar {rows.start + np.isnan(peak).argmax() + 1} is NaN")
    if not np.isfinite(peak).all():
        bar = rows.start + np.isfinite(peak).argmin() + 1
        raise OutOfReach(f"bar {bar} is impossible at every volatility")
    return peak


def log_evidence(evidence: Floats, rows: slice) -> Floats:
    """The logarithm of each bar's predictive likelihood, unless one has all but underflowed."""
    if not (reached := evidence > 1e-280).all():
        bar = rows.start + reached.argmin() + 1
        raise OutOfReach(f"bar {bar} lies too far from any volatility that the model can reach")
    return np.log(evidence)
