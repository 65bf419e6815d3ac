"""Exits, stationary densities, decay rates, payoffs and pictures, with every kind of wall."""

import numpy as np
import pytest
from scipy import stats

import fokkerplanck as fp
from fokkerplanck import Problem, Robin, Varying, solve

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

LINE, HALF, SQUARE = (-np.inf, np.inf), (0, np.inf), ((0, 1), (0, 1))


@pytest.mark.parametrize(("drift", "chance", "time"), [(-1, 1, 1), (0, 1, np.inf), (1, np.exp(-2), np.inf)])
def test_a_half_line(drift, chance, time):
    solution, t = solve(Problem(HALF, start=1, drift=drift)), np.array([0.1, 1, 10])
    assert solution.exit_probability("low").value == pytest.approx(chance, rel=1e-10)
    assert solution.exit_probability("high").value == 0
    assert solution.mean_exit_time().value == pytest.approx(time, rel=1e-10)
    assert solution.flux("low", t).value == pytest.approx(
        stats.norm.pdf(1 + drift * t, 0, t**0.5) / t, rel=1e-7
    )


def test_what_leaves_what_is_killed_and_what_survives_add_up():
    solution = solve(Problem((0, 2), start=0.8, drift=np.cos, killing=3.0, walls=(Robin(2.0), "absorbing")))
    exits = sum(solution.exit_probability(wall).value for wall in ("low", "high"))
    assert exits + 3 * solution.mean_exit_time().value == pytest.approx(1, abs=1e-11)
    assert solution.flux("low", 0.5).value == pytest.approx(2 * solution.density(0, 0.5).value, rel=1e-8)


def test_a_start_on_an_absorbing_wall_leaves_at_once():
    solution = solve(Problem((0, 1), start=0, drift=np.cos))
    assert solution.exit_probability("low", [0, 1, np.inf]).value.tolist() == [0, 1, 1]
    assert (
        solution.survival(1).value == solution.mean_exit_time().value == solution.flux("high", 1).value == 0
    )


@pytest.mark.parametrize("breakpoints", [(), (0.3,)])
def test_a_diffusion_that_jumps_stated_or_not(breakpoints):
    options = {"start": 0.5, "diffusion": lambda x: np.where(x < 0.3, 1, 4), "breakpoints": breakpoints}
    assert solve(Problem((0, 1), **options)).mean_exit_time().value == pytest.approx(0.09625, rel=1e-11)
    density = solve(Problem((0, 1), walls="reflecting", **options)).density([0.29, 0.31], 5)
    assert density.value == pytest.approx(np.array([1, 0.25]) / 0.475, rel=1e-9)


def test_heavy_tails_and_kinks_on_the_whole_line():
    cauchy = solve(Problem(LINE, start=0, drift=lambda x: -x / (1 + x**2)))
    assert cauchy.stationary_density([0, 30]).value == pytest.approx(stats.cauchy.pdf([0, 30]), rel=1e-8)
    laplace = solve(Problem(LINE, start=0.2, drift=lambda x: -np.sign(x)))
    assert laplace.expectation(np.abs, np.inf).value == pytest.approx(0.5, rel=1e-8)


def test_spectra():
    assert solve(Problem(LINE, start=0, killing=lambda x: x**2 / 2)).decay_rates(3).value == pytest.approx(
        [0.5, 1.5, 2.5], rel=1e-9
    )
    ring = solve(Problem((0, 1), start=0, drift=3, walls="periodic"))
    assert ring.decay_rates(3).value == pytest.approx(2 * np.pi**2 * np.array([1, 1, 4]), rel=1e-9)
    steep = solve(Problem((0, 1), start=0.5, drift=60))
    assert steep.decay_rates(2).value == pytest.approx(1800 + np.pi**2 / 2 * np.array([1, 4]), rel=1e-9)


def test_black_and_scholes_in_prices():
    t, problem = (
        np.array([0.5, 2]),
        Problem(HALF, start=100, drift=lambda x: 0.05 * x, diffusion=lambda x: 0.04 * x**2, killing=0.05),
    )
    d = (np.log(100 / 130) + 0.07 * t) / (0.2 * t**0.5)
    exact = 100 * stats.norm.cdf(d) - 130 * np.exp(-0.05 * t) * stats.norm.cdf(d - 0.2 * t**0.5)
    result = solve(problem).expectation(lambda x: np.maximum(x - 130, 0), t)
    assert (np.abs(result.value - exact) < np.minimum(result.error, 1e-8)).all()


def test_a_start_density_far_out_on_the_line():
    solution = solve(Problem(LINE, start=stats.norm(100, 0.1).pdf, drift=1))
    assert solution.density(102, 1).value == pytest.approx(stats.norm.pdf(102, 101, 1.01**0.5), abs=1e-9)


def test_a_square():
    solution = solve(Problem(SQUARE, start=(0.5, 0.5), diffusion=2))
    assert solution.mean_exit_time().value == pytest.approx(
        0.0736713532815138, rel=1e-9
    )  # the torsion problem
    assert solution.exit_probability("low2").value == pytest.approx(0.25, rel=1e-9)
    assert solution.decay_rates(4).value == pytest.approx(np.pi**2 * np.array([2, 5, 5, 8]), rel=1e-9)


def test_a_rotating_process_on_the_plane():
    problem = Problem((LINE, LINE), start=(1, 0), drift=lambda x, y: (y - x, -x - y))
    solution, points = solve(problem, tolerance=1e-4), np.array([[0, 0], [1, 0.5]])
    assert solution.stationary_density(points).value == pytest.approx(np.exp([0, -1.25]) / np.pi, abs=1e-5)
    assert solution.expectation(lambda x, y: x, 1).value == pytest.approx(np.cos(1) / np.e, abs=1e-5)


def test_a_slow_mode_on_a_rectangle_keeps_its_digits():
    def drift(x, y):
        return -120 * x * (x**2 - 1), 0 * y

    problem = Problem(((-2, 2), (0, 1)), start=(-1, 0.5), drift=drift, diffusion=2, walls="reflecting")
    assert solve(problem, tolerance=1e-5).decay_rates(1).value == pytest.approx(
        4.98985978144415e-12, rel=1e-5, abs=0
    )


def test_a_cylinder_with_robin_ends_and_a_layered_strip():
    walls = ("periodic", (Robin(2), Robin(0.5)))
    cylinder = Problem(
        ((0, 2 * np.pi), (0, 1)), start=(0, 0.3), drift=lambda x, y: (-np.sin(x), 0.5), walls=walls
    )
    assert solve(cylinder).survival(0.5).value == pytest.approx(0.495824699894243, abs=1e-9)
    strip = Problem(
        ((0, 1), LINE),
        start=(0.5, 0),
        diffusion=lambda x, y: np.where(x < 0.3, 1, 4),
        breakpoints=([0.3], []),
    )
    assert solve(strip).mean_exit_time().value == pytest.approx(0.09625, rel=1e-8)


def test_a_payoff_with_a_slanting_kink():
    problem = Problem((LINE, LINE), start=(0, 0), diffusion=[[1, 0.5], [0.5, 1]], killing=0.1)
    result = solve(problem).expectation(lambda x, y: np.maximum(x - y, 0), 1)
    assert abs(result.value - np.exp(-0.1) / np.sqrt(2 * np.pi)) < result.error < 1e-4


def test_shapes_and_unknowns():
    solution = solve(Problem((0, 1), start=0.5, walls="reflecting"))
    np.testing.assert_allclose(solution.stationary_density([[0.2, np.nan, 2]]).value, [[1, np.nan, 0]])
    np.testing.assert_allclose(solution.expectation(lambda x: x, [1, np.nan]).value, [0.5, np.nan])
    assert solution.exit_probability("low", np.empty((0, 3))).value.shape == (0, 3)
    assert solution.mean_exit_time().value == np.inf


def test_convergence_of_a_direct_quantity():
    table = fp.convergence(
        Problem((0, 1), start=0.3, drift=4),
        quantity="exit_probability",
        wall="low",
        t=np.inf,
        reference=1 - np.expm1(-2.4) / np.expm1(-8),
    )
    assert table.by_terms[0].error > 1e6 * table.by_terms[-1].error
    assert all(row.error <= row.estimate for row in table.by_terms)


def test_pictures_show_the_solution():
    solution = solve(Problem((-1, Varying(lambda t: np.exp(-t))), start=0, drift=1))
    low, high = solution.plot_flux(1).axes[0].lines
    assert (low.get_label(), high.get_label()) == ("low", "high")
    assert high.get_ydata()[99] == pytest.approx(solution.flux("high", high.get_xdata()[99]).value, rel=1e-3)
    x, last = solution.plot_density(1).axes[1].lines[-1].get_data()
    assert last[100] == pytest.approx(solution.density(x[100], 1).value, rel=1e-3)
    plane = solve(Problem((LINE, (0, 1)), start=(0, 0.5))).plot_density([0.05, 0.1])
    assert [panel.get_title() for panel in plane.axes if panel.get_title()] == ["t = 0.05", "t = 0.1"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(Problem((0, 1), start=0.5)).stationary_density(5), "leaves through the low wall"),
        (
            lambda: solve(Problem((0, 1), start=0.5, killing=1, walls="periodic")).stationary_density(0),
            "killing",
        ),
        (lambda: solve(Problem(LINE, start=0)).stationary_density(0), "no stationary density"),
        (
            lambda: solve(Problem(HALF, start=0, drift=1, walls="reflecting")).stationary_density(0),
            "drifts away",
        ),
        (
            lambda: solve(Problem((LINE, (0, 1)), start=(0, 0), walls="reflecting")).stationary_density(
                (0, 0)
            ),
            "spreads",
        ),
        (lambda: solve(Problem(HALF, start=1)).decay_rates(1), "continuous"),
        (lambda: solve(Problem((0, 1), start=0.5)).decay_rates(0), "an integer from 1"),
        (lambda: solve(Problem((0, 1), start=0.5)).expectation(3, 1), "needs a function"),
        (lambda: solve(Problem(LINE, start=0)).plot_flux(1), "no first passage"),
        (lambda: Problem((0, 2), start=1, killing=lambda x: 1 - x), "cannot be negative"),
        (lambda: Problem((0, 2), start=1, killing=-1), "cannot be negative"),
        (lambda: solve(Problem(HALF, start=1, killing=lambda x: 5 - x)).survival(9), "cannot be negative"),
        (lambda: Problem((0, 2), start=1, walls=("periodic", "absorbing")), "opposite wall"),
        (lambda: Problem((0, 2), start=1, breakpoints=[3]), "outside the domain"),
        (lambda: Problem(SQUARE, start=(0, 0), breakpoints=[0.3, 0.5]), "a sequence for each axis"),
        (lambda: Robin(-1), "not negative"),
    ],
)
def test_what_does_not_exist_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()
