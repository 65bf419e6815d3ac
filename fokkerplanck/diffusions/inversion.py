"""The inverse, at time 1, of the Laplace transform of a bar's density.

The transform's poles lie on the real axis, from minus the lowest eigenvalue down. The contour is a parabola
around them through the saddle point, so the terms of the sum hardly cancel, however small the density is.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import exp, inline, kernel, log
from fokkerplanck.diffusions import elements
from fokkerplanck.diffusions.elements import EPSILON, times
from fokkerplanck.diffusions.legs import BODY, LOWER, UPPER, Legs
from fokkerplanck.diffusions.process import Indices
from fokkerplanck.diffusions.transform import (
    LANES,
    LOG_F,
    POSITIVE,
    WALL,
    WORK,
    F,
    Paths,
    S,
    drop_entire_part,
    get,
    put,
    size,
    transform,
)
from fokkerplanck.one_asset.arguments import Array

# Where the potential varies by at most _MILD, the Brownian contour serves: LANES nodes, _STEP apart, with
# _CLEARANCE between the saddle point and the first pole. These balance aliasing, truncation and rounding.
_MILD, _STEP, _CLEARANCE, _ALIASING = 2.0, 0.36, 5.0, 3e-12
_LONGEST = 1e10  # lifetimes of the slowest mode, beyond which s has too few digits to pass its pole
_MOST_BLOCKS = 256  # of LANES nodes, on one contour
_GRAZING = 0.1  # standard deviations from a wall, within which a bar's terms would cancel tenfold more
_SHELL_DROP = 6.0  # of the potential across a shell: terms then cancel by about e^6
_MOST_SHELLS, _ROUGH_SHELLS = 64, 8  # the second, where even the first would leave no digits
_NEGLIGIBLE = 35.0  # in logs: a shell so far below the sum adds nothing to it


@kernel
def _integrate(
    paths: Paths, work: Array, vertex: float, width: float, step: float, t: float, blocks: int
) -> tuple[float, float, float]:
    """The midpoint rule in y on s = vertex + (2 i width y - y^2) / t, until its terms die away.

    Returns the log of the inverse, its relative error from truncation and rounding, and the largest term
    over the first. If the sum has no digits, the saddle point's Gaussian stands in, with an infinite error.
    """
    total = sizes = scale = leading = largest = last = 0.0
    for block in range(blocks):
        for lane in range(LANES):
            y = (block * LANES + lane + 0.5) * step
            put(work, S, lane, complex(vertex - y * y / t, 2 * width * y / t))
        transform(paths, work)
        if paths.grazing:
            drop_entire_part(paths, work)
        scale = work[LOG_F * LANES] if block == 0 else scale
        for lane in range(LANES):
            y = (block * LANES + lane + 0.5) * step
            weight = times(exp(work[LOG_F * LANES + lane] - scale - y * y), elements.turn(2 * width * y))
            put(work, F, lane, get(work, F, lane) * weight * complex(width, y))
        leading = size(get(work, F, 0)) if block == 0 else leading
        for lane in range(LANES):
            last = size(get(work, F, lane))
            total, sizes, largest = total + work[F * LANES + lane], sizes + last, max(largest, last)
        if not last > EPSILON * leading:
            break
    # A phase is rounded in proportion to its size, and each element adds a little.
    count = 0
    for first, stop in paths.parts:
        count += stop - first
    rounding = 4 * EPSILON * (4 + abs(vertex * t) + abs(scale) + count)
    decline = min(last / size(get(work, F, LANES - 2)), 0.99) if last > 0 else 0.0
    doubt, shift = rounding * sizes + 2 * last * decline / (1 - decline), vertex * t + scale
    if doubt < total < math.inf:
        return shift + math.log(2 * step * total / (math.pi * t)), doubt / total, largest / leading
    return shift + math.log(leading / (math.sqrt(math.pi) * t)), math.inf, largest / leading


@kernel
def _lowest_eigenvalue(paths: Paths, work: Array, least: float) -> float:
    """A lower bound within 1/4 of it, or within rounding, by multisection from the bound ``least``."""
    most = math.inf
    for first, stop in paths.parts:
        for i in range(first, stop):
            element = elements.load(paths.table, i)
            most = min(most, elements.potential_range(element)[1] + 0.5 * (math.pi / element.length) ** 2)
    while most - least > max(0.25, 1e-14 * most) and most < math.inf:
        spacing = (most - least) / (LANES + 1)
        for lane in range(LANES):
            put(work, S, lane, complex(-least - (lane + 1) * spacing, 0.0))
        transform(paths, work)
        passed = 0
        while passed < LANES and work[POSITIVE * LANES + passed] > 0:
            passed += 1
        least, most = least + passed * spacing, least + (passed + 1) * spacing
    return least


@kernel
def _saddle(paths: Paths, work: Array, decay: float, tour: float, t: float) -> float:
    """The w >= 1 at which exp(s t) F(s) is least, for s = w^2 / t - decay. It has only one minimum."""
    left, right = 1.0, 8.0 + 2 * tour / math.sqrt(t)
    while right - left > max(0.5, 1e-9 * right) and right < math.inf:
        spacing, best, least = (right - left) / (LANES + 1), 0, math.inf
        for lane in range(LANES):
            put(work, S, lane, complex((left + (lane + 1) * spacing) ** 2 / t - decay, 0.0))
        transform(paths, work)
        for lane in range(LANES):
            height = work[S * LANES + lane] * t + work[LOG_F * LANES + lane] + log(work[F * LANES + lane])
            if height < least:
                best, least = lane, height
        left, right = left + best * spacing, left + (best + 2) * spacing
    return (left + right) / 2


@kernel
def _search_and_integrate(
    paths: Paths, work: Array, decay: float, tour: float, t: float
) -> tuple[float, float]:
    """For a potential that varies much: find the contour, and halve its step until two sums agree."""
    clearance = _saddle(paths, work, decay, tour, t) ** 2 + 3  # further from the pole, steps can be longer
    vertex, width = clearance / t - decay, math.sqrt(clearance)
    while True:
        to_pole = clearance / (width + math.sqrt(max(width**2 - clearance, 0.0)))
        step = min(0.5, to_pole / 7)
        value, doubt, swell = _integrate(paths, work, vertex, width, step, t, _MOST_BLOCKS)
        if swell < 4 or not step * _MOST_BLOCKS * LANES > 32:
            break
        width *= 2  # the parabola ran too close to the poles of a higher part of the potential
    change = math.inf
    while change > max(10 * _ALIASING, 2 * doubt) and step * _MOST_BLOCKS * LANES > 12:
        step /= 2
        finer, doubt, _ = _integrate(paths, work, vertex, width, step, t, _MOST_BLOCKS)
        value, change = finer, abs(finer - value)
    return value, doubt + change


@kernel
def _by_shells(paths: Paths, work: Array, start: float, bottom: float, span: float) -> tuple[float, float]:
    """Add up the paths by how far they go up an open leg, where V falls from ``start`` to ``bottom``.

    Taken together, they can have no saddle point: the few that go far put poles to the right of where the
    many would have it. Each shell has its own.
    """
    lower, body, (first, stop), _ = paths.parts
    drop = max(_SHELL_DROP, (start - bottom) / _MOST_SHELLS)
    drop = drop if drop < _NEGLIGIBLE else (start - bottom) / _ROUGH_SHELLS
    total, error, inner = -math.inf, 0.0, first
    for outer in range(first + 1, stop + 1):
        potential = max(elements.potential_range(elements.load(paths.table, outer - 1))[0], 0.0)
        if outer < stop and potential > start - drop:
            continue
        is_shell, end = inner > first, paths.upper_end if outer == stop else WALL
        parts = lower, body, (first, inner if is_shell else outer), (inner if is_shell else outer, outer)
        grazing = paths.grazing and not is_shell
        some = Paths(paths.table, parts, paths.lower_end, end, paths.low, is_shell, paths.mirrored, grazing)
        value, doubt = _search_and_integrate(some, work, _lowest_eigenvalue(some, work, 0.0), 2 * span, 1.0)
        if value < total - _NEGLIGIBLE:
            break
        before, total = total, np.logaddexp(total, value)
        # A sum without digits gives about an upper bound, so it is out by no more than itself.
        error = error * math.exp(before - total) + min(doubt, 2.0) * math.exp(value - total)
        start, inner = potential, outer
    return total, error if error < 1 else math.inf


@inline
def _is_mirrored(lower: np.void, upper: np.void, low: bool, high: bool) -> bool:
    """A wall that may be grazed must be the low one, and a leg that may need shells the upper one."""
    if low != high:
        return high
    if lower["open"] and upper["open"]:
        return bool(lower["lowest"] < upper["lowest"])
    return bool(lower["open"] or (not upper["open"] and lower["length"] > upper["length"]))


@kernel
def _invert_bar(
    legs: Legs, table: Array, first: Indices, low: bool, high: bool, tolerance: float, work: Array
) -> tuple[float, float]:
    """``legs`` and ``first`` start at this bar."""
    mirrored = _is_mirrored(legs[LOWER], legs[UPPER], low, high)
    down, up, low, high = (UPPER, LOWER, high, low) if mirrored else (LOWER, UPPER, low, high)
    lower, body, upper = legs[down], legs[BODY], legs[up]
    span = lower["length"] + body["length"] + upper["length"]
    tour = body["length"] + 2 * (low * lower["length"] + high * upper["length"])
    lowest = min(lower["lowest"], body["lowest"], upper["lowest"])
    highest = max(lower["highest"], body["highest"], upper["highest"])
    absorbing = lower["psi"] == 0 and upper["psi"] == 0
    mild = absorbing and highest - lowest <= _MILD
    decay = max(lowest + 0.5 * (math.pi / span) ** 2, 0.0) if absorbing else 0.0

    stiffness = math.sqrt(1 + decay + max(lower["highest"], body["highest"], 0.0))
    grazing = not (high or lower["open"]) and (lower["length"] + body["length"]) * stiffness < _GRAZING
    parts = (first[down], first[down + 1]), (first[BODY], first[BODY + 1]), (first[up], first[up + 1]), (0, 0)
    ends = (lower["psi"], lower["flux"], lower["mass"]), (upper["psi"], upper["flux"], upper["mass"])
    paths = Paths(table, parts, ends[0], ends[1], low, high, mirrored, grazing)

    decay = decay if mild else _lowest_eigenvalue(paths, work, decay)
    confinement = decay - max(lowest, 0.0)
    t = _LONGEST / max(confinement, _LONGEST)
    if mild:
        square = tour**2 / (2 * t) + _CLEARANCE + low + high  # each wall touched raises the pole's order
        value, error, _ = _integrate(paths, work, square / t - decay, math.sqrt(square), _STEP, t, 1)
        error += _ALIASING
    else:
        value, error = _search_and_integrate(paths, work, decay, tour, t)
    if t < 1:  # only the slowest mode is left, whose pole is of one order more for each wall touched
        value -= decay * (1 - t) + (low + high) * math.log(t)
        error += min(highest - lowest, _MILD) + 16 * EPSILON * decay
    elif upper["open"] and error > 0.1 * tolerance:
        start = min(elements.potential_range(elements.load(table, first[up]))[1], body["lowest"])
        bottom = max(upper["lowest"], 0.0)
        if start - bottom > _SHELL_DROP:
            again, doubt = _by_shells(paths, work, start, bottom, span)
            value, error = (again, doubt) if doubt <= error else (value, error)
    # A path that is held in a small part of the bar crosses the same elements many times.
    crossings = max(1.0, 0.25 * confinement)
    return value, error + (lower["error"] + body["error"] + upper["error"]) * crossings


@kernel
def invert(
    legs: Legs, table: Array, first: Indices, touched: NDArray[np.bool_], tolerance: float
) -> tuple[Array, Array]:
    """For each bar of a `Mesh`, the log of the inverse transform and its error."""
    values, errors, work = np.empty(len(touched)), np.empty(len(touched)), np.empty(WORK)
    for i in range(len(touched)):
        low, high = touched[i, 0], touched[i, 1]
        values[i], errors[i] = _invert_bar(legs[3 * i :], table, first[3 * i :], low, high, tolerance, work)
    return values, errors
