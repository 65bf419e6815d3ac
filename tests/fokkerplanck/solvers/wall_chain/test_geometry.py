"""Meshes and shortest tours."""

from itertools import pairwise, permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fokkerplanck.solvers.wall_chain.box import Box
from fokkerplanck.solvers.wall_chain.grading import graded
from fokkerplanck.solvers.wall_chain.mesh import triangulate
from fokkerplanck.solvers.wall_chain.topology import Topology
from fokkerplanck.solvers.wall_chain.tours import detour_lengths, tour_lengths


def random_boxes(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        rho = random.choice([0.0, np.tanh(random.uniform(-3.2, 3.2))], p=[0.1, 0.9])
        yield Box(tuple(np.exp(random.normal(0.3, 0.5, 2))), rho), random


def test_meshes_tile_the_box_with_no_flat_triangles():
    for box, random in random_boxes(150):
        mesh = triangulate(box, min(box.widths) * random.uniform(0.2, 0.6), [0.02] * 4)
        corners = box.whiten(mesh.vertices)[mesh.triangles] @ [1, 1j]
        sides = np.roll(corners, 1, axis=1) - corners
        area = np.abs((sides[:, 0].conj() * sides[:, 1]).imag).sum() / 2
        assert area == pytest.approx(np.prod(box.widths) / box.shear, rel=1e-10), box
        assert np.abs(np.angle(-sides / np.roll(sides, 1, axis=1))).max() < np.radians(140), box


def test_only_the_walls_bound_a_whole_graded_mesh():
    for box, random in random_boxes(20):
        side, probes = 0.5 * min(box.widths), box.gaps(random.uniform(0.02, 0.98, (3, 2)) * box.widths)
        topology = Topology(graded(triangulate(box, side, [1e-3] * 4), probes, side))
        assert len(topology.absorbing) == 0
        assert [topology.lengths(wall).sum() for wall in range(4)] == pytest.approx(
            np.repeat(box.widths[::-1], 2)
        )


def search_for_tour(box, start, end, stops=200):
    walls = [
        box.whiten(box.along(wall, np.linspace(0, box.widths[1 - wall // 2], stops))) for wall in range(4)
    ]
    best = np.inf
    for order in permutations(walls):
        lengths = np.zeros(1)
        for here, there in pairwise([box.whiten(start), *order, box.whiten(end)]):
            lengths = (lengths[:, None] + cdist(here, there)).min(axis=0)
        best = min(best, lengths[0])
    return best


def test_tours_match_a_search_over_points_on_the_walls():
    for box, random in random_boxes(25):
        start, end = box.gaps(random.uniform(0.1, 0.9, (2, 1, 2)) * box.widths)
        found, searched = tour_lengths(box, start, end).item(), search_for_tour(box, start, end)
        assert searched * 0.995 < found < searched + 1e-9, box
        assert detour_lengths(box, start, end, np.vstack([start, end])) == pytest.approx([found, found])
