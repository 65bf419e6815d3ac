import numpy as np
import pandas as pd
import pytest

import estimators as est

TRUTH = {"alpha": -4.5, "phi": 0.95, "tau": 0.12, "delta": 0.05}
PRICES = ["open", "high", "low", "close"]


@pytest.fixture(scope="module")
def weekdays():
    bars = est.simulate_bars(TRUTH, 400, seed=1)[PRICES]
    return bars.set_index(pd.bdate_range("2020-01-01", periods=len(bars)))


def with_weekends(prices):
    """Saturdays and Sundays repeat Friday's close."""
    days = prices.asfreq("D")
    return days.apply(lambda column: column.fillna(days["close"].ffill()))


def plain(prices):
    return est.StochasticVolatility(prices, leverage=False)


@pytest.mark.parametrize("columns", [PRICES, ["close"]])
def test_filled_weekends_change_no_annual_figure(weekdays, columns):
    fit, filled = (plain(prices[columns]).fit() for prices in (weekdays, with_weekends(weekdays)))
    assert filled.converged
    assert filled.params["alpha"] == pytest.approx(fit.params["alpha"], abs=0.02)
    assert filled.model.active_per_year == pytest.approx(261, abs=1.5)
    assert "a year is 365 bars, of which 26" in filled.summary()
    far, filled_far = (one.forecast(100, annualise=True).iloc[-1] for one in (fit, filled))
    np.testing.assert_allclose(filled_far, far, rtol=0.04)
    week, filled_week = fit.risk(0.05, horizon=10), filled.risk(0.05, horizon=14)
    np.testing.assert_allclose(filled_week, week, rtol=0.06)
    assert filled.residuals.std() == pytest.approx(fit.residuals.std(), abs=0.02)


def test_filled_weekends_change_no_constant_volatility(weekdays):
    fits = [est.ConstantVolatility(prices).fit() for prices in (weekdays, with_weekends(weekdays))]
    np.testing.assert_allclose(*(fit.forecast(annualise=True) for fit in fits), rtol=0.01)
    whole = [fit.rolling(len(fit.model.bars), annualise=True).iloc[-1] for fit in fits]
    np.testing.assert_allclose(*whole, rtol=0.01)


def test_a_backtest_allows_for_bars_that_stand_still(weekdays):
    result, filled = (
        est.backtest(plain(prices), start="2020-10-01", levels=0.2)
        for prices in (weekdays, with_weekends(weekdays))
    )
    assert filled.log_score == pytest.approx(result.log_score, abs=0.02)
    # The normal law's 20% quantile is -0.84, and its 28% quantile, for five days in seven, is -0.58.
    var, filled_var = (one.predictions["open_to_close_value_at_risk_0.2"].mean() for one in (result, filled))
    assert filled_var / var == pytest.approx(0.58 / 0.84, abs=0.04)


def test_one_tiny_bar_does_not_sway_the_fit(weekdays):
    tiny = weekdays.copy()
    tiny.iloc[200] = tiny["open"].iloc[200] * (tiny.iloc[200] / tiny["open"].iloc[200]) ** 1e-3
    fit, swayed = plain(weekdays).fit(), plain(tiny).fit()
    np.testing.assert_allclose(swayed.params, fit.params, atol=0.01)
    assert "nearly flat bars, which only advance the state: 1" in swayed.model.notes


def test_closes_that_a_coarse_tick_leaves_unchanged_are_data(weekdays):
    closes = (100 * weekdays[["close"]] / weekdays["close"].iloc[0]).round()
    assert (closes.diff() == 0).mean().item() > 0.2
    assert plain(closes)._active_share() > 0.99
    with pytest.raises(est.InputError, match="exactly zero"):
        est.StochasticVolatility(closes, discrete=False).fit()


def stale_closes(prices, decimals):
    closes = (100 * prices[["close"]] / prices["close"].iloc[0]).round(decimals)
    return closes.mask(np.random.default_rng(1).random(closes.shape) < 0.4).ffill()


@pytest.mark.parametrize("decimals", [1, 4])
@pytest.mark.parametrize("discrete", [True, False])
def test_stale_closes_leave_the_forecast_near_the_sample_volatility(weekdays, decimals, discrete):
    closes = stale_closes(weekdays, decimals)
    far = est.StochasticVolatility(closes, discrete=discrete).fit().forecast(60)["close_to_close"].iloc[-1]
    assert far == pytest.approx(np.log(closes).diff().std().item(), rel=0.2)


def test_qmle_passes_over_stale_closes(weekdays):
    closes = stale_closes(weekdays, 4)
    stale, fresh = (plain(prices).fit("qmle") for prices in (closes, closes[closes["close"].diff() != 0]))
    assert stale.params["alpha"] == pytest.approx(fresh.params["alpha"], abs=0.02)
