"""The densities integrate to one and to each other."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import fokkerplanck as fp

MOTION = {"sigma": 0.8, "mu": 0.5, "t": 1.5}
FAR = 10.0


def rule(start, stop, panels=20):
    points, weights = np.polynomial.legendre.leggauss(16)
    half = (stop - start) / (2 * panels)
    centres = start + half * (2 * np.arange(panels) + 1)
    return (centres[:, None] + half * points).ravel(), np.tile(half * weights, panels)


def integral(logpdf, *edges):
    rules = (rule(start, stop) for start, stop in pairwise(edges))
    return sum(weights @ np.exp(logpdf(points)) for points, weights in rules)


def same(value, log_value):
    return value == pytest.approx(np.exp(log_value), rel=1e-11, abs=0)


def normal(close):
    return stats.norm.logpdf(close, MOTION["mu"] * MOTION["t"], MOTION["sigma"] * np.sqrt(MOTION["t"]))


@pytest.mark.parametrize(("close", "low", "high"), [(0.2, -0.3, 0.4), (-0.9, -1.1, 0.5), (1.5, -1.0, 2.5)])
class TestOneBar:
    def test_over_the_low(self, close, low, high):
        total = integral(lambda a: fp.ochl_logpdf(close, a, high, **MOTION), -FAR, min(close, 0))
        assert same(total, fp.high_close_logpdf(close, high, **MOTION))

    def test_over_the_high(self, close, low, high):
        total = integral(lambda b: fp.ochl_logpdf(close, low, b, **MOTION), max(close, 0), FAR)
        assert same(total, fp.low_close_logpdf(close, low, **MOTION))

    def test_over_the_close(self, close, low, high):
        total = integral(lambda y: fp.ochl_logpdf(y, low, high, **MOTION), low, 0, high)
        assert same(total, fp.high_low_logpdf(low, high, **MOTION))

    def test_over_the_position_of_the_range(self, close, low, high):
        width = high - low
        total = integral(
            lambda b: fp.ochl_logpdf(close, b - width, b, **MOTION), max(close, 0), min(close, 0) + width
        )
        assert same(total, fp.range_close_logpdf(close, width, **MOTION))

    def test_down_to_the_range(self, close, low, high):
        width, expected = high - low, fp.range_logpdf(high - low, 0.8, 1.5)
        assert same(
            integral(lambda y: fp.range_close_logpdf(y, width, 0.8, t=1.5), -width, 0, width), expected
        )
        assert same(integral(lambda b: fp.high_low_logpdf(b - width, b, 0.8, t=1.5), 0, width), expected)

    def test_down_to_the_close(self, close, low, high):
        assert same(
            integral(lambda b: fp.high_close_logpdf(close, b, **MOTION), max(close, 0), FAR), normal(close)
        )
        assert same(
            integral(lambda w: fp.range_close_logpdf(close, w, **MOTION), abs(close), FAR), normal(close)
        )


def test_the_range_has_unit_mass_and_its_known_moments():
    widths, weights = rule(0, FAR, panels=40)
    masses = weights * np.exp(fp.range_logpdf(widths, 1.0))
    moments = [masses @ widths**power for power in range(3)]
    assert moments == pytest.approx([1, np.sqrt(8 / np.pi), 4 * np.log(2)], rel=1e-13)


def test_the_score_has_mean_zero_and_the_information_identity_holds():
    points, weights = rule(0, 7, panels=4)
    body, upper, lower = np.ix_(points, points, points)
    value, first, second = fp.ochl_logpdf_derivatives(body, -lower, body + upper, 1.0)
    masses = 2 * np.einsum("i,j,k->ijk", weights, weights, weights) * np.exp(value)
    assert masses.sum() == pytest.approx(1, abs=1e-6)
    assert np.sum(masses * first) == pytest.approx(0, abs=1e-4)
    assert np.sum(masses * first**2) == pytest.approx(-np.sum(masses * second), rel=1e-3)


@pytest.mark.parametrize("delta", [0.02, 0.3, 1.2])
@pytest.mark.parametrize("close", [0.0, -0.3, 1.7])
class TestCensored:
    @pytest.mark.parametrize("wick", [0.0, 0.6])
    def test_over_one_extreme_and_its_tie(self, close, delta, wick):
        bottom, top = min(close, 0), max(close, 0)

        def by_low(low):
            return fp.censored_ochl_logpdf(close, low, top + wick, delta=delta, **MOTION)

        def by_high(high):
            return fp.censored_ochl_logpdf(close, bottom - wick, high, delta=delta, **MOTION)

        without_low = fp.censored_high_close_logpdf(close, top + wick, delta=delta, **MOTION)
        without_high = fp.censored_low_close_logpdf(close, bottom - wick, delta=delta, **MOTION)
        assert same(integral(by_low, -FAR, bottom) + np.exp(by_low(bottom)), without_low)
        assert same(integral(by_high, top, FAR) + np.exp(by_high(top)), without_high)

    @pytest.mark.parametrize("wicks", [0.1, 1.4])
    def test_over_the_position_of_the_range(self, close, delta, wicks):
        def by_upper_wick(upper):
            low, high = min(close, 0) - (wicks - upper), max(close, 0) + upper
            return fp.censored_ochl_logpdf(close, low, high, delta=delta, **MOTION)

        total = integral(by_upper_wick, 0, wicks) + np.exp(by_upper_wick(0.0)) + np.exp(by_upper_wick(wicks))
        assert same(total, fp.censored_range_close_logpdf(close, abs(close) + wicks, delta=delta, **MOTION))

    def test_down_to_the_close(self, close, delta):
        for density, tie in (
            (fp.censored_high_close_logpdf, max(close, 0)),
            (fp.censored_range_close_logpdf, abs(close)),
        ):
            total = integral(lambda x, f=density: f(close, x, delta=delta, **MOTION), tie, FAR)
            assert same(total + np.exp(density(close, tie, delta=delta, **MOTION)), normal(close))

    def test_down_to_the_range(self, close, delta):
        width = abs(close) + 0.1

        def by_close(y):
            return fp.censored_range_close_logpdf(y, width, 0.8, delta, t=1.5)

        total = 2 * (integral(by_close, 0, width) + np.exp(by_close(width)))
        assert same(total, fp.censored_range_logpdf(width, 0.8, delta, t=1.5))


@pytest.mark.parametrize("delta", [0.0, 0.02, 0.3, 1.2])
def test_the_censored_range_has_unit_mass(delta):
    assert same(integral(lambda width: fp.censored_range_logpdf(width, 1.0, delta), 0, 1, FAR), 0)
