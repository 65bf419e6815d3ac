"""The automatic model: what it chooses, what it may know, and whether its outputs agree with each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import estimators as est
from estimators.components.adaptive import JohnsonSU
from validation.studies.gaussian_filter import TRUTH

PRICES = ["open", "high", "low", "close"]


@pytest.fixture(scope="module")
def prices():
    dates = pd.date_range("2015-01-01", periods=1500, name="date")
    inputs = pd.DataFrame({"weekend": dates.day_of_week >= 5}, dates).astype(float)
    frame = est.simulate_bars(TRUTH | {"beta_weekend": -0.4}, 1500, inputs=inputs, seed=2)[PRICES]
    return frame.assign(volume=np.random.default_rng(0).lognormal(10, 0.5, 1500))


@pytest.fixture(scope="module")
def fit(prices):
    return est.auto_model(est.read_bars(prices[:1000], inputs=["volume"])).fit()


@pytest.fixture(scope="module")
def later(fit, prices):
    return fit.apply(prices)


def test_it_says_what_it_chose(fit):
    for part in ("slow", "jumps", "overnight gaps", "weekday season", "lagged volume", "adaptive returns"):
        assert part in fit.model.describe()
    assert fit.converged
    assert "the likelihood is approximate" in repr(fit)
    assert (fit.standard_errors > 0).all()
    assert (fit.return_errors > 0).all(axis=None)


def test_it_says_what_it_left_out():
    model = est.auto_model(est.simulate_bars({"alpha": -4, "phi": 0.9, "tau": 0.1}, 200, seed=0)[PRICES])
    assert not {"season", "gap_fast"} & {parameter.name for parameter in model.parameters}
    assert {"no season", "no overnight gaps"} <= {note.split(":")[0] for note in model.notes}


@pytest.mark.parametrize("cut", [400, 1200])
def test_later_bars_change_no_earlier_prediction(fit, later, prices, cut):
    changed = prices.copy()
    changed.iloc[cut + 1 :] = prices.iloc[:cut:-1].to_numpy()
    changed.iloc[cut, 1:] *= [1.05, 0.9, 1.0, 3.0]  # a bar's own extremes and volume come too late as well
    other = fit.apply(changed)
    for name in ("predictive_logpdf", "predictive_cdf", "close_to_close_logpdf", "after_open_logpdf"):
        np.testing.assert_array_equal(getattr(other, name)[: cut + 1], getattr(later, name)[: cut + 1])
        assert getattr(other, name).iloc[cut + 1] != getattr(later, name).iloc[cut + 1]


def test_only_the_forecast_after_the_open_knows_the_open(fit, later, prices):
    changed = prices.copy()
    changed.iloc[-1, :4] *= 0.95
    other = fit.apply(changed)
    assert other.predictive_logpdf.iloc[-1] == pytest.approx(later.predictive_logpdf.iloc[-1], abs=1e-9)
    assert abs(other.after_open_logpdf.iloc[-1] - later.after_open_logpdf.iloc[-1]) > 0.01
    assert later.after_open_logpdf.mean() > later.predictive_logpdf.mean()


@pytest.mark.parametrize("score", ["predictive_logpdf", "close_to_close_logpdf"])
def test_scores_forecasts_and_risk_share_one_law(fit, prices, score):
    """The density of the next return is traced by offering the fit many different next bars."""
    past, span = fit.apply(prices[:40]), score.replace("predictive", "open_to_close").removesuffix("_logpdf")
    sd, last = past.forecast()[span].iloc[0], prices["close"].iloc[39]
    returns, density = sd * np.sinh(np.linspace(-3.3, 3.3, 34)), []
    for close in last * np.exp(returns):
        frame = prices[:41].copy()
        frame.iloc[-1, :4] = last, 1.002 * max(last, close), 0.998 * min(last, close), close
        density.append(np.exp(getattr(fit.apply(frame), score).iloc[-1]))
    weights = 0.2 * np.hypot(sd, returns) * density
    assert weights.sum() == pytest.approx(1, abs=1e-4)
    assert np.sqrt(weights @ returns**2 - (weights @ returns) ** 2) == pytest.approx(sd, rel=0.003)
    loss = past.risk(0.05).loc[(span, 0.05), "value_at_risk"]
    below = integrate.cumulative_simpson(weights, initial=0)
    assert -np.interp(stats.norm.ppf(0.05), stats.norm.ppf(below[3:17]), returns[3:17]) == pytest.approx(
        loss, rel=0.01
    )


def test_a_backtest_uses_the_same_law(fit, later, prices):
    result = est.backtest(fit.model.with_bars(prices), start=1000, every=500, levels=0.05).predictions
    np.testing.assert_allclose(result["close_to_close_logpdf"], later.close_to_close_logpdf[1000:])
    first = result.filter(like="value_at_risk").iloc[0]
    np.testing.assert_allclose(first, fit.risk(0.05)["value_at_risk"], rtol=1e-3)
    beyond = -result["open_to_close"] > result["open_to_close_value_at_risk_0.05"]
    np.testing.assert_array_equal(beyond, later.predictive_cdf[1000:] < 0.05)


def test_the_return_law_is_scipys_johnson_su():
    law, peer = JohnsonSU(*np.array([[0.1], [2.0], [-0.3], [0.6]])), stats.johnsonsu(0.5, 1 / 0.6, 0.1, 2)
    for method, x in (("logpdf", [-30, 1.0]), ("cdf", [-30, 1.0]), ("ppf", [0.001, 0.7])):
        np.testing.assert_allclose(getattr(law, method)(np.array(x)), getattr(peer, method)(x), rtol=1e-12)
    assert law.std() == pytest.approx(peer.std())


def test_the_variances_of_a_forecast_add_up_to_that_of_its_scenarios(fit):
    from_scenarios = fit._coming(22, None, None)[1].totals(np.random.default_rng(0)).std()
    assert np.sqrt((fit.forecast(22)["close_to_close"] ** 2).sum()) == pytest.approx(from_scenarios, rel=0.03)


def test_a_forecast_follows_the_season(fit):
    ahead = fit.forecast(7)["open_to_close"].set_axis(pd.date_range(fit.model.bars.index[-1], periods=8)[1:])
    assert set(ahead.nsmallest(2).index.day_name()) == {"Saturday", "Sunday"}


def test_a_fall_overnight_raises_todays_forecast(fit, prices):
    last = prices["close"].iloc[999]
    calm, usual, fall = (fit.forecast(open=x)["open_to_close"].iloc[0] for x in (last, None, 0.95 * last))
    assert calm < usual < fall
    losses = fit.risk(0.05, open=0.95 * last)["value_at_risk"]
    assert losses.iloc[1] - losses.iloc[0] == pytest.approx(-np.log(0.95), rel=1e-3)
    with pytest.raises(est.InputError, match="positive price"):
        fit.forecast(open=-1)


def test_a_saved_fit_updates_as_an_unbroken_run(fit, later, prices, tmp_path):
    fit.save(tmp_path / "fit")
    onward = est.load(tmp_path / "fit").update(prices[1000:])
    pd.testing.assert_frame_equal(onward.to_frame(), later.to_frame(), check_freq=False)
    pd.testing.assert_frame_equal(onward.forecast(3), later.forecast(3))


def test_its_own_simulation_gives_back_its_parameters(fit):
    volume = fit.model.bars.inputs["volume"]
    fits = [fit.model.with_bars(fit.simulate(seed)[PRICES].assign(volume=volume)).fit() for seed in range(5)]
    errors = pd.DataFrame([(again.params - fit.params) / again.standard_errors for again in fits])
    assert (errors.abs() < 1.96).mean(axis=None) > 0.9


@pytest.mark.parametrize(
    "options",
    [
        {"slow_factor": True},
        {"jumps": True, "factors": 1},
        {"gaps": True, "observe": "close"},
        {"returns": "adaptive", "leverage": False, "drift": True},
    ],
    ids=str,
)
def test_each_part_works_alone(prices, options):
    fit = est.StochasticVolatility(prices, **options).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(fit.model.loglik(fit.params))
    assert np.isfinite(fit.to_frame()[1:]).all(axis=None)
    assert np.isfinite(fit.risk(horizon=2, open=100)).all(axis=None)
    assert fit.residuals.std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("count", [30, 60])
def test_few_bars_are_carried_by_the_penalties(prices, count):
    fit = est.auto_model(prices[:count]).fit()
    assert fit.converged
    assert fit.apply(prices).residuals.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("count", "options", "method", "message"),
    [
        (20, {}, "mle", "too few bars"),
        (100, {}, "mcmc", "need the Gaussian filter"),
        (100, {"timing": "same-day"}, "mle", "next-day"),
        (100, {"second_factor": "ar1"}, "mle", "second_factor='white'"),
        (100, {"returns": "t"}, "mle", "returns must be"),
    ],
)
def test_what_it_cannot_fit_is_refused(prices, count, options, method, message):
    with pytest.raises(est.InputError, match=message):
        est.auto_model(prices[:count], **options).fit(method)


def test_its_params_simulate_without_the_columns_that_it_made(fit):
    plain = fit.params.drop(["season", "beta_lagged_volume"])
    pd.testing.assert_frame_equal(*(est.simulate_bars(params, 50, seed=0) for params in (fit.params, plain)))


def test_a_start_may_lie_on_a_limit(fit):
    again = fit.model.fit(start={"omega": 0.0, "delta": 0.0})
    assert (abs(again.params - fit.params) < 0.5 * fit.standard_errors).all()


def test_minutes_do_not_take_the_drift_of_days(prices):
    """A day's drift in each minute would put the 1% loss of a day 0.57 sds nearer than its 1% gain."""
    minutes = prices[:300].set_axis(pd.date_range("2024-01-01", periods=300, freq="min"))
    drifts = est.auto_model(minutes).fit().return_params.loc["drift"]
    assert (abs(drifts) * np.sqrt(1440) < 0.03).all()


def test_a_horizon_beyond_the_calendar_is_refused(fit):
    with pytest.raises(est.InputError, match="dates end"):
        fit.forecast(100_000)


@pytest.mark.parametrize("make", [est.StochasticVolatility, est.auto_model])
def test_a_fit_to_whole_bars_forecasts_from_closes_alone(make):
    bars = est.example_bars("sp500")[:600]
    fit = make(bars).fit()
    applied = fit.apply(bars.to_frame()[["close"]])
    assert "delta" in fit.params
    assert str(applied.summary())
    np.testing.assert_allclose(
        applied.forecast(2)["open_to_close"], fit.forecast(2)["open_to_close"], rtol=0.5
    )
