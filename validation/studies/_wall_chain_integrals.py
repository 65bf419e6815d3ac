"""Two things that the wall chain must reproduce, and that need its inner parts. Sigmas are 1."""

import math
from itertools import product

import numpy as np
from scipy.special import logsumexp, roots_sh_legendre

import fokkerplanck as fp
from fokkerplanck.solvers.wall_chain.box import Box, Floats
from fokkerplanck.solvers.wall_chain.contour import Contour
from fokkerplanck.solvers.wall_chain.corners import close_corners, innermost_radius
from fokkerplanck.solvers.wall_chain.elements import Elements
from fokkerplanck.solvers.wall_chain.mesh import Mesh, triangulate
from fokkerplanck.solvers.wall_chain.plan import Plan, Task, fitted_mesh
from fokkerplanck.solvers.wall_chain.topology import Topology
from fokkerplanck.solvers.wall_chain.tours import tour_lengths
from validation.studies._pair_integrals import wedge_density

_FAR, _STEP = 4.0, 2e-4


def marginal_error(close: float, low: float, high: float, rho: float, nodes: int) -> float:
    """The log of the joint density integrated over the second bar, less the first bar's own log density.

    The second bar is its range, and the places of its open and close in it, which share one factorisation.
    """
    (places, weights), parts = roots_sh_legendre(2 * nodes), []
    centre, spread = abs(rho) * (high - low), math.sqrt(1 - rho**2)
    shortest, longest = max(0.35, centre - 4 * spread), centre + 5 * spread
    for share, weight in zip(*roots_sh_legendre(nodes), strict=True):
        width = shortest * (longest / shortest) ** share
        box = Box((high - low, width), rho)
        opens, closes = (
            box.gaps(np.column_stack([0 * places + x - low, width * places])) for x in (0, close)
        )
        lengths = tour_lengths(box, opens, closes)
        wanted = lengths < math.hypot(lengths.min(), 5.5)  # the rest is e^-15 of the peak
        task = Task(
            box, opens, closes, np.ones(1), lengths.min().reshape(1), lengths[wanted].max().reshape(1)
        )
        logpdf = Plan(task, fitted_mesh(task, 1e-4, 3.0), 1e-6).logpdf(6)[0][0]
        measure = weight * math.log(longest / shortest) * width**3 * np.outer(weights, weights)
        parts.append(logsumexp(logpdf[wanted], b=measure[wanted]))
    return float(logsumexp(parts) - fp.ochl_logpdf(close, low, high, 1.0))


def wedge_errors(close: Floats, low: Floats, rho: float, degree: int) -> tuple[float, float]:
    """Log errors against the Bessel series, with both highs far away.

    The first is that of the killed density. The second is that of its derivative by both lows: a chain of two
    walls, which rests on the sum over the corner's missing rings.
    """
    box = Box(tuple(close.clip(0) - low + _FAR), rho)
    ends, corner = box.gaps(np.array([-low, close - low])), box.corners[0]
    to_corner = corner.distance(ends).sum(keepdims=True)
    mesh = triangulate(
        box, 0.8, [innermost_radius(corner, min(0.8, *corner.distance(ends)), 1e-6), 1.0, 1.0, 1.0]
    )
    near = (corner.distance(mesh.vertices) < to_corner / 2 + _FAR)[mesh.triangles].any(axis=1)
    elements = Elements(Topology(Mesh(box, mesh.vertices, mesh.triangles[near])), degree, ends)
    inverse_mass, missing = close_corners(elements)
    contour = Contour.covering(np.zeros(1), to_corner, np.ones(1), 0.0, 1e-8)
    response = elements.response(contour.s)
    first, second = (2 * inverse_mass[wall] @ response.poisson[wall] for wall in (0, 2))
    across = first.swapaxes(1, 2) @ (response.transfer[0, 2] + missing.get((0, 2), 0.0)) @ second
    transforms = np.column_stack([response.green[:, 0, 1], across[:, 0, 1] + across[:, 1, 0]])
    killed, both_lows = contour.invert(transforms, 1.0)[0]
    derivative = sum(
        a * b * wedge_density(close, low + _STEP * np.array([a, b]), rho)
        for a, b in product((-1, 1), repeat=2)
    ) / (4 * _STEP**2)
    return killed - math.log(wedge_density(close, low, rho)), both_lows - math.log(derivative)
