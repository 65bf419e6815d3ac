"""The log density to a tolerance: the resolution rises until two successive ones agree."""

import math
from collections.abc import Iterator

import numpy as np

from fokkerplanck.solvers.wall_chain.box import Box, Floats, Integers, infinite_logpdf
from fokkerplanck.solvers.wall_chain.mesh import Mesh
from fokkerplanck.solvers.wall_chain.plan import Plan, Task, fitted_mesh
from fokkerplanck.solvers.wall_chain.tours import tour_lengths

LOWEST_DEGREE, HIGHEST_DEGREE = 3, 14
_LONGEST_TOUR = 36.0  # the transform, of size exp(-tour^2), must fit in the range of a double
_LARGEST_EXPONENT = 690.0  # and so must the flux along one leg of the tour
_LONGEST_BOX, _NARROWEST_BOX = 400.0, 1e-4  # whitened length over width, and width
_NEAREST_CORNER = 1e-100
_MOST_VERTICES = 300_000  # before the mesh is cut down to what the paths reach
_MOST_WALL_UNKNOWNS = 3000  # their dense matrix is what takes the memory
_MOST_CLOSES, _TOUR_SPREAD = 256, 3.0  # what may share a mesh and a contour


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
    previous = best
    for degree, mesh in _ladder(task, tolerance, fixed_degree):
        plan = Plan(task, mesh, _contour_accuracy(task, degree))
        value, doubt = (array[0, 0] for array in plan.logpdf(degree))
        error = np.abs(value - previous) + doubt + _accuracy(degree)
        best, least = np.where((error < least) | np.isinf(least), value, best), np.fmin(error, least)
        if least.max() <= min(tolerance, 1.0):
            break
        previous = value
    return best, least


def _accuracy(degree: int) -> float:
    """What the rings and the reach of the mesh are held to: a little below the error of the elements."""
    return 0.22**degree


def _contour_accuracy(task: Task, degree: int) -> float:
    """On a short tour the transform is nearly a pole of order five, which magnifies the rule's error."""
    short = task.nearest[0] < 2.5
    return _accuracy(degree) ** (1.5 if short else 1.15) / 20


def _ladder(task: Task, tolerance: float, fixed_degree: int | None) -> Iterator[tuple[int, Mesh]]:
    """Degrees in steps of two with their meshes. The second is the likely last, or the highest that fits."""
    likely = min(max(round(4.2 - 1.2 * math.log10(min(tolerance, 1.0))), 6), HIGHEST_DEGREE - 2)
    for second in [fixed_degree] if fixed_degree else range(likely, LOWEST_DEGREE + 1, -1):
        if mesh := _affordable_mesh(task, second):
            break
    else:
        return
    yield second - 2, _mesh(task, second - 2)
    yield second, mesh
    for degree in range(second + 2, 0 if fixed_degree else HIGHEST_DEGREE + 1, 2):
        if not (mesh := _affordable_mesh(task, degree)):
            return
        yield degree, mesh


def _mesh(task: Task, degree: int) -> Mesh:
    return fitted_mesh(task, _accuracy(degree), min(3.0, degree / 2))


def _affordable_mesh(task: Task, degree: int) -> Mesh | None:
    mesh = _mesh(task, degree)
    vertices, tour = mesh.vertices[np.unique(mesh.triangles)], task.farthest[0]
    longest_leg = min(tour, math.hypot(*np.ptp(task.box.whiten(vertices), axis=0)))
    fits = degree * np.count_nonzero(vertices == 0) <= _MOST_WALL_UNKNOWNS
    return mesh if fits and math.hypot(tour, 3) * longest_leg <= _LARGEST_EXPONENT else None
