"""The parts of the wall chain against closed forms."""

import math

import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck.solvers.wall_chain.box import Box
from fokkerplanck.solvers.wall_chain.contour import Contour
from fokkerplanck.solvers.wall_chain.elements import Elements
from fokkerplanck.solvers.wall_chain.mesh import triangulate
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


def test_a_contour_that_cancels_says_so():
    contour = Contour.covering(np.ones(1), np.ones(1), np.ones(1), 0.0, 1e-8)
    assert contour.invert(1 / (contour.s + 40), 1.0)[1] > 1e-2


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
