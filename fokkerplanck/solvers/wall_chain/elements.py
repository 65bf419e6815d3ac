"""Continuous finite elements for the generator, reduced to the walls and to a few probe points."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fokkerplanck.solvers.wall_chain import triangle
from fokkerplanck.solvers.wall_chain.box import WALLS, Complexes, Floats, Integers
from fokkerplanck.solvers.wall_chain.frontal import condense
from fokkerplanck.solvers.wall_chain.topology import Topology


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
    """Polynomials of one degree on a mesh, zero at the corners, to be evaluated at ``probes`` (gaps)."""

    def __init__(self, topology: Topology, degree: int, probes: Floats) -> None:
        self.topology, self.degree, self._probe_count = topology, degree, len(probes)
        mesh = topology.mesh
        walls, local = mesh.frames()
        gradients, areas = _barycentric_gradients(local)
        oriented = gradients * (1 - 2 * (walls % 2))[:, None, :]
        covariance = np.array([[1, mesh.box.rho], [mesh.box.rho, 1]])
        cotangents = -(oriented @ covariance * np.roll(oriented, -1, axis=1)).sum(axis=-1)
        self._weights = areas[:, None] * np.column_stack([np.ones(len(areas)), cotangents / 2])
        self._probe_elements, barycentric = _locate(probes, walls, local, gradients)
        self._probes = triangle.values(degree, barycentric)
        self._number_unknowns()
        self._rank_unknowns()
        self.inverse_wall_mass = [self._invert_wall_mass(wall) for wall in WALLS]

    def response(self, nodes: Complexes) -> Response:
        """At each s in ``nodes``. The work takes memory in proportion to their number."""
        entries = condense(
            nodes, triangle.forms(self.degree), self._weights, self._ranks, self._probes,
            self._probe_elements, self.topology.schedule, self._eliminated, self._wall_starts,
        )  # fmt: skip
        probes, starts = self._probe_count, (self._wall_starts - self._wall_starts[0]).tolist()
        end = probes * (probes + starts[-1])
        border = entries[:, :end].reshape(len(nodes), probes, -1)
        poisson = [border[:, :, probes + starts[i] : probes + starts[i + 1]].swapaxes(1, 2) for i in WALLS]
        transfer = {}
        for i in WALLS:
            rows, skipped = starts[i + 1] - starts[i], starts[i + 1]
            start, end = end, end + rows * (starts[-1] - skipped)
            block = -entries[:, start:end].reshape(len(nodes), rows, starts[-1] - skipped)
            for j in WALLS[i + 1 :]:
                transfer[i, j] = block[:, :, starts[j] - skipped : starts[j + 1] - skipped]
                transfer[j, i] = transfer[i, j].swapaxes(1, 2)
        green = -np.triu(border[:, :, :probes])
        return Response(transfer, poisson, green + np.triu(green, 1).swapaxes(1, 2))

    def lowest_eigenvalue(self, below: float) -> float:
        """The slowest rate of decay with all walls absorbing, given a value ``below`` it."""
        interior = np.setdiff1d(self._unknowns[self._unknowns >= 0], np.concatenate(self.wall_unknowns))
        rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], self._unknowns[:, None, :])
        free = (rows >= 0) & (columns >= 0)
        forms = triangle.forms(self.degree)
        mass, stiffness = (
            sparse.csc_array((blocks[free], (rows[free], columns[free])))[interior][:, interior]
            for blocks in (np.tensordot(self._weights[:, part], forms[part], 1) for part in ([0], [1, 2, 3]))
        )
        start = np.ones(len(interior))
        return float(eigsh(stiffness, 1, mass, sigma=below, v0=start, tol=1e-7, ncv=10)[0][0])

    def edge_unknowns(self, edges: Integers) -> Integers:
        """The unknowns (edges, degree + 1) along each edge, from its first vertex to its second."""
        ends, vertices = self._probe_count + self.topology.edges[edges], len(self.topology.mesh.vertices)
        between = (
            self._probe_count + vertices + edges[:, None] * (self.degree - 1) + np.arange(self.degree - 1)
        )
        return np.column_stack([ends[:, 0], between, ends[:, 1]])

    def _number_unknowns(self) -> None:
        """Probes come first, then vertices, edges and interiors."""
        topology, mesh = self.topology, self.topology.mesh
        along = self.edge_unknowns(topology.sides.ravel())[:, 1:-1]
        ends = mesh.triangles[:, triangle.SIDES].reshape(-1, 2)
        along = np.where(ends[:, :1] < ends[:, 1:], along, along[:, ::-1]).reshape(len(mesh.triangles), -1)
        shape = (len(along), (self.degree - 1) * (self.degree - 2) // 2)
        inside = along.max() + 1 + np.arange(shape[0] * shape[1]).reshape(shape)
        unknowns = np.hstack([self._probe_count + mesh.triangles, along, inside])
        held = np.zeros(unknowns.max() + 1, bool)
        held[self._probe_count + np.flatnonzero((mesh.vertices == 0).sum(axis=1) == 2)] = True
        held[self.edge_unknowns(topology.absorbing)] = True
        on_walls = [np.unique(self.edge_unknowns(edges)) for edges in topology.wall_edges]
        self.wall_unknowns = [own[~held[own]] for own in on_walls]
        self._unknowns, self._count = np.where(held[unknowns], -1, unknowns), len(held)

    def _rank_unknowns(self) -> None:
        """Number them again as `condense` needs: by the step that eliminates them, then probes and walls."""
        topology, last, inner = self.topology, len(self.topology.schedule), self.degree - 1
        steps = np.concatenate([
            np.full(self._probe_count, last), topology.vertex_steps, topology.edge_steps.repeat(inner),
            topology.element_steps.repeat(inner * (inner - 1) // 2),
        ])  # fmt: skip
        for wall, own in enumerate(self.wall_unknowns):
            steps[own] = last + 1 + wall
        ranks = np.full(self._count + 1, -1)
        ranks[np.argsort(steps, kind="stable")] = np.arange(self._count)
        ends = np.bincount(steps, minlength=last + 5).cumsum()
        self._ranks, self._eliminated, self._wall_starts = ranks[self._unknowns], ends[:last], ends[last:]

    def _invert_wall_mass(self, wall: int) -> Floats:
        """The inverse of the mass matrix along a wall, lumped at the Gauss-Lobatto nodes.

        The exact inverse is dense and falls by only 2 (degree + 1) an edge: in the tails it would carry data
        along the wall faster than the diffusion does. This one couples neighbouring edges alone.
        """
        count = len(self.wall_unknowns[wall])
        place = np.full(self._count, count)
        place[self.wall_unknowns[wall]] = np.arange(count)
        at = place[self.edge_unknowns(self.topology.wall_edges[wall])]
        weights, interpolate = triangle.lobatto_rule(self.degree)
        lumped = np.bincount(at.ravel(), np.outer(self.topology.lengths(wall), weights).ravel(), count + 1)
        to_terms = np.zeros((count + 1, count + 1))
        to_terms[at[:, :, None], at[:, None, :]] = interpolate
        return (to_terms[:-1, :-1] / lumped[:-1]) @ to_terms[:-1, :-1].T


def _barycentric_gradients(local: Floats) -> tuple[Floats, Floats]:
    """Gradients (elements, 3, 2) and areas of triangles with vertices ``local`` (elements, 3, 2)."""
    opposite = np.roll(local, -2, axis=1) - np.roll(local, -1, axis=1)
    twice_area = opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]
    return opposite[:, :, ::-1] * [-1, 1] / twice_area[:, None, None], np.abs(twice_area) / 2


def _locate(probes: Floats, walls: Integers, local: Floats, gradients: Floats) -> tuple[Integers, Floats]:
    """The element that holds each probe, and the probe's barycentric coordinates in it.

    Each coordinate is measured from a vertex where it vanishes, so that it is exactly zero on a wall.
    """
    offsets = probes[:, walls][:, :, None, :] - np.roll(local, -1, axis=1)
    barycentric = (offsets * gradients).sum(axis=-1)
    elements = barycentric.min(axis=-1).argmax(axis=-1)
    return elements, barycentric[np.arange(len(probes)), elements]
