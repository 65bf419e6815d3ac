"""`sample_ochl2` against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import fokkerplanck as fp
from fokkerplanck.compiled import limit_threads


@pytest.mark.parametrize("rho", [-0.9, 0.5])
def test_each_asset_has_the_one_asset_law(rho):
    sigma, mu = np.array([0.5, 2.0]), np.array([0.4, -1.0])
    close, low, high = fp.sample_ochl2(sigma, rho, mu, 2.0, size=30_000, seed=1)
    alone = fp.sample_ochl(sigma, mu, 2.0, size=(100_000, 2), seed=2)
    assert (low <= close.clip(max=0)).all()
    assert (high >= close.clip(0)).all()
    assert np.corrcoef(close.T)[0, 1] == pytest.approx(rho, abs=0.015)
    for ours, theirs in zip((close, low, high, high - low), (*alone, alone.high - alone.low), strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-4


@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.95])
def test_the_highs_have_the_covariance_of_rogers_and_shepp(rho):
    """E[high1 high2] in closed form, from "The correlation of the maxima of correlated Brownian motions"."""
    alpha = math.asin(rho)
    gamma = (alpha + math.pi / 2) / 2
    integral = integrate.quad(
        lambda v: math.cosh(v * alpha) / math.sinh(v * math.pi / 2) * math.tanh(v * gamma), 0, 200
    )[0]
    products = fp.sample_ochl2(1.0, rho, size=40_000, seed=3).high.prod(axis=1)
    assert abs(products.mean() - math.cos(alpha) * integral) < 4 * stats.sem(products)


def test_nearly_equal_paths_have_nearly_equal_extremes():
    rho = 1 - 1e-8
    _, low, high = fp.sample_ochl2(1.0, rho, size=2000, seed=4)
    assert max(np.ptp(low, axis=1).max(), np.ptp(high, axis=1).max()) < 5 * math.sqrt(2 * (1 - rho)) + 6e-5


def test_draws_depend_on_the_seed_and_not_on_the_threads():
    draws = []
    for threads, seed in ((1, 5), (2, 5), (2, 6)):
        with limit_threads(threads):
            draws.append(np.array(fp.sample_ochl2(1.0, 0.3, size=5000, seed=seed)))
    assert (draws[0] == draws[1]).all()
    assert (draws[0] != draws[2]).all()


def test_shapes_follow_the_parameters_or_the_size():
    assert fp.sample_ochl2([1, 2], 0.3).low.shape == (2,)
    assert fp.sample_ochl2(np.ones((4, 1, 2)), [0.1, 0.2, 0.3]).close.shape == (4, 3, 2)
    assert fp.sample_ochl2(1.0, [0.1, 0.2, 0.3], size=(5, 3)).high.shape == (5, 3, 2)
    assert fp.sample_ochl2(1.0, 0.1, size=0).high.shape == (0, 2)
    assert np.isnan(fp.sample_ochl2(1.0, np.nan)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 1.0}, "rho must"),
        ({"sigma": [1, np.inf]}, "finite"),
        ({"rho": [0.1, 0.2], "size": 3}, "size"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fp.sample_ochl2(**{"sigma": 1.0, "rho": 0.3} | change)
