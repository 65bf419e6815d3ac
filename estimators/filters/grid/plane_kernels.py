"""The forward and backward recursions of the grid filter of two factors, compiled.

A bar takes the (K, G) masses F to W' F T, where W moves h and T moves g. Only the rows of F that hold mass
take part, so these are small products. On a uniform grid the ratios of neighbouring Gaussian weights are
geometric, so a row of W costs two exponentials.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from fokkerplanck.compiled import inline, kernel

_ROOT_TWO_PI = math.sqrt(2 * math.pi)

Places = NDArray[np.uint32]
Geometry = tuple[float, float, float]
"""The first node of h, the spacing, and the reach in standard deviations."""


class PlaneBars(NamedTuple):
    """What the recursions of two factors take, for n bars."""

    predicted: Floats
    """(n + 1, K, G): the masses before each bar, and after the last."""
    density: Floats
    places: Places
    mean: Floats
    sd: Floats
    transitions: Floats
    kinds: Places


@inline
def gaussian_row(
    position: float, width: float, reach: float, low: float, high: float
) -> tuple[int, int, float, float, float]:
    """The nodes from ``low`` to ``high`` within ``reach`` sds of a Gaussian. Lengths are in grid steps.

    Returns their start and stop; and the first one's z, its mass, and the ratio of the next mass to it.
    Each later ratio is exp(-1 / width^2) times the one before.
    """
    first, last = max(position - reach * width, low), min(position + reach * width, high)
    if not first <= last:
        return 0, 0, 0.0, 0.0, 0.0
    start = math.ceil(first)
    z = (start - position) / width
    mass, ratio = math.exp(-0.5 * z * z) / (width * _ROOT_TWO_PI), math.exp(-(z + 0.5 / width) / width)
    return start, int(last) + 1, z, mass, ratio


@kernel
def _weigh(predicted: Floats, density: Floats, places: Places, reach: float) -> tuple[Floats, int, float]:
    """The filtered masses in the rows that matter, the first of those rows, and the bar's evidence."""
    size, width = predicted.shape
    joint, totals, evidence = np.empty((size, width)), np.zeros(size), 0.0
    for j in range(size):
        occupied = False
        for k in range(width):
            occupied |= predicted[j, k] > 0
        if occupied:
            total = 0.0
            for k in range(width):
                joint[j, k] = predicted[j, k] * density[places[j, k]]
                total += joint[j, k]
            totals[j] = total
            evidence += total
        else:
            for k in range(width):
                joint[j, k] = 0.0
    first, stop, least = 0, size, evidence * math.exp(-0.5 * reach**2)
    while first < size - 1 and totals[first] <= least:
        first += 1
    while stop > first + 1 and totals[stop - 1] <= least:
        stop -= 1
    filtered = joint[first:stop]
    inverse = 1 / evidence
    for j in range(stop - first):
        for k in range(width):
            filtered[j, k] *= inverse
    return filtered, first, evidence


@kernel
def _moves_of_h(mean: Floats, sd: Floats, size: int, geometry: Geometry) -> tuple[Floats, int]:
    """The masses from each row to the nodes that any of them reaches, and the first of those nodes."""
    origin, spacing, reach = geometry
    low, high = size - 1.0, 0.0
    for j in range(len(mean)):
        low = min(low, max((mean[j] - reach * sd[j] - origin) / spacing, 0.0))
        high = max(high, min((mean[j] + reach * sd[j] - origin) / spacing, size - 1.0))
    offset = int(low)
    masses = np.zeros((len(mean), max(int(high) + 1 - offset, 1)))
    for j in range(len(mean)):
        position, width = (mean[j] - origin) / spacing, sd[j] / spacing
        first, stop, _, weight, ratio = gaussian_row(position, width, reach, float(offset), high)
        decay = math.exp(-1 / width**2)
        for i in range(first - offset, stop - offset):
            masses[j, i] = weight
            weight, ratio = weight * ratio, ratio * decay
    return masses, offset


@kernel
def forward(block: PlaneBars, geometry: Geometry) -> Floats:
    """Filter n bars: fill (n + 1, K, G) ``predicted`` from its first entry; return their evidence."""
    predicted, density, places, mean, sd, transitions, kinds = block
    evidence = np.zeros(len(density))
    for t in range(len(density)):
        filtered, first, evidence[t] = _weigh(predicted[t], density[t], places, geometry[2])
        if not evidence[t] > 0:
            break
        stop = first + len(filtered)
        moves, offset = _moves_of_h(mean[t, first:stop], sd[t, first:stop], len(places), geometry)
        predicted[t + 1].fill(0.0)
        reached = predicted[t + 1, offset : offset + moves.shape[1]]
        np.dot(moves.T, np.dot(filtered, transitions[kinds[t]]), reached)
    return evidence


@kernel
def backward(future: Floats, block: PlaneBars, geometry: Geometry) -> tuple[Floats, ...]:
    """The adjoint of `forward`.

    ``future`` is the log-likelihood's derivative in the masses predicted after the last bar, and is empty if
    no bar follows. Returns the same for the first bar; the smoothed masses of ln(sigma) and of h; and the
    derivatives in ``mean``, ``sd`` and ``transitions``.
    """
    predicted, density, places, mean, sd, transitions, kinds = block
    (bars, values), (size, width), (origin, spacing, reach) = density.shape, places.shape, geometry
    smoothed, of_h = np.zeros((bars, values)), np.zeros((bars, size))
    by_mean, by_sd = np.zeros((bars, size)), np.zeros((bars, size))
    by_transitions = np.zeros(transitions.shape)
    for t in range(bars - 1, -1, -1):
        filtered, first, evidence = _weigh(predicted[t], density[t], places, reach)
        stop, transition = first + len(filtered), transitions[kinds[t]]
        if len(future):
            moves, offset = _moves_of_h(mean[t, first:stop], sd[t, first:stop], size, geometry)
            reached = future[offset : offset + moves.shape[1]]
            pulled = np.dot(moves, reached)
            onward = np.dot(pulled, transition.T)
            _accumulate(by_transitions[kinds[t]], np.dot(filtered.T, pulled))
            by_moves = np.dot(np.dot(filtered, transition), reached.T)
            for j in range(first, stop):
                z, step = (origin + offset * spacing - mean[t, j]) / sd[t, j], spacing / sd[t, j]
                linear = square = 0.0
                for i in range(moves.shape[1]):
                    term = moves[j - first, i] * by_moves[j - first, i]
                    linear, square, z = linear + term * z, square + term * (z * z - 1), z + step
                by_mean[t, j], by_sd[t, j] = linear / sd[t, j], square / sd[t, j]
        else:
            onward = np.ones(filtered.shape)
        future, inverse = np.zeros((size, width)), 1 / evidence
        for j in range(first, stop):
            total = 0.0
            for k in range(width):
                mass = filtered[j - first, k] * onward[j - first, k]
                smoothed[t, places[j, k]] += mass
                total += mass
                future[j, k] = onward[j - first, k] * density[t, places[j, k]] * inverse
            of_h[t, j] = total
    return future, smoothed, of_h, by_mean, by_sd, by_transitions


@kernel
def _accumulate(total: Floats, part: Floats) -> None:
    for j in range(total.shape[0]):
        for k in range(total.shape[1]):
            total[j, k] += part[j, k]
