"""The parts of the wall chain against closed forms."""

import math

import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck.solvers.wall_chain.box import Box
from fokkerplanck.solvers.wall_chain.contour import Contour
from fokkerplanck.solvers.wall_chain.elements import Elements
from fokkerplanck.solvers.wall_chain.frontal import MERGE, condense
from fokkerplanck.solvers.wall_chain.grading import graded
from fokkerplanck.solvers.wall_chain.mesh import Mesh, triangulate
from fokkerplanck.solvers.wall_chain.plan import Plan, Task, fitted_mesh
from fokkerplanck.solvers.wall_chain.topology import Topology
from fokkerplanck.solvers.wall_chain.tours import tour_lengths
from validation.studies._wall_chain_integrals import wedge_errors


@pytest.mark.parametrize("distance", [2.0, 8.0, 20.0])
def test_the_contour_keeps_relative_accuracy_in_the_tails(distance):
    lengths = np.array([distance])
    contour = Contour.covering(lengths, lengths, np.ones(1), 0.0, 1e-8)
    value, doubt = contour.invert(np.exp(-distance * np.sqrt(2 * contour.s)), 1.0)
    assert value == pytest.approx(math.log(distance / math.sqrt(2 * math.pi)) - distance**2 / 2, abs=1e-7)
    assert doubt < 1e-7


@pytest.mark.parametrize("accuracy", [1e-4, 1e-7, 1e-10])
def test_the_contour_meets_its_accuracy_on_the_pole_of_a_narrow_box(accuracy):
    contour = Contour.covering(np.zeros(1), np.zeros(1), np.ones(1), 0.0, accuracy)
    assert abs(contour.invert(24 / contour.s**5, 1.0)[0]) < 4 * accuracy


def test_a_contour_off_the_saddle_point_says_so_and_finds_it():
    contour = Contour.covering(np.full(1, 12.0), np.full(1, 12.0), np.ones(1), 0.0, 1e-6)
    transform = np.exp(-10 * np.sqrt(2 * contour.s))
    value, doubt = contour.invert(transform, 1.0)
    assert 1e-5 < abs(value - math.log(10 / math.sqrt(2 * math.pi)) + 50) < doubt
    assert contour.apparent_lengths(transform, 1.0) == pytest.approx(10, abs=0.1)


def test_a_contour_that_cancels_says_so():
    contour = Contour.covering(np.ones(1), np.ones(1), np.ones(1), 0.0, 1e-8)
    assert contour.invert(1 / (contour.s + 40), 1.0)[1] > 1e-2


@pytest.mark.parametrize("terms", range(12, 21))  # every remainder of a tile's rows and columns
def test_merging_gives_the_schur_complement_of_the_dense_matrix(terms):
    random, nodes = np.random.default_rng(terms), np.array([2.0, -3 + 5j])
    factors = random.standard_normal((4, terms, terms))
    forms, weights = factors @ factors.swapaxes(1, 2), random.uniform(0.5, 2, (2, 4))
    # Each element has unknowns of its own, then five that both share, five on walls, and one held at zero.
    own = terms - 11
    inner = 2 * own + 5
    walls = inner + 2 + np.array([0, 3, 5, 5, 8])
    unknowns = random.permuted(
        [
            [*range(k * own, (k + 1) * own), *range(2 * own, inner), *(walls[0] + on_walls), -1]
            for k, on_walls in enumerate(np.array([[0, 1, 3, 5, 6], [1, 2, 4, 6, 7]]))
        ],
        axis=1,
    )
    probes, dense = random.standard_normal((2, terms)), np.zeros((2, walls[4] + 1, walls[4] + 1), complex)
    for k, at in enumerate(unknowns):
        shares = weights[k] * np.column_stack([nodes, np.ones((2, 3))])
        dense[:, at[:, None], at] += np.tensordot(shares, forms, 1)
        dense[:, inner + k, at] = dense[:, at, inner + k] = probes[k]
    coupling = dense[:, :inner, inner:-1]
    solved = np.linalg.solve(dense[:, :inner, :inner], coupling)
    minus_schur = coupling.swapaxes(1, 2) @ solved - dense[:, inner:-1, inner:-1]
    wanted = np.arange(10) >= np.array([0, 0, 5, 5, 5, 7, 7, 10, 10, 10])[:, None]
    found = np.full((2, wanted.sum()), np.nan, complex)
    schedule, eliminated = np.array([0, 1, MERGE]), np.array([own, 2 * own, inner])
    condense(nodes, forms, weights, unknowns, probes, np.arange(2), schedule, eliminated, walls, found)
    assert found == pytest.approx(minus_schur[:, wanted], abs=1e-11)


def test_the_lowest_eigenvalue_of_a_rectangle():
    topology = Topology(triangulate(Box((1.0, 2.0), 0.0), 0.5, [0.1] * 4))
    found = Elements(topology, 6, np.empty((0, 4))).lowest_eigenvalue(4.0)
    assert found == pytest.approx(math.pi**2 / 2 * 1.25, rel=1e-8)


@pytest.mark.parametrize("rho", [-0.7, 0.3, 0.99])
def test_with_two_walls_far_away_it_is_the_bessel_series_of_a_wedge(rho):
    errors = wedge_errors(np.array([0.3, 0.2]), np.array([-0.4, -0.45]), rho, 7)
    assert np.abs(errors).max() < 1e-4


def test_the_error_falls_exponentially_with_the_degree_at_every_time():
    box, times = Box((1.5, 1.9), 0.0), np.array([0.8, 1.3])
    start, ends = np.array([0.6, 0.3]), np.array([[1.2, 0.9], [0.1, 1.9], [0.7, 0.2]])
    opens, closes = box.gaps(start[None]), box.gaps(ends)
    lengths = tour_lengths(box, opens, closes)[0]
    task = Task(box, opens, closes, times, lengths.min(keepdims=True), lengths.max(keepdims=True))
    plan = Plan(task, fitted_mesh(task, 1e-8, 3.0), 1e-10)
    truth = fp.ochl_logpdf(ends - start, -start, box.widths - start, 1.0, 0.0, times[:, None, None]).sum(
        axis=-1
    )
    errors = [np.abs(plan.logpdf(degree)[0][:, 0] - truth).max() for degree in (3, 5, 7, 9)]
    assert np.polyfit((3, 5, 7, 9), np.log10(errors), 1)[0] < -0.7
    assert errors[-1] < 1e-6


def ordinary_task(rho):
    box = Box((1.5, 1.4), rho)
    start, end = box.gaps(np.array([[[0.6, 0.4]], [[0.9, 0.9]]]))
    length = tour_lengths(box, start, end)[0]
    return Task(box, start, end, np.ones(1), length, length)


def test_the_missing_rings_cost_the_power_2k_of_their_radius():
    task = ordinary_task(0.99)
    meshes = [
        triangulate(task.box, 0.8, [0.5 * 0.4**rings, 1.0, 1.0, 0.5 * 0.4**rings]) for rings in (4, 5, 6)
    ]
    steps = np.diff([Plan(task, mesh, 1e-3).logpdf(7)[0].item() for mesh in meshes])
    assert steps[1] / steps[0] == pytest.approx(0.4 ** (2 * task.box.corners[0].power), rel=0.2)


def test_grading_towards_the_ends_gains_a_digit():
    task = ordinary_task(0.0)
    truth = fp.ochl_logpdf([0.3, 0.5], [-0.6, -0.4], [0.9, 1.0], 1.0).sum()
    plain = fitted_mesh(task, 1e-7, 3.0)
    before, after = (
        max(abs(Plan(task, mesh, 1e-8).logpdf(degree)[0].item() - truth) for degree in (5, 6))
        for mesh in (plain, graded(plain, task.probes, 0.84))
    )
    assert after < before / 10


def test_a_mesh_in_two_parts_passes_nothing_between_them():
    box = Box((4.0, 1.0), 0.0)
    whole = triangulate(box, 0.5, [0.1] * 4)
    across = whole.vertices[whole.triangles, 0]
    probes = box.gaps(np.array([[0.5, 0.5], [3.5, 0.5]]))
    on_left, on_right = across.max(axis=1) < 1.8, across.min(axis=1) > 2.2
    parts = [Mesh(box, whole.vertices, whole.triangles[kept]) for kept in (on_left, on_left | on_right)]
    left = Elements(Topology(parts[0]), 4, probes[:1]).response(np.array([1j]))
    both = Elements(Topology(parts[1]), 4, probes).response(np.array([1j]))
    assert both.green[0, 0, 1] == 0
    assert not both.transfer[0, 1].any()
    assert both.green[0, 0, 0] == pytest.approx(left.green[0, 0, 0], rel=1e-12)
