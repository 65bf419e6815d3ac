import numpy as np
import pandas as pd
import pytest

import estimators as est

DATES = pd.bdate_range("2020-01-01", periods=620, name="date")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"event": 1.0 * (RNG.random(620) < 0.05), "vix": RNG.normal(20, 4, 620)}, DATES)
TRUTH = {"alpha": -5.5, "phi": 0.95, "tau": 0.1, "beta_event": 0.7, "beta_vix": 0.05}
PRICES = est.simulate_bars(TRUTH, 620, inputs=TABLE, seed=0)[["open", "high", "low", "close"]]

both_filters = pytest.mark.parametrize("make", [est.StochasticVolatility, est.auto_model])


@both_filters
def test_the_coefficients_come_back(make):
    fit = make(PRICES[:600], covariates=TABLE[::-1]).fit()  # matched by date, not by position
    for name in ("alpha", "beta_event", "beta_vix"):
        assert abs(fit.params[name] - TRUTH[name]) < 3 * fit.standard_errors[name] < abs(TRUTH[name]) / 3
    own = make(PRICES.join(TABLE)[:600], covariates=["event", "vix"]).fit()
    pd.testing.assert_series_equal(own.params, fit.params)


@both_filters
def test_forecasts_take_future_values_and_say_when_they_lack_them(make):
    fit = make(PRICES[:600], covariates=TABLE[:600]).fit()
    with pytest.raises(est.InputError, match=r"'event'.*future="):
        fit.forecast(2)
    with pytest.raises(est.InputError, match="list of dates"):
        fit.forecast(2, future=3)
    quiet, busy = (fit.forecast(2, future=TABLE[600:].assign(event=[0] + [x] * 19)) for x in (0, 1))
    ratios = np.log(busy / quiet)["open_to_close"]
    np.testing.assert_allclose(ratios, [0, fit.params["beta_event"]], atol=1e-9)


@both_filters
def test_apply_update_and_backtest_carry_them(make):
    fit = make(PRICES[:500], covariates=TABLE[:500]).fit()
    with pytest.raises(est.InputError, match=r"2021-12-01.*inputs="):
        fit.update(PRICES[500:])
    scores = fit.update(PRICES[500:], inputs=TABLE[500:]).predictive_logpdf[500:]
    result = est.backtest(make(PRICES, covariates=TABLE), start=500)
    np.testing.assert_allclose(result.predictions["predictive_logpdf"], scores, atol=1e-6)
    own = make(PRICES.join(TABLE)[:500], covariates=list(TABLE)).fit().update(PRICES.join(TABLE)[500:])
    np.testing.assert_allclose(own.predictive_logpdf[500:], scores, atol=1e-6)


@both_filters
@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (TABLE.assign(one=1.0), "'one' is constant"),
        (TABLE.assign(both=2 + TABLE["event"] - TABLE["vix"]), "'both' is collinear"),
        (TABLE.drop(DATES[7]), "2020-01-10"),
        (TABLE.assign(vix=TABLE["vix"].mask(DATES[7] == DATES)), "'vix'.*2020-01-10"),
        (TABLE.assign(word="a"), "word"),
        ("vix", "vix"),
        (np.ones(620), "DataFrame"),
    ],
)
def test_a_bad_covariate_is_named(make, covariates, message):
    with pytest.raises(est.InputError, match=message):
        make(PRICES, covariates=covariates).fit()


def test_volume_acts_a_bar_late():
    volume = pd.Series(RNG.lognormal(10, 0.5, 620), DATES)
    lagged = pd.DataFrame({"x": np.log(volume).shift(fill_value=10) - 10})
    frame = est.simulate_bars(
        {"alpha": -4.5, "phi": 0.9, "tau": 0.1, "beta_x": 0.4}, 620, inputs=lagged, seed=0
    )
    fit = est.StochasticVolatility(frame[PRICES.columns].assign(volume=volume), volume="volume").fit()
    assert fit.params["beta_lagged_volume"] == pytest.approx(0.4, abs=0.08)
    assert np.isfinite(fit.forecast(3)).all(axis=None)


@pytest.mark.parametrize(
    "table", [TABLE.tz_localize("UTC"), TABLE.tz_localize("Asia/Tokyo").tz_convert("UTC")]
)
def test_a_table_in_another_zone_lends_no_bar_a_later_value(table):
    model = est.StochasticVolatility(PRICES[:600].tz_localize("Asia/Tokyo"), covariates=table)
    np.testing.assert_array_equal(model.moves.inputs["vix"], TABLE["vix"][:600])


def test_a_backtest_names_the_refit_that_fails():
    model = est.auto_model(PRICES, covariates=TABLE.assign(late=np.arange(620) > 500))
    with pytest.raises(est.InputError, match=r"from 2020-01-01 to 2021-03-09.*'late' is constant"):
        est.backtest(model)
