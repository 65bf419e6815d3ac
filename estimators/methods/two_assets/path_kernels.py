"""The Gaussian law of a path of three states and their white noise, compiled.

A bar has the unknowns (u, x): x is the state less its long-run mean, and u the standardised white noise.
They are eliminated in turn from a quadratic form in (three unknowns, the next three, 1). That leaves three
rows for each, which map (u(t), x(t), 1) and (x(t), x(t+1), 1) to independent standard normals.
"""

import math

import numpy as np

from estimators.core.arrays import Floats, Indices, Mask
from fokkerplanck.compiled import inline, kernel


@kernel
def whiteners(covariances: Floats) -> tuple[Floats, Floats]:
    """For (m, 3, 3) matrices, the lower root, which may be singular, and its inverse."""
    roots, inverses = np.zeros(covariances.shape), np.zeros(covariances.shape)
    for m in range(len(covariances)):
        root, inverse = roots[m], inverses[m]
        for i in range(3):
            for j in range(i + 1):
                rest = covariances[m, i, j]
                for p in range(j):
                    rest -= root[i, p] * root[j, p]
                if j == i:
                    root[i, i] = 0.0 if rest < 0 else math.sqrt(rest)
                elif root[j, j] != 0:
                    root[i, j] = rest / root[j, j]
            inverse[i, i] = 1 / root[i, i]
            for j in range(i):
                for p in range(j, i):
                    inverse[i, j] -= root[i, p] * inverse[p, j] * inverse[i, i]
    return roots, inverses


@inline
def _eliminate(form: Floats, rows: Floats) -> tuple[float, float]:
    """Integrate the first three unknowns out. Returns the gain in the exponent, and the volume."""
    gain, volume = 0.0, 1.0
    for j in range(3):
        scale = 1 / math.sqrt(form[j, j])
        for i in range(7):
            rows[j, i] = form[j, i] * scale if i >= j else 0.0
        for i in range(6):
            for p in range(7):
                if j < i <= p:
                    form[i, p] -= rows[j, i] * rows[j, p]
        gain, volume = gain + rows[j, 6] ** 2 / 2, volume * scale
    return gain, volume


@inline
def _add_bar(form: Floats, gradient: Floats, curvature: Floats, root: Floats) -> None:
    """The form holds what is known of x. Add u, and the parabola in x + root u."""
    for i in range(3):
        form[i, 6] = -(root[0, i] * gradient[0] + root[1, i] * gradient[1] + root[2, i] * gradient[2])
        form[3 + i, 6] -= gradient[i]
        for j in range(3):
            form[3 + i, 3 + j] += curvature[i, j]
            form[i, 3 + j] = (
                root[0, i] * curvature[0, j] + root[1, i] * curvature[1, j] + root[2, i] * curvature[2, j]
            )
        for j in range(3):
            form[i, j] = (
                (i == j) + form[i, 3] * root[0, j] + form[i, 4] * root[1, j] + form[i, 5] * root[2, j]
            )


@inline
def _add_step(form: Floats, shocks: Floats) -> float:
    """Bring x to the front, and add the squares of ``shocks``, three rows over (x, the next x, 1)."""
    for i in range(3):
        form[i, 6], form[3 + i, 6] = form[3 + i, 6], 0.0
        for j in range(3):
            form[i, j], form[i, 3 + j], form[3 + i, 3 + j] = form[3 + i, 3 + j], 0.0, 0.0
    for i in range(6):
        for j in range(7):
            if j >= i:
                form[i, j] += (
                    shocks[0, i] * shocks[0, j] + shocks[1, i] * shocks[1, j] + shocks[2, i] * shocks[2, j]
                )
    return -(shocks[0, 6] ** 2 + shocks[1, 6] ** 2 + shocks[2, 6] ** 2) / 2


@inline
def _shock_rows(shocks: Floats, step: Floats, surprise: Floats, level: Floats) -> float:
    """Fill ``shocks`` for one bar, and return their volume. ``step`` stacks decay, whitener and pull."""
    first, second = surprise[0, 3], surprise[1, 3]
    for j in range(3):
        first, second = first + surprise[0, j] * level[j], second + surprise[1, j] * level[j]
    for i in range(3):
        pull1, pull2 = step[3 + i, 0] * step[6, 0], step[3 + i, 1] * step[6, 1]
        shocks[i, 6] = -pull1 * first - pull2 * second
        for j in range(3):
            decay = step[3 + i, 0] * step[0, j] + step[3 + i, 1] * step[1, j] + step[3 + i, 2] * step[2, j]
            shocks[i, j] = -decay - pull1 * surprise[0, j] - pull2 * surprise[1, j]
            shocks[i, 3 + j] = step[3 + i, j]
    return step[3, 0] * step[4, 1] * step[5, 2]


@inline
def _pin(form: Floats, rows: Floats, x: Floats) -> None:
    """Condition on x, which becomes a unit normal around its value, tied to no other."""
    for i in range(3):
        form[3 + i, 6] += form[0, 3 + i] * x[0] + form[1, 3 + i] * x[1] + form[2, 3 + i] * x[2]
        for j in range(6):
            rows[i, j] = i == j
        rows[i, 6] = -x[i]


@kernel
def factorise(
    bars: Floats,
    shifts: Floats,
    kinds: Indices,
    starts: Floats,
    steps: Floats,
    pinned: Mask,
    path: Floats,
    rows: Floats,
) -> Floats:
    """Fill ``rows``, (k, n or 1, 2, 3, 7), and return (2, k): the log evidence and the rows' log volume.

    Parameters
    ----------
    bars
        Shape (n, 6 + p, 4): three rows of a parabola's curvature, with its centre as the last column; two of
        the surprises as linear in (the state, 1); its gradient; and p responses of that gradient.
    shifts
        Shape (k, p): by how much each response applies.
    kinds
        Which of the ``steps``, (k, kinds, 7, 3), follows each bar.
    starts
        Shape (k, 7, 3): the first state's whitener, the noise's root, and the long-run mean.
    pinned
        The bars at which x is pinned at ``path``. With any of them the results mean nothing.
    """
    totals = np.zeros((2, len(starts)))
    form, shocks, gradient = np.zeros((7, 7)), np.zeros((3, 7)), np.zeros(3)
    for c in range(len(starts)):
        root, level, exponent, log_volume, log_scale = starts[c, 3:6], starts[c, 6], 0.0, 0.0, 0.0
        form[:], shocks[:] = 0.0, 0.0
        shocks[:, 3:6] = starts[c, :3]
        _add_step(form, shocks)
        scale = starts[c, 0, 0] * starts[c, 1, 1] * starts[c, 2, 2]
        for t in range(len(bars)):
            bar, out = bars[t], rows[c, min(t, rows.shape[1] - 1)]
            away = level[0] - bar[0, 3], level[1] - bar[1, 3], level[2] - bar[2, 3]
            for i in range(3):
                own, bend = bar[5, i], bar[i, 0] * away[0] + bar[i, 1] * away[1] + bar[i, 2] * away[2]
                for p in range(shifts.shape[1]):
                    own += shifts[c, p] * bar[6 + p, i]
                gradient[i] = own - bend
                exponent += (own - bend / 2) * away[i]
            _add_bar(form, gradient, bar, root)
            gain, volume = _eliminate(form, out[0])
            log_scale += math.log(scale)
            if t + 1 < len(bars):
                scale = _shock_rows(shocks, steps[c, kinds[t]], bar[3:5], level)
            else:
                shocks[:] = 0.0
            exponent += gain + _add_step(form, shocks)
            if pinned[t]:
                _pin(form, out[1], path[c, t])
            else:
                gain, more = _eliminate(form, out[1])
                exponent, log_volume = exponent + gain, log_volume + math.log(volume * more)
        totals[0, c], totals[1, c] = exponent + log_volume + log_scale, log_volume
    return totals


@kernel
def colour(rows: Floats, z: Floats) -> Floats:
    """(u, x) for standard normals, both (k, n, 2, 3). A single chain's rows serve any number."""
    values = np.zeros(z.shape)
    for c in range(len(z)):
        own, later = rows[min(c, len(rows) - 1)], np.zeros(3)
        for t in range(z.shape[1] - 1, -1, -1):
            for part in range(1, -1, -1):
                row, found = own[t, part], values[c, t, part]
                kept = later if part else values[c, t, 1]
                for i in range(2, -1, -1):
                    rest = z[c, t, part, i] - row[i, 6]
                    for j in range(3):
                        rest -= row[i, j] * found[j] + row[i, 3 + j] * kept[j]
                    found[i] = rest / row[i, i]
            later = values[c, t, 1]
    return values


@kernel
def whiten(rows: Floats, values: Floats) -> Floats:
    """The inverse of `colour`."""
    z, bars = np.empty(values.shape), values.shape[1]
    for c in range(len(z)):
        for t in range(bars):
            for part in range(2):
                row, after = rows[c, t, part], min(t + part, bars - 1)  # the last x has no such terms
                for i in range(3):
                    total = row[i, 6]
                    for j in range(3):
                        total += row[i, j] * values[c, t, part, j] + row[i, 3 + j] * values[c, after, 1, j]
                    z[c, t, part, i] = total
    return z
