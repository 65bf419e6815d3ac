"""The forward and backward recursions of the grid filters, compiled.

From node j, h moves to N(mean[t, j], sd[t, j]^2). On a uniform grid the ratios of neighbouring Gaussian
weights are geometric, so a row of the transition matrix costs two exponentials.

With two factors a bar takes the (K, G) masses F to W' F T, where W moves h and T moves g. Only the rows of F
that hold mass take part, so these are small products.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats, Indices
from fokkerplanck.compiled import exp, inline, kernel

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


class LineBars(NamedTuple):
    """What the recursions of one factor take, for n bars and K nodes."""

    likelihood: Floats
    mean: Floats
    """(n, K); or (n, 3), to be multiplied by ``basis``."""
    sd: Floats
    """(n, K); or (n, 1) with a basis."""
    basis: Floats
    """(3, K), or empty."""


@kernel
def _rows(bars: LineBars, t: int, low: int, high: int, geometry: Geometry, rows: Floats) -> int:
    """`gaussian_row` for the nodes from ``low`` to ``high`` at once, which vectorises its exponentials.

    It fills ``rows`` with each one's start, z, step in z, mass, ratio and the ratio's decay. All get the one
    length that it returns, because a loop of varying length costs more than the nodes that it saves.
    """
    (_, mean, sd, basis), (origin, spacing, reach) = bars, geometry
    last, count, widest = rows.shape[1] - 1.0, np.uint64(high - low), sd[t, 0]
    if len(basis):
        a, b, c, step = mean[t, 0], mean[t, 1], mean[t, 2], spacing / widest
        decay = math.exp(-step * step)
        for j in range(count):
            node = j + np.uint64(low)
            rows[0, j] = a * basis[0, node] + b * basis[1, node] + c * basis[2, node]
            rows[2, j], rows[5, j] = step, decay
    else:
        widest = 0.0
        for j in range(high - low):
            step, widest = spacing / sd[t, low + j], max(widest, sd[t, low + j])
            rows[0, j], rows[2, j], rows[5, j] = mean[t, low + j], step, math.exp(-step * step)
    for j in range(count):
        position, step = (rows[0, j] - origin) / spacing, rows[2, j]
        start = np.ceil(position - reach / step)
        start = start if start > 0 else 0.0
        z = (start - position) * step
        inside = (start <= last) & (z <= reach)
        rows[0, j], rows[1, j] = start if inside else last + 1, z
        rows[3, j], rows[4, j] = exp(-0.5 * z * z) * (step / _ROOT_TWO_PI), exp(-(z + 0.5 * step) * step)
    return int(min(2 * reach * widest / spacing, last)) + 1


@kernel
def forward(start: Floats, bars: LineBars, geometry: Geometry) -> tuple[Floats, Floats, Indices]:
    """Filter n bars, visiting only the window of nodes that holds each one's filtered mass.

    Returns the predicted masses, (n + 1, K); each bar's predictive likelihood; and the windows, (n, 2).
    """
    likelihood, (count, size) = bars.likelihood, bars.likelihood.shape
    predicted, evidence, windows = np.zeros((count + 1, size)), np.zeros(count), np.zeros((count, 2), np.intp)
    rows, negligible, low, high = np.empty((6, size)), math.exp(-0.5 * geometry[2] ** 2), 0, size
    for j in range(size):
        predicted[0, j] = start[j]
    for t in range(count):
        total = 0.0
        for node in range(np.uint64(low), np.uint64(high)):
            total += predicted[t, node] * likelihood[t, node]
        evidence[t] = total
        if not 0 < total < math.inf:
            break
        while predicted[t, low] * likelihood[t, low] <= negligible * total:
            low += 1
        while predicted[t, high - 1] * likelihood[t, high - 1] <= negligible * total:
            high -= 1
        windows[t, 0], windows[t, 1], scale = low, high, 1 / total
        length, lowest, highest = _rows(bars, t, low, high, geometry, rows), size, 0
        for j in range(high - low):
            first, weight, ratio, decay = int(rows[0, j]), rows[3, j], rows[4, j], rows[5, j]
            weight *= predicted[t, low + j] * likelihood[t, low + j] * scale
            stop = min(first + length, size)
            lowest, highest = min(lowest, first), max(highest, stop)
            for i in range(np.uint64(first), np.uint64(stop)):
                predicted[t + 1, i] += weight
                weight *= ratio
                ratio *= decay
        low, high = lowest, highest
    return predicted, evidence, windows


@kernel
def backward(
    future: Floats, bars: LineBars, predicted: Floats, evidence: Floats, windows: Indices, geometry: Geometry
) -> tuple[Floats, Floats, Floats, Floats]:
    """The adjoint of `forward`.

    ``future`` is the derivative of the log-likelihood in the masses predicted after the last bar; it is
    empty if no bar follows. Returns the same derivative for the first bar, and the derivatives in
    ``likelihood``, ``mean`` and ``sd``. The smoothed masses are ``likelihood`` times its derivative.
    """
    (likelihood, mean, sd, basis), (count, size) = bars, bars.likelihood.shape
    by_likelihood, by_mean, by_sd = np.zeros((count, size)), np.zeros(mean.shape), np.zeros(sd.shape)
    rows, later = np.empty((6, size)), np.zeros((2, size))
    for j in range(len(future)):
        later[count % 2, j] = future[j]
    for t in range(count - 1, -1, -1):
        low, high, scale, now = windows[t, 0], windows[t, 1], 1 / evidence[t], np.uint64(t % 2)
        is_last, after = t == count - 1 and not len(future), np.uint64(1) - now
        length = 0 if is_last else _rows(bars, t, low, high, geometry, rows)
        for j in range(size):
            later[now, j] = 0.0
        a = b = c = spread = 0.0
        for j in range(high - low):
            node, onward = np.uint64(low + j), 1.0
            if not is_last:
                first, weight, ratio, decay = int(rows[0, j]), rows[3, j], rows[4, j], rows[5, j]
                # Running sums of the running sum give the moments about the row's end with no products.
                onward = once = twice = 0.0
                stop = min(first + length, size)
                for i in range(np.uint64(first), np.uint64(stop)):
                    twice += once
                    once += onward
                    onward += weight * later[after, i]
                    weight *= ratio
                    ratio *= decay
                step = rows[2, j]
                z = rows[1, j] + (stop - 1 - first) * step if stop > first else 0.0
                weight = predicted[t, node] * likelihood[t, node] * scale * step / geometry[1]
                by_own_mean = weight * (z * onward - step * once)
                by_own_sd = weight * (
                    (z * z - 1) * onward + step * (step * (2 * twice + once) - 2 * z * once)
                )
                if len(basis):
                    a, b = a + by_own_mean * basis[0, node], b + by_own_mean * basis[1, node]
                    c, spread = c + by_own_mean * basis[2, node], spread + by_own_sd
                else:
                    by_mean[t, node], by_sd[t, node] = by_own_mean, by_own_sd
            later[now, node] = onward * likelihood[t, node] * scale
            by_likelihood[t, node] = onward * predicted[t, node] * scale
        if len(basis):
            by_mean[t, 0], by_mean[t, 1], by_mean[t, 2], by_sd[t, 0] = a, b, c, spread
    return later[0], by_likelihood, by_mean, by_sd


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
def plane_forward(block: PlaneBars, geometry: Geometry) -> Floats:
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
def plane_backward(future: Floats, block: PlaneBars, geometry: Geometry) -> tuple[Floats, ...]:
    """The adjoint of `plane_forward`.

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
