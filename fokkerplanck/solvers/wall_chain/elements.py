"""Continuous finite elements for the generator, reduced to the walls and to a few probe points."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fokkerplanck.solvers.wall_chain import triangle
from fokkerplanck.solvers.wall_chain.box import WALLS, Complexes, Floats, Integers
from fokkerplanck.solvers.wall_chain.frontal import condense
from fokkerplanck.solvers.wall_chain.topology import Topology


class Response(NamedTuple):
    """The box at one value of the Laplace variable s. Fluxes are integrals against the wall's basis."""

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
        self.inverse_wall_mass = [self._invert_wall_mass(wall) for wall in WALLS]

    def response(self, s: complex) -> Response:
        block, names = condense(
            complex(s), triangle.forms(self.degree), self._weights, self._unknowns,
            self._probes, self._probe_elements, self.topology.merges, self._owners,
        )  # fmt: skip
        place = np.empty(len(self._owners), np.int64)
        place[names] = np.arange(len(names))
        probes, walls = place[: self._probe_count], [place[own] for own in self.wall_unknowns]
        transfer = {(j, i): -block[walls[j][:, None], walls[i]] for j in WALLS for i in range(j)}
        transfer |= {(i, j): matrix.T for (j, i), matrix in transfer.items()}
        poisson = [block[wall[:, None], probes] for wall in walls]
        return Response(transfer, poisson, -block[probes[:, None], probes])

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
        self._owners = np.bincount(unknowns.ravel())
        held = np.zeros(len(self._owners), bool)
        held[self._probe_count + np.flatnonzero((mesh.vertices == 0).sum(axis=1) == 2)] = True
        held[self.edge_unknowns(topology.absorbing)] = True
        on_walls = [np.unique(self.edge_unknowns(edges)) for edges in topology.wall_edges]
        self.wall_unknowns = [own[~held[own]] for own in on_walls]
        self._owners[np.concatenate(self.wall_unknowns)] += 1
        self._owners[: self._probe_count] = 2
        self._unknowns = np.where(held[unknowns], -1, unknowns)

    def _invert_wall_mass(self, wall: int) -> Floats:
        """The inverse of the mass matrix along a wall, lumped at the Gauss-Lobatto nodes.

        The exact inverse is dense and falls by only 2 (degree + 1) an edge: in the tails it would carry data
        along the wall faster than the diffusion does. This one couples neighbouring edges alone.
        """
        count = len(self.wall_unknowns[wall])
        place = np.full(len(self._owners), count)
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
