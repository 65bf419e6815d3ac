"""Walls at which a coefficient vanishes or blows up, against Bessel, CEV and square-root laws."""

import numpy as np
import pytest
from scipy import special, stats

from fokkerplanck import Problem, Robin, Varying, solve

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

TIMES = np.array([0.3, 5.0])


def square_root(feller, walls="absorbing", start=0.4):
    return Problem(
        (0, np.inf), start=start, drift=lambda x: feller / 4 - 1.5 * x, diffusion=lambda x: x / 2, walls=walls
    )


@pytest.mark.parametrize("push", [-3, -0.5, 0.2, 0.499, 0.5, 0.55, 2])
def test_a_bessel_process_reaches_zero_only_below_two_dimensions(push):
    solution = solve(Problem((0, 40), start=1, drift=lambda x: push / x))
    exact = special.gammainc(0.5 - push, 0.5 / TIMES) if push < 0.5 else 1.0
    assert solution.survival(TIMES).value == pytest.approx(exact, abs=1e-10)
    assert (solution.flux("low", 5).value > 0) == (push < 0.5)


@pytest.mark.parametrize("options", [{"terms": 24}, {"method": "sine"}])
def test_no_method_loses_mass_through_a_wall_out_of_reach(options):
    problem = Problem((0, 5), start=1, drift=lambda x: 0.55 / x, walls=("absorbing", "reflecting"))
    assert solve(problem, tolerance=1e-6, **options).survival(1).value == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("beta", [-1, -0.5, 0.75])
def test_cev(beta):
    solution = solve(Problem((0, np.inf), start=0.5, diffusion=lambda x: x ** (2 * beta) / 2))
    shape, z = 1 / (2 - 2 * beta), 0.5 ** (2 - 2 * beta) / ((1 - beta) ** 2 * TIMES)
    assert solution.survival(TIMES).value == pytest.approx(special.gammainc(shape, z), abs=1e-10)
    assert solution.flux("low", TIMES).value == pytest.approx(
        z * stats.gamma.pdf(z, shape) / TIMES, rel=1e-7, abs=0
    )


@pytest.mark.parametrize(
    ("feller", "walls", "start"),
    [(0.04, "reflecting", 0.4), (0.99, "reflecting", 0), (1, "absorbing", 0.4), (2.5, "absorbing", 0)],
)
def test_the_square_root_process_on_both_sides_of_fellers_condition(feller, walls, start):
    solution, x = solve(square_root(feller, walls, start)), np.array([1e-3, 0.1, 0.5, 2])
    scale = 12 / -np.expm1(-1.5)
    exact = scale * stats.ncx2.pdf(scale * x, 2 * feller, scale * start * np.exp(-1.5))
    assert solution.density(x, 1).value == pytest.approx(exact, rel=1e-7, abs=0)
    assert solution.survival(1).value == pytest.approx(1, abs=1e-10)
    assert solution.stationary_density(x).value == pytest.approx(
        stats.gamma.pdf(x, feller, scale=1 / 6), rel=1e-7
    )
    assert solution.decay_rates(2).value == pytest.approx([1.5, 3], rel=1e-8)


def test_the_density_on_a_singular_wall_is_its_limit():
    limits = [solve(square_root(feller, "reflecting")).stationary_density(0).value for feller in (0.5, 1, 2)]
    assert limits == pytest.approx([np.inf, 6, 0], rel=1e-7)


def test_wright_fisher_fixation():
    solution = solve(Problem((0, 1), start=0.3, diffusion=lambda x: x * (1 - x)))
    assert solution.exit_probability("high").value == pytest.approx(0.3, rel=1e-10)
    assert solution.mean_exit_time().value == pytest.approx(2 * stats.bernoulli(0.3).entropy(), rel=1e-10)
    assert solution.decay_rates(3).value == pytest.approx([1, 3, 6], rel=1e-10)


def test_paths_stay_on_an_exit_wall_that_is_said_to_reflect():
    stuck, gone = (
        solve(Problem((0, 1), start=0.3, diffusion=lambda x: x * (1 - x), walls=kind))
        for kind in ("reflecting", "absorbing")
    )
    assert stuck.survival(1).value == pytest.approx(1, abs=1e-9)
    assert stuck.expectation(lambda x: x, 1).value == pytest.approx(0.3, abs=1e-8)
    assert stuck.density(0.4, 1).value == pytest.approx(gone.density(0.4, 1).value, abs=1e-8)
    with pytest.raises(ValueError, match="exit boundary"):
        stuck.stationary_density(0.5)


def test_fellers_ratio_may_change_with_time():
    drift = Varying(lambda x, t: 0.1 + t - x)
    problem = Problem((0, np.inf), start=0.4, drift=drift, diffusion=lambda x: x, walls="reflecting")
    assert solve(problem).expectation(lambda x: x, 1).value == pytest.approx(0.1 + 1.3 / np.e, abs=1e-9)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (square_root(0.5, (Robin(1.0), "absorbing")), "cannot be Robin"),
        (Problem((0, 5), start=0, diffusion=np.square), "natural boundary"),
    ],
)
def test_a_wall_that_cannot_be_what_it_is_said_to_be(problem, message):
    with pytest.raises(ValueError, match=message):
        solve(problem).survival(1)


@pytest.mark.parametrize("tolerance", [1e-8, np.inf])
def test_an_infinite_density_on_the_wall_is_no_failure(tolerance):
    problem = Problem(
        (0, np.inf), start=0.3, drift=lambda x: 0.2 - x, diffusion=lambda x: x, walls="reflecting"
    )
    result = solve(problem, tolerance=tolerance).density(0, 1)
    assert (result.value, result.error) == (np.inf, 0)
