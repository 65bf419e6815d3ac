from itertools import product

import numpy as np
import pytest

import fokkerplanck as fp
from validation.studies._pair_bars import censor
from validation.studies._pair_integrals import marginal_error, tie_error, wedge_error

BAR = np.array([0.3, -0.2]), np.array([-0.4, -0.9]), np.array([0.8, 0.5])


def every_tie():
    """All pairs of rising, falling and level bars, with and without each wick. Flat bars are among them."""
    one = [
        (close, min(close, 0) - below, max(close, 0) + above)
        for close, below, above in product((0.7, -0.6, 0.0), (0.0, 0.3), (0.0, 0.4))
    ]
    return tuple(np.array(list(product(one, one))).transpose(2, 0, 1))


def test_at_zero_correlation_it_is_the_product():
    options = {"sigma": [0.7, 1.3], "delta": [0.05, 0.2], "mu": [0.2, -0.5], "t": 0.6}
    product = fp.censored_ochl_logpdf(*every_tie(), **options).sum(axis=1)
    np.testing.assert_array_equal(fp.censored_ochl2_logpdf(*every_tie(), rho=0.0, **options), product)
    np.testing.assert_allclose(
        fp.censored_ochl2_logpdf(*every_tie(), rho=1e-12, **options), product, atol=1e-8
    )


@pytest.mark.parametrize("rho", [-0.8, 0.02, 0.95])
def test_without_ties_it_is_the_plain_density_with_the_walls_moved_out(rho):
    sigma, delta, mu, t = np.array([0.7, 1.3]), np.array([0.0, 0.2]), [0.4, -0.5], 0.6
    margin = delta * sigma * np.sqrt(t)
    plain = fp.ochl2_logpdf(BAR[0], BAR[1] - margin, BAR[2] + margin, sigma, rho, mu, t)
    assert fp.censored_ochl2_logpdf(*BAR, sigma, rho, delta, mu, t) == pytest.approx(plain, abs=1e-11)


def test_every_tie_is_finite():
    bars = [column[:, None] for column in every_tie()]
    sigma = np.array(list(product((1e-4, 0.05, 1, 20, 1e4), repeat=2)))
    for rho, delta in product(
        (-1 + 1e-15, -0.9, -0.01, 0.5, 0.9999), ([1e-9, 1e-9], [1e-4, 0.3], [0.1, 0.1], [3, 50])
    ):
        assert np.isfinite(fp.censored_ochl2_logpdf(*bars, sigma, rho, delta)).all()


def test_the_symmetries_are_exact():
    (close, low, high), delta = every_tie(), np.array([0.1, 0.25])
    value = fp.censored_ochl2_logpdf(close, low, high, 1.0, 0.7, delta)
    mirrored = close * [-1, 1], np.c_[-high[:, 0], low[:, 1]], np.c_[-low[:, 0], high[:, 1]]
    for image in (
        fp.censored_ochl2_logpdf(close[:, ::-1], low[:, ::-1], high[:, ::-1], 1.0, 0.7, delta[::-1]),
        fp.censored_ochl2_logpdf(-close, low - close, high - close, 1.0, 0.7, delta),
        fp.censored_ochl2_logpdf(*mirrored, 1.0, -0.7, delta),
    ):
        np.testing.assert_allclose(image, value, atol=1e-9)


def test_units_scale_out_once_for_each_observed_length():
    close, low, high = every_tie()
    lengths = 1 + (low < close.clip(max=0)) + (high > close.clip(0))
    scale = np.array([2.0**-7, 4.0])
    scaled = fp.censored_ochl2_logpdf(close * scale, low * scale, high * scale, scale, 0.6, 0.1)
    unit = fp.censored_ochl2_logpdf(close, low, high, 1.0, 0.6, 0.1)
    np.testing.assert_allclose(scaled + lengths @ np.log(scale), unit, atol=1e-10)


@pytest.mark.parametrize("rho", [-0.6, 0.3, 0.9])
@pytest.mark.parametrize("low", [[0.0, 0.0], [0.0, -0.02], [-0.3, 0.0]])
def test_ties_are_integrals_of_the_plain_density_and_converge_to_them(rho, low):
    bar = np.array([0.5, 0.6]), np.array(low), np.array([0.9, 1.1])
    assert abs(tie_error(*bar, rho, 0.05, 60)) < 0.06
    assert abs(tie_error(*bar, rho, 1e-4, 60)) < 0.004


@pytest.mark.parametrize("rho", [-0.5, 0.8])
def test_with_both_opens_on_their_lows_it_integrates_to_the_wedge(rho):
    assert abs(wedge_error(np.array([0.5, 0.7]), np.zeros(2), rho, 0.05)) < 0.04


def test_a_bar_without_wicks_is_its_own_marginal():
    assert abs(marginal_error(0.9, 0.0, 0.9, 0.7, 0.05)) < 0.03


@pytest.mark.parametrize("parameter", range(3))
def test_it_is_smooth_in_sigma_rho_and_delta(parameter):
    bars = censor(tuple(column[:, None] for column in fp.sample_ochl2(1.0, 0.5, size=12, seed=0)), 0.3)
    path = np.linspace(-0.8, 0.8, 4001)[:, None] * np.eye(3)[parameter] + [0, 0 if parameter == 1 else 1, -2]
    sigma, delta = np.exp(path[:, :1] * [1, 0]), np.exp(path[:, 2:] * [1, 1])
    values = fp.censored_ochl2_logpdf(*bars, sigma, np.tanh(path[:, 1]), delta)
    fine = np.diff(values, 2)[:, 1:-1] / 4e-4**2
    coarse = (values[:, 4:] - 2 * values[:, 2:-2] + values[:, :-4]) / 8e-4**2
    np.testing.assert_allclose(fine, coarse, rtol=2e-3, atol=0.02)


def test_it_never_rises_as_rho_nears_one_for_unlike_bars():
    rho = 1 - np.geomspace(1e-3, 1e-12, 100)
    values = fp.censored_ochl2_logpdf([0.5, 0.9], [0, 0], [0.5, 1.3], 1.0, rho, 0.1)
    assert (np.diff(values) < 0).all()


def test_a_wide_margin_does_not_lure_rho_to_one():
    bar, delta = np.array([[0.0085, 0.02], [0, -0.036], [0.0085, 0.02]]), np.array([1.4865, 0.00413])
    values = fp.censored_ochl2_logpdf(*bar, 1.0, 1 - np.geomspace(0.1, 1e-9, 30), delta)
    assert values.max() < 0.8 * fp.censored_ochl_logpdf(*bar[:, 1], 1.0, delta[1])


def test_conventions():
    close, low, high = (np.tile(column, (5, 1)) for column in BAR)
    close[1, 0], high[2, 1], low[3, 0] = np.nan, -0.1, close[3, 0].clip(max=0)
    values = fp.censored_ochl2_logpdf(close, low, high, 1.0, [0.5, 0.5, 0.5, 0.5, np.nan], [0.0, 0.1])
    alone = fp.censored_ochl2_logpdf(*BAR, 1.0, 0.5, [0.0, 0.1])
    np.testing.assert_allclose(values, [alone, np.nan, -np.inf, -np.inf, np.nan])
    assert np.ndim(alone) == 0
    assert fp.censored_ochl2_logpdf(*np.empty((3, 0, 2)), 1.0, 0.5, 0.1).shape == (0,)
    assert fp.censored_ochl2_logpdf(*BAR, np.ones((3, 1, 2)), np.zeros(4), 0.1).shape == (3, 4)
    assert fp.censored_ochl2_logpdf(*BAR, 1.0, 0.5, np.full((3, 1), 0.1)).shape == (3,)
    assert fp.censored_ochl2_logpdf(*BAR, np.inf, 0.5, 0.1) == -np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 1}, "rho"),
        ({"sigma": [1, 0]}, "sigma"),
        ({"delta": -0.1}, "delta"),
        ({"delta": [0.1] * 3}, "delta"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fp.censored_ochl2_logpdf(*BAR, **{"sigma": 1.0, "rho": 0.5, "delta": 0.1} | change)
