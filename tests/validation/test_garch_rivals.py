"""The rivals of the forecast studies, against the arch package."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est
import fokkerplanck as fp
from validation.studies import _garch_rivals as rivals

arch = pytest.importorskip("arch.univariate")

TRAINING = 3000
SPANS = ("open_to_close", "close_to_close")


@pytest.fixture(scope="module")
def bars():
    return est.example_bars("nasdaq")


def arch_scores(returns, **options):
    percent = 100 * returns
    fitted = arch.arch_model(percent[:TRAINING], o=1, **options).fit(disp="off")
    held = arch.arch_model(percent, o=1, **options).fix(fitted.params)
    law = held.model.distribution
    shape = fitted.params[law.parameter_names()].to_numpy()
    return law.loglikelihood(shape, held.resid, held.conditional_volatility**2, True) + np.log(100)


def hourly_bars(profile, days=150):
    sigma = 0.002 * np.tile(profile, days)
    close, low, high = fp.sample_ochl(sigma, seed=1)
    opens = np.cumsum(close) - close
    hours = pd.to_timedelta(np.tile(10 + np.arange(len(profile)), days), "h")
    prices = {"open": opens, "high": opens + high, "low": opens + low, "close": opens + close}
    index = pd.bdate_range("2020-01-01", periods=days).repeat(len(profile)) + hours
    return est.read_bars(100 * np.exp(pd.DataFrame(prices, index))), sigma


@pytest.mark.parametrize(("nu", "skew"), [(3.0, -0.4), (8.0, 0.0), (40.0, 0.7)])
def test_the_skewed_t_is_that_of_arch(nu, skew):
    z = np.linspace(-9, 9, 61)
    expected = arch.SkewStudent().loglikelihood([nu, skew], z, np.ones_like(z), True)
    np.testing.assert_allclose(rivals.skewed_t_logpdf(z, nu, skew), expected, rtol=1e-12)


def test_the_recursion_by_hand():
    v = rivals.variances(np.array([1, np.nan, -2, 0]), np.array([3.0, 9, 5, 0]), 2.0, 0.1, 0.2, 0.3, 0.4, 0.5)
    np.testing.assert_allclose(v, [2, 2.5, 2.5, 4.55])


def test_gjr_scores_are_those_of_arch(bars):
    expected = arch_scores(bars.moves.close, mean="zero", dist="t")
    np.testing.assert_allclose(rivals.gjr_garch(bars, TRAINING)[TRAINING:], expected[TRAINING:], atol=0.02)


def test_without_ranges_range_garch_is_the_skewed_gjr_of_arch(bars):
    closes = est.read_bars(bars.to_frame()[["close"]])
    closes = closes[np.isfinite(closes.moves.close)]
    expected = arch_scores(closes.moves.close, mean="constant", dist="skewt")
    difference = (rivals.range_garch(closes, TRAINING) - expected)[TRAINING:]
    assert difference.abs().mean() < 0.003


@pytest.mark.parametrize("span", SPANS)
def test_ranges_help(bars, span):
    gain = rivals.range_garch(bars, TRAINING, span) - rivals.gjr_garch(bars, TRAINING, span)
    assert gain[TRAINING:].mean() > 0.01


def test_close_to_close_returns_are_those_of_the_closes(bars):
    expected = np.log(bars.to_frame()["close"]).diff()
    np.testing.assert_allclose(rivals.log_returns(bars, "close_to_close"), expected, atol=1e-12)


def test_the_profile_is_recovered_and_scores_nearly_as_the_truth():
    hourly, sigma = hourly_bars([3.0, 1.5, 1.0, 0.7, 1.0, 2.0])
    ratio = rivals.time_of_day_profile(hourly, 600) / sigma
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=0.1)
    truth = stats.norm.logpdf(hourly.moves.close, scale=sigma)
    assert abs((rivals.range_garch(hourly, 600) - truth)[600:].mean()) < 0.02


@pytest.mark.parametrize("rival", [rivals.range_garch, rivals.gjr_garch])
def test_later_bars_change_no_earlier_score(rival):
    hourly, _ = hourly_bars([2.0, 1.0, 1.5])
    np.testing.assert_array_equal(rival(hourly, 300)[:350], rival(hourly[:350], 300))


def test_a_bar_that_stands_still_has_no_score(bars):
    frame = bars[:500].to_frame()
    frame.iloc[400] = frame["close"].iloc[399]
    assert np.flatnonzero(rivals.range_garch(est.read_bars(frame), 300).isna()).tolist() == [400]


def test_too_few_training_bars_are_refused(bars):
    with pytest.raises(ValueError, match="training bars that move"):
        rivals.range_garch(bars, 10)
