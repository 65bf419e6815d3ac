import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est

TRUTH = {"alpha": -4.5, "phi": 0.9, "tau": 0.15, "omega": 0.2}
PRICES = ["open", "high", "low", "close"]


def fixed_fit(prices, params=TRUTH):
    return est.StochasticVolatility(prices, leverage=False, discrete=False, fixed=params).fit()


@pytest.fixture(scope="module")
def gapped():
    """Daily bars whose gaps have 0.6 times the persistent volatility."""
    bars = est.simulate_bars(TRUTH, 1000, seed=1)
    gaps = 0.6 * np.exp(bars["h"]) * np.random.default_rng(2).normal(size=len(bars))
    return (
        bars[PRICES].mul(np.exp(gaps.cumsum()), axis=0).set_index(pd.bdate_range("2015-01-01", periods=1000))
    )


def test_the_forecast_meets_the_lognormal_closed_form(gapped):
    fit = fixed_fit(gapped)
    ahead, state = fit.forecast(60), fit.next_state
    for steps in (0, 4, 59):
        variance = 0.15**2 * (1 - 0.81**steps) / (1 - 0.81) + 0.2**2
        mean = -4.5 + 0.9**steps * (state["h"] + 4.5)
        expected = np.sqrt(state["weight"] @ np.exp(2 * mean + 2 * variance))
        assert ahead["open_to_close"].iloc[steps] == pytest.approx(expected, rel=0.01)
    ends = np.exp(-4.5 + np.sqrt(variance) * stats.norm.ppf([0.05, 0.95]))
    np.testing.assert_allclose(
        ahead.loc[60, ["open_to_close_lower", "open_to_close_upper"]], ends, rtol=0.015
    )
    pd.testing.assert_frame_equal(fit.forecast(3), ahead[:3])


def test_annualised_columns_say_so(gapped):
    fit = fixed_fit(gapped)
    ratio = fit.forecast(annualise=True)["open_to_close_annualised"] / fit.forecast()["open_to_close"]
    assert ratio[1] ** 2 == pytest.approx(261, rel=0.005)
    with pytest.raises(est.InputError, match="no dates"):
        fixed_fit(gapped.reset_index(drop=True)).forecast(annualise=True)


def gap_share(prices):
    ahead = fixed_fit(prices).forecast(100).iloc[-1]
    return ahead["close_to_close"] / ahead["open_to_close"]


def test_the_gap_adds_its_variance(gapped):
    assert gap_share(gapped) == pytest.approx(np.sqrt(1 + 0.36 * np.exp(-2 * 0.2**2)), rel=0.03)
    assert gap_share(est.simulate_bars(TRUTH, 200, seed=1)) == 1


@pytest.mark.parametrize("factor", [0.5, 0.77, 10])
def test_a_split_does_not_wreck_the_gap(gapped, factor):
    split = gapped.copy()
    split.iloc[-20:] *= factor
    assert gap_share(split) == pytest.approx(gap_share(gapped), rel=0.03)


def test_a_bad_open_does_not_wreck_the_gap(gapped):
    bad = gapped.copy()
    bad.loc[bad.index[-30], ["open", "low"]] = 0.7 * bad["open"].iloc[-30]
    assert gap_share(bad) == pytest.approx(gap_share(gapped), rel=0.03)


def test_risk_at_a_constant_volatility_is_the_normal_one():
    params = {"alpha": np.log(0.01), "phi": 0.0, "tau": 1e-3, "omega": 0.0}
    fit = fixed_fit(est.simulate_bars({"sigma": 0.01}, 100, seed=3), params)
    z = stats.norm.ppf(0.99)
    for horizon, within in ((1, 0.002), (9, 0.03), (100, 0.03)):
        expected = 0.01 * np.sqrt(horizon) * np.array([z, stats.norm.pdf(z) / 0.01])
        np.testing.assert_allclose(fit.risk(0.01, horizon=horizon), [expected] * 2, rtol=within)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda fit: fit.forecast(0), "horizon"),
        (lambda fit: fit.forecast(2.5), "horizon"),
        (lambda fit: fit.forecast(coverage=90), "coverage"),
        (lambda fit: fit.risk(0.99), "tail probability"),
        (lambda fit: fit.risk("1%"), "tail probability"),
        (lambda fit: fit.forecast(coverage="90%"), "coverage"),
        (lambda fit: fit.forecast(seed="a"), "seed"),
        (lambda fit: fit.diagnose(2.5), "lags"),
        (lambda fit: est.backtest(fit.model.bars), "needs a StochasticVolatility"),
        (lambda fit: est.backtest(fit.model, every=2.5), "every"),
    ],
)
def test_bad_options(gapped, attempt, message):
    with pytest.raises(est.InputError, match=message):
        attempt(fixed_fit(gapped[:50]))


def test_a_backtest_of_the_true_model_covers_and_never_looks_ahead(gapped):
    def run(prices):
        model = est.StochasticVolatility(prices, leverage=False, discrete=False)
        return est.backtest(model, start="2016-01-01", every=400, levels=[0.05, 0.25])

    result = run(gapped)
    assert result.predictions.index[0] == pd.Timestamp("2016-01-01")
    assert (result.coverage["p_rate"] > 0.01).all()
    assert (result.diagnose()["p_value"] > 0.001).all()
    exceeded = -result.predictions["open_to_close"] > result.predictions["open_to_close_value_at_risk_0.05"]
    assert (exceeded == (result.predictions["predictive_cdf"] < 0.05)).mean() > 0.995
    shorter = run(gapped[:500]).predictions
    np.testing.assert_allclose(shorter, result.predictions[: len(shorter)], rtol=1e-9)


def test_a_constant_fit_forecasts_and_draws_its_sigma(gapped):
    fit = est.ConstantVolatility(gapped).fit()
    ahead = fit.forecast(3)
    np.testing.assert_allclose(ahead.iloc[-1, :3], fit.volatility.iloc[0, :3])
    assert (ahead["close_to_close"] > 1.1 * ahead["open_to_close"]).all()
    assert fit.plot().lines[-1].get_ydata()[0] == pytest.approx(100 * fit.forecast(annualise=True).iloc[0, 0])


def test_leverage_on_noisy_bars_does_not_blow_up_the_forecast(gapped):
    params = TRUTH | {"phi": 0.97, "rho": -0.7, "omega": 0.9}
    fit = est.StochasticVolatility(gapped[:50], discrete=False, fixed=params).fit()
    far = [fit.forecast(60, seed=seed)["open_to_close"].iloc[-1] for seed in range(3)]
    assert max(far) < 1.5 * min(far)


def test_a_number_annualises_by_that_many_bars(gapped):
    fit = fixed_fit(gapped[:100].reset_index(drop=True))
    np.testing.assert_allclose(fit.forecast(2, annualise=144), 12 * fit.forecast(2))


def test_thin_trading_does_not_inflate_the_risk():
    params = {"alpha": -4.6, "phi": 0.9, "tau": 0.1}
    prices = est.simulate_bars(params, 5000, trades=10, spread=1.5, restart=True, seed=1)[PRICES]
    model = est.StochasticVolatility(prices[:800], factors=1, leverage=False)
    fit, returns = model.fit(), np.log(prices["close"] / prices["open"])
    assert fit.volatility["predicted"].mean() > 1.2 * returns.std()
    ahead = fit.forecast(60)
    assert ahead["open_to_close"].iloc[-1] == pytest.approx(returns.std(), rel=0.1)
    assert "thin trading" in ahead.attrs["notes"][0]
    assert fit.risk().attrs["notes"] == ahead.attrs["notes"]
    coverage = est.backtest(model.with_bars(prices), start=800, every=5000, levels=0.05).coverage
    assert coverage["rate"].iloc[0] == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.99])
def test_the_next_bars_interval_does_not_snap_to_the_grid(coverage):
    """Without persistence the next ln(sigma) is N(alpha, tau^2), whatever the bars were."""
    params = {"alpha": -4.5, "phi": 0.0, "tau": 0.3}
    bars = est.simulate_bars(params, 50, seed=0)[PRICES]
    fit = est.StochasticVolatility(bars, factors=1, leverage=False, discrete=False, fixed=params).fit()
    ends = fit.forecast(1, coverage=coverage)[["open_to_close_lower", "open_to_close_upper"]]
    np.testing.assert_allclose(ends.iloc[0], np.exp(stats.norm(-4.5, 0.3).interval(coverage)), rtol=0.005)
