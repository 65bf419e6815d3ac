"""Continuous finite elements for the generator, reduced to the walls and to a few probe points."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from fokkerplanck.solvers.wall_chain import triangle
from fokkerplanck.solvers.wall_chain.box import WALLS, Complexes, Floats, Integers
from fokkerplanck.solvers.wall_chain.frontal import condense
from fokkerplanck.solvers.wall_chain.topology import Topology
from fokkerplanck.solvers.wall_chain.triangle import TURNS


def typical_error(degree: int) -> float:
    """The error of the log density at this degree on an ordinary bar: a digit a degree, down to rounding."""
    return max(10.0**-degree, 1e-11)


class Response(NamedTuple):
    """The box at some values of the Laplace variable s, which are the first axis of every array.

    Fluxes are integrals against the wall's basis.
    """

    transfer: dict[tuple[int, int], Complexes]
    """[j, i]: the flux through wall j that data on another wall i cause."""
    poisson: list[Complexes]
    """[i] (unknowns, probes): the flux through wall i from a unit source at each probe. Transposed, it takes
    data on that wall to values at the probes."""
    green: Complexes
    """(probes, probes): the transform of the killed density."""


class Elements:
    """Polynomials of one degree on a mesh, zero at the corners, to be evaluated at ``probes`` (gaps).

    For each wall, ``wall_terms`` (edges, degree + 1) are the places in its basis of the terms along each of
    its edges, or -1 where a term is held at zero.
    """

    def __init__(self, topology: Topology, degree: int, probes: Floats) -> None:
        self.topology, self.degree, self._probe_count = topology, degree, len(probes)
        mesh = topology.mesh
        walls, local = mesh.frames
        gradients, areas = _barycentric_gradients(local)
        oriented = gradients * (1 - 2 * (walls % 2))[:, None, :]
        covariance = np.array([[1, mesh.box.rho], [mesh.box.rho, 1]])
        cotangents = -(oriented @ covariance * oriented[:, TURNS[1]]).sum(axis=-1)
        self._weights = areas[:, None] * np.column_stack([np.ones(len(areas)), cotangents / 2])
        self._probe_elements, barycentric = _locate(probes, walls, local, gradients)
        self._probes = triangle.values(degree, barycentric)
        starts, self._eliminated, self._wall_starts = _number_unknowns(topology, degree, len(probes))
        self._unknowns, on_edges = _terms(topology, degree, starts)
        self.wall_terms = [
            np.maximum(on_edges[topology.wall_edges[wall]] - self._wall_starts[wall], -1) for wall in WALLS
        ]
        self.inverse_wall_mass = [self._invert_wall_mass(wall) for wall in WALLS]

    def response(self, nodes: Complexes) -> Response:
        """At each s in ``nodes``. The work takes memory in proportion to their number."""
        probes, starts = self._probe_count, (self._wall_starts - self._wall_starts[0]).tolist()
        shapes = [(stop - start, starts[-1] - stop) for start, stop in pairwise(starts)]
        ends = np.cumsum([probes * (probes + starts[-1]), *map(math.prod, shapes)])
        entries = np.empty((len(nodes), ends[-1]), complex)
        condense(
            nodes, triangle.forms(self.degree), self._weights, self._unknowns, self._probes,
            self._probe_elements, self.topology.schedule, self._eliminated, self._wall_starts, entries,
        )  # fmt: skip
        border = entries[:, : ends[0]].reshape(len(nodes), probes, probes + starts[-1])
        poisson = [-border[:, :, probes + starts[i] : probes + starts[i + 1]].swapaxes(1, 2) for i in WALLS]
        transfer = {}
        for i in WALLS:
            block, skipped = entries[:, ends[i] : ends[i + 1]].reshape(len(nodes), *shapes[i]), starts[i + 1]
            for j in WALLS[i + 1 :]:
                transfer[i, j] = block[:, :, starts[j] - skipped : starts[j + 1] - skipped]
                transfer[j, i] = transfer[i, j].swapaxes(1, 2)
        return Response(transfer, poisson, border[:, :, :probes])

    def lowest_eigenvalue(self, below: float) -> float:
        """The slowest rate of decay with all walls absorbing, given a value ``below`` it."""
        rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], self._unknowns[:, None, :])
        count, forms = self._eliminated[-1], triangle.forms(self.degree)
        interior = (self._unknowns >= 0) & (self._unknowns < count)
        free = interior[:, :, None] & interior[:, None, :]
        places = rows[free], columns[free]
        mass, shifted = (
            sparse.csc_array((np.tensordot(self._weights * shares, forms, 1)[free], places))
            for shares in ([1, 0, 0, 0], [-below, 1, 1, 1])
        )
        factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0)  # the order is a good one already
        inverse = LinearOperator(mass.shape, factors.solve, dtype=float)
        values, _ = eigsh(shifted, 1, mass, sigma=below, v0=np.ones(count), tol=1e-7, ncv=10, OPinv=inverse)
        return float(values[0])

    def _invert_wall_mass(self, wall: int) -> Floats:
        """The inverse of the mass matrix along a wall, lumped at the Gauss-Lobatto nodes.

        The exact inverse is dense and falls by only 2 (degree + 1) an edge: in the tails it would carry data
        along the wall faster than the diffusion does. This one couples neighbouring edges alone.
        """
        count = self._wall_starts[wall + 1] - self._wall_starts[wall]
        at = self.wall_terms[wall] % (count + 1)  # terms that are held go to a spare last place
        weights, interpolate = triangle.lobatto_rule(self.degree)
        lumped = np.bincount(at.ravel(), np.outer(self.topology.lengths(wall), weights).ravel(), count + 1)
        to_terms = np.zeros((count + 1, count + 1))
        to_terms[at[:, :, None], at[:, None, :]] = interpolate
        root = to_terms[:-1, :-1] / np.sqrt(lumped[:-1])
        return root @ root.T


def _number_unknowns(topology: Topology, degree: int, probes: int) -> tuple[Integers, Integers, Integers]:
    """As `condense` needs: by the step that eliminates them, then the probes, then each wall.

    Returns the first unknown of each vertex, edge and element, which is far below zero if it has none; the
    number that are eliminated after each step; and the first unknown of each wall, with the total.
    """
    mesh, last = topology.mesh, len(topology.schedule)
    counts = vertices, _, _, _ = len(mesh.vertices), len(topology.edges), len(mesh.triangles), 1
    steps = np.concatenate([topology.vertex_steps, topology.edge_steps, topology.element_steps, [last]])
    for wall, along in enumerate(topology.wall_edges):
        steps[topology.edges[along]] = steps[vertices + along] = last + 1 + wall
    sizes = np.repeat([0, degree - 1, math.comb(degree - 1, 2), probes], counts)
    sizes[topology.edges] = 1  # only the vertices that are in use
    sizes[np.flatnonzero((mesh.vertices == 0).sum(axis=1) == 2)] = 0
    sizes[topology.edges[topology.absorbing]] = sizes[vertices + topology.absorbing] = 0
    order, stops = np.argsort(steps, kind="stable"), np.empty_like(steps)
    stops[order] = sizes[order].cumsum()
    ends = np.bincount(steps, sizes, last + 5).cumsum().astype(np.int64)
    return np.where(sizes > 0, stops - sizes, -degree)[:-1], ends[:last], ends[last:]


def _terms(topology: Topology, degree: int, starts: Integers) -> tuple[Integers, Integers]:
    """The unknowns of each element (elements, terms), and those along each edge (edges, degree + 1)."""
    triangles, (first, second) = topology.mesh.triangles, starts[topology.edges.T]
    between = starts[len(topology.mesh.vertices) : -len(triangles), None] + np.arange(degree - 1)
    on_sides, forwards = between[topology.sides], triangles < triangles[:, TURNS[1]]
    on_sides = np.where(forwards[:, :, None], on_sides, on_sides[:, :, ::-1]).reshape(len(triangles), -1)
    inside = starts[-len(triangles) :, None] + np.arange(math.comb(degree - 1, 2))
    return np.hstack([starts[triangles], on_sides, inside]), np.column_stack([first, between, second])


def _barycentric_gradients(local: Floats) -> tuple[Floats, Floats]:
    """Gradients (elements, 3, 2) and areas of triangles with vertices ``local`` (elements, 3, 2)."""
    opposite = local[:, TURNS[2]] - local[:, TURNS[1]]
    twice_area = opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]
    return opposite[:, :, ::-1] * [-1, 1] / twice_area[:, None, None], np.abs(twice_area) / 2


def _locate(probes: Floats, walls: Integers, local: Floats, gradients: Floats) -> tuple[Integers, Floats]:
    """The element that holds each probe, and the probe's barycentric coordinates in it.

    Each coordinate is measured from a vertex where it vanishes, so that it is exactly zero on a wall.
    """
    offsets = probes[:, walls][:, :, None, :] - local[:, TURNS[1]]
    barycentric = (offsets * gradients).sum(axis=-1)
    elements = barycentric.min(axis=-1).argmax(axis=-1)
    return elements, barycentric[np.arange(len(probes)), elements]
