"""The three ways to differentiate by the walls, and the honesty of their errors."""

import math

import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck import ConvergenceWarning
from fokkerplanck.solvers import Problem, solve
from symbolic import galerkin_ochl2_density

DOMAIN, CLOSE = ((-0.6, 0.9), (-0.8, 0.5)), (0.3, -0.2)

# sigma, rho, mu, close, walls, and the log density from a converged finite-element wall chain
CONVERGED = [
    (
        (0.03956, 0.0385),
        -0.6,
        (-0.001671, 0.00609),
        (0.0209889, -0.02640573),
        ((-0.02702891, 0.03635615), (-0.04107786, 0.02895357)),
        17.58659747,
    ),
    (
        (0.01844, 0.00917),
        0.9,
        (-0.000195, -0.001037),
        (-0.01012909, -0.00291913),
        ((-0.02045608, 0.00378504), (-0.00994216, 0.00287712)),
        26.49795654,
    ),
    (
        (0.01613, 0.01603),
        0.95,
        (0.0, 0.0),
        (0.04019841, 0.04270632),
        ((-0.0004208, 0.04234324), (-0.000406, 0.04493182)),
        28.84501169,
    ),
    (
        (0.03671, 0.01575),
        0.98,
        (-0.005852, -7.1e-05),
        (0.02579155, 0.01114297),
        ((-0.04477176, 0.02767147), (-0.01854524, 0.01151271)),
        22.80439836,
    ),
    (
        (0.02521, 0.01002),
        0.9,
        (0.0, 0.0),
        (0.00319418, 0.0020431),
        ((-0.00864755, 0.01780519), (-0.00455379, 0.00921133)),
        24.76158457,
    ),
    (
        (0.02203, 0.02831),
        -0.9,
        (0.0, 0.0),
        (0.0248089, -0.03380995),
        ((-0.01394988, 0.02536618), (-0.0343116, 0.01532319)),
        24.85598576,
    ),
    (
        (0.02144, 0.03307),
        0.3,
        (-0.004408, -0.002536),
        (-0.02138674, -0.02967281),
        ((-0.02510096, 0.0066363), (-0.0297994, 0.01349707)),
        21.46421034,
    ),
    (
        (0.0417, 0.01305),
        -0.9,
        (0.003784, 0.000921),
        (-0.0118673, 0.00741024),
        ((-0.02206027, 0.01190643), (-0.00337512, 0.01307592)),
        21.72757709,
    ),
    (
        (0.03793, 0.00776),
        0.8,
        (0.0, 0.0),
        (-0.05696391, -0.01422647),
        ((-0.08318505, 0.0), (-0.01986594, 6.05e-05)),
        24.5463708,
    ),
    (
        (0.04656, 0.02122),
        0.9,
        (0.0, 0.0),
        (-0.05939037, -0.02342638),
        ((-0.05939037, 0.00170507), (-0.02366869, 0.00223562)),
        23.23283288,
    ),
    (
        (0.03353, 0.01747),
        -0.9,
        (-0.001761, -0.000853),
        (-0.04166099, 0.02775755),
        ((-0.04166099, 0.00811316), (-0.0011747, 0.02793031)),
        24.16191113,
    ),
]


def pair(domain, sigma, rho, mu=(0, 0)):
    return Problem(domain, start=(0, 0), drift=mu, diffusion=np.outer(sigma, sigma) * [[1, rho], [rho, 1]])


def at_terms(problem, method, terms):
    return solve(problem, method, terms=terms, tolerance=math.inf)


@pytest.mark.parametrize("basis", ["sine", "bernstein"])
@pytest.mark.parametrize(
    ("domain", "sigma", "rho", "mu", "terms"),
    [
        (DOMAIN, (1, 0.8), 0.7, (0.2, -0.3), (3, 4)),
        (((-0.5, 0.7), (-0.7, 0.5)), (1, 1), 1e-9, (0, 0), 3),  # a square: eigenvalues all but repeat
        (((-0.1, 0.3), (-0.3, 0.0)), (1, 1), -0.9, (0, 0), 3),  # narrow, with the open on a wall
    ],
)
def test_the_analytic_fourth_derivative_is_that_of_the_truncated_expansion(
    basis, domain, sigma, rho, mu, terms
):
    low, high = zip(*domain, strict=True)
    exact = galerkin_ochl2_density(CLOSE, low, high, sigma, rho, mu, 0.9, basis=basis, terms=terms, digits=12)
    result = at_terms(pair(domain, sigma, rho, mu), basis, terms).joint_density(CLOSE, 0.9)
    assert result.value == pytest.approx(float(exact), rel=1e-10, abs=0)


@pytest.mark.parametrize(("method", "terms"), [("sine", 8), ("bernstein", 16), ("images", None)])
@pytest.mark.parametrize("rho", [0.0, 1e-200])
def test_without_correlation_it_is_the_product_of_the_one_asset_densities(method, terms, rho):
    """The tiny rho takes the full two-dimensional route, through exactly repeated eigenvalues."""
    low, high, mu, t = np.array([-0.5, -0.7]), np.array([0.75, 0.55]), (0.2, -0.3), np.array([0.5, 1.0, 9.0])
    if method == "images":
        rho, t = 0.0, t[:2]
    result = at_terms(pair(np.transpose([low, high]), (1, 1), rho, mu), method, terms).joint_density(CLOSE, t)
    exact = fp.ochl_logpdf(CLOSE, low, high, 1.0, mu, t[:, None]).sum(axis=1)
    assert np.abs(result.log().value - exact).max() < 1e-9


@pytest.mark.parametrize("scheme", ["finite-difference", "mixed"])
def test_differences_converge_to_it_at_second_order(scheme):
    solution = at_terms(pair(DOMAIN, (1, 0.8), 0.5), "sine", 5)
    analytic = solution.joint_density(CLOSE, 1.0).value
    errors = [
        abs(solution.joint_density(CLOSE, 1.0, scheme=scheme, halvings=k).value - analytic)
        for k in (-2, -1, 0)
    ]
    assert np.diff(np.log2(errors)) == pytest.approx(-2, abs=0.1)
    assert errors[-1] < 0.02 * analytic


def test_rounding_ruins_four_differences_but_not_two_and_the_error_says_so():
    solution = at_terms(pair(DOMAIN, (1, 0.8), 0.0), "sine", 8)
    exact = solution.joint_density(CLOSE, 1.0).value
    four, two = (
        solution.joint_density(CLOSE, 1.0, scheme=s, halvings=10) for s in ("finite-difference", "mixed")
    )
    assert abs(two.value - exact) < 1e-6 * exact < 1e-3 * abs(four.value - exact) <= 1e-3 * four.error


@pytest.mark.parametrize("walls", ["low", ("high", "high"), ("low", "high", "low")])
@pytest.mark.parametrize("kinds", ["absorbing", ("reflecting", "absorbing")])
def test_galerkin_and_images_agree_on_any_wall_derivative(walls, kinds):
    problem, x = Problem((-0.6, 0.9), start=0, walls=kinds), np.linspace(-0.6, 0.9, 7)
    galerkin, images = (
        solve(problem, method).wall_derivative(x, 0.4, walls) for method in ("bernstein", "images")
    )
    assert np.abs(galerkin.value - images.value).max() < 1e-8


def test_joint_density_with_a_position_dependent_diffusion():
    """Geometric Brownian motion, whose bars are Brownian ones in the logarithm."""
    close, t = np.linspace(1.6, 2.9, 9)[:, None], np.geomspace(0.3, 20, 12)
    problem = Problem((1.5, 3), start=2, drift=lambda x: 0.3 * x, diffusion=lambda x: x**2 / 4)
    exact = fp.ochl_logpdf(np.log(close / 2), np.log(0.75), np.log(1.5), 0.5, 0.175, t) - np.log(4.5 * close)
    assert np.abs(solve(problem).joint_density(close, t).log().value - exact).max() < 1e-9


def test_position_dependent_coefficients_in_two_dimensions():
    problem = Problem(
        DOMAIN,
        start=(0, 0),
        drift=lambda x, y: (-y, np.sin(x)),
        diffusion=lambda x, y: [[1 + x * y / 2, 0.2 * np.cos(y)], [0.2 * np.cos(y), np.exp(x / 3)]],
    )
    solution = at_terms(problem, "bernstein", 3)
    mixed = solution.joint_density(CLOSE, 0.7, scheme="mixed", halvings=5).value
    plain = solution.joint_density(CLOSE, 0.7, scheme="finite-difference", halvings=2).value
    assert solution.joint_density(CLOSE, 0.7).value == pytest.approx(mixed, rel=1e-5)
    assert mixed == pytest.approx(plain, rel=1e-3)


def test_a_start_density_stays_put_while_the_walls_move():
    solution = at_terms(Problem((-1, 1), start=lambda x: np.exp(-(x**2)), drift=np.sin), "bernstein", 24)
    by_differences = solution.joint_density(0.2, 0.5, scheme="finite-difference", halvings=6)
    assert solution.joint_density(0.2, 0.5).value == pytest.approx(by_differences.value, rel=1e-5)
    assert np.isfinite(solution.wall_derivative(0.2, 0.5, ("low", "low"), scheme="finite-difference").error)


@pytest.mark.parametrize("method", ["sine", "bernstein"])
@pytest.mark.parametrize(("sigma", "rho", "mu", "close", "domain", "log_density"), CONVERGED)
def test_the_error_estimate_covers_slow_convergence(method, sigma, rho, mu, close, domain, log_density):
    with pytest.warns(ConvergenceWarning):
        result = solve(pair(domain, sigma, rho, mu), method, terms=12, tolerance=1e-3).joint_density(
            close, 1.0
        )
    assert abs(result.value - math.exp(log_density)) <= result.error
