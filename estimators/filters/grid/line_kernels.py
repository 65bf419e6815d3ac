"""The forward and backward recursions of the grid filter of one factor, compiled.

From node j, h moves to N(mean[j], sd[j]^2). On a uniform grid the ratios of neighbouring Gaussian weights are
geometric, so a weight costs two products. Each bar visits only the window of nodes that holds its filtered
mass, eight nodes at a time. The numbers of nodes, K of h and M of ln(sigma), are therefore multiples of 8.
"""

import math
from typing import NamedTuple

from estimators.core.arrays import Floats, Indices
from fokkerplanck.compiled import inline, kernel
from fokkerplanck.compiled.lanes import LANES, Lanes, exp, filled, least, load, most, repeated, store, total

_BELL_HEIGHT = 1 / math.sqrt(2 * math.pi)
_UNDERFLOW = 37.5  # sds, at which a Gaussian weight is about to underflow
_MEAN, _STEP, _WEIGHT, _RATIO, _DECAY, _GIVEN = range(6)  # the rows of `Rows.bells`
_BEGIN, _END, _STRIDE = range(3)  # of `Rows.ranges`
_LATER, _EARLIER, _BY_GIVEN, _EXP_H = range(4)  # of the work of `backward`


class Motion(NamedTuple):
    """The law of the next h, for n bars, and the grid that it falls on."""

    mean: Floats
    """(n, K); or (3, n), to be multiplied by ``basis``."""
    sd: Floats
    """(n, K); or (1, n) with a basis."""
    basis: Floats
    """(3, K), or empty."""
    origin: float
    spacing: float
    reach: float
    """In standard deviations."""


class Rows(NamedTuple):
    """Room for one bar's rows of the transition matrix, as `_lay_rows` describes them."""

    bells: Floats
    """(6, K): the mean in steps of the grid; the step in sds; the first weight, ratio and decay; and the
    bar's density given h."""
    ranges: Indices
    """(3, K): the start and the stop of the nodes reached, and the stride after which to start anew."""


class Densities(NamedTuple):
    """Bar t has ``width[t]`` of the ``values`` from ``start[t]`` on, for the nodes from ``first[t]`` on."""

    values: Floats
    """One row."""
    start: Indices
    first: Indices
    width: Indices


class Filtered(NamedTuple):
    """What `forward` finds for n bars."""

    predicted: Floats
    """(n + 1, K): the masses of h before each bar, and after the last. All but the first row start as 0."""
    windows: Indices
    """(n, 3): the start and the stop of the nodes with filtered mass, and their place in ``kept``."""
    kept: Floats
    """(2, n K): on each window in turn, the predicted masses and the bar's density given h."""
    evidence: Floats
    """Each bar's predictive density. It starts as 0, and stays so from a bar where it is 0 or not finite."""
    at_ends: Floats
    """The part of it that comes from the two ends of the bar's densities."""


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


@inline
def _bell(z: Lanes, step: Lanes) -> tuple[Lanes, Lanes]:
    """exp(-z^2 / 2), and its ratio at the next node."""
    return exp(-0.5 * z * z), exp((-0.5 * step - z) * step)


@inline
def _lay_rows(motion: Motion, t: int, low: int, high: int, rows: Rows) -> None:
    """Describe the moves from these nodes. Done for all at once, their long chains of operations overlap.

    Eight nodes share the range that they reach. It is a multiple of eight too, so that the processor can
    foresee the loops over it. A weight that starts as 0 stays so, and must start anew before it matters.
    """
    mean, sd, basis, (bells, ranges), inverse = motion.mean, motion.sd, motion.basis, rows, 1 / motion.spacing
    size, decay = bells.shape[1], filled(0.0)
    for node in range(low, high, LANES):
        if len(basis):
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
        ranges[_BEGIN, node], ranges[_END, node] = begin, begin + length
        ranges[_STRIDE, node] = int(stride) - LANES if 0 < stride < size else size
        weight, ratio = _bell((begin - position) * step, step)
        store(bells, _MEAN, node, position)
        store(bells, _STEP, node, step)
        store(bells, _WEIGHT, node, weight)
        store(bells, _RATIO, node, ratio)
        if node == low or not len(basis):
            decay = exp(-1.0 * step * step)
        store(bells, _DECAY, node, decay)


@kernel
def forward(
    densities: Densities, noise: Floats, motion: Motion, out: Filtered, rows: Rows, arriving: Floats
) -> None:
    """Filter n bars.

    ``noise`` is (M, K): the mass of each ln(sigma) given each h. If it is empty, the two are the same.
    ``arriving`` is (K, 8) zeros to work in.
    """
    values, predicted, kept, (bells, ranges) = densities.values, out.predicted, out.kept, rows
    size, negligible = predicted.shape[1], math.exp(-0.5 * motion.reach * motion.reach)
    lowest, highest, place = 0, size, 0
    for t in range(len(out.evidence)):
        start, first, last = densities.start[t], densities.first[t], densities.width[t] - 1
        lowest, highest = lowest & -LANES, (highest + LANES - 1) & -LANES
        joint, ends = filled(0.0), filled(0.0)
        for node in range(lowest, highest, LANES):
            masses, given, other = load(predicted, t, node), filled(0.0), filled(0.0)
            if len(noise):
                for m in range(0, last, LANES):
                    for i in range(LANES):
                        term = repeated(values, 0, start + m + i) * load(noise, first + m + i, node)
                        given, other = other, given + term  # two sums take turns, so neither waits
                given += other
                ends += masses * (values[0, start] * load(noise, first, node))
                ends += masses * (values[0, start + last] * load(noise, first + last, node))
                store(bells, _GIVEN, node, given)
            else:
                for m in range(node - first, node - first + LANES):
                    bells[_GIVEN, first + m] = values[0, start + m] if 0 <= m <= last else 0.0
                given = load(bells, _GIVEN, node)
            joint += masses * given
        evidence, at_ends = total(joint), total(ends)
        if not len(noise):
            at_ends = predicted[t, first] * values[0, start]
            at_ends += predicted[t, first + last] * values[0, start + last]
        if not 0 < evidence < math.inf:
            break
        out.evidence[t], out.at_ends[t] = evidence, at_ends

        low, high = lowest, highest
        while predicted[t, low] * bells[_GIVEN, low] <= negligible * evidence:
            low += 1
        while predicted[t, high - 1] * bells[_GIVEN, high - 1] <= negligible * evidence:
            high -= 1
        width = (high - low + LANES - 1) & -LANES
        low = low if low + width <= highest else highest - width
        out.windows[t, 0], out.windows[t, 1], out.windows[t, 2] = low, low + width, place

        _lay_rows(motion, t, low, low + width, rows)
        lowest, highest = size, 0
        for node in range(low, low + width, LANES):
            step, begin, end = load(bells, _STEP, node), ranges[_BEGIN, node], ranges[_END, node]
            weight, ratio = load(bells, _WEIGHT, node), load(bells, _RATIO, node)
            mean, decay = load(bells, _MEAN, node), load(bells, _DECAY, node)
            masses, given = load(predicted, t, node), load(bells, _GIVEN, node)
            store(kept, 0, place, masses)
            store(kept, 1, place, given)
            masses, place = masses * given * (step * (_BELL_HEIGHT / evidence)), place + LANES
            started = begin
            for group in range(begin, end, LANES):
                if group > started + ranges[_STRIDE, node]:
                    started, (weight, ratio) = group, _bell((group - mean) * step, step)
                for i in range(LANES):
                    store(arriving, group + i, 0, load(arriving, group + i, 0) + masses * weight)
                    weight, ratio = weight * ratio, ratio * decay
            lowest, highest = begin if begin < lowest else lowest, end if end > highest else highest
        for i in range(lowest, highest):
            predicted[t + 1, i] = total(load(arriving, i, 0))
            store(arriving, i, 0, filled(0.0))


@kernel
def backward(
    densities: Densities,
    noise: Floats,
    motion: Motion,
    found: Filtered,
    out: Adjoint,
    rows: Rows,
    work: Floats,
    is_end: bool,
) -> None:
    """The adjoint of `forward`.

    ``noise`` is (K, 2 M): the transpose of that of `forward`, and beside it its derivative in the sd.
    ``work`` is (4, K), and its last row holds exp(h). Its first holds the derivative of the log-likelihood in
    the masses predicted after the last bar, unless the series ends there; it gets that for the first bar.
    """
    values, kept, basis = densities.values, found.kept, motion.basis
    count, size, (bells, ranges) = len(found.evidence), work.shape[1], rows
    beside = noise.shape[1] // 2
    for t in range(count - 1, -1, -1):
        low, high, scale = found.windows[t, 0], found.windows[t, 1], 1 / found.evidence[t]
        shift = found.windows[t, 2] - low
        _lay_rows(motion, t, low, high, rows)
        a, b, c, by_sd, persistent = filled(0.0), filled(0.0), filled(0.0), filled(0.0), filled(0.0)
        for node in range(low, high, LANES):
            masses, given = load(kept, 0, shift + node) * scale, load(kept, 1, shift + node)
            # The later bars' likelihood given h, and what the mean and the sd of its move add to the log.
            onward, linear, square = filled(1.0), filled(0.0), filled(0.0)
            if not (is_end and t == count - 1):
                step, begin, end = load(bells, _STEP, node), ranges[_BEGIN, node], ranges[_END, node]
                weight, ratio = load(bells, _WEIGHT, node), load(bells, _RATIO, node)
                mean, decay = load(bells, _MEAN, node), load(bells, _DECAY, node)
                # Running sums of the running sum give the moments about the range's end with no products.
                onward, once, twice = filled(0.0), filled(0.0), filled(0.0)
                started = begin
                for group in range(begin, end, LANES):
                    if group > started + ranges[_STRIDE, node]:
                        started, (weight, ratio) = group, _bell((group - mean) * step, step)
                    for i in range(LANES):
                        onward, once, twice = (
                            onward + weight * repeated(work, _LATER, group + i),
                            once + onward,
                            twice + once,
                        )
                        weight, ratio = weight * ratio, ratio * decay
                z = (end - 1 - mean) * step
                weight = masses * given * (step * step * (_BELL_HEIGHT / motion.spacing))
                linear = weight * (z * onward - step * once)
                square = weight * ((z * z - 1) * onward + step * (step * (2 * twice + once) - 2 * z * once))
                onward = onward * (step * _BELL_HEIGHT)
            if len(basis):
                a, b = a + linear * load(basis, 0, node), b + linear * load(basis, 1, node)
                c, by_sd = c + linear * load(basis, 2, node), by_sd + square
            else:
                store(out.by_mean, t, node, linear)
                store(out.by_sd, t, node, square)
            store(work, _EARLIER, node, onward * given * scale)
            store(work, _BY_GIVEN, node, onward * masses)
            persistent += onward * masses * given * load(work, _EXP_H, node)
        if len(basis):
            out.by_mean[0, t], out.by_mean[1, t], out.by_mean[2, t] = total(a), total(b), total(c)
            out.by_sd[0, t] = total(by_sd)
        for node in range(0, size, LANES):
            store(work, _LATER, node, filled(0.0))
        for node in range(low, high, LANES):
            store(work, _LATER, node, load(work, _EARLIER, node))

        start, first, by_noise = densities.start[t], densities.first[t], filled(0.0)
        if len(noise):
            for m in range(0, densities.width[t], LANES):
                spread, change, other, another = filled(0.0), filled(0.0), filled(0.0), filled(0.0)
                for group in range(low, high, LANES):
                    for i in range(LANES):
                        mass = repeated(work, _BY_GIVEN, group + i)
                        spread, other = other, spread + mass * load(noise, group + i, first + m)
                        change, another = another, change + mass * load(noise, group + i, beside + first + m)
                store(out.smoothed, 0, start + m, (spread + other) * load(values, 0, start + m))
                by_noise += (change + another) * load(values, 0, start + m)
        else:
            for node in range(low, high):
                if first <= node < first + densities.width[t]:
                    out.smoothed[0, start + node - first] = work[_BY_GIVEN, node] * kept[1, shift + node]
        out.by_noise[t], out.persistent[t] = total(by_noise), total(persistent)
