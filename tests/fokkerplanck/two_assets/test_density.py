"""What all methods of `ochl2_logpdf` share: arguments, units, support and warnings."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import fokkerplanck as fp
from fokkerplanck import ConvergenceWarning

BAR = {"close": [0.3, 0.5], "low": [-0.6, -0.4], "high": [0.9, 1.0], "sigma": [0.8, 1.1], "rho": 0.6}
METHODS = [{"method": "fast"}, {"method": "exact"}, {"method": "sine", "terms": 8, "tolerance": math.inf}]


def test_arguments_broadcast():
    close, low, high = fp.sample_ochl2(1.0, 0.5, size=(3, 1), seed=0)
    random = np.random.default_rng(0)
    sigma, rho, t = random.uniform(0.5, 2, (5000, 2)), random.uniform(-0.9, 0.9, 5000), [[1.0], [2.0], [0.5]]
    values = fp.ochl2_logpdf(close, low, high, sigma, rho, [0.1, -0.2], t)
    assert values.shape == (3, 5000)
    for i, j in [(0, 0), (1, 4321), (2, 4999)]:
        single = fp.ochl2_logpdf(close[i, 0], low[i, 0], high[i, 0], sigma[j], rho[j], [0.1, -0.2], t[i][0])
        assert isinstance(single, float)
        assert values[i, j] == pytest.approx(single, abs=1e-9)


def test_one_sigma_may_serve_both_assets():
    values = [fp.ochl2_logpdf(**BAR | {"sigma": sigma}) for sigma in (0.9, [0.9], [0.9, 0.9])]
    assert values[0] == values[1] == values[2]


def test_drift_tilts_it_as_it_does_the_closes():
    mu, t, covariance = np.array([0.7, -0.4]), 1.7, np.outer(*[BAR["sigma"]] * 2) * [[1, 0.6], [0.6, 1]]
    drifting, still = (multivariate_normal(m * t, covariance * t).logpdf(BAR["close"]) for m in (mu, 0 * mu))
    assert fp.ochl2_logpdf(**BAR, mu=mu, t=t) - fp.ochl2_logpdf(**BAR, t=t) == pytest.approx(drifting - still)


@pytest.mark.parametrize("method", ["fast", "exact", "sine", "bernstein"])
def test_without_correlation_every_method_gives_the_product(method):
    expected = fp.ochl_logpdf(BAR["close"], BAR["low"], BAR["high"], BAR["sigma"], [0.2, -0.1], 0.7).sum()
    assert fp.ochl2_logpdf(**BAR | {"rho": 0.0}, mu=[0.2, -0.1], t=0.7, method=method) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"close": [1.0, 0.5]}, -np.inf),
        ({"low": [-0.6, 0.1]}, -np.inf),
        ({"high": [np.inf, 1.0]}, -np.inf),
        ({"sigma": [np.inf, 1.0]}, -np.inf),
        ({"mu": [np.inf, 0.0]}, -np.inf),
        ({"close": [0.0, 0.5], "low": [0.0, -0.4]}, -np.inf),
        ({"close": [0.0, 0.5], "low": [0.0, -0.4], "high": [0.0, 1.0]}, -np.inf),
        ({"low": [0.0, 0.0]}, np.inf),
        ({"close": [0.9, 1.0]}, np.inf),
        ({"low": [0.0, 0.0], "rho": -0.6}, -np.inf),
        ({"close": [0.9, -0.4]}, -np.inf),
        ({"close": [0.0, 0.5], "low": [0.0, 0.0]}, -np.inf),
        *(({name: [np.nan, 0.5]}, np.nan) for name in ("close", "low", "high", "sigma", "mu")),
        ({"rho": np.nan}, np.nan),
        ({"t": np.nan}, np.nan),
    ],
)
def test_zeros_infinities_and_missing_values(options, change, expected):
    np.testing.assert_equal(fp.ochl2_logpdf(**BAR | change, **options), expected)


def test_errors_line_up_with_values_in_a_mixed_batch():
    closes = [[2.0, 0.5], [0.3, 0.5], [np.nan, 0.5]]
    values, errors = fp.ochl2_logpdf(
        **BAR | {"close": closes}, method="exact", tolerance=1e-2, return_error=True
    )
    np.testing.assert_equal([values[[0, 2]], errors[[0, 2]]], [[-np.inf, np.nan], [0.0, np.nan]])
    assert 0 < errors[1] < 1e-2


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
def test_no_bars_give_no_values(options):
    assert fp.ochl2_logpdf(**BAR | {"close": np.empty((0, 2))}, **options).shape == (0,)


def test_an_expansion_that_misses_warns_once():
    with pytest.warns(ConvergenceWarning, match="on 2 of 2 bars") as caught:
        fp.ochl2_logpdf(**BAR | {"rho": [0.5, 0.6]}, method="bernstein", terms=10)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": [1.0, 0.0]}, "sigma must be positive"),
        ({"rho": [0.5, -1.0]}, "rho must lie strictly between -1 and 1, got -1"),
        ({"t": 0.0}, "t must be positive"),
        ({"close": [0.1, 0.2, 0.3]}, "close must end in an axis of length 2"),
        ({"low": "low"}, "low must be a real number"),
        ({"close": np.zeros((3, 2)), "rho": [0.1, 0.2]}, "do not broadcast"),
        ({"sigma": np.ones((3, 2)), "t": [1.0, 2.0]}, "broadcast"),
        ({"method": "quick"}, "method must be"),
        ({"terms": 8}, "terms is for"),
        ({"method": "sine", "terms": 0}, "terms must be a positive integer"),
        ({"method": "exact", "tolerance": 0}, "tolerance must be a positive number"),
        ({"return_error": True}, "no error estimate"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fp.ochl2_logpdf(**BAR | change)
