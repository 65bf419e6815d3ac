"""Coefficients that change and walls that move."""

import math

import numpy as np
import pytest
from scipy import stats

import fokkerplanck as fp
from fokkerplanck import Problem, Robin, Varying, solve
from fokkerplanck.solvers import Method, UnsupportedError, bernstein_coefficients

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

LINE = (-np.inf, np.inf)


def between(bound, **options):
    return Problem((Varying(lambda t: -bound(t)), Varying(bound)), start=0, **options)


@pytest.mark.parametrize("slope", [-2, 0.5])
def test_passage_through_a_straight_line(slope):
    t, problem = np.geomspace(2e-3, 3, 30), Problem((-np.inf, Varying(lambda t: 1 + slope * t)), start=0)
    exact = stats.norm.pdf(1 + slope * t, 0, t**0.5) / t
    assert solve(problem).flux("high", t).value == pytest.approx(exact, rel=1e-6, abs=0)


def test_the_density_between_moving_walls_is_the_free_one_less_its_images():
    solution = solve(Problem((Varying(lambda t: t - 1), Varying(lambda t: t + 1)), start=0, drift=1))
    x, t = np.linspace(-1, 2, 13)[:, None], np.array([0.1, 0.7])
    exact = solve(Problem((-1, 1), start=0), "images").density(x - t, t).value
    assert solution.density(x, t).value == pytest.approx(exact, abs=1e-9)


def test_a_forced_ornstein_uhlenbeck_process():
    problem, t = Problem(LINE, start=0, drift=Varying(lambda x, t: math.sin(3 * t) - x)), np.array([0.5, 2])
    mean = (np.sin(3 * t) - 3 * np.cos(3 * t) + 3 * np.exp(-t)) / 10
    exact = stats.norm.pdf(0.4, mean, np.sqrt(-np.expm1(-2 * t) / 2))
    assert solve(problem).density(0.4, t).value == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("breaks", [(), (0.1,)])
def test_a_jump_in_time_stated_or_not(breaks):
    problem = Problem((-1, 1), start=0, diffusion=Varying(lambda x, t: 1 if t < 0.1 else 3, breaks=breaks))
    exact = solve(Problem((-1, 1), start=0), "images").flux("high", [0.05, 0.103, 0.4]).value * [1, 3, 3]
    assert solve(problem).flux("high", [0.05, 0.101, 0.2]).value == pytest.approx(exact, abs=1e-8)


def test_a_short_pulse_is_not_stepped_over():
    problem = Problem(LINE, start=0, drift=Varying(lambda x, t: 0.5 * stats.norm.pdf(t, 0.77, 0.002)))
    assert solve(problem, tolerance=1e-6).expectation(lambda x: x, 2).value == pytest.approx(0.5, abs=1e-6)


def test_a_moving_wall_that_reflects_loses_nothing_and_drags_the_density():
    walls = (Varying(lambda t: 2 * t), Varying(lambda t: 1 + 2 * t))
    solution = solve(Problem(walls, start=0.5, walls="reflecting"))
    assert solution.density([10, 11], 5).value == pytest.approx(4 * np.exp([0, -4]) / -np.expm1(-4), abs=1e-8)


def test_killing_and_robin_rates_on_a_changed_clock():
    def clock(scale):
        return Varying(lambda *arguments: scale * (1 + arguments[-1]))

    fast = Problem((0, 1), start=0.3, diffusion=clock(1), killing=clock(3), walls=Robin(clock(2)))
    plain = Problem((0, 1), start=0.3, killing=3, walls=Robin(2))
    assert solve(fast).survival(1).value == pytest.approx(solve(plain).survival(1.5).value, rel=1e-8)


def test_over_all_time():
    """Without drift, X^2 - t is a martingale; and between these walls X^2 = (1 + t) / 4 at the exit."""
    assert solve(
        between(lambda t: np.sqrt(1 + t) / 2), tolerance=1e-5
    ).mean_exit_time().value == pytest.approx(1 / 3, rel=1e-5)
    solution = solve(between(lambda t: 1 - t / 2, drift=1))
    assert sum(solution.exit_probability(wall).value for wall in ("low", "high")) == pytest.approx(
        1, abs=1e-9
    )
    assert solution.survival(2).value == 0


def test_a_rectangle_on_a_changed_clock():
    square, options = ((0, 1), (0, 2)), {"start": (0.3, 0.8)}
    drift, diffusion = Varying(lambda x, y, t: (0.1 + t, -0.1 - t)), Varying(lambda x, y, t: 0.1 + t)
    changed, steady = (
        Problem(square, drift=drift, diffusion=diffusion, **options),
        Problem(square, drift=(1, -1), **options),
    )
    result = solve(changed, tolerance=1e-5).survival(0.5)
    assert abs(result.value - solve(steady).survival(0.175).value) < result.error < 1e-5


def test_convergence_in_terms_and_in_time_steps():
    table = fp.convergence(
        between(lambda t: np.exp(-t), drift=1),
        wall="high",
        t=0.5,
        terms=(4, 8, 16),
        reference=1.00797518820156,
    )
    errors = [row.error for row in table.by_terms]
    assert errors[0] > 30 * errors[1] > 1e4 * errors[2] and errors[2] < 1e-9
    steps, _, errors, _ = np.array(table.by_time_step).T
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(-5, abs=0.5)
    assert all(row.error < row.estimate for row in table.by_terms + table.by_time_step)
    assert "walls that move" in table.refusals[0] and table.plot().axes[1].get_xlabel() == "time steps"


class Released(Method):
    def prepare(self, problem, terms, tolerance):
        raise AssertionError("it would solve another problem")


@pytest.mark.parametrize("method", [Released(), "sine", "images", "short-time-images", "exact"])
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"domain": (-1, Varying(np.exp))}, "walls that move"),
        ({"drift": Varying(lambda x, t: t)}, "depend on time"),
        ({"domain": (-1, np.inf)}, "infinite"),
        ({"walls": "periodic"}, "periodic"),
        ({"walls": Robin(1)}, "Robin"),
        ({"killing": 1}, "killing"),
    ],
)
def test_a_method_is_never_given_what_it_would_not_notice(method, options, reason):
    problem = Problem(**{"domain": (-1, 1), "start": 0} | options)
    with pytest.raises(UnsupportedError, match=reason):
        solve(problem, method)
    with pytest.raises(UnsupportedError, match=reason):
        bernstein_coefficients(problem, 1, terms=4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(between(lambda t: 1 - t / 2)).flux("high", [1, 3]), "walls cross at t = 2"),
        (lambda: solve(between(lambda t: 1 - t, walls="reflecting")).survival(1), "neither absorbs"),
        (lambda: solve(between(lambda t: np.where(t < 0.5, 1, 0.5))).survival(1), "jumps at t = 0.5"),
        (lambda: solve(between(lambda t: np.sqrt(1 - t))).survival(2), "not finite at t = 1"),
        (lambda: solve(between(lambda t: 1 - t, breakpoints=[0.5])).survival(0.7), "past the breakpoint"),
        (lambda: solve(between(np.exp)).joint_density(0, 1), "stand still"),
        (lambda: solve(between(np.exp)).stationary_density(0), "depends on time"),
        (
            lambda: solve(Problem((0, 1), start=0.5, killing=Varying(lambda x, t: 1 - t))).survival(2),
            "negative",
        ),
        (lambda: Problem((0, np.exp), start=0.5), "Varying"),
        (lambda: Problem((0, 1), start=0.5, drift=lambda x, t: t), "wrap it in Varying"),
        (lambda: Problem((0, 1), start=0.5, drift=Varying(lambda t: t)), "and then the time"),
        (lambda: Problem(((0, Varying(np.exp)), (0, 1)), start=(0.5, 0.5)), "only in one dimension"),
        (lambda: between(np.exp, walls="periodic"), "cannot move"),
        (lambda: Varying(np.exp, breaks=[-1]), "cannot be negative"),
    ],
)
def test_what_cannot_be_solved_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_brownian_bridge_just_before_its_end():
    t, z = 0.995, np.array([0, 1, -2])
    spread, problem = math.sqrt(t * (1 - t)), Problem(LINE, start=0, drift=Varying(lambda x, t: x / (t - 1)))
    result = solve(problem, tolerance=1e-5).density(z * spread, t)
    assert (np.abs(result.value - stats.norm.pdf(z) / spread) <= result.error).all()


def test_a_wall_that_sets_off_infinitely_fast():
    problem = Problem((-np.inf, Varying(lambda t: 1 + np.sqrt(t))), start=0)
    # By the time 0.01 the wall is still 10 deviations away, so the density is the free one.
    later = Problem((-np.inf, Varying(lambda t: 1 + np.sqrt(t + 0.01))), start=stats.norm(0, 0.1).pdf)
    exact = solve(later, tolerance=1e-7).survival(0.99)
    for tolerance in 1e-3, 1e-8:
        result = solve(problem, tolerance=tolerance).survival(1)
        assert abs(result.value - exact.value) <= result.error + exact.error


def test_a_variance_that_grows_as_a_power_of_time():
    problem = Problem((-np.inf, 1), start=0, diffusion=Varying(lambda x, t: 0.1 + 1.4 * t**0.4))
    result = solve(problem).survival(1)
    assert abs(result.value - math.erf(1 / math.sqrt(2 * 1.1))) <= result.error


def test_a_jump_that_moves_is_refused_and_one_that_switches_is_not():
    with pytest.raises(UnsupportedError, match="jumps at a place that moves"):
        solve(Problem((-1, 1), start=0, diffusion=Varying(lambda x, t: 1 + (x > 0.3 * t)))).survival(1)
    switch = Varying(lambda x, t: 1.0 * (x > np.where(t < 0.5, 0.2, -0.2)))
    assert solve(Problem((-1, 1), start=0, drift=switch, walls="reflecting")).survival(1).value == (
        pytest.approx(1, abs=1e-8)
    )
