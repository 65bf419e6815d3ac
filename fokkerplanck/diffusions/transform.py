"""The Laplace transform of a bar's density, at several values of s at once.

Let l and r be the solutions that meet the low and the high wall's condition, W their Wronskian, and p <= q
the open and the close in order. Apart from the Jacobians and exp(B(close) - B(open)), the transform is

    2 l(p) r(q) / W                          if the path need touch neither wall,
    2 l(p) l(q) / W^2,  2 r(p) r(q) / W^2    if it touches the high one, or the low one,
    2 (l(q) r(p) + l(p) r(q)) / W^3          if it touches both.

The high may also be known only to lie in a shell, between an inner wall (1) and an outer one (2). That is
the difference of two transforms, which is taken without cancellation:

    2 l(p) l(q) r2(inner wall) / (W1 W2),  or  2 (l(q) r1(p) / W1 + l(p) r2(q) / W2) r2(inner wall) / (W1 W2).
"""

import math
from typing import NamedTuple

from fokkerplanck.compiled import exp, inline, kernel, log
from fokkerplanck.diffusions import elements
from fokkerplanck.diffusions.elements import Matrix, times
from fokkerplanck.one_asset.arguments import Array

LANES = 16
"""The values of s that are taken at once, in vector registers."""

# The work array is flat, in rows of LANES, so that the compiler can see that they do not overlap.
# A complex row is two real ones. A part has the four entries of its matrix, then the log of their scale.
S, F, LOG_F, POSITIVE, _MATRICES = 0, 2, 4, 5, 6
_LOWER, _BODY, _UPPER, _SHELL = range(4)
_SCALE, _PART_ROWS = 8, 9
WORK = (_MATRICES + 4 * _PART_ROWS) * LANES

Part = tuple[int, int]
"""The first row of a run of elements, and the row after its last."""
Condition = tuple[float, float, float]
"""At an outer end, (psi, flux, mass): the solution has the value psi and the inward flux + s mass."""
WALL = (0.0, 1.0, 0.0)


class Paths(NamedTuple):
    """The paths from a bar's open to its close that stay between two ends, and do what the flags say."""

    table: Array
    parts: tuple[Part, Part, Part, Part]
    """The lower leg, the body, the upper leg, and the shell beyond that, which may be empty."""
    lower_end: Condition
    upper_end: Condition
    low: bool
    """They touch the low wall."""
    high: bool
    """They touch the high wall, or enter the shell."""
    mirrored: bool
    """The legs have changed places, so the body's elements run downwards."""
    grazing: bool
    """They need not reach the high, and both start and end very near the low wall: see `drop_entire_part`."""


@inline
def get(work: Array, row: int, lane: int) -> complex:
    return complex(work[row * LANES + lane], work[(row + 1) * LANES + lane])


@inline
def put(work: Array, row: int, lane: int, value: complex) -> None:
    work[row * LANES + lane], work[(row + 1) * LANES + lane] = value.real, value.imag


@inline
def _matrix(work: Array, part: int, lane: int) -> Matrix:
    row = _MATRICES + part * _PART_ROWS
    return (
        get(work, row, lane),
        get(work, row + 2, lane),
        get(work, row + 4, lane),
        get(work, row + 6, lane),
    )


@inline
def size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@kernel
def _multiply(paths: Paths, work: Array) -> None:
    """The product of each part's matrices. It is built in the last part's rows, whose place is constant."""
    row, reach = _MATRICES + _SHELL * _PART_ROWS, max(size(get(work, S, 0)), size(get(work, S, LANES - 1)))
    for lane in range(LANES):
        work[POSITIVE * LANES + lane] = 1.0
    for part, (first, stop) in enumerate(paths.parts):
        for k in range(_PART_ROWS * LANES):
            work[row * LANES + k] = 0.0
        for lane in range(LANES):
            work[row * LANES + lane] = work[(row + 6) * LANES + lane] = 1.0
        for i in range(first, stop):
            element = elements.load(paths.table, i)
            half_wave = (-(math.pi**2) - element.v0) / (2 * element.length**2)
            for lane in range(LANES):
                s = get(work, S, lane)
                (e11, e12, e21, e22), growth = elements.transfer(element, s, reach)
                m11, m12, m21, m22 = _matrix(work, _SHELL, lane)
                m11, m21 = e11 * m11 + e12 * m21, e21 * m11 + e22 * m21
                m12, m22 = e11 * m12 + e12 * m22, e21 * m12 + e22 * m22
                put(work, row, lane, m11)
                put(work, row + 2, lane, m12)
                put(work, row + 4, lane, m21)
                put(work, row + 6, lane, m22)
                work[(row + _SCALE) * LANES + lane] += growth
                work[POSITIVE * LANES + lane] *= (m12.real > 0) & (s.real > half_wave)
            if (i - first) % 8 == 7:  # eight elements cannot overflow
                _rescale(work, row)
        if part != _SHELL:
            for k in range(_PART_ROWS * LANES):
                work[(_MATRICES + part * _PART_ROWS) * LANES + k] = work[row * LANES + k]


@inline
def _rescale(work: Array, row: int) -> None:
    for lane in range(LANES):
        norm = size(get(work, row, lane)) + size(get(work, row + 6, lane)) + size(get(work, row + 2, lane))
        for entry in range(_SCALE):
            work[(row + entry) * LANES + lane] /= norm
        work[(row + _SCALE) * LANES + lane] += log(norm)


@kernel
def transform(paths: Paths, work: Array) -> None:
    """From the row S to F exp(LOG_F). For real s, POSITIVE says whether s is above every pole (Sturm)."""
    _multiply(paths, work)
    (psi_l, flux_l, mass_l), (psi_r, flux_r, mass_r) = paths.lower_end, paths.upper_end
    low, high, mirrored = paths.low, paths.high, paths.mirrored
    has_shell = paths.parts[_SHELL][1] > paths.parts[_SHELL][0]
    for lane in range(LANES):
        s, upper = get(work, S, lane), _matrix(work, _UPPER, lane)
        l_p, l_flux = _inwards(_matrix(work, _LOWER, lane), complex(psi_l, 0), times(mass_l, s) + flux_l)
        r_wall, r_flux = _inwards(_matrix(work, _SHELL, lane), complex(psi_r, 0), times(mass_r, s) + flux_r)
        r_q, r_flux = _inwards(upper, r_wall, r_flux)
        m11, m12, m21, m22 = _matrix(work, _BODY, lane)
        m11, m22 = (m22, m11) if mirrored else (m11, m22)
        l_q, l_flux = m11 * l_p + m12 * l_flux, m21 * l_p + m22 * l_flux
        r_p, inner_r_p = m22 * r_q + m12 * r_flux, m22 * upper[1] + m12 * upper[0]
        wronskian = l_flux * r_q + l_q * r_flux
        inverse, inner_inverse = _reciprocal(wronskian), _reciprocal(l_flux * upper[1] + l_q * upper[0])
        inner_inverse = inner_inverse if has_shell else inverse  # rounding must not split a multiple pole
        below, body, above = _scale(work, _LOWER, lane), _scale(work, _BODY, lane), _scale(work, _UPPER, lane)
        tours = l_q * inner_r_p * inner_inverse + times(exp(-2 * body), l_p * r_q * inverse)
        reaching = (tours if low else l_p * l_q) * inner_inverse * (r_wall if has_shell else 1 + 0j)
        staying = (r_p * inverse if low else l_p) * r_q
        put(work, F, lane, times(2, (reaching if high else staying) * inverse))
        work[LOG_F * LANES + lane] = -body - (2 * below if low else 0.0) - (2 * above if high else 0.0)
        positive = (l_p.real >= 0) & (l_q.real >= 0) & (r_wall.real >= 0) & (r_q.real >= 0)
        work[POSITIVE * LANES + lane] *= positive & (wronskian.real > 0)


@kernel
def drop_entire_part(paths: Paths, work: Array) -> None:
    """After `transform`, for grazing paths: take out a term that has no poles, and so adds only rounding.

    With n the solution that leaves the low wall level, r / W = n - ratio l. The term is that without the
    ratio. It stands for paths that take no time, and near the wall it is nearly all of the transform.
    """
    psi_r, flux_r, mass_r = paths.upper_end
    for lane in range(LANES):
        outer_flux = times(mass_r, get(work, S, lane)) + flux_r
        r_q, r_flux = _inwards(_matrix(work, _UPPER, lane), complex(psi_r, 0), outer_flux)
        l_flux, l_p, n_flux, n_p = _matrix(work, _LOWER, lane)
        m11, m12, m21, m22 = _matrix(work, _BODY, lane)
        m11, m22 = (m22, m11) if paths.mirrored else (m11, m22)
        l_q, n_q = m11 * l_p + m12 * l_flux, m11 * n_p + m12 * n_flux
        wronskian = (m21 * l_p + m22 * l_flux) * r_q + l_q * r_flux
        ratio = ((m21 * n_p + m22 * n_flux) * r_q + n_q * r_flux) * _reciprocal(wronskian)
        rest = ratio * l_p * l_q - l_p * n_q - n_p * l_q if paths.low else -l_p * l_q
        put(work, F, lane, times(2, ratio * rest))
        work[LOG_F * LANES + lane] = 2 * _scale(work, _LOWER, lane) + _scale(work, _BODY, lane)


@inline
def _scale(work: Array, part: int, lane: int) -> float:
    return float(work[(_MATRICES + part * _PART_ROWS + _SCALE) * LANES + lane])


@inline
def _reciprocal(z: complex) -> complex:
    """numba's own division has branches."""
    shrink = 1 / size(z)
    unit = times(shrink, z)
    return times(shrink / (unit.real**2 + unit.imag**2), unit.conjugate())


@inline
def _inwards(matrix: Matrix, psi: complex, flux: complex) -> tuple[complex, complex]:
    """Carry a solution back along a part, whose matrix has determinant 1 before scaling."""
    m11, m12, m21, m22 = matrix
    return m22 * psi + m12 * flux, m21 * psi + m11 * flux
