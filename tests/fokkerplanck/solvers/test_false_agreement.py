"""Problems on which coarse resolutions agree with each other and are wrong."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from fokkerplanck import ConvergenceWarning
from fokkerplanck.solvers import Problem, solve

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")


def test_escape_from_a_deep_well_is_exponential_with_the_mean_exit_time():
    pull = 25
    mean, _ = integrate.quad(
        lambda y: np.sqrt(np.pi / pull) * np.exp(pull * y**2) * special.erf(np.sqrt(pull) * y), 0, 1
    )
    problem = Problem((-1, 1), start=0, drift=lambda x: -pull * x)
    result = solve(problem, tolerance=1e-3).survival(mean)
    assert abs(result.value - math.exp(-1)) < 1e-3
    with pytest.warns(ConvergenceWarning):
        solve(problem, terms=12, tolerance=1e-3).survival(mean)


def test_escape_against_a_constant_drift():
    problem = Problem((0, 1), start=0, drift=-12, walls={"low": "reflecting"})
    mean = math.expm1(24) / 288 - 1 / 12
    assert solve(problem, tolerance=1e-3).survival(mean).value == pytest.approx(math.exp(-1), abs=1e-3)


def test_mass_that_has_truly_left_raises_no_doubt():
    result = solve(Problem((-1, 1), start=0, drift=lambda x: 30 + x)).survival(10)
    assert abs(result.value) + result.error < 1e-100


def test_a_thin_barrier_between_the_nodes_is_not_taken_for_no_barrier():
    def drift(x):
        return 3400 * np.exp(-(((x - 0.37) / 0.0005) ** 2))

    problem = Problem((0, 1), start=0.6, drift=drift, walls="reflecting")
    with pytest.warns(ConvergenceWarning):
        assert solve(problem, terms=13).density(0.8, 0.9).error == np.inf


@pytest.mark.parametrize(
    "spike",
    [stats.norm(0.6107, 3e-5), stats.uniform(0.83, 3e-4)],
    ids=["bell", "box"],
)
def test_a_narrow_spike_in_a_start_density_is_found(spike):
    problem = Problem((0, 1), start=lambda x: np.sin(np.pi * x) + spike.pdf(x))
    k = np.pi * np.arange(1, 20, 2)
    modes = [spike.expect(lambda x, k=k: np.sin(k * x), lb=spike.ppf(1e-15), ub=spike.isf(1e-15)) for k in k]
    exact = 2 / np.pi * np.exp(-0.05 * np.pi**2) + (4 / k * np.exp(-0.05 * k**2)) @ modes
    assert solve(problem).survival(0.1).value == pytest.approx(exact, abs=1e-8)


def pinprick(x, y):
    return 1.0 * (np.hypot(x - 0.5, y - 0.5) < 0.006)


@pytest.mark.parametrize(
    "options",
    [
        {"start": lambda x, y: x * (1 - x) * y * (1 - y) + 1e3 * pinprick(x, y)},
        {"drift": lambda x, y: (0 * x, 1e3 * pinprick(x, y))},
        {"diffusion": lambda x, y: 1 + 1e3 * pinprick(x, y)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_spike_between_the_nodes_of_a_rectangle_is_not_passed_over(options):
    problem = Problem(((0, 1), (0, 1)), **{"start": (0.4, 0.5)} | options)
    with pytest.warns(ConvergenceWarning):
        assert solve(problem, terms=8, tolerance=1e-2).survival(0.3).error == np.inf


def test_the_rim_of_a_disc_is_no_spike():
    problem = Problem(((0, 1), (0, 1)), start=lambda x, y: 1.0 * (np.hypot(x - 0.5, y - 0.45) < 0.26))
    for terms in range(6, 20):
        assert solve(problem, terms=terms, tolerance=math.inf).survival(0.1).error < 0.03


def test_rounding_in_a_coefficient_is_no_barrier():
    problem = Problem((0, 1), start=0.6, drift=lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1)
    exact = solve(Problem((0, 1), start=0.6), "images").survival(0.2)
    assert solve(problem).survival(0.2).value == pytest.approx(exact.value, abs=1e-10)


@pytest.mark.parametrize(
    ("rho", "widths", "start", "close", "terms"),
    [
        (-0.0035, (1.826, 1.152), (0.007, 0.012), (0.093, 0.935), 14),  # by an acute corner
        (-0.0344, (0.87, 2.25), (0.006, 0.813), (0.115, 0.005), 13),  # beside two walls
    ],
)
def test_the_error_of_sines_covers_a_bar_at_the_edge(rho, widths, start, close, terms):
    domain, close = [(0, width) for width in widths], np.multiply(close, widths)
    problem = Problem(domain, start=np.multiply(start, widths), diffusion=[[1, rho], [rho, 1]])
    exact = solve(problem, "exact").joint_density(close, 1)
    result = solve(problem, "sine", terms=terms, tolerance=math.inf).joint_density(close, 1)
    assert abs(result.value - exact.value) < result.error


def test_the_default_tolerance_is_within_reach_with_correlation():
    problem = Problem(((-1, 1.2), (-0.8, 1)), start=(0, 0), diffusion=[[1, 0.8], [0.8, 1]])
    finer = solve(problem, terms=26, tolerance=math.inf).survival(0.5)
    result = solve(problem).survival(0.5)
    assert abs(result.value - finer.value) < result.error < 1e-4
    assert solve(Problem(problem.domain, start=(0, 0))).tolerance == 1e-8
