"""First-passage densities of a smooth, plain problem on an interval, by transfer matrices.

The Laplace transform of the density is u(start) / u(wall), where u solves a u'' + drift u' = s u, with
a = diffusion / 2, and meets the opposite wall's condition. The matrix that carries (u, u') across a short
piece is a power series in s, whose terms are repeated integrals. So one pass over the coefficients serves
every s. The transform is inverted along parabolas near its saddle, which gives early passages their digits.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leg2poly

from fokkerplanck.compiled import kernel, one_blas_thread
from fokkerplanck.solvers.arrays import EPSILON, Array, Indices
from fokkerplanck.solvers.elements.contour import HEIGHT, ROOTS, STEP, TIME_RATIO
from fokkerplanck.solvers.elements.features import inward
from fokkerplanck.solvers.elements.nodes import lobatto
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.problem.coefficients import sample
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Wall
from fokkerplanck.solvers.quadrature import FINE

_GROWTH = 8.0  # the logarithm of u changes by at most this much across a piece
_ORDERS = 24  # of the series: the first term left out is _GROWTH^48 / 48! = 2e-18
_DEGREE = 22  # follows exp(_GROWTH x) to rounding
_FEWEST, _MOST = 12, 300  # pieces; beyond the most, elements are quicker
_STEEPEST = 60.0  # the rise and fall of the potential beyond which the parabolas cancel too much
_MISFIT = 1e-12  # coefficients that the pieces do not follow to rounding may hide a jump or a spike
_SILENT = 40.0  # exp(-40) is below rounding
_RUN = 50  # pieces whose growth can be multiplied without overflow


class _Pieces(NamedTuple):
    """From the opposite wall to the one of the passage."""

    edges: Array
    first: int
    """The piece that begins at the start."""
    reflects: bool
    """Whether the opposite wall does."""
    behind: Array
    """For each edge before the start, the integral of a^(-1/2) from there to the start."""
    climb: float
    """The rise and fall of the potential, added up."""


@np.errstate(all="ignore")
def passage_density(problem: Problem, wall: Wall, times: Array) -> Estimate:
    """From a point start between ordinary walls. What is out of reach is NaN, with an infinite error."""
    result = Estimate(np.full(len(times), np.nan), np.full(len(times), np.inf))
    (low, high), start = problem.domain[0], problem.start[0]
    grid, bounds = low + (high - low) * FINE[1], np.linspace(low, high, len(FINE[1]) + 1)
    half, push = fine = _coefficients(problem, grid)
    distance, climb = (np.append(0, np.cumsum(rate * np.diff(bounds))) for rate in (half**-0.5, np.abs(push)))
    if not (np.isfinite(distance[-1]) and climb[-1] < _STEEPEST):
        return result

    # Without a drift the transform is about exp(-ahead sqrt(s)), and s = z^2 / latest on the real axis.
    ahead = abs(distance[-wall.side] - np.interp(start, bounds, distance))
    latest = times.max() / TIME_RATIO ** np.floor(np.log(times.max() / times) / np.log(TIME_RATIO))
    vertex = ROOTS[np.searchsorted((ROOTS[1:] + ROOTS[:-1]) / 2, ahead * np.sqrt(latest) / (2 * times))]
    wavenumber = np.sqrt((vertex**2 + TIME_RATIO * HEIGHT**2) / latest)
    if not (rows := wavenumber * distance[-1] < _MOST * _GROWTH).any():
        return result

    load = (wavenumber[rows].max() * distance + climb) / _GROWTH + np.linspace(0, _FEWEST, len(bounds))
    edges, first = _cut(problem, wall, bounds, load)
    if not _follows(problem, np.sort(edges), grid, fine):
        return result
    places = np.interp(edges, bounds, distance)
    behind, reflects = np.abs(places[:first] - places[first]), not problem.absorbing[0][1 - wall.side]
    pieces = _Pieces(edges, first, reflects, behind, climb[-1])
    with one_blas_thread():
        found = _invert(problem, pieces, times[rows], latest[rows], vertex[rows])
    result.value[rows], result.error[rows] = found.value, found.error
    return result


def _coefficients(problem: Problem, x: Array) -> Array:
    """Half the diffusion, and the drift over that. They are not checked."""
    half = sample(problem.diffusion, "diffusion", 2, [x.ravel()], finite=False).reshape(x.shape) / 2
    drift = sample(problem.drift, "drift", 1, [x.ravel()], finite=False).reshape(x.shape)
    return np.array([half, drift / half])


def _cut(problem: Problem, wall: Wall, x: Array, load: Array) -> tuple[Array, int]:
    """Edges at most a unit of the ``load`` apart, which is known at x; and which of them is the start."""
    start, legs = problem.start[0], []
    origin = np.interp(start, x, load)
    for side in 1 - wall.side, wall.side:
        count = max(int(np.ceil(abs(load[-side] - origin))), int(start != x[-side]))
        legs.append(np.interp(np.linspace(origin, load[-side], count + 1)[1:], load, x))
    edges = np.concatenate([legs[0][::-1], [start], legs[1]])
    return edges, len(legs[0])


def _at_nodes(problem: Problem, edges: Array) -> Array:
    """`_coefficients` on the pieces between increasing edges: shape (2, pieces, nodes)."""
    return _coefficients(
        problem, inward(edges[:-1, None] + np.diff(edges)[:, None] * lobatto(_DEGREE).points)
    )


@cache
def _to_powers() -> Array:
    """From Legendre's polynomials."""
    return np.array([np.pad(leg2poly(np.eye(n + 1)[n]), (0, _DEGREE - n)) for n in range(_DEGREE + 1)])


def _follows(problem: Problem, edges: Array, grid: Array, fine: Array) -> bool:
    """Whether the pieces' polynomials have converged, and give the ``fine`` coefficients on the grid."""
    nodes, values = lobatto(_DEGREE), _at_nodes(problem, edges)
    sizes = np.array([values[0].min(axis=1), 1 / np.diff(edges) + np.abs(values[1]).max(axis=1)])
    series = values @ nodes.to_legendre.T
    if not (np.abs(series[..., -2:]).sum(axis=2) <= _MISFIT * sizes).all():
        return False
    # Horner's rule, in powers of a coordinate from -1 to 1: the series decay so fast that little cancels.
    counts = np.diff(np.searchsorted(grid, edges))
    local = (grid - (edges[:-1] + np.diff(edges) / 2).repeat(counts)) / (np.diff(edges) / 2).repeat(counts)
    fitted = np.zeros(fine.shape)
    for term in np.moveaxis(series @ _to_powers(), 2, 0)[::-1]:
        fitted *= local
        fitted += term.repeat(counts, axis=1)
    return bool((np.abs(fitted - fine) <= _MISFIT * sizes.repeat(counts, axis=1)).all())


def _series(problem: Problem, edges: Array, unit: float) -> Array:
    """The matrices' terms in powers of s / unit: shape (pieces, 4, orders)."""
    sign = int(np.sign(edges[-1] - edges[0]))
    half, push = _at_nodes(problem, edges[::sign])[:, ::sign, ::sign]
    integral, widths = lobatto(_DEGREE).integral.T, np.abs(np.diff(edges))[:, None]
    # With the current w = factor u', the equation is u' = w / factor and w' = s factor u / a.
    factor = np.exp(sign * widths * push @ integral)
    scale, speed = widths / factor, unit * widths * factor / half
    u, w = np.array([np.ones(half.shape), scale @ integral]), np.multiply.outer([0, 1], np.ones(half.shape))
    terms = np.empty((_ORDERS, 2, 2, len(half)))
    for term in terms:
        term[0], term[1] = u[..., -1], w[..., -1] / factor[:, -1]
        w = (speed * u) @ integral
        u = (scale * w) @ integral
    return np.ascontiguousarray(terms.reshape(_ORDERS, 4, -1).T)


def _log_transform(problem: Problem, pieces: _Pieces, s: Array) -> Array:
    """Each row of s is a parabola, from its vertex on."""
    unit = float(np.abs(s).max())
    # What lies so far behind the start that its echo is below rounding is left out.
    echoes = 2 * np.sqrt(s[:, :1].real) * pieces.behind - pieces.climb
    begins = (echoes > _SILENT).sum(axis=1) - 1
    return _march(
        _series(problem, pieces.edges, unit), s / unit, begins.clip(0), pieces.first, pieces.reflects
    )


@kernel
def _march(series: Array, s: Array, begins: Indices, first: int, reflects: bool) -> Array:
    """Only u' / u is carried from piece to piece, as u itself would overflow."""
    count, logs = s.shape[1], np.zeros_like(s)
    powers, matrix = np.empty((_ORDERS, 2 * count)), np.empty((4, 2 * count))  # real parts, then imaginary
    for row in range(len(s)):
        for j in range(count):
            power = 1 + 0j
            for order in range(_ORDERS):
                powers[order, j], powers[order, count + j] = power.real, power.imag
                power *= s[row, j]
        slope, grown = np.zeros_like(s[row]), np.ones_like(s[row])
        for n in range(begins[row], len(series)):
            np.dot(series[n], powers, matrix)
            level, rise = (1.0, 0.0) if n or reflects else (0.0, 1.0)
            for j in range(count):
                k, before = count + j, slope[j] + rise
                u = level * complex(matrix[0, j], matrix[0, k]) + before * complex(matrix[1, j], matrix[1, k])
                v = level * complex(matrix[2, j], matrix[2, k]) + before * complex(matrix[3, j], matrix[3, k])
                slope[j] = v * u.conjugate() * (1 / (u.real**2 + u.imag**2))
                if n >= first:
                    grown[j] *= u
            if n % _RUN == _RUN - 1 or n == len(series) - 1:
                logs[row] -= np.log(grown)
                grown[:] = 1
    return logs


def _invert(problem: Problem, pieces: _Pieces, times: Array, latest: Array, vertex: Array) -> Estimate:
    """Each time on the parabola s = (vertex + i y)^2 / latest, by two trapezoid rules that interleave."""
    parabolas, which = np.unique(latest + 1j * vertex, return_inverse=True)
    y = np.arange(0, HEIGHT * np.sqrt(TIME_RATIO), STEP / 2)
    z, scale = parabolas.imag[:, None] + 1j * y, parabolas.real[:, None]
    s, weights = z**2 / scale, STEP / np.pi * z / scale * np.where(y > 0, 1, 0.5)
    logs = _log_transform(problem, pieces, s) + np.log(weights)
    sizes = np.exp(logs.real[which] + s.real[which] * times[:, None])
    terms = sizes * np.cos(logs.imag[which] + s.imag[which] * times[:, None])
    value, gap = terms.sum(axis=1), terms @ (-1.0) ** np.arange(len(y))
    rounding = 16 * EPSILON * (len(pieces.edges) + vertex**2) * sizes.sum(axis=1) + np.finfo(float).tiny
    error = np.abs(gap) + sizes[:, -1] + rounding + 10 * _MISFIT * np.abs(value)
    return Estimate(value, np.where(np.isfinite(error), error, np.inf))
