"""Small values on an interval that stands still in time: invert the Laplace transform through its saddle.

The transform F(s) of a density, a flux or a survival is positive for real s beyond the slowest decay, and
elimination gives it its own digits however small it is. Where exp(s t) F(s) is least on the real axis it is
about the size of the answer. So along a parabola through that point, the trapezoid rule cancels nothing.
"""

from collections.abc import Callable

import numpy as np

from fokkerplanck.solvers.arrays import EPSILON, Array, Indices
from fokkerplanck.solvers.elements.operator import Operator

TIME_RATIO = 3.0
"""Times within this factor can share their parabolas."""

# With s = z^2 / t - slowest, the integrand is about exp((z - saddle)^2), and its nearest pole is at z = 0.
ROOTS = np.arange(2.5, 60, 3)  # the vertices: so far apart that cancellation costs at most exp(1.5^2)
STEP = 0.4  # the trapezoid rule errs by at most exp(2 pi 2.5 / STEP - (pi / STEP)^2) = 2e-10 of F
HEIGHT = 6.0  # stopping here errs by exp(-HEIGHT^2)
_LIFT = 620.0  # the transform is the square of a small answer, so states are scaled up to about exp of this

Reader = Callable[[Array, Indices], Array]
"""From states of shape (k, nodes) and some rows to the quantity: shape (rows, k)."""


def invert(
    operator: Operator, masses: Array, read: Reader, times: Array, integrated: bool, swirl: float | None
) -> tuple[Array, Array, Array]:
    """The values at the times, or their integrals from zero; their errors; and the states at the saddles.

    On a ring the poles are complex, and ``swirl``, the greatest drift in Lamperti's units, bounds them.
    """
    latest, everything = times.max(), np.arange(len(times))
    slowest = 0.0 if integrated or swirl is not None else _slowest_rate(operator, latest)

    def states(shifts: Array, lift: float) -> Array:
        solved = np.array([operator.factors(np.array([[s]])).solve(masses * np.exp(lift)) for s in shifts])
        return solved / (shifts[:, None] * latest) if integrated else solved

    saddles, lifts, logs, faint = [], [], [], np.ones(len(times), dtype=bool)
    for z in ROOTS:
        shift = np.array([z**2 / latest - slowest])
        lifts.append(min(_LIFT / 2 - np.log(np.abs(states(shift, -_LIFT / 2)).max()), _LIFT))
        saddles.append(states(shift, lifts[-1]))
        size = np.abs(read(saddles[-1], everything)[:, 0])
        logs.append(np.where(size > 1e-290, np.log(size) + shift * times - lifts[-1], np.inf))
        faint &= size <= 1e-290
        if len(logs) > 1 and (logs[-1] >= logs[-2]).all():
            break
    best, least = np.argmin(logs, axis=0), np.min(logs, axis=0)
    value, error = np.zeros(len(times)), np.where(faint, 0.0, np.inf)
    for n in np.unique(best):
        rows, z = np.flatnonzero((best == n) & np.isfinite(least)), ROOTS[n]
        # Under a strong drift the transform grows to the left, and the parabola must be flatter.
        for flatness in np.array([1, 4, 16]) * max(1, (swirl or 0) * np.sqrt(latest) / z):
            if not len(rows) or flatness > 100:
                break
            step = STEP / flatness
            y = np.arange(step / 2, HEIGHT * np.sqrt(latest / times[rows].min()), step)
            shifts = (z**2 + 2j * z * flatness * y - y**2) / latest - slowest
            weights = 2 * step / np.pi * (z * flatness + 1j * y) / (1 if integrated else latest)
            transform = read(states(shifts, lifts[n]), rows)
            terms = weights * np.exp(np.log(transform) + np.outer(times[rows], shifts) - lifts[n])
            total, sizes = terms.real.sum(axis=1), np.abs(terms)
            own = 16 * EPSILON * (_LIFT + z**2) * sizes.sum(axis=1) + flatness * sizes[:, -2:].sum(axis=1)
            surer = own < error[rows]
            value[rows[surer]], error[rows[surer]] = total[surer], own[surer]
            rows = rows[~(own <= 1e-8 * np.abs(total) + 1e-300)]
    return value, error, np.vstack([saddles[n] for n in np.unique(best)])


def _slowest_rate(operator: Operator, latest: float) -> float:
    """A lower bound within 1 / latest of it. Above it, K - rate * mass has a pivot that is not positive."""

    def below(rate: float) -> bool:
        return operator.factors(np.array([[-rate]])).is_positive

    low, high = 0.0, 1 / latest
    while high * latest < 1e12 and below(high):
        low, high = high, 2 * high
    while (high - low) * latest > 1:
        middle = (low + high) / 2
        low, high = (middle, high) if below(middle) else (low, middle)
    return low
