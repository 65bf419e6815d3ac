"""What must hold of the fast density whatever its table: symmetry, smoothness, corners and tails."""

import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck.solvers.wall_chain.box import Box
from fokkerplanck.solvers.wall_chain.tours import tour_lengths

BAR = np.array([0.3, -0.2]), np.array([-0.4, -0.9]), np.array([0.8, 0.5])
NEARLY_ONE = np.nextafter(1, 0)


def any_bars(size, seed, decades=0.3):
    """Unrelated bars, with ranges within this many decades of the usual."""
    random = np.random.default_rng(seed)
    width = 1.5 * 10 ** random.uniform(-decades, decades, (size, 2))
    low, close = -random.uniform(size=(size, 2)) * width, random.uniform(size=(size, 2)) * width
    return low + close, low, low + width


def test_at_zero_correlation_it_is_the_product():
    bars, sigma, mu = any_bars(500, 0, 2), [0.7, 1.3], [0.2, -0.5]
    product = fp.ochl_logpdf(*bars, sigma, mu, 0.6).sum(axis=1)
    for rho in (0.0, 1e-13, -1e-13):
        np.testing.assert_allclose(
            fp.ochl2_logpdf(*bars, sigma, rho, mu, 0.6), product, rtol=1e-11, atol=1e-9
        )


def test_the_symmetries_are_exact():
    (close, low, high), rho = any_bars(500, 1), np.linspace(-0.999, 0.999, 500)
    value = fp.ochl2_logpdf(close, low, high, 1.0, rho)
    mirrored = close * [-1, 1], np.c_[-high[:, 0], low[:, 1]], np.c_[-low[:, 0], high[:, 1]]
    for image in (
        fp.ochl2_logpdf(close[:, ::-1], low[:, ::-1], high[:, ::-1], 1.0, rho),
        fp.ochl2_logpdf(-close, low - close, high - close, 1.0, rho),
        fp.ochl2_logpdf(*mirrored, 1.0, -rho),
    ):
        np.testing.assert_allclose(image, value, rtol=1e-10, atol=1e-10)


def test_a_value_does_not_depend_on_its_neighbours():
    bars, rho = any_bars(9000, 2), np.random.default_rng(2).uniform(-0.3, 0.9, 9000)
    together = fp.ochl2_logpdf(*bars, 1.0, rho)
    for row in (0, 63, 2111, 2112, 4096, 8999):
        assert fp.ochl2_logpdf(*(column[row] for column in bars), 1.0, rho[row]) == pytest.approx(
            together[row], 1e-13
        )


def test_it_is_finite_for_any_bars_and_any_correlation():
    close, low, high = any_bars(20_000, 3, 8)
    low[::3, 0], high[1::3, 1] = close[::3, 0].clip(max=0), close[1::3, 1].clip(0)
    for rho in (-NEARLY_ONE, -0.999999, -0.01, 1e-300, 0.5, 1 - 1e-12, NEARLY_ONE):
        assert np.isfinite(fp.ochl2_logpdf(close, low, high, 1.0, rho)).all()


@pytest.mark.parametrize("direction", [[0, 0, 1], [1, 0, 0], [1, 1, 0], [1, -1, 1]])
def test_it_has_no_kinks_or_noise(direction):
    """Second differences at two steps agree only if the function is smooth at the finer one."""
    path = np.linspace(-1.2, 1.2, 24_001)[:, None] * direction + [0, 0.1, 0 if direction[2] else 1]
    values = fp.ochl2_logpdf(*BAR, np.exp(path[:, :2]), np.tanh(path[:, 2]))
    fine, coarse = np.diff(values, 2)[1:-1] / 1e-8, (values[4:] - 2 * values[2:-2] + values[:-4]) / 4e-8
    np.testing.assert_allclose(fine, coarse, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("rho", [-0.9, -0.3, 0.02, 0.5, 0.99])
def test_the_corners_have_their_powers(rho):
    close, high = [0.3, 0.4], [0.9, 1.1]
    near, nearer, on = (
        fp.ochl2_logpdf(close, [-gap, -2 * gap], high, 1.0, rho) for gap in (1e-9, 1e-10, 0.0)
    )
    assert (near - nearer) / np.log(10) == pytest.approx(np.pi / np.arccos(-rho) - 2, abs=1e-5)
    assert on == np.sign(rho) * np.inf


def test_a_zero_wins_over_a_corner():
    assert fp.ochl2_logpdf([0, 0.4], [0, 0], [1, 1], 1.0, 0.5) == -np.inf
    assert fp.ochl2_logpdf([0, 0.4], [0, -0.2], [0, 1], 1.0, 0.5) == -np.inf
    assert fp.ochl2_logpdf([1, -1], [0, -1], [1, 0], 1.0, 0.5) == -np.inf


@pytest.mark.parametrize("rho", [-0.999, -0.6, 0.2, 0.5, 0.9])
def test_wide_bars_fall_as_the_shortest_tour(rho):
    close, low, high = any_bars(100, 4)
    lengths = []
    for end, bottom, top in zip(close, low, high, strict=True):
        box = Box(tuple(top - bottom), rho)
        lengths.append(tour_lengths(box, box.gaps(-bottom[None]), box.gaps((end - bottom)[None])).item())
    errors = np.abs(fp.ochl2_logpdf(close, low, high, 1e-3, rho) / (-0.5e6 * np.square(lengths)) - 1)
    assert np.median(errors) < 0.005
    assert errors.max() < 0.06


def test_narrow_bars_fall_as_the_lowest_eigenvalue():
    rhombus = 24.899 * 0.75 / 2  # from the Laplacian's on the unit rhombus of 60 degrees
    value = fp.ochl2_logpdf([0.1, 0.2], [-0.4, -0.5], [0.6, 0.5], 1e3, 0.5)
    assert value / 1e6 == pytest.approx(-rhombus, rel=0.01)
    strip = fp.ochl2_logpdf(*BAR, [1e3, 1.0], 0.8)
    assert strip / 1e6 == pytest.approx(-(np.pi**2) / 2 / 1.2**2, rel=0.01)


@pytest.mark.parametrize("direction", [[1, 1], [-1, -1], [1, 0], [0, -1], [1, -1]])
def test_far_from_the_bars_it_only_falls_with_the_sigmas(direction):
    bars = [column[:, None] for column in any_bars(40, 5, 0.1)]
    # Near rho = 1 a larger sigma first excuses the bars' mismatch, so the density falls only further out.
    for rho, nearest in ((-0.95, 0.8), (0.3, 0.8), (0.7, 0.8), (0.9999, 2.0)):
        sigma = 10 ** (np.linspace(nearest, 4, 300)[:, None] * direction)
        assert (np.diff(fp.ochl2_logpdf(*bars, sigma, rho)) < 0).all()


def test_unlike_bars_only_fall_as_rho_nears_one():
    bars = [column[:, None] for column in any_bars(100, 6)]
    for sign in (-1, 1):
        assert (np.diff(fp.ochl2_logpdf(*bars, 1.0, sign * (1 - np.geomspace(1e-3, 1e-15, 200)))) < 0).all()


def test_alike_bars_rise_as_three_differences_shrink():
    shear = np.array([1e-5, 1e-6])
    values = fp.ochl2_logpdf([0.3, 0.3], [-0.4, -0.4], [0.8, 0.8], 1.0, np.sqrt(1 - shear**2))
    assert values[1] - values[0] == pytest.approx(3 * np.log(10), abs=0.03)
