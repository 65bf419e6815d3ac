"""One-dimensional problems against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from fokkerplanck import ConvergenceWarning
from fokkerplanck.solvers import Problem, solve

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

X = np.linspace(0, 2, 21)[:, None]
TIMES = np.array([0.01, 0.1, 1.0, 4.0])


def eigen_series(x, t, start, drift, diffusion, width, walls):
    """Brownian motion on (0, width), from its eigenfunctions. Mixed walls need 0 < tilt < 1 / width."""
    tilt, n = drift / diffusion, np.arange(1, 301)
    k, stationary = n * np.pi / width, 0.0
    if walls == ("absorbing", "reflecting"):  # tan(k width) = k / tilt, by fixed-point iteration
        for _ in range(200):
            k = ((n - 1) * np.pi + np.arctan2(k, tilt)) / width
    phase = np.arctan2(k, tilt) if walls[0] == "reflecting" else 0 * k
    if walls == ("reflecting", "reflecting"):
        stationary = np.exp(2 * tilt * x) / (width * special.exprel(2 * tilt * width))
    norms = width / 2 - (np.sin(2 * (k * width + phase)) - np.sin(2 * phase)) / (4 * k)
    modes = np.sin(k * x[..., None] + phase) * np.sin(k * start + phase) / norms
    total = (modes * np.exp(-diffusion * k**2 * t[..., None] / 2)).sum(axis=-1)
    return stationary + np.exp(tilt * (x - start) - tilt * drift * t / 2) * total


WALLS = [("absorbing", "absorbing"), ("absorbing", "reflecting"), ("reflecting", "reflecting")]


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("mirrored", [False, True])
def test_brownian_motion_with_drift(walls, mirrored):
    sign = -1 if mirrored else 1
    problem = Problem(
        sorted((0, 2 * sign)), start=0.7 * sign, drift=0.5 * sign, diffusion=1.3, walls=walls[::sign]
    )
    result = solve(problem).density(sign * X, TIMES)
    error = np.abs(result.value - eigen_series(X, TIMES, 0.7, 0.5, 1.3, 2, walls))
    assert error.max() < 1e-10
    assert (error <= result.error + 1e-12).all()


@pytest.mark.parametrize("method", ["sine", "images"])
@pytest.mark.parametrize(("walls", "drift"), [(WALLS[0], 0.5), (WALLS[1], 0.0), (WALLS[2], 0.0)])
def test_the_classical_series(method, walls, drift):
    result = solve(Problem((0, 2), start=0.7, drift=drift, diffusion=1.3, walls=walls), method).density(
        X, TIMES
    )
    assert np.abs(result.value - eigen_series(X, TIMES, 0.7, drift, 1.3, 2, walls)).max() < 1e-10


def errors_by_terms(problem, method, counts, exact):
    results = [solve(problem, method, terms=n, tolerance=math.inf).density(X, 0.1) for n in counts]
    assert all(np.abs(result.value - exact).max() < result.error.max() for result in results)
    return np.array([np.abs(result.value - exact).max() for result in results])


def test_bernstein_converges_exponentially_and_is_stable_at_high_degree():
    problem = Problem((0, 2), start=0.7, drift=0.5, diffusion=1.3, walls=WALLS[1])
    exact = eigen_series(X, np.array(0.1), 0.7, 0.5, 1.3, 2, WALLS[1])
    counts = [8, 12, 16, 20, 24]
    assert np.polyfit(counts, np.log(errors_by_terms(problem, "bernstein", counts, exact)), 1)[0] < -0.9
    for terms in (48, 96, 192):
        assert np.abs(solve(problem, terms=terms).density(X, 0.1).value - exact).max() < 1e-11


def test_sine_converges_algebraically_when_it_misses_the_wall_condition():
    problem = Problem((0, 2), start=0.7, drift=0.5, diffusion=1.3, walls=WALLS[2])
    counts = [16, 32, 64, 128]
    errors = errors_by_terms(
        problem, "sine", counts, eigen_series(X, np.array(0.1), 0.7, 0.5, 1.3, 2, WALLS[2])
    )
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-1, abs=0.1)
    assert errors[-1] < 2e-3
    with pytest.warns(ConvergenceWarning, match="missed the tolerance"):
        solve(problem, "sine", terms=32).density(X, 0.1)


def test_images_converge_like_a_gaussian_and_report_what_they_omit():
    problem = Problem((0, 2), start=0.7, diffusion=100.0)
    exact = eigen_series(X, np.array(0.1), 0.7, 0.0, 100.0, 2, WALLS[0])
    errors = errors_by_terms(problem, "images", [2, 3, 4, 5], exact)
    assert (np.diff(np.log(errors), 2) < -1).all()
    assert errors[-1] < 1e-8


def test_ornstein_uhlenbeck():
    problem = Problem((-6, 6), start=1.0, drift=lambda x: -2 * x, diffusion=1.5, walls="reflecting")
    x, t = np.linspace(-3, 3, 31)[:, None], np.array([1e-3, 0.1, 1.0, 500.0])
    exact = stats.norm.pdf(x, np.exp(-2 * t), np.sqrt(-1.5 * np.expm1(-4 * t) / 4))
    assert np.abs(solve(problem, tolerance=1e-10).density(x, t).value - exact).max() < 1e-10


def test_ornstein_uhlenbeck_first_passage_through_its_mean():
    t = np.linspace(0.02, 3, 50)
    clock = np.expm1(2 * t) / 2  # on which the process, times exp(t), is a Brownian motion
    exact = np.exp(2 * t - 1 / (2 * clock)) / np.sqrt(2 * np.pi * clock**3)
    flux = solve(Problem((0, 8), start=1.0, drift=lambda x: -x)).flux("low", t)
    assert np.abs(flux.value - exact).max() < 1e-10


@pytest.mark.parametrize("t", [1e-12, 1e-6, 1e-3])
def test_short_times_beside_a_wall(t):
    deviation = math.sqrt(t)
    solution = solve(Problem((0, 50), start=deviation, drift=lambda x: 0 * x))
    x = deviation * np.linspace(0, 12, 25)
    exact = stats.norm.pdf(x, deviation, deviation) - stats.norm.pdf(x, -deviation, deviation)
    assert np.abs(solution.density(x, t).value - exact).max() < 1e-9 / deviation
    assert solution.flux("low", t).value * t == pytest.approx(stats.norm.pdf(1), abs=1e-9)
    assert solution.survival(t).value == pytest.approx(math.erf(0.5**0.5), abs=1e-9)


@pytest.mark.parametrize("method", ["bernstein", "images"])
@pytest.mark.parametrize("drift", [30.0, 400.0])
def test_strong_drift_gives_the_inverse_gaussian(method, drift):
    t = np.linspace(0.5, 1.5, 21) / drift
    solution = solve(Problem((-1, 1), start=0, drift=drift), method)
    passage = stats.invgauss(1 / drift)
    assert np.abs(solution.flux("high", t).value - passage.pdf(t)).max() < 1e-9 * drift
    assert np.abs(solution.survival(t).value - passage.sf(t)).max() < 1e-9


def test_a_long_time_keeps_its_relative_accuracy():
    survival = solve(Problem((0, 1), start=0.3)).survival(40.0)
    assert survival.value == pytest.approx(
        4 / np.pi * np.sin(0.3 * np.pi) * np.exp(-20 * np.pi**2), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("feller", [0.5, 2.5])
def test_square_root_process_with_a_wall_at_zero(feller):
    problem = Problem(
        (0, 12),
        start=0.4,
        drift=lambda x: feller / 4 - 1.5 * x,
        diffusion=lambda x: x / 2,
        walls="reflecting",
    )
    x, t = np.array([0.01, 0.1, 0.5, 1, 2])[:, None], np.array([0.2, 1.0])
    scale = 12 / -np.expm1(-1.5 * t)
    exact = scale * stats.ncx2.pdf(scale * x, 2 * feller, scale * 0.4 * np.exp(-1.5 * t))
    assert np.abs(solve(problem).density(x, t).value - exact).max() < 1e-9


@pytest.mark.parametrize("beta", [0.25, 0.5, 0.75])
def test_cev_process_is_absorbed_at_zero(beta):
    solution = solve(Problem((0, 60), start=0.5, diffusion=lambda x: x ** (2 * beta) / 2), tolerance=3e-8)
    t, shape = np.array([0.2, 1.0]), 1 / (2 - 2 * beta)
    z = 0.5 ** (2 - 2 * beta) / ((1 - beta) ** 2 * t)
    assert np.abs(solution.survival(t).value - special.gammainc(shape, z)).max() < 1e-8
    assert (
        np.abs(solution.flux("low", t).value - z * stats.gamma.pdf(z, shape) / t).max() < solution.tolerance
    )


def test_a_wall_near_the_degenerate_point():
    """Geometric Brownian motion is Brownian motion in the logarithm."""
    t = np.array([1.0, 10.0, 40.0])
    logs = solve(Problem(np.log([1e-6, 5]), start=0, drift=-0.4), "images")
    prices = solve(Problem((1e-6, 5), start=1, drift=lambda x: 0.1 * x, diffusion=np.square))
    for wall in ("low", "high"):
        assert np.abs(prices.flux(wall, t).value - logs.flux(wall, t).value).max() < 1e-9


def test_both_walls_degenerate():
    """In the Wright-Fisher model E[x (1 - x)] decays at unit rate."""
    nodes, weights = special.roots_sh_legendre(12)
    density = solve(Problem((0, 1), start=0.3, diffusion=lambda x: x * (1 - x)), tolerance=1e-7).density(
        nodes, 1.0
    )
    assert weights @ (nodes * (1 - nodes) * density.value) == pytest.approx(0.21 / np.e, abs=1e-8)


def test_a_start_density_with_jumps():
    t = np.array([0.05, 0.5])
    spread = solve(Problem((0, 2), start=stats.uniform(0.4137, 0.5).pdf, drift=0.5))
    exact, _ = integrate.quad_vec(
        lambda start: 2 * solve(Problem((0, 2), start=start, drift=0.5), "images").flux("low", t).value,
        0.4137,
        0.9137,
    )
    assert np.abs(spread.flux("low", t).value - exact).max() < 1e-10


def test_the_fluxes_account_for_what_does_not_survive():
    solution = solve(Problem((0, 2), start=0.7, drift=np.cos, diffusion=lambda x: 1 + x**2))
    nodes, weights = special.roots_sh_legendre(30)
    absorbed = weights @ sum(solution.flux(wall, 0.2 + nodes).value for wall in ("low", "high"))
    assert absorbed == pytest.approx(-np.diff(solution.survival([0.2, 1.2]).value)[0], abs=1e-11)


def test_strong_drift_into_a_reflecting_wall():
    """The first resolutions tried are unstable, and overflow at the later time."""
    x, problem = np.linspace(0.9, 1, 11), Problem((0, 1), start=0.2, drift=200, walls="reflecting")
    assert np.abs(solve(problem).density(x, [[0.1], [100]]).value - 400 * np.exp(400 * (x - 1))).max() < 1e-8
    with pytest.warns(ConvergenceWarning):
        solve(problem, terms=12).density(x, 100)


@pytest.mark.parametrize("method", ["sine", "bernstein"])
def test_error_estimates_hold_on_random_problems_at_any_resolution(method):
    random = np.random.default_rng(3)
    for _ in range(40):
        width, diffusion = 10 ** random.uniform(-3, 3, 2)
        drift, t = (
            random.normal(0, 6) * diffusion / width,
            10 ** random.uniform(-2.5, 0, 3) * width**2 / diffusion,
        )
        problem = Problem((0, width), start=random.uniform(0, width), drift=drift, diffusion=diffusion)
        solution = solve(problem, method, terms=int(random.integers(6, 40)), tolerance=math.inf)
        exact, x = solve(problem, "images", tolerance=math.inf), random.uniform(0, width)
        for name, arguments in [("density", (x, t)), ("flux", ("low", t)), ("joint_density", (x, t))]:
            result, truth = (getattr(s, name)(*arguments) for s in (solution, exact))
            assert (np.abs(result.value - truth.value) <= 3 * result.error + truth.error).all()


@pytest.mark.parametrize(("drift", "latest"), [(0.5, 3.0), (300.0, 0.006)])
def test_thousands_of_times_are_as_accurate_as_a_few(drift, latest):
    """The strong drift makes a peak too sharp to interpolate."""
    t, problem = np.random.default_rng(1).uniform(0, latest, 3000), Problem((-1, 1), start=0.2, drift=drift)
    result, exact = (solve(problem, method).flux("high", t) for method in ("bernstein", "images"))
    assert np.abs(t * (result.value - exact.value)).max() < 1e-10
    assert (np.abs(result.value - exact.value) <= 3 * result.error + 1e-12 / t).all()


def test_thousands_of_long_times_keep_their_relative_accuracy():
    t = np.linspace(3, 60, 2000)
    exact = 4 / np.pi * np.sin(0.3 * np.pi) * np.exp(-t * np.pi**2 / 2)
    assert solve(Problem((0, 1), start=0.3)).survival(t).value == pytest.approx(exact, rel=1e-9, abs=0)
