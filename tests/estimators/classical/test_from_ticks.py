import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from estimators.workflows.classical.from_ticks import realised_variance

VARIANCE, NOISE = 1e-4, 5e-4


def ticks(days, count, seed=0):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, np.sqrt(VARIANCE / count), (days, count + 1))
    steps[:, 0] = rng.normal(0, 0.05, days)  # overnight, which must not count
    seconds = 86_400 * np.arange(days)[:, None] + np.arange(count + 1)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(seconds.ravel(), unit="s")
    return pd.Series(100 * np.exp(steps.cumsum() + rng.normal(0, NOISE, steps.size)), times)


def test_noise_adds_up_in_the_plain_sum_and_not_in_the_robust_measures():
    prices = ticks(200, 2000)
    assert realised_variance(prices, "plain").mean() == pytest.approx(VARIANCE + 4000 * NOISE**2, rel=0.01)
    sparse = realised_variance(prices, "plain", every="100s")
    assert sparse.mean() == pytest.approx(VARIANCE + 40 * NOISE**2, rel=0.06)
    assert sparse.equals(realised_variance(prices, "plain", every=100))
    for method in ("two-scale", "kernel"):
        daily = realised_variance(prices, method)
        assert len(daily) == 200
        assert np.mean((daily - VARIANCE) ** 2) < 0.25 * np.mean((sparse - VARIANCE) ** 2)
    assert realised_variance(prices, "two-scale").mean() == pytest.approx(VARIANCE, rel=0.025)
    # The kernel stays positive at the price of a little noise: its first weight falls short of 1.
    left = 2 * NOISE**2 * (2000 - 1999 * (1 - 6 / 30**2 + 6 / 30**3))
    assert realised_variance(prices, bandwidth=29).mean() == pytest.approx(VARIANCE + left, rel=0.025)


@pytest.mark.parametrize(("method", "rate"), [("two-scale", 1 / 6), ("kernel", 1 / 5)])
def test_errors_fall_at_least_at_the_published_rate(method, rate):
    few, many = (np.mean((realised_variance(ticks(100, n), method) - VARIANCE) ** 2) for n in (300, 19_200))
    assert np.log(few / many) / (2 * np.log(64)) > rate - 0.04


def test_small_cases_by_their_definitions():
    x = np.random.default_rng(1).normal(0, 0.01, 13).cumsum()
    r = np.diff(x)
    parzen = {0: 1, 1: 23 / 32, 2: 1 / 4, 3: 1 / 32}
    kernel = sum(parzen.get(abs(i - j), 0) * r[i] * r[j] for i in range(12) for j in range(12))
    assert realised_variance(np.exp(x), "kernel", bandwidth=3).item() == pytest.approx(kernel, rel=1e-10)
    slow = np.mean([np.sum(np.diff(x[k::3]) ** 2) for k in range(3)])
    two_scale = (slow - 10 / 36 * (r @ r)) * 36 / 20
    assert realised_variance(np.exp(x), "two-scale", bandwidth=3).item() == pytest.approx(
        two_scale, rel=1e-10
    )


@pytest.mark.parametrize("method", ["plain", "two-scale", "kernel"])
def test_still_and_thin_periods(method):
    prices = pd.Series(100.0, ticks(2, 50).index[:52])
    np.testing.assert_array_equal(realised_variance(prices, method), [0, np.nan])


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        ([1.0, -1.0], {}, "positive"),
        ([1.0, 2.0], {"method": "bipower"}, "must be one of"),
        ([1.0, 2.0], {"every": "5min"}, "needs ticks with times"),
        ([1.0, 2.0], {"method": "plain", "bandwidth": 5}, "no bandwidth"),
        (ticks(1, 5), {"period": "daily"}, "pandas frequency"),
        (ticks(1, 5), {"every": "0s"}, "pandas frequency"),
        (["1,5", 1.0, 2.0], {}, "one column of numbers.*1,5"),
        (np.ones((5, 2)), {}, "one column of numbers"),
    ],
)
def test_bad_input_is_named(prices, options, message):
    with pytest.raises(InputError, match=message):
        realised_variance(prices, **options)


def test_an_order_that_is_split_into_many_trades_does_not_bias_the_two_scale_measure():
    split = ticks(100, 500).repeat(10)
    assert realised_variance(split, "two-scale").mean() == pytest.approx(VARIANCE, rel=0.06)
