"""``method="exact"``, and the same as a method of the solver layer."""

import math

import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck import ConvergenceWarning
from fokkerplanck.solvers import UnsupportedError
from validation.studies._two_asset_reference import load

pytestmark = pytest.mark.filterwarnings("error::fokkerplanck.ConvergenceWarning")

BAR = ([0.3, 0.5], [-0.6, -0.4], [0.9, 1.0])


def exact(close, low, high, rho, **options):
    return fp.ochl2_logpdf(close, low, high, 1.0, rho, method="exact", return_error=True, **options)


def test_reference_rows_of_every_kind():
    reference = load([1, 9, 19, 43, 46, 55, 59])
    value, estimate = fp.ochl2_logpdf(**reference.arguments, method="exact", return_error=True)
    assert set(reference.kind) == {"typical", "on_wall", "tail"}
    assert (np.abs(value - reference.log_density) < reference.error + estimate).all()
    assert (estimate < 1e-4).all()


@pytest.mark.parametrize(
    "bar",
    [
        pytest.param(([0.3, 0.5], [0.0, 0.0], [0.9, 1.0]), id="on a corner"),
        pytest.param(([2e-4, 1e-4], [-1e-4, -3e-4], [1.2, 1.1]), id="both near one corner"),
        pytest.param(([1e-9, 0.5], [-1e-9, -0.3], [0.9, 1.0]), id="next to a true zero"),
        pytest.param(([0.005, 0.01], [-0.01, -0.005], [0.01, 0.02]), id="tiny"),
        pytest.param(([0.05, 1.0], [-0.1, -1.0], [0.1, 1.5]), id="unequal"),
        pytest.param(([1.0, 2.0], [-2.0, -1.5], [3.5, 3.5]), id="far tail"),
    ],
)
def test_without_correlation_it_is_the_product_within_its_estimate(bar):
    value, estimate = exact(*bar, 0.0)
    assert abs(value - fp.ochl_logpdf(*bar, 1.0).sum()) < estimate < 1e-4


def test_a_loose_estimate_keeps_a_margin_where_degree_six_is_little_better_than_four():
    bar = [-0.87545493, 0.3420606], [-1.30353277, -0.34070136], [0.62930497, 0.57957402]
    (value, estimate), (truth, _) = (exact(*bar, -0.99, tolerance=tolerance) for tolerance in (1e-2, 1e-4))
    assert abs(value - truth) < 0.5 * estimate < 5e-3


def test_a_tighter_tolerance_is_met():
    value, estimate = exact(*BAR, 0.0, tolerance=1e-8)
    assert abs(value - fp.ochl_logpdf(*BAR, 1.0).sum()) < estimate < 1e-8


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_the_estimate_covers_the_error_at_a_high_correlation(tolerance):
    value, estimate = exact(*BAR, 0.99, tolerance=tolerance)
    # Degrees 10 to 14 agree on these digits, and so do plain elements extrapolated in the number of rings.
    assert abs(value - 0.61322302) + 1e-8 < estimate < tolerance


def test_deep_in_a_sharp_corner_the_contour_follows_the_saddle_point():
    bar = ([0.1, -0.003], [-0.0014, -0.8], [0.5, 0.0007])
    rough, estimate = exact(*bar, 0.99, tolerance=1e-1)
    fine, doubt = exact(*bar, 0.99, tolerance=1e-4)
    assert abs(rough - fine) + doubt < estimate


@pytest.mark.parametrize("rho", [-0.6, 0.95])
def test_next_to_a_corner_it_follows_the_corners_power(rho):
    near, nearer = (
        exact([0.3, 0.5], [-gap, -2 * gap], [0.9, 1.0], rho, tolerance=1e-2)[0] for gap in (1e-4, 1e-5)
    )
    assert (near - nearer) / math.log(10) == pytest.approx(math.pi / math.acos(-rho) - 2, abs=2e-3)


def test_a_tour_along_the_walls_takes_no_short_cut():
    bar = ([1.0, -0.5], [-0.6, -1.2], [1.4, 0.3])
    value, estimate = exact(*bar, 0.99, tolerance=1e-2)
    assert estimate < 1e-2
    assert -(11.18**2) / 2 < value < -(11.18**2) / 2 + 10  # the shortest tour is 11.18 long


@pytest.mark.parametrize(
    ("bar", "rho"),
    [
        (([1.0, 2.0], [-15.0, -15.0], [15.0, 15.0]), 0.5),
        (([0.0, 0.0], [-1e-200, -1e-200], [1e-200, 1e-200]), 0.5),
        (([0.3, 0.5], [-5e-324, 0.0], [0.9, 1.0]), 0.5),
        (([0.3, 0.5], [-1e300, -1.0], [0.9, 1.0]), 0.5),
        (BAR, 1 - 1e-12),
    ],
)
def test_out_of_reach_it_says_so(bar, rho):
    with pytest.warns(ConvergenceWarning, match="no value for 1"):
        value, estimate = exact(*bar, rho)
    assert np.isnan(value)
    assert estimate == np.inf


def test_an_impossible_tolerance_gives_the_best_value_and_a_warning():
    bar = ([0.1, 0.2], [-0.3, -0.3], [0.4, 0.4])
    with pytest.warns(ConvergenceWarning, match="missed the tolerance 1e-14 on 1 of 1"):
        value, estimate = exact(*bar, 0.0, tolerance=1e-14)
    assert abs(value - fp.ochl_logpdf(*bar, 1.0).sum()) < estimate < 1e-7


def test_the_solver_layer_gives_the_same_density():
    sigma, mu, start = np.array([0.8, 1.3]), np.array([0.4, -0.2]), np.array([5.0, -2.0])
    closes, times = np.array([[0.3, 0.5], [-0.6, 0.1], [0.2, 0.2]]), np.array([0.7, 0.7, 1.5])
    covariance = np.outer(sigma, sigma) * [[1, -0.5], [-0.5, 1]]
    problem = fp.Problem(np.transpose(start + BAR[1:]), start=start, drift=mu, diffusion=covariance)
    found = fp.solve(problem, "exact", tolerance=1e-3).joint_density(start + closes, times).log()
    expected = fp.ochl2_logpdf(closes, *BAR[1:], sigma, -0.5, mu, times, "exact", tolerance=1e-3)
    assert found.value == pytest.approx(expected, abs=2e-4)
    fixed = (
        fp.solve(problem, "exact", terms=5, tolerance=math.inf).joint_density(start + closes[0], 0.7).log()
    )
    assert 0 < abs(fixed.value - expected[0]) < fixed.error
    assert fixed.error > found.error[0]


def test_a_density_that_underflows_is_not_passed_off_as_a_true_zero():
    narrow = fp.Problem([(-0.04, 0.06), (0.0, 0.09)], start=(0, 0), diffusion=[[1, 0.5], [0.5, 1]])
    with pytest.warns(ConvergenceWarning, match="1 of 2"):
        found = fp.solve(narrow, "exact", tolerance=1e-2).joint_density([[0.02, 0.03], [0.02, 0.0]], 1.0)
    assert found.value.tolist() == [0, 0]
    assert found.log().error.tolist() == [math.inf, 0]


def test_the_solver_layer_is_told_what_the_method_cannot_do():
    square = ((0, 1), (0, 1))
    with pytest.raises(UnsupportedError, match="two dimensions"):
        fp.solve(fp.Problem((0, 1), start=0.5), "exact")
    with pytest.raises(UnsupportedError, match="absorbing"):
        fp.solve(fp.Problem(square, start=(0.5, 0.5), walls="reflecting"), "exact")
    with pytest.raises(UnsupportedError, match="degree from 5 to 14"):
        fp.solve(fp.Problem(square, start=(0.5, 0.5)), "exact", terms=32)
    with pytest.raises(UnsupportedError, match="only the joint density"):
        fp.solve(fp.Problem(square, start=(0.5, 0.5)), "exact").survival(1.0)
