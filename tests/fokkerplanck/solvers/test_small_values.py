"""A likelihood or a rate has its own digits, or a warning."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from fokkerplanck import ConvergenceWarning, Problem, Varying, solve

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

LINE = (-np.inf, np.inf)


def has_digits(result, exact):
    error = np.abs(result.value - exact)
    return (error <= 1e-7 * exact).all() and (error <= result.error + 1e-13 * exact).all()


@pytest.mark.parametrize(
    "drift", [1.0, lambda x: 1 + 0 * x, Varying(lambda x, t: 1.0)], ids=["number", "function", "varying"]
)
def test_the_earliest_passages(drift):
    t, solution = np.array([1e-3, 0.01, 0.03]), solve(Problem((-1, 1), start=0, drift=drift))
    assert has_digits(solution.flux("high", t), stats.invgauss(1).pdf(t))
    assert has_digits(solution.flux("low", 0.01), np.exp(-2) * stats.invgauss(1).pdf(0.01))
    assert has_digits(solution.exit_probability("high", 0.01), stats.invgauss(1).cdf(0.01))
    assert has_digits(solution.density(0.5, 1e-3), stats.norm.pdf(0.5, 1e-3, 1e-3**0.5))
    assert solution.flux("high", 1e-5).value == 0


@pytest.mark.parametrize("barrier", [40, 100])
def test_escape_over_a_high_barrier(barrier):
    mean, _ = integrate.quad(
        lambda y: np.sqrt(np.pi / barrier) * np.exp(barrier * y**2) * special.erf(barrier**0.5 * y),
        0,
        1,
        epsrel=1e-13,
    )
    solution = solve(Problem((-1, 1), start=0, drift=lambda x: -barrier * x))
    assert has_digits(solution.mean_exit_time(), mean)
    assert has_digits(solution.flux("high", [10, mean]), np.exp([0, -1]) / (2 * mean))
    assert has_digits(solution.survival([mean, 100 * mean]), np.exp([-1, -100]))
    assert has_digits(solution.decay_rates(1), 1 / mean)


def test_an_exit_against_the_drift():
    assert has_digits(
        solve(Problem((-1, 1), start=0, drift=100)).exit_probability("low"), special.expit(-200)
    )


def test_tails_on_the_whole_line():
    x, solution = np.array([-6, 0, 5]), solve(Problem(LINE, start=1, drift=lambda x: -2 * x))
    assert has_digits(solution.density(x, 1), stats.norm.pdf(x, np.exp(-2), np.sqrt(-np.expm1(-4) / 4)))
    assert has_digits(solution.stationary_density(x), stats.norm.pdf(x, 0, 0.5))
    assert has_digits(solve(Problem(LINE, start=0)).expectation(lambda x: x > 12, 1), stats.norm.sf(12))


def test_tails_on_a_ring():
    exact = sum(stats.norm.pdf(0.5 + n, 0.009, 0.003**0.5) for n in (-1, 0))
    assert has_digits(solve(Problem((0, 1), start=0, drift=3, walls="periodic")).density(0.5, 0.003), exact)


def test_what_is_left_between_closing_walls():
    """On the clock 1 / (1 - t) - 1 the walls stand still, and only the slowest sine is left."""
    t, walls = 0.99, (Varying(lambda t: t - 1), Varying(lambda t: 1 - t))
    weight, _ = integrate.quad(lambda y: np.cos(np.pi * y / 2) * np.exp((1 - t) * y**2 / 2), -1, 1)
    exact = np.sqrt(1 - t) * weight * np.exp(-(np.pi**2) / 8 * t / (1 - t))
    assert has_digits(solve(Problem(walls, start=0)).survival(t), exact)


def test_a_rare_exit_from_a_rectangle():
    """Trefethen's hundred-digit challenge, problem 10."""
    problem = Problem(((-5, 5), (-0.5, 0.5)), start=(0, 0))
    assert has_digits(solve(problem, tolerance=1e-7).exit_probability("high1"), 3.837587979251226e-7 / 2)


def test_each_scattered_density_on_a_rectangle_has_its_digits_or_a_warning():
    covariance = np.array([[1, 0.5], [0.5, 1]])
    problem = Problem((LINE, LINE), start=(0, 0), drift=lambda x, y: (-x, -y), diffusion=2 * covariance)
    solution, points = solve(problem), [[0, 0], [9, -9]]
    with pytest.warns(ConvergenceWarning, match="1 of 2"):
        solution.density(points, 1)
    with pytest.warns(ConvergenceWarning, match="1 of 2"):
        result = solution.stationary_density(points)
    assert (abs(result.value - stats.multivariate_normal(cov=covariance).pdf(points)) <= result.error).all()
    solution.density(np.mgrid[-9:10:3, -9:10:3].T, 1)  # a grid is held to its peak


def test_a_stationary_tail_on_a_rectangle():
    problem = Problem(((0, 7), (-1, 1)), start=(0, 0), drift=lambda x, y: (-x, 0 * y), walls="reflecting")
    result = solve(problem, tolerance=1e-3).stationary_density([7, 0])
    assert result.value == pytest.approx(np.exp(-49) / np.sqrt(np.pi), rel=1e-3, abs=0)


def test_digits_that_cannot_be_had_are_warned_of():
    problem = Problem(((-1, 1), (-1, 1)), start=(0, 0), diffusion=[[1, 0.5], [0.5, 1]])
    with pytest.warns(ConvergenceWarning):
        result = solve(problem).flux("high1", 0.005)
    assert abs(result.value - stats.levy.pdf(0.005)) < result.error
