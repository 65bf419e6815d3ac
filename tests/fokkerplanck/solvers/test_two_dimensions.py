"""Rectangles: closed forms, invariances, and the approximation by images."""

import math

import numpy as np
import pytest
from scipy import special, stats

from fokkerplanck import ConvergenceWarning
from fokkerplanck.solvers import Problem, solve

DOMAIN = ((-1.0, 1.2), (-0.8, 1.0))
POINTS = np.array([[0.2, -0.3], [-0.5, 0.6], [0.9, 0.1]])
MIXED = (("absorbing", "reflecting"), ("reflecting", "absorbing"))


def at_terms(problem, method, terms):
    return solve(problem, method, terms=terms, tolerance=math.inf)


@pytest.mark.parametrize("method", ["sine", "bernstein"])
def test_mixed_walls_without_correlation_match_images(method):
    """A callable coefficient keeps the solver from splitting the problem into its two axes."""
    exact = solve(Problem(DOMAIN, start=(0, 0), diffusion=np.diag([1, 0.7]), walls=MIXED), "images")
    problem = Problem(DOMAIN, start=(0, 0), diffusion=lambda x, y: [[1 + 0 * x, 0], [0, 0.7]], walls=MIXED)
    solution, t = at_terms(problem, method, (20, 18)), np.array([[0.5], [1.0]])
    assert np.abs(solution.density(POINTS, t).value - exact.density(POINTS, t).value).max() < 1e-10
    assert np.abs(solution.survival(t).value - exact.survival(t).value).max() < 1e-10
    for wall in ("low1", "high1", "low2", "high2"):
        assert np.abs(solution.flux(wall, t).value - exact.flux(wall, t).value).max() < 1e-9


@pytest.mark.parametrize("method", ["sine", "bernstein"])
def test_one_mode_of_the_heat_equation_with_drift(method):
    def mode(x, y):
        return np.exp(0.5 * x - 0.25 * y) * np.sin(np.pi * x) * np.sin(np.pi * y / 2)

    problem = Problem(((0, 1), (0, 2)), start=mode, drift=(1.0, -0.5), diffusion=2.0)
    exact = mode(0.3, 1.1) * np.exp(-0.1 * (1.25 * np.pi**2 + 0.3125))
    assert solve(problem, method).density((0.3, 1.1), 0.1).value == pytest.approx(exact, abs=1e-11)


def test_a_rotating_ornstein_uhlenbeck_process_settles_on_its_gaussian():
    covariance, precision = np.array([[1, 0.5], [0.5, 1]]), np.array([[4, -2], [-2, 4]]) / 3
    pull = (covariance / 2 + np.array([[0, 0.3], [-0.3, 0]])) @ precision
    problem = Problem(
        ((-5, 5), (-5, 5)),
        start=(0, 0),
        drift=lambda x, y: -np.tensordot(pull, [x, y], 1),
        diffusion=covariance,
        walls="reflecting",
    )
    exact = stats.multivariate_normal(cov=covariance).pdf(POINTS)
    errors = [
        np.abs(at_terms(problem, "bernstein", n).density(POINTS, 60).value - exact).max() for n in (12, 22)
    ]
    assert errors[1] < min(1e-4, errors[0] / 30)


def test_position_dependent_diffusion_is_brownian_motion_in_logs():
    covariance = 0.3 * np.array([[1, -0.4], [-0.4, 1]])
    prices = Problem(
        np.exp(0.5 * np.array(DOMAIN)),
        start=(1, 1),
        drift=lambda x, y: (0.15 * x, 0.15 * y),
        diffusion=lambda x, y: [[0.3 * x * x, -0.12 * x * y], [-0.12 * x * y, 0.3 * y * y]],
    )
    logs = at_terms(Problem(0.5 * np.array(DOMAIN), start=(0, 0), diffusion=covariance), "bernstein", 24)
    solution, points = at_terms(prices, "bernstein", 16), np.exp(POINTS / 2)
    exact = logs.density(POINTS / 2, 0.5).value / points.prod(axis=1)
    assert solution.density(points, 0.5).value == pytest.approx(exact, rel=1e-4)
    assert solution.flux("high2", 0.5).value == pytest.approx(logs.flux("high2", 0.5).value, rel=2e-3)


def test_correlated_quadrant_against_the_wedge_series():
    """Far walls leave a wedge, whose survival probability is a Bessel series."""
    rho, t = 0.5, 0.25
    angle, radius, n = np.arccos(-rho), np.sqrt(0.5 / (1 + rho)), np.arange(1, 60, 2)
    z, orders = radius**2 / (4 * t), n * np.pi / angle
    bessels = special.ive((orders + 1) / 2, z) + special.ive((orders - 1) / 2, z)
    exact = 2 * radius / np.sqrt(2 * np.pi * t) * (np.sin(n * np.pi / 2) / n * bessels).sum()
    problem = Problem(((0, 3.5), (0, 3.5)), start=(0.5, 0.5), diffusion=[[1, rho], [rho, 1]])
    counts = [14, 20, 28]
    results = [at_terms(problem, "bernstein", count).survival(t) for count in counts]
    errors = [abs(result.value - exact) for result in results]
    assert all(error < result.error for error, result in zip(errors, results, strict=True))
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] < -3
    assert errors[-1] < 1e-6


def test_short_time_images_stay_within_their_bound_and_say_when_it_is_wide():
    problem = Problem(DOMAIN, start=(0, 0), drift=(0.3, 0.1), diffusion=[[1, 0.4], [0.4, 0.7]])
    exact, images = (
        at_terms(problem, "bernstein", 24),
        solve(problem, "short-time-images", tolerance=math.inf),
    )
    t = np.array([[0.2], [1.0]])
    for truth, result in [
        (exact.density(POINTS, t), images.density(POINTS, t)),
        (exact.survival(t), images.survival(t)),
    ]:
        assert (np.abs(result.value - truth.value) < result.error + 1e-5).all()
    free = stats.multivariate_normal([0.003, 0.001], 0.01 * problem.diffusion).pdf([0.1, 0.1])
    assert solve(problem, "short-time-images").density((0.1, 0.1), 0.01).value == pytest.approx(
        free, rel=1e-12
    )
    with pytest.warns(ConvergenceWarning, match="short-time-images"):
        solve(problem, "short-time-images").density(POINTS, 1.0)
