"""A short stretch of the state space, from samples of the coefficients to its transfer matrix.

Time is in bars. In Lamperti's coordinate z the diffusion is 1 and the drift is b, with integral B. If
u'' / 2 + b u' = s u, then psi = exp(B) u solves psi'' = 2 (s + V) psi, with V = (b^2 + b') / 2. The matrix
carries psi and the flux exp(B) u' across the element. Both are continuous whatever b does, so the noise of
differentiating over a tiny element does not build up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fokkerplanck.compiled import exp, inline
from fokkerplanck.one_asset.arguments import Array

POINTS = 9
"""Samples in an element: enough that one element spans the wick or the body of a daily bar."""
EPSILON = float(np.finfo(float).eps)

_LOBATTO = np.concatenate([[-1.0], legendre.Legendre.basis(POINTS - 1).deriv().roots(), [1.0]])
FRACTIONS = (1 + _LOBATTO) / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_LOBATTO, POINTS - 1))
_SLOPES = 2 * legendre.legval(_LOBATTO, legendre.legder(np.eye(POINTS))).T
_INTEGRALS = legendre.legval(_LOBATTO, legendre.legint(_TO_SERIES, lbnd=-1)).T / 2
_WEIGHTS = _INTEGRALS[-1].copy()
_MOMENTS = 8  # the matrix takes six, and two more measure its error
SCRATCH_ROWS = 6

# Below |Z| = 1 the recurrence for eta loses digits, and seven terms of these series reach rounding.
_ETA3_SERIES, _ETA4_SERIES = (
    tuple(2**m * math.perm(q + m, m) / math.factorial(2 * (q + m) + 1) for q in range(7, -1, -1))
    for m in (3, 4)
)
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_LINEAR = 3e-8  # of 2 s length^2: below it, a first-order flux errs less than the rounding of the full one
_IMAGINARY_STEP = 1e-20  # for a derivative without cancellation
_PI_LOW = 1.2246467991473532e-16  # pi less its nearest double


class Element(NamedTuple):
    """Over the element, 2 length^2 V is the sum of v_k times Legendre's polynomial of degree k."""

    length: float
    rise: float
    """The change of B."""
    b_start: float
    b_end: float
    v0: float
    v1: float
    v2: float
    v3: float
    v4: float
    v5: float
    error: float
    """The relative error of the matrix, at any s. It is 1 if it cannot be told."""
    mass: float
    """The derivative of the matrix's entry 21 at s = 0, or NaN if `conservative` has not found it."""


FIELDS = len(Element._fields)


@inline
def load(table: Array, i: int) -> Element:
    return Element(
        table[i, 0], table[i, 1], table[i, 2], table[i, 3], table[i, 4], table[i, 5],
        table[i, 6], table[i, 7], table[i, 8], table[i, 9], table[i, 10], table[i, 11],
    )  # fmt: skip


@inline
def potential_range(e: Element) -> tuple[float, float]:
    """Bounds on V over the element."""
    ripple, scale = abs(e.v1) + abs(e.v2) + abs(e.v3) + abs(e.v4) + abs(e.v5), 0.5 / e.length
    return (e.v0 - ripple) * scale / e.length, (e.v0 + ripple) * scale / e.length


@inline
def _expand(work: Array, row: int, leverage: float) -> float:
    """Put the Legendre series of a row of samples in the last row, and return the size of its tail.

    Terms within the samples' rounding are dropped. Rounding the positions adds ``leverage`` times the
    samples' spread to it.
    """
    least = most = work[row, 0]
    for j in range(POINTS):
        least, most = min(least, work[row, j]), max(most, work[row, j])
    noise = 8 * EPSILON * (max(most, -least) + leverage * (most - least))
    for k in range(1, POINTS):
        term = 0.0
        for j in range(POINTS):
            term += _TO_SERIES[k, j] * (work[row, j] - least)
        work[-1, k] = term if abs(term) > noise else 0.0
    return abs(work[-1, POINTS - 1]) + 0.1 * abs(work[-1, POINTS - 2])


@inline
def fit(work: Array, start: float, end: float) -> tuple[Element, float]:
    """The element from ``start`` to ``end``, and the slope of sigma at its end, both along that direction.

    ``work`` has shape (SCRATCH_ROWS, POINTS). Its first two rows hold sigma and the drift at `FRACTIONS`.
    """
    span, direction = abs(end - start), math.copysign(1.0, end - start)
    leverage = max(abs(start), abs(end)) / span
    sigma, pace, b, moments = 0, 2, 3, 4
    pace_sum = 0.0
    for j in range(POINTS):
        work[pace, j] = 1.0 / work[sigma, j]
        work[b, j] = direction * work[1, j] * work[pace, j]
        pace_sum += _WEIGHTS[j] * work[pace, j]
    length = span * pace_sum
    unresolved = _expand(work, b, leverage) * length
    unresolved += _expand(work, pace, leverage) / pace_sum
    unresolved += _expand(work, sigma, leverage) * max(work[pace, 0], work[pace, POINTS - 1])
    slope = rise = 0.0
    for j in range(POINTS):
        slope = 0.0
        for k in range(1, POINTS):
            slope += _SLOPES[j, k] * work[-1, k]
        slope /= span
        work[b, j] -= 0.5 * slope
    b_start, b_end = work[b, 0], work[b, POINTS - 1]

    # The moments of b' are taken by parts. Only its change from b_start enters, so a constant b is exact.
    for k in range(_MOMENTS):
        work[moments, k] = b_end - b_start
    for j in range(POINTS):
        place = 0.0
        for k in range(POINTS):
            place += _INTEGRALS[j, k] * work[pace, k]
        place = 2 * place / pace_sum - 1
        weight, change = _WEIGHTS[j] * work[pace, j] / pace_sum, work[b, j] - b_start
        rise += weight * work[b, j] * length
        square, change = weight * length * change * (work[b, j] + b_start), 2 * weight * change
        before, value, derivative = 0.0, 1.0, 0.0
        for k in range(_MOMENTS):
            work[moments, k] += square * value - change * derivative
            derivative = (k + 1) * value + place * derivative
            before, value = value, ((2 * k + 1) * place * value - k * before) * (1 / (k + 1))
    for k in range(_MOMENTS):
        work[moments, k] *= (2 * k + 1) * length
    v0 = work[moments, 0] + (b_start * length) ** 2
    v1, v2, v3 = work[moments, 1], work[moments, 2], work[moments, 3]
    v4, v5 = work[moments, 4], work[moments, 5]

    # The first terms that `transfer` leaves out, each with the most that its eta functions weigh it.
    higher = abs(v3) + abs(v4) + abs(v5)
    error = 0.02 * (abs(work[moments, 6]) + abs(work[moments, 7]) + unresolved)
    error += 0.01 * (abs(v1) * (abs(v4) + abs(v5)) + (abs(v2) + higher) * higher)
    error += 0.002 * (abs(v1) + abs(v2)) ** 2 * (abs(v2) + higher + 0.05 * v1 * v1)
    if error > 1:  # the series diverges, and the mean of V alone does better
        v1, v2, v3, v4, v5, error = 0.0, 0.0, 0.0, 0.0, 0.0, 1.0
    return Element(length, rise, b_start, b_end, v0, v1, v2, v3, v4, v5, error, math.nan), slope


@inline
def turn(angle: float) -> complex:
    """exp(i angle), as polynomials so that the calling loop can vectorise."""
    halves = np.rint(angle * (1 / math.pi))
    rest = (angle - halves * math.pi) - halves * _PI_LOW
    rest = min(max(rest, -2.0), 2.0)  # only an angle with no digits left gets further
    sine = cosine = 0.0
    for coefficient in _SINE_SERIES:
        sine = sine * rest * rest + coefficient
    for coefficient in _COSINE_SERIES:
        cosine = cosine * rest * rest + coefficient
    sign = 1 - 2 * abs(halves - 2 * np.rint(0.5 * halves))
    return complex(sign * cosine, sign * sine * rest)


@inline
def times(factor: float, z: complex) -> complex:
    """numba would make the factor complex, at twice the cost."""
    return complex(factor * z.real, factor * z.imag)


Etas = tuple[complex, complex, complex, complex, complex, complex]
Matrix = tuple[complex, complex, complex, complex]


@inline
def _etas_near_zero(z: complex) -> Etas:
    eta3 = eta4 = 0j
    for coefficient in _ETA3_SERIES:
        eta3 = eta3 * z + coefficient
    for coefficient in _ETA4_SERIES:
        eta4 = eta4 * z + coefficient
    eta2 = z * eta4 + times(7, eta3)
    eta1 = z * eta3 + times(5, eta2)
    eta0 = z * eta2 + times(3, eta1)
    return z * eta1 + eta0, eta0, eta1, eta2, eta3, eta4


@inline
def _etas(z: complex) -> tuple[Etas, float]:
    """eta_-1 to eta_4 (see `symbolic.perturbation`), and the log of a factor taken out of them all."""
    size = math.sqrt(z.real * z.real + z.imag * z.imag)
    major = math.sqrt(0.5 * (size + abs(z.real)))
    minor, inverse_size = 0.5 * abs(z.imag) / major, 1 / size
    growth = major if z.real > 0 else minor
    angle = math.copysign(minor if z.real > 0 else major, z.imag)
    phase, decay = turn(angle), 0.5 * exp(-2 * growth)
    cosh = complex((0.5 + decay) * phase.real, (0.5 - decay) * phase.imag)
    sinh = complex((0.5 - decay) * phase.real, (0.5 + decay) * phase.imag)
    inverse_root = times(inverse_size, complex(growth, -angle))
    inverse = inverse_root * inverse_root
    eta0 = sinh * inverse_root
    eta1 = (cosh - eta0) * inverse
    eta2 = (eta0 - times(3, eta1)) * inverse
    eta3 = (eta1 - times(5, eta2)) * inverse
    eta4 = (eta2 - times(7, eta3)) * inverse
    near = _etas_near_zero(z)
    return (near, 0.0) if size < 1 else ((cosh, eta0, eta1, eta2, eta3, eta4), growth)


@inline
def _perturbed(e: Element, z: complex, etas: Etas) -> Matrix:
    """The matrix of psi and length * psi', from `symbolic.perturbation.transfer_coefficients`."""
    cosh, eta0, eta1, eta2, eta3, eta4 = etas
    v1, v2, v3, v4, v5 = e.v1, e.v2, e.v3, e.v4, e.v5
    v11, v13, v22 = v1 * v1, v1 * v3, v2 * v2
    squares, evens = v11 / 24 + v22 / 40, (v2 + v4) / 2
    even = cosh - times(squares, eta2) + times(v13 / 4 - 3 * v22 / 40, eta3)
    odd = times((v1 + v3 + v5) / 2, eta1) - times(2.5 * v3 + 7 * v5, eta2)
    odd += times(31.5 * v5 - v1 * v2 / 2, eta3) - times(v1 * v11 / 48, eta4)
    upper = eta0 - times(evens, eta2) + times(3.5 * v4 - squares, eta3) + times(v13 / 2 + 9 * v22 / 40, eta4)
    lower = (z + evens) * eta0 - times(squares + 1.5 * v2 + 5 * v4, eta1)
    lower += times(17.5 * v4 - 7 * v11 / 24 - v13 / 2 - 3 * v22 / 20, eta2)
    lower += times(4 * v13 + 57 * v22 / 40, eta3)
    return even - odd, upper, lower, even + odd


@inline
def transfer(e: Element, s: complex, reach: float) -> tuple[Matrix, float]:
    """The matrix that carries psi and the flux across, by rows, and the log of a factor taken out of it.

    ``reach`` bounds |s| on the contour, all of which must use one formula: the sum would magnify a switch.
    """
    z = times(2 * e.length * e.length, s) + e.v0
    etas, growth = _etas(z)
    m11, m12, m21, m22 = _perturbed(e, z, etas)
    m12, m21 = times(e.length, m12), times(1 / e.length, m21)
    m11, m21 = m11 + times(e.b_start, m12), m21 + times(e.b_start, m22)
    linear = (2 * e.length * e.length * reach < _LINEAR) & (e.mass == e.mass)
    m21 = times(e.mass, s) if linear else m21 - times(e.b_end, m11)
    return (m11, m12, m21, m22 - times(e.b_end, m12)), growth


@inline
def conservative(e: Element) -> Element:
    """The element with b_end set so that, at s = 0, a constant u has exactly no flux.

    Truncation would otherwise act as a faint killing, which matters where paths crowd against an edge.
    """
    if abs(e.v0) >= 1 or abs(e.b_start * e.length) >= 1:  # no crowding here, and the ratio could cancel
        return e
    z, tilt = complex(e.v0, _IMAGINARY_STEP), e.b_start * e.length
    m11, m12, m21, m22 = _perturbed(e, z, _etas_near_zero(z))
    psi, slope = m11 + times(tilt, m12), m21 + times(tilt, m22)
    ratio = slope.real / psi.real
    b_end, mass = ratio / e.length, 2 * e.length * (slope.imag - ratio * psi.imag) / _IMAGINARY_STEP
    return Element(e.length, e.rise, e.b_start, b_end, e.v0, e.v1, e.v2, e.v3, e.v4, e.v5, e.error, mass)
