from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import estimators as est

SIGMAS, RHO = np.array([0.01, 0.02]), 0.7
MOVING = {
    **{"alpha1": -4.6, "phi1": 0.95, "tau1": 0.12, "leverage1": -0.5, "omega1": 0.15, "delta1": 0.03},
    **{"alpha2": -4.2, "phi2": 0.95, "tau2": 0.12, "leverage2": -0.5, "omega2": 0.15, "delta2": 0.03},
    **{"alpha_rho": 1.8, "phi_rho": 0.97, "tau_rho": 0.15, "omega_rho": 0.2, "epps": 0.0},
    **{"shock_12": 0.6, "shock_link": 0.0, "noise_12": 0.6, "noise_link": 0.0},
}
PRICES = ["open", "high", "low", "close"]


def with_gaps(frames, rho, seed=0):
    """Gaps as large as the days, with their own correlation."""
    count = len(frames[0])
    gaps = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], count)
    levels = np.exp(np.cumsum(gaps * np.column_stack([frame["sigma"] for frame in frames]), axis=0))
    index = pd.date_range("2010-01-01", periods=count)
    return [
        frame[PRICES].mul(level, axis=0).set_axis(index)
        for frame, level in zip(frames, levels.T, strict=True)
    ]


def position_sd(weights, rho):
    scaled = SIGMAS * weights
    return np.sqrt(scaled @ scaled + 2 * rho * scaled.prod())


@pytest.fixture(scope="module")
def steady():
    return est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": RHO}, 2000, seed=0)


@pytest.fixture(scope="module")
def truth():
    return est.simulate_pair(MOVING, 1500, seed=1)


@pytest.fixture(scope="module")
def fit(truth):
    return est.BivariateVolatility(*with_gaps(truth, 0.5), fixed=MOVING).fit("mle")


@pytest.mark.parametrize("gap_rho", [0.9, -0.9])
@pytest.mark.parametrize("weights", [(0.6, -0.4), (-1, -1)])
def test_a_constant_covariance_gives_the_normal_closed_form(steady, weights, gap_rho):
    fit = est.ConstantCovariance(*with_gaps(steady, gap_rho), observe="close").fit()
    day = position_sd(weights, RHO)
    sds, quantile = np.array([day, np.hypot(day, position_sd(weights, gap_rho))]), stats.norm.isf(0.05)
    for horizon in (1, 9):
        expected = np.outer(sds * np.sqrt(horizon), [quantile, stats.norm.pdf(quantile) / 0.05])
        np.testing.assert_allclose(fit.risk(0.05, weights=weights, horizon=horizon), expected, rtol=0.2)


def test_a_constant_hedge_is_the_regression_with_its_confidence_interval(steady):
    hedge = est.ConstantCovariance(*steady, observe="close").fit().hedge_ratio
    x, y = (np.log(frame.close / frame.open) for frame in steady[::-1])
    line = stats.linregress(x, y)
    np.testing.assert_allclose(
        hedge.iloc[-1], line.slope + 1.645 * line.stderr * np.array([0, -1, 1] * 3 + [0]), rtol=0.005
    )


def test_the_table_is_that_of_one_asset_and_scales_with_the_weights(fit):
    risk = fit.risk([0.01, 0.05], weights=(1, 0), horizon=5)
    held = {name[:-1].replace("leverage", "rho"): x for name, x in MOVING.items() if name[-1] == "1"}
    alone = est.StochasticVolatility(fit.model.data[0], fixed=held).fit().risk([0.01, 0.05], horizon=5)
    pd.testing.assert_frame_equal(risk, alone, rtol=0.15)
    pd.testing.assert_frame_equal(fit.risk([0.01, 0.05], weights=(3, 0), horizon=5), 3 * risk, rtol=1e-4)
    pd.testing.assert_frame_equal(fit.risk(seed=1), fit.risk(seed=2))


def test_leverage_makes_a_long_position_the_riskier_over_many_bars(fit):
    long, short = (
        fit.risk(0.01, weights=w, horizon=20) / fit.risk(0.01, weights=w) for w in ((1, 1), (-1, -1))
    )
    assert (long > 1.1 * short).all(axis=None)


def test_the_hedge_covers_the_truth_and_beats_any_constant_one(fit, truth):
    hedge, own = fit.hedge_ratio, (truth[0].rho * truth[0].sigma / truth[1].sigma).set_axis(fit.model.index)
    for kind in ("predicted", "filtered", "smoothed"):
        assert 0.86 < own.between(hedge[f"{kind}_lower"], hedge[f"{kind}_upper"]).mean() < 0.94
    errors = hedge.sub(own, axis=0).std()
    assert errors["smoothed"] < errors["filtered"] < errors["predicted"]
    first, second = (bars.moves.close for bars in fit.model.data)
    assert np.var(first - hedge["predicted"] * second) < 0.97 * np.var(first) * (
        1 - np.corrcoef(first, second)[0, 1] ** 2
    )


def test_the_residuals_are_normal_unless_the_correlation_is_wrong(fit):
    assert fit.diagnose()["p_value"].min() > 0.002
    assert abs(fit.residuals["hedged"].corr(fit.residuals["asset2"])) < 0.06
    wrong = est.ConstantCovariance(*fit.model.data, observe="close", fixed={"rho": 0.0}).fit().residuals
    assert wrong["hedged"].corr(wrong["asset2"]) > 0.5


def test_a_date_that_one_asset_lacks_is_spanned_by_the_next_return(fit):
    first, second = (bars.to_frame()[:60] for bars in fit.model.data)
    holed = fit.apply(first, second.drop(second.index[30]))
    closes = np.log(pd.concat([first.close, second.close], axis=1)).drop(second.index[30])
    np.testing.assert_allclose(
        holed._position((0.6, -0.4), 60).returns[1], closes.diff() @ [0.6, -0.4], atol=1e-12
    )
    assert holed.residuals.iloc[30].isna().tolist() == [False, True, True]
    assert np.isfinite(holed.risk()).all(axis=None) and np.isfinite(holed.hedge_ratio).all(axis=None)


@pytest.mark.parametrize("order", [1, -1])
def test_the_risk_on_a_friday_spans_the_weekend_if_one_asset_rests(steady, order):
    always, resting = (
        frame[PRICES][:1002].set_axis(pd.date_range("2010-01-01", periods=1002)) for frame in steady
    )
    pair, friday = [always, resting[resting.index.day_of_week < 5]][::order], "2012-09-21"
    fit = est.ConstantCovariance(*(frame[:friday] for frame in pair), observe="close").fit()
    losses = fit.risk(0.05, weights=(1, 0.01)[::order])["value_at_risk"]
    assert losses.iloc[1] / losses.iloc[0] == pytest.approx(np.sqrt(3), rel=0.15)
    # The asset that never rests has its own calendar when it is held alone.
    alone = fit.risk(0.05, weights=(1, 0)[::order])["value_at_risk"]
    assert alone.iloc[1] == pytest.approx(alone.iloc[0], rel=0.01)


def test_a_close_to_close_value_at_risk_reads_no_bar_inside_its_span(fit):
    first, second = (bars.to_frame()[:80] for bars in fit.model.data)
    second, wild = second.drop(second.index[70]), first.copy()
    wild.loc[wild.index[70], ["high", "low"]] *= [1.04, 0.96]
    calm, stormy = (
        est.backtest(fit.model.with_bars(bars, second), start=60).predictions.iloc[11]
        for bars in (first, wild)
    )
    assert stormy["open_to_close_value_at_risk_0.01"] > 1.1 * calm["open_to_close_value_at_risk_0.01"]
    assert stormy["close_to_close_value_at_risk_0.01"] == pytest.approx(
        calm["close_to_close_value_at_risk_0.01"]
    )


def test_the_risk_does_not_depend_on_how_the_bars_are_stamped(steady):
    def risk(first, second):
        return est.ConstantCovariance(first, second, observe="close").fit().risk(horizon=2)

    frames = with_gaps([frame[:301] for frame in steady], 0.5, seed=5)
    first, second = (frame.set_axis(pd.bdate_range("2010-01-04", periods=301)) for frame in frames)
    pd.testing.assert_frame_equal(risk(first.shift(freq="23h"), second), risk(first, second))
    tokyo = first.shift(freq="15h").tz_localize("Asia/Tokyo")
    new_york = second.shift(freq="16h").tz_localize("America/New_York")
    pd.testing.assert_frame_equal(risk(tokyo, new_york), risk(first, second))
    hours = pd.date_range("2010-01-04", periods=602, freq="h", tz="UTC")
    first, second = (frame.set_axis(hours[hours.hour < 12][:301]) for frame in frames)
    pd.testing.assert_frame_equal(risk(first[:-1], second.tz_convert("Asia/Tokyo")), risk(first[:-1], second))


def test_weights_that_are_labelled_with_the_names_are_matched_by_name(fit):
    weights = pd.Series([-0.4, 0.6], fit.model.names[::-1])
    pd.testing.assert_frame_equal(fit.risk(weights=weights), fit.risk(weights=(0.6, -0.4)))
    model = est.ConstantCovariance(*(bars[:60] for bars in fit.model.data), observe="close")
    by_name, in_order = (est.backtest(model, weights=w).predictions for w in (weights, (0.6, -0.4)))
    pd.testing.assert_frame_equal(by_name, in_order)


def test_a_backtest_starts_in_the_middle_of_what_the_series_share(steady):
    first, second = with_gaps([frame[:400] for frame in steady], 0.5)
    result = est.backtest(est.ConstantCovariance(first, second[300:], observe="close"))
    assert result.predictions.index.equals(first.index[350:])


def test_a_bad_seed_is_refused(fit):
    for call in (fit.risk, fit.forecast):
        with pytest.raises(est.InputError, match="seed must be"):
            call(seed=-1)


@pytest.mark.parametrize("name", ["covariance", "pair-liu-west", "pair-mcmc"])
def test_the_fits_of_the_first_release_have_risk_and_a_hedge(name):
    fit = est.load(Path(__file__).parents[1] / "storage" / "version-1" / f"{name}.ochl")
    loss = fit.risk(0.05, weights=(1, -0.3), horizon=2).loc[("open_to_close", 0.05), "value_at_risk"]
    assert loss == pytest.approx(1.645 * np.sqrt(2) * position_sd((1, -0.3), 0.6), rel=0.35)
    assert fit.hedge_ratio["predicted"].iloc[-1] == pytest.approx(0.3, abs=0.12)
    assert fit.hedge_ratio["smoothed"].median() == pytest.approx(0.3, abs=0.12)


def test_a_backtest_covers_and_agrees_with_the_risk_of_the_day_before(fit):
    first, second = fit.model.data
    model = fit.model.with_bars(first, second[np.arange(1500) != 900])
    result = est.backtest(model, start=500, every=600, weights=(1, -0.5))
    assert len(result.predictions) == 1000 and result.predictions["close_to_close"].isna().sum() == 1
    assert result.coverage["p_rate"].min() > 0.02 and (result.coverage["bars"] == 999).all()
    before, row = fit.apply(first[:500], second[:500]), result.predictions.iloc[0]
    risk = before.risk(weights=(1, -0.5))["value_at_risk"]
    np.testing.assert_allclose(row.filter(like="value_at_risk"), risk, rtol=0.01)
    assert row["hedge_ratio"] == pytest.approx(fit.hedge_ratio["predicted"].iloc[500])
    assert row["predictive_logpdf"] == pytest.approx(fit.predictive_logpdf.iloc[500])


def test_a_constant_covariance_is_forecast_and_backtested(steady):
    model = est.ConstantCovariance(*(frame[:400] for frame in steady))
    fit = model.fit()
    ahead = fit.forecast(3).iloc[-1]
    np.testing.assert_allclose(ahead[["sigma1", "sigma2", "correlation"]], fit.params[:3], rtol=0.003)
    width = ahead["correlation_upper"] - ahead["correlation_lower"]
    assert width == pytest.approx(2 * 1.645 * fit.standard_errors["rho"], rel=0.03)
    result, early = est.backtest(model, every=200), model.with_bars(*(x[:200] for x in steady)).fit()
    assert result.log_score == pytest.approx(early.apply(*model.data).predictive_logpdf[200:].mean())
    assert result.coverage["p_rate"].min() > 0.01


def test_a_fit_that_is_applied_to_closes_alone_is_forecast(fit):
    frames = [bars.to_frame()[:80] for bars in fit.model.data]
    closes = est.BivariateVolatility(*frames).fit("mle").apply(*(frame[["close"]] for frame in frames))
    assert np.isfinite(closes.forecast(2)).all(axis=None) and np.isfinite(closes.hedge_ratio).all(axis=None)


def test_a_horizon_past_the_calendar_is_refused(fit):
    with pytest.raises(est.InputError, match="dates end soon after"):
        fit.risk(horizon=99_000)


def test_the_pictures_show_the_tables(fit):
    np.testing.assert_array_equal(fit.plot_hedge().lines[0].get_ydata(), fit.hedge_ratio["predicted"])
    np.testing.assert_array_equal(fit.plot_residuals()[6].lines[0].get_ydata(), fit.residuals["hedged"])
    pyplot.close("all")


@pytest.mark.parametrize(
    "weights", [(0, 0), (1,), (1, 2, 3), (1, np.nan), "ab", 0.5, None, ("1", "2"), {1: 1, 2: 2}]
)
def test_bad_weights_are_refused(fit, weights):
    with pytest.raises(est.InputError, match="weights must be two finite numbers"):
        fit.risk(weights=weights)


def test_too_few_bars_are_refused(fit):
    with pytest.raises(est.InputError, match="too few bars"):
        fit.apply(*(bars[:2] for bars in fit.model.data)).risk()
