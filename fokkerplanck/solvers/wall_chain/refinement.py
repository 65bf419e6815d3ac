"""The log density to a tolerance: the degree rises until it changes the value little enough."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Box, Floats, Integers, infinite_logpdf
from fokkerplanck.solvers.wall_chain.elements import typical_error
from fokkerplanck.solvers.wall_chain.grading import graded
from fokkerplanck.solvers.wall_chain.mesh import Mesh
from fokkerplanck.solvers.wall_chain.plan import Plan, Task, element_side, fitted_mesh
from fokkerplanck.solvers.wall_chain.topology import Topology
from fokkerplanck.solvers.wall_chain.tours import tour_lengths

LOWEST_DEGREE, HIGHEST_DEGREE = 3, 14
_LONGEST_TOUR = 36.0  # the transform, of size exp(-tour^2), must fit in the range of a double
_LARGEST_EXPONENT = 690.0  # and so must the flux along one leg of the tour
_LONGEST_BOX, _NARROWEST_BOX = 400.0, 1e-4  # whitened length over width, and width
_NEAREST_CORNER = 1e-100
_MOST_VERTICES = 300_000  # before the mesh is cut down to what the paths reach
_MOST_WALL_UNKNOWNS = 3000  # their dense matrix is what takes the memory
_MOST_CLOSES, _TOUR_SPREAD = 256, 3.0  # what may share a mesh and a contour
_COARSENESS = 3.0  # see `element_side`
_MESH_ERROR = 10.0  # in typical errors: what the rings and the reach of the mesh are held to
_REMAINING = 0.25  # of a small change, the most that is left as error: two degrees usually leave a hundredth
_FULL_GAIN = 7  # below this degree all of it may be left, as the lower one has a much finer mesh
_CONTOUR_ERROR, _CONTOUR_MARGIN = 40.0, 4.0  # in typical errors; and over what the rule is asked for
_ROUNDING = 1e-13  # of the lowest eigenvalue, which is most of the log density of a narrow bar
_LIGHT = 0.5  # a node is not solved again if its error should be below this share of the higher degree's
_LIGHT_CHANGE = 10.0  # such nodes have the largest |s|, and err more than those that were measured


def refined_logpdf(
    box: Box, start: Floats, closes: Floats, tolerance: float, degree: int | None = None
) -> tuple[Floats, Floats]:
    """The driftless log density at t = 1 and its estimated error, from one open (4,) to ``closes`` (n, 4).

    The error is above ``tolerance`` if memory or rounding stopped the refinement. If they allowed no value,
    that is NaN with an infinite error. With a ``degree``, that one is used whatever the tolerance.
    """
    values = infinite_logpdf(start, closes, box.rho)
    errors = np.where(np.isnan(values), np.inf, 0.0)
    pending = np.flatnonzero(np.isnan(values))
    if not len(pending) or not _can_be_meshed(box):
        return values, errors
    opens, closes = _off_corners(box, start[None]), _off_corners(box, closes[pending])
    lengths = tour_lengths(box, opens, closes)[0]
    nearest = np.min(
        [np.minimum(corner.distance(opens), corner.distance(closes)) for corner in box.corners], 0
    )
    vertices = math.prod(box.widths) / box.shear * lengths**2 / 15
    lengths[(nearest < _NEAREST_CORNER) | (vertices > _MOST_VERTICES)] = np.inf
    for group in _groups(lengths):
        task = Task(box, opens, closes[group], np.ones(1), lengths[group[:1]], lengths[group[-1:]])
        values[pending[group]], errors[pending[group]] = _refine(task, tolerance, degree)
    return values, errors


def _can_be_meshed(box: Box) -> bool:
    narrow, wide = sorted(box.widths)
    return narrow >= _NARROWEST_BOX and wide <= min(_LONGEST_TOUR, _LONGEST_BOX * box.shear * narrow)


def _off_corners(box: Box, gaps: Floats) -> Floats:
    """At rho = 0 the density is smooth up to a corner, so it is taken from just inside."""
    on_corner = (gaps == 0).sum(axis=1, keepdims=True) == 2
    return np.where(on_corner & (gaps == 0), 1e-13 * min(box.widths), gaps)


def _groups(lengths: Floats) -> Iterator[Integers]:
    """Runs of similar tour lengths, each in ascending order."""
    order = np.argsort(lengths)[: np.count_nonzero(lengths <= _LONGEST_TOUR)]
    while len(order):
        size = min(np.count_nonzero(lengths[order] <= lengths[order[0]] + _TOUR_SPREAD), _MOST_CLOSES)
        yield order[:size]
        order = order[size:]


def _refine(task: Task, tolerance: float, fixed_degree: int | None) -> tuple[Floats, Floats]:
    best, least = np.full(len(task.closes), np.nan), np.full(len(task.closes), np.inf)
    for value, error in _solutions(task, _ladder(task, tolerance, fixed_degree)):
        best, least = np.where((error < least) | np.isinf(least), value, best), np.fmin(error, least)
        if least.max() <= min(tolerance, 1.0):
            break
    return best, least


def _solutions(task: Task, ladder: Iterator[tuple[int, Mesh]]) -> Iterator[tuple[Floats, Floats]]:
    """The log density and its error at each degree of the ladder.

    A lower degree solves on the whole contour, and the ladder's only at the nodes that carry weight. Each
    node's change counts without its sign, so that two degrees cannot agree by cancellation in the sum.
    """
    if not (start := next(ladder, None)):
        return
    first, contour_error = start[0] - 2, _CONTOUR_ERROR * typical_error(start[0])
    plan = Plan(task, start[1], contour_error / _CONTOUR_MARGIN)
    fixed_error = contour_error + _ROUNDING * plan.contour.decay
    coarse = Topology(_mesh(task, first))
    transform = plan.transform(coarse, first)
    if plan.invert(transform)[1].max() > contour_error:
        plan.recentre(transform)
        transform = plan.transform(coarse, first)
    weights = plan.contour.weights(1.0)[:, None]
    terms, changes = weights * transform[:, 0], np.empty((len(weights), len(task.closes)))
    count = 1
    for degree, mesh in chain([start], ladder):
        light = np.abs(terms) < _LIGHT * typical_error(degree) / typical_error(first) * terms.real.sum(axis=0)
        count = max(count, 1 + int(np.flatnonzero(~light.all(axis=1)).max(initial=0)))
        transform[:count] = plan.transform(
            plan.topology if mesh is start[1] else Topology(mesh), degree, count
        )
        previous, terms = terms, weights * transform[:, 0]
        value, doubt = (array[0, 0] for array in plan.invert(transform))
        with np.errstate(divide="ignore", invalid="ignore"):
            changes[:count] = np.abs(1 - previous[:count] / terms[:count])
            if mesh is start[1]:
                changes[count:] = _LIGHT_CHANGE * changes[:count].max(axis=0)
            change = (changes * np.abs(terms)).sum(axis=0) / np.abs(terms.real.sum(axis=0))
            share = np.clip(np.sqrt(change), _REMAINING, 1.0) if degree >= _FULL_GAIN else 1.0
            relative = share * change + doubt + fixed_error
            error = -np.log1p(-np.fmin(relative + _least_error(degree), 1.0))
        yield value, error


def _least_error(degree: int) -> float:
    """What is allowed in case the lower degree was right by luck, and for rounding in the elements."""
    luck = 100 * typical_error(degree)  # hard bars reach 30
    return luck + 3e-9 * 3.0 ** (degree - 13)  # twice the worst seen; the basis's condition sets the rate


def _ladder(task: Task, tolerance: float, fixed_degree: int | None) -> Iterator[tuple[int, Mesh]]:
    """Degrees in steps of two with their meshes, from the likely last, or else the highest that fits."""
    likely = min(max(round(3 - math.log10(min(tolerance, 1.0))), 6), HIGHEST_DEGREE - 2)
    for second in [fixed_degree] if fixed_degree else range(likely, LOWEST_DEGREE + 1, -1):
        if mesh := _affordable_mesh(task, second):
            break
    else:
        return
    yield second, mesh
    for degree in range(second + 2, 0 if fixed_degree else HIGHEST_DEGREE + 1, 2):
        if not (mesh := _affordable_mesh(task, degree)):
            return
        yield degree, mesh


def _mesh(task: Task, degree: int) -> Mesh:
    coarseness = min(_COARSENESS, degree / 2)
    mesh = fitted_mesh(task, _MESH_ERROR * typical_error(degree), coarseness)
    return graded(mesh, task.probes, element_side(task, coarseness))


def _affordable_mesh(task: Task, degree: int) -> Mesh | None:
    mesh = _mesh(task, degree)
    vertices, tour = mesh.vertices[np.unique(mesh.triangles)], task.farthest[0]
    longest_leg = min(tour, math.hypot(*np.ptp(task.box.whiten(vertices), axis=0)))
    fits = degree * np.count_nonzero(vertices == 0) <= _MOST_WALL_UNKNOWNS
    return mesh if fits and math.hypot(tour, 3) * longest_leg <= _LARGEST_EXPONENT else None
