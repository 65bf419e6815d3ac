"""First-passage densities of a smooth, plain problem on an interval, by transfer matrices.

The Laplace transform of the density is u(start) / u(wall), where u solves a u'' + drift u' = s u, with
a = diffusion / 2, and meets the opposite wall's condition. The matrix that carries (u, u') across a short
piece is a power series in s, whose terms are repeated integrals. So one pass over the coefficients serves
every s. The transform is inverted along parabolas near its saddle, which gives early passages their digits.
"""

from typing import NamedTuple

import numpy as np

from fokkerplanck.compiled import one_blas_thread
from fokkerplanck.solvers.arrays import EPSILON, Array
from fokkerplanck.solvers.elements.contour import HEIGHT, ROOTS, STEP, TIME_RATIO
from fokkerplanck.solvers.elements.features import inward
from fokkerplanck.solvers.elements.nodes import lobatto
from fokkerplanck.solvers.elements.space import locate
from fokkerplanck.solvers.interface.estimate import Estimate
from fokkerplanck.solvers.problem.coefficients import sample
from fokkerplanck.solvers.problem.statement import Problem
from fokkerplanck.solvers.problem.walls import Wall
from fokkerplanck.solvers.quadrature import FINE

_GROWTH = 6.0  # the logarithm of u changes by at most this much across a piece
_ORDERS = 20  # of the series: the first term left out is _GROWTH^40 / 40! = 2e-17
_DEGREES = (22, 18)  # of the two resolutions; both follow exp(_GROWTH x) to rounding
_STEPS = (0.88 * STEP, STEP)  # likewise, of the trapezoid rule
_FEWEST, _MOST = 12, 400  # pieces; beyond the most, elements are quicker
_STEEPEST = 60.0  # the rise and fall of the potential beyond which the parabolas cancel too much
_MISFIT = 1e-12  # coefficients that the pieces do not follow to rounding may hide a jump or a spike
_RUN = 50  # pieces whose growth can be multiplied without overflow


class _Pieces(NamedTuple):
    """From the opposite wall to the one of the passage."""

    edges: Array
    first: int
    """The piece that begins at the start."""
    reflects: bool
    """Whether the opposite wall does."""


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
    pieces = _cut(problem, wall, bounds, load)
    if not _follows(problem, np.sort(pieces.edges), grid, fine):
        return result
    with one_blas_thread():
        (value, error), (other, _) = (
            _invert(problem, pieces, degree, step, times[rows], latest[rows], vertex[rows])
            for degree, step in zip(_DEGREES, _STEPS, strict=True)
        )
    error += 2 * np.abs(value - other) + np.finfo(float).tiny
    result.value[rows], result.error[rows] = value, np.where(np.isfinite(error), error, np.inf)
    return result


def _coefficients(problem: Problem, x: Array) -> Array:
    """Half the diffusion, and the drift over that. They are not checked."""
    half = sample(problem.diffusion, "diffusion", 2, [x.ravel()], finite=False).reshape(x.shape) / 2
    drift = sample(problem.drift, "drift", 1, [x.ravel()], finite=False).reshape(x.shape)
    return np.array([half, drift / half])


def _cut(problem: Problem, wall: Wall, x: Array, load: Array) -> _Pieces:
    """With an edge at the start, and each bearing at most a unit of the ``load``, which is known at x."""
    start, legs = problem.start[0], []
    origin = np.interp(start, x, load)
    for side in 1 - wall.side, wall.side:
        count = max(int(np.ceil(abs(load[-side] - origin))), int(start != x[-side]))
        legs.append(np.interp(np.linspace(origin, load[-side], count + 1)[1:], load, x))
    edges = np.concatenate([legs[0][::-1], [start], legs[1]])
    return _Pieces(edges, len(legs[0]), not problem.absorbing[0][1 - wall.side])


def _at_nodes(problem: Problem, edges: Array, degree: int) -> Array:
    """`_coefficients` on the pieces between increasing edges: shape (2, pieces, nodes)."""
    return _coefficients(problem, inward(edges[:-1, None] + np.diff(edges)[:, None] * lobatto(degree).points))


def _follows(problem: Problem, edges: Array, grid: Array, fine: Array) -> bool:
    """Whether the pieces' polynomials have converged, and give the ``fine`` coefficients on the grid."""
    nodes, values = lobatto(_DEGREES[0]), _at_nodes(problem, edges, _DEGREES[0])
    sizes = np.array([values[0].min(axis=1), 1 / np.diff(edges) + np.abs(values[1]).max(axis=1)])
    if not (np.abs(values @ nodes.to_legendre[-2:].T).sum(axis=2) <= _MISFIT * sizes).all():
        return False
    piece, local = locate(edges[None], grid, np.zeros(len(grid), dtype=int))
    fitted = np.einsum("cnk,nk->cn", values.take(piece, axis=1), nodes.lagrange(local))
    return bool((np.abs(fitted - fine) <= _MISFIT * sizes[:, piece]).all())


def _series(problem: Problem, edges: Array, degree: int, unit: float) -> Array:
    """The matrices' terms in powers of s / unit: shape (pieces, 2, 2, orders)."""
    sign = int(np.sign(edges[-1] - edges[0]))
    half, push = _at_nodes(problem, edges[::sign], degree)[:, ::sign, ::sign]
    integral, widths = lobatto(degree).integral.T, np.abs(np.diff(edges))[:, None]
    # With the current w = factor u', the equation is u' = w / factor and w' = s factor u / a.
    factor = np.exp(sign * widths * push @ integral)
    scale, speed = widths / factor, unit * widths * factor / half
    u, w = np.array([np.ones(half.shape), scale @ integral]), np.multiply.outer([0, 1], np.ones(half.shape))
    terms = np.empty((_ORDERS, 2, 2, len(half)))
    for term in terms:
        term[0], term[1] = u[..., -1], w[..., -1] / factor[:, -1]
        w = (speed * u) @ integral
        u = (scale * w) @ integral
    return np.ascontiguousarray(terms.transpose(3, 1, 2, 0))


def _log_transform(problem: Problem, pieces: _Pieces, degree: int, s: Array) -> Array:
    """Only u' / u is carried from piece to piece, as u itself would overflow."""
    unit = float(np.abs(s).max())
    powers = np.ascontiguousarray(np.vander(s / unit, _ORDERS, increasing=True).T).view(float)
    series, total = _series(problem, pieces.edges, degree, unit), np.zeros_like(s)
    slope, grown = np.zeros_like(s), np.ones_like(s)
    for n, terms in enumerate(series):
        matrix = (terms.reshape(4, -1) @ powers).view(complex).reshape(2, 2, -1)
        u, derivative = matrix[:, 0] + matrix[:, 1] * slope if n or pieces.reflects else matrix[:, 1]
        slope = derivative / u
        if n >= pieces.first:
            grown *= u
            if n % _RUN == 0 or n == len(series) - 1:
                total, grown = total - np.log(grown), np.ones_like(s)
    return total


def _invert(
    problem: Problem, pieces: _Pieces, degree: int, step: float, times: Array, latest: Array, vertex: Array
) -> tuple[Array, Array]:
    """Each time on the parabola s = (vertex + i y)^2 / latest; and the error of rounding and of stopping."""
    parabolas, which = np.unique(latest + 1j * vertex, return_inverse=True)
    z = parabolas.imag[:, None] + 1j * np.arange(step / 2, HEIGHT * np.sqrt(TIME_RATIO), step)
    s = z**2 / parabolas.real[:, None]
    logs = _log_transform(problem, pieces, degree, s.ravel()).reshape(s.shape)
    logs += np.log(2 * step / np.pi * z / parabolas.real[:, None])
    exponents = logs[which] + s[which] * times[:, None]
    sizes = np.exp(exponents.real)
    rounding = 16 * EPSILON * (len(pieces.edges) + vertex**2) * sizes.sum(axis=1)
    return (sizes * np.cos(exponents.imag)).sum(axis=1), rounding + sizes[:, -1]
