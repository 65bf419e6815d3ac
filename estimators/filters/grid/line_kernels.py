"""The forward and backward recursions of the grid filter of one factor, compiled.

From node j, h moves to N(mean[j], sd[j]^2). On a uniform grid the ratios of neighbouring Gaussian weights are
geometric, so a weight costs two products. The nodes go in groups of eight, one to a lane, and each bar
visits only its window: the groups that hold its filtered mass. The numbers of nodes, K of h and M of
ln(sigma), are therefore multiples of 8.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from estimators.core.arrays import Floats, Indices
from fokkerplanck.compiled import inline, kernel
from fokkerplanck.compiled.lanes import (
    LANES,
    Lanes,
    aligned,
    exp,
    filled,
    least,
    load,
    most,
    prefetch,
    repeated,
    store,
    total,
    totals,
)

_BELL_HEIGHT = 1 / math.sqrt(2 * math.pi)
_UNDERFLOW = 37.5  # sds, at which a Gaussian weight is about to underflow
_AHEAD = 3  # bars. The processor does not foresee a walk that goes back through memory in jumps
_PREDICTED, _GIVEN = 0, LANES  # the vectors in a row of `Filtered.kept`
_MEAN, _STEP, _WEIGHT, _RATIO, _DECAY = range(0, 5 * LANES, LANES)  # of `Work.bells`
_BEGIN, _END, _STRIDE = range(3)  # the columns of `Work.ranges`
_LATER, _EARLIER, _BY_GIVEN, _EXP_H = range(4)  # the rows of ``by_state`` in `backward`


class Motion(NamedTuple):
    """The law of the next h, for n bars, and the grid that it falls on."""

    mean: Floats
    """(n, K); or (3, n), to be multiplied by a basis of shape (3, K)."""
    sd: Floats
    """(n, K); or (1, n) with a basis."""
    origin: float
    spacing: float
    reach: float
    """In standard deviations."""


class Densities(NamedTuple):
    """Bar t has ``width[t]`` of the ``values`` from ``start[t]`` on, for the nodes from ``first[t]`` on."""

    values: Floats
    """One row."""
    start: Indices
    first: Indices
    width: Indices


class Filtered(NamedTuple):
    """What `forward` finds for n bars. It is packed, since `backward` must fetch it from memory."""

    kept: Floats
    """For each group that a bar's predicted law reaches: its masses, and the bar's density given each h."""
    spans: Indices
    """(n + 1, 3): the start and the stop of those groups, and what to add for their rows of ``kept``."""
    windows: Indices
    """(n, 2): the start and the stop of the groups with filtered mass."""
    evidence: Floats
    """Each bar's predictive density. It starts as 0, and stays so from a bar where it is 0 or not finite."""
    at_ends: Floats
    """The part of it that comes from the two ends of the bar's densities."""

    @classmethod
    def starting_from(cls, masses: Floats, bars: int) -> Self:
        groups = len(masses) // LANES
        kept, spans = aligned((bars + 1) * groups, 2 * LANES), np.zeros((bars + 1, 3), np.intp)
        kept[:groups, :LANES], spans[0, 1] = masses.reshape(groups, LANES), groups
        return cls(kept, spans, np.empty((bars, 2), np.intp), np.zeros(bars), np.zeros(bars))

    def predicted(self, bars: Indices) -> Floats:
        """(len(bars), K): the masses of h before these bars. Bar n is the one after the last."""
        (start, stop, shift), groups = self.spans[bars].T[..., None], np.arange(self.spans[0, 1])
        # Every second vector holds masses. Taking too many and then erasing is quicker than a mask.
        masses = self.kept.reshape(-1, LANES).take(2 * (groups + shift), axis=0, mode="clip")
        masses[(groups < start) | (groups >= stop)] = 0.0
        return masses.reshape(len(bars), -1)


class Work(NamedTuple):
    """Room for one bar at a time, with a row for each group."""

    bells: Floats
    """Five vectors: the mean of the move, in steps of the grid; that step in sds; and the first weight, its
    ratio to the next, and the decay of that ratio."""
    ranges: Indices
    """The start and the stop of the nodes reached, and the stride after which the weights must start anew,
    since one that starts as 0 stays so."""
    sums: Floats
    """One row of zeros, with a vector for each node of h or of ln(sigma)."""

    @classmethod
    def of(cls, states: int, log_sigmas: int) -> Self:
        sums = aligned(1, LANES * max(states, log_sigmas))
        sums.fill(0.0)
        return cls(aligned(states // LANES, 5 * LANES), np.empty((states // LANES, 3), np.intp), sums)


class Adjoint(NamedTuple):
    """What `backward` finds: the derivatives of the log-likelihood. All must start as 0."""

    smoothed: Floats
    """In the logs of the `Densities`, which makes it the smoothed law of ln(sigma)."""
    by_mean: Floats
    by_sd: Floats
    by_noise: Floats
    """(n,): each bar's share of that in the sd of the white noise."""
    persistent: Floats
    """(n,): the smoothed exp(h)."""


def tiled(noise: Floats, derivative: Floats) -> Floats:
    """The (M, K) masses of each ln(sigma) given each h, and after them their derivatives in the noise's sd.

    The result has a row for each group of h, with a vector for each ln(sigma).
    """
    tiles = aligned(2 * noise.shape[1] // LANES, len(noise), LANES)
    tiles[:] = np.hstack([noise, derivative]).reshape(len(noise), len(tiles), LANES).swapaxes(0, 1)
    return tiles.reshape(len(tiles), -1)


@inline
def _bell(bells: Floats, group: int, node: int) -> tuple[Lanes, Lanes]:
    """exp(-z^2 / 2) for the moves from a group to ``node``, and its ratio at the next node."""
    step = load(bells, group, _STEP)
    z = (node - load(bells, group, _MEAN)) * step
    return exp(-0.5 * z * z), exp((-0.5 * step - z) * step)


@inline
def _lay_bells(motion: Motion, basis: Floats | None, t: int, low: int, high: int, work: Work) -> None:
    """Describe the moves from these groups. Done for all at once, their long chains of operations overlap.

    A group's range is a multiple of eight nodes long, so that the processor can foresee the loops over it.
    """
    mean, sd, (bells, ranges, _) = motion.mean, motion.sd, work
    size, inverse, decay = LANES * len(bells), 1 / motion.spacing, filled(0.0)
    for group in range(low, high):
        node = LANES * group
        if basis is not None:
            centre = mean[0, t] * load(basis, 0, node) + mean[1, t] * load(basis, 1, node)
            centre, width = centre + mean[2, t] * load(basis, 2, node), filled(sd[0, t] * inverse)
        else:
            centre, width = load(mean, t, node), load(sd, t, node) * inverse
        position, step = (centre - motion.origin) * inverse, 1.0 / width
        first, stop = least(position - motion.reach * width) + 1, most(position + motion.reach * width) + 1
        first, stop = first if first > 0 else 0.0, stop if stop < size else size  # NaN reaches all the nodes
        length = (int(stop) - int(first) + LANES - 1) & -LANES if first < stop else 0
        begin = int(first) if first + length < size else size - length
        stride = (_UNDERFLOW - motion.reach) * least(width)
        ranges[group, _BEGIN], ranges[group, _END] = begin, begin + length
        ranges[group, _STRIDE] = int(stride) - LANES if 0 < stride < size else size
        if group == low or basis is None:
            decay = exp(-1.0 * step * step)
        store(bells, group, _MEAN, position)
        store(bells, group, _STEP, step)
        store(bells, group, _DECAY, decay)
    for group in range(low, high):
        weight, ratio = _bell(bells, group, ranges[group, _BEGIN])
        store(bells, group, _WEIGHT, weight)
        store(bells, group, _RATIO, ratio)


@inline
def _over_noise(noise: Floats, group: int, values: Floats, start: int, first: int, width: int) -> Lanes:
    """One bar's `Densities`, summed with the weights that ``noise`` gives them for each h of a group."""
    given, other = filled(0.0), filled(0.0)
    for m in range(0, width, LANES):
        for i in range(LANES):
            term = repeated(values, 0, start + m + i) * load(noise, group, LANES * (first + m + i))
            given, other = other, given + term  # two sums take turns, so neither waits
    return given + other


@inline
def _joint(kept: Floats, row: int) -> Lanes:
    return load(kept, row, _PREDICTED) * load(kept, row, _GIVEN)


@inline
def _add(sums: Floats, place: int, terms: Lanes) -> None:
    store(sums, 0, LANES * place, load(sums, 0, LANES * place) + terms)


@inline
def _collect(sums: Floats, place: int) -> Lanes:
    """What was added at eight places, which are then empty again."""
    collected = totals(sums, 0, LANES * place)
    for i in range(LANES):
        store(sums, 0, LANES * (place + i), filled(0.0))
    return collected


@kernel
def forward(
    densities: Densities,
    noise: Floats | None,
    motion: Motion,
    basis: Floats | None,
    out: Filtered,
    work: Work,
) -> None:
    """Filter n bars.

    ``noise`` is from `tiled`, or None if ln(sigma) is h. ``basis`` is that of the `Motion`, or None.
    numba compiles only the branches that apply.
    """
    values, kept, (bells, ranges, sums) = densities.values, out.kept, work
    negligible = math.exp(-0.5 * motion.reach * motion.reach)
    span_start, span_stop, shift = out.spans[0, 0], out.spans[0, 1], out.spans[0, 2]
    for t in range(len(out.evidence)):
        start, first, width = densities.start[t], densities.first[t], densities.width[t]
        joint, ends, last = filled(0.0), filled(0.0), width - 1
        for group in range(span_start, span_stop):
            masses = load(kept, shift + group, _PREDICTED)
            if noise is not None:
                store(kept, shift + group, _GIVEN, _over_noise(noise, group, values, start, first, width))
                ends += masses * values[0, start] * load(noise, group, LANES * first)
                ends += masses * values[0, start + last] * load(noise, group, LANES * (first + last))
            else:
                for i in range(LANES):
                    m = LANES * group + i - first
                    kept[shift + group, _GIVEN + i] = values[0, start + m] if 0 <= m < width else 0.0
            joint += masses * load(kept, shift + group, _GIVEN)
        evidence = total(joint)
        if not 0 < evidence < math.inf:
            break
        out.evidence[t], out.at_ends[t] = evidence, total(ends)
        if noise is None:
            for m in (0, last):
                node = first + m
                if LANES * span_start <= node < LANES * span_stop:
                    mass = kept[shift + node // LANES, _PREDICTED + node % LANES]
                    out.at_ends[t] += mass * values[0, start + m]
        low, high = span_start, span_stop  # the window
        while most(_joint(kept, shift + low)) <= negligible * evidence:
            low += 1
        while most(_joint(kept, shift + high - 1)) <= negligible * evidence:
            high -= 1
        out.windows[t, 0], out.windows[t, 1] = low, high

        _lay_bells(motion, basis, t, low, high, work)
        scale, next_begin, next_end = _BELL_HEIGHT / evidence, LANES * len(bells), 0
        for group in range(low, high):
            begin, end, decay = ranges[group, _BEGIN], ranges[group, _END], load(bells, group, _DECAY)
            weight, ratio, started = load(bells, group, _WEIGHT), load(bells, group, _RATIO), begin
            masses = _joint(kept, shift + group) * (scale * load(bells, group, _STEP))
            for node in range(begin, end, LANES):
                if node > started + ranges[group, _STRIDE]:
                    started, (weight, ratio) = node, _bell(bells, group, node)
                for i in range(LANES):
                    _add(sums, node + i, masses * weight)
                    weight, ratio = weight * ratio, ratio * decay
            next_begin = begin if begin < next_begin else next_begin
            next_end = end if end > next_end else next_end
        shift += span_stop - next_begin // LANES
        span_start, span_stop = next_begin // LANES, (next_end + LANES - 1) // LANES
        out.spans[t + 1, 0], out.spans[t + 1, 1], out.spans[t + 1, 2] = span_start, span_stop, shift
        for group in range(span_start, span_stop):
            store(kept, shift + group, _PREDICTED, _collect(sums, LANES * group))


@kernel
def backward(
    densities: Densities,
    noise: Floats | None,
    motion: Motion,
    basis: Floats | None,
    found: Filtered,
    out: Adjoint,
    by_state: Floats,
    work: Work,
    is_end: bool,
) -> None:
    """The adjoint of `forward`.

    ``by_state`` is (4, K), and its last row holds exp(h). Its first holds the log-likelihood's derivative
    in the masses predicted after the last bar, unless the series ends there; it gets that for the first bar.
    """
    values, kept, (bells, ranges, sums) = densities.values, found.kept, work
    count, size = len(found.evidence), by_state.shape[1]
    for t in range(count - 1, -1, -1):
        low, high, shift = found.windows[t, 0], found.windows[t, 1], found.spans[t, 2]
        window, scale, soon = range(low, high), 1 / found.evidence[t], t - _AHEAD if t > _AHEAD else 0
        for row in range(found.windows[soon, 0], found.windows[soon, 1]):
            prefetch(kept, found.spans[soon, 2] + row, _PREDICTED)
            prefetch(kept, found.spans[soon, 2] + row, _GIVEN)
        _lay_bells(motion, basis, t, low, high, work)
        a, b, c, by_sd, persistent = filled(0.0), filled(0.0), filled(0.0), filled(0.0), filled(0.0)
        for group in window:
            masses, given = load(kept, shift + group, _PREDICTED) * scale, load(kept, shift + group, _GIVEN)
            # The later bars' likelihood given h, and what the mean and the sd of its move add to the log.
            onward, linear, square = filled(1.0), filled(0.0), filled(0.0)
            if not (is_end and t == count - 1):
                begin, end, decay = ranges[group, _BEGIN], ranges[group, _END], load(bells, group, _DECAY)
                weight, ratio = load(bells, group, _WEIGHT), load(bells, group, _RATIO)
                # Running sums of the running sum give the moments about the range's end with no products.
                onward, once, twice, started = filled(0.0), filled(0.0), filled(0.0), begin
                for node in range(begin, end, LANES):
                    if node > started + ranges[group, _STRIDE]:
                        started, (weight, ratio) = node, _bell(bells, group, node)
                    for i in range(LANES):
                        onward, once, twice = (
                            onward + weight * repeated(by_state, _LATER, node + i),
                            once + onward,
                            twice + once,
                        )
                        weight, ratio = weight * ratio, ratio * decay
                step = load(bells, group, _STEP)
                z = (end - 1 - load(bells, group, _MEAN)) * step
                height = masses * given * (step * step * (_BELL_HEIGHT / motion.spacing))
                linear = height * (z * onward - step * once)
                square = height * ((z * z - 1) * onward + step * (step * (2 * twice + once) - 2 * z * once))
                onward = onward * (step * _BELL_HEIGHT)
            node = LANES * group
            if basis is not None:
                a, b = a + linear * load(basis, 0, node), b + linear * load(basis, 1, node)
                c, by_sd = c + linear * load(basis, 2, node), by_sd + square
            else:
                store(out.by_mean, t, node, linear)
                store(out.by_sd, t, node, square)
            store(by_state, _EARLIER, node, onward * given * scale)
            store(by_state, _BY_GIVEN, node, onward * masses)
            persistent += onward * masses * given * load(by_state, _EXP_H, node)
        if basis is not None:
            out.by_mean[0, t], out.by_mean[1, t], out.by_mean[2, t] = total(a), total(b), total(c)
            out.by_sd[0, t] = total(by_sd)
        for node in range(0, size, LANES):
            store(by_state, _LATER, node, filled(0.0))

        start, first, width, by_noise = (
            densities.start[t],
            densities.first[t],
            densities.width[t],
            filled(0.0),
        )
        for group in window:
            node = LANES * group
            store(by_state, _LATER, node, load(by_state, _EARLIER, node))
            by_given = load(by_state, _BY_GIVEN, node)
            if noise is not None:
                by_noise += by_given * _over_noise(noise, len(bells) + group, values, start, first, width)
                for m in range(0, width, LANES):
                    for i in range(LANES):
                        _add(sums, m + i, by_given * load(noise, group, LANES * (first + m + i)))
            else:
                for m in range(node - first, node - first + LANES):
                    if 0 <= m < width:
                        out.smoothed[0, start + m] = by_state[_BY_GIVEN, first + m] * values[0, start + m]
        if noise is not None:
            for m in range(0, width, LANES):
                store(out.smoothed, 0, start + m, _collect(sums, m) * load(values, 0, start + m))
        out.by_noise[t], out.persistent[t] = total(by_noise), total(persistent)
