import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators import InputError, StochasticVolatility, VolatilityFit, example_bars, read_bars
from estimators.components.dynamics import Autoregression
from estimators.simulation.bars import simulate_bars

TRUTH = {"alpha": -4.6, "phi": 0.95, "tau": 0.12}


@pytest.fixture(scope="module")
def sp500():
    return example_bars("sp500")


def assert_recovers(fit, truth):
    assert fit.converged
    misses = (fit.params - pd.Series(truth)) / fit.standard_errors
    assert (misses[list(truth)].abs() < 3.5).all(), misses


# statsmodels 0.15 on arch's S&P 500 bars: the log-likelihood, phi, and the innovation variance.
@pytest.mark.parametrize(
    ("model", "variance", "loglik", "phi", "shock"),
    [
        ({"factors": 1}, None, -3005.551989, 0.945252, 0.0309315),
        ({"factors": 1}, "free", -2801.973800, 0.981996, 0.0092287),
        ({}, None, -2801.973800, 0.981996, 0.0092287),
        ({"second_factor": "ar1"}, 0.0841, -2801.312277, 0.980540, 0.0100567),
        ({"second_factor": "ar1"}, "free", -2788.856224, 0.995043, 0.0019611),
    ],
)
def test_it_reaches_the_best_optimum_of_statsmodels(sp500, model, variance, loglik, phi, shock):
    fit = StochasticVolatility(sp500, **model).fit("qmle", measurement_variance=variance)
    assert fit.converged and isinstance(fit, VolatilityFit)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    assert [fit.params["phi"], fit.params["tau"] ** 2] == pytest.approx([phi, shock], rel=1e-3)


def test_a_second_maximum_is_reported_and_a_start_can_reach_it(sp500):
    model = StochasticVolatility(sp500, second_factor="ar1")
    assert "another maximum, 8.1" in " ".join(model.fit("qmle", measurement_variance="free").remarks)
    local = model.fit("qmle", measurement_variance="free", start={"phi2": -0.7, "tau2": 0.05})
    assert local.loglik == pytest.approx(-2796.9996, abs=1e-3)


def test_it_says_what_it_cannot_use(sp500):
    fit = StochasticVolatility(sp500).fit("qmle")
    assert list(fit.params.index) == ["alpha", "phi", "tau", "omega"]
    assert "leverage" in fit.remarks[0] and "censoring" in fit.remarks[1]
    assert fit.forecast(2)["open_to_close"].between(0.005, 0.03).all()


@pytest.mark.parametrize("observe", ["close", "range", "range-close", "ochl"])
def test_it_recovers_the_truth_with_holes_unequal_lengths_and_a_drift(observe):
    truth, lengths = TRUTH | {"mu": 0.001}, np.random.default_rng(0).choice([0.5, 1, 3], 6000)
    frame = simulate_bars(truth, 6000, lengths=lengths, seed=1)
    frame.loc[::5, ["high", "low"]] = np.nan
    frame.iloc[300:330, :4] = np.nan
    fit = StochasticVolatility(read_bars(frame, lengths="length"), observe, factors=1, drift=True).fit("qmle")
    assert_recovers(fit, truth)
    path, sigma = fit.volatility, frame["sigma"].reindex(fit.volatility.index)
    assert sigma.between(path["smoothed_lower"], path["smoothed_upper"]).mean() == pytest.approx(
        0.9, abs=0.05
    )
    assert stats.kstest(fit.predictive_cdf.dropna(), "uniform").pvalue > 0.001


def test_the_number_of_trades_corrects_the_level():
    frame = simulate_bars(TRUTH, 6000, trades=50, seed=2)
    level = np.log(frame["sigma"]).mean()
    assert StochasticVolatility(frame).fit("qmle").params["alpha"] < level - 0.1
    assert StochasticVolatility(frame, trades=50).fit("qmle").params["alpha"] == pytest.approx(
        level, abs=0.015
    )


def test_robust_errors_match_the_scatter_when_the_proxy_is_not_normal():
    truth = TRUTH | {"phi": 0.9, "tau": 0.3}
    models = (StochasticVolatility(simulate_bars(truth, 3000, seed=s), "close", 1) for s in range(60))
    fits = [model.fit("qmle", measurement_variance="free") for model in models]
    rows = [[*fit.params, fit.diagnostics["measurement_variance"]] for fit in fits]
    errors = [[*fit.standard_errors, fit.diagnostics["measurement_variance_error"]] for fit in fits]
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(rows, axis=0), rtol=0.25)


def test_zero_returns_are_used_and_counted():
    frame = simulate_bars(TRUTH, 6000, tick=0.25, restart=True, seed=3)
    fit = StochasticVolatility(frame, "close", factors=1).fit("qmle")
    assert f"half a price step: {(frame['open'] == frame['close']).sum():,}" in fit.remarks[-1]
    assert fit.params["alpha"] == pytest.approx(frame["h"].mean(), abs=0.06)


@pytest.mark.parametrize("fixed", [{"phi": 0.9}, {"alpha": -5, "rho": -0.5}, TRUTH | {"omega": 0.2}])
def test_parameters_can_be_held(sp500, fixed):
    fit = StochasticVolatility(sp500, fixed=fixed).fit("qmle")
    assert fit.converged and fit.params[list(fixed)].to_dict() == fixed
    assert fit.standard_errors[list(fixed)].isna().all()


def test_apply_uses_the_same_filter_and_only_earlier_bars(sp500):
    fit = StochasticVolatility(sp500, second_factor="ar1").fit("qmle", measurement_variance="free")
    assert fit.apply(sp500).loglik == fit.loglik
    early = fit.apply(sp500[:500])
    pd.testing.assert_series_equal(early.predictive_logpdf, fit.predictive_logpdf[:500])
    state = early.next_state
    mean = np.exp(state["h"] + state["g"]) @ state["weight"]
    assert mean == pytest.approx(fit.volatility["predicted"].iloc[500], rel=1e-9)


def test_the_diagnostics_expose_a_missing_factor():
    frame = simulate_bars(TRUTH | {"phi": 0.98, "omega": 0.3}, 6000, seed=4)
    one, two = (StochasticVolatility(frame, factors=k).fit("qmle").proxy_diagnostics() for k in (1, 2))
    assert one.loc["innovation", "lag 1"] < -0.06
    assert two.loc["innovation"].filter(like="lag").abs().max() < 0.04
    assert two.loc["innovation", ["sd", "kurtosis"]].tolist() == pytest.approx([1, 3], rel=0.07)


def test_bad_input_is_named(sp500):
    class Own(Autoregression):
        pass

    with pytest.raises(InputError, match="built-in components"):
        StochasticVolatility(sp500, dynamics=Own()).fit("qmle")
    for variance, message in (("free", "omega already"), ("fixed", "a number, 'free'"), (-1, "must lie in")):
        with pytest.raises(InputError, match=message):
            StochasticVolatility(sp500).fit("qmle", measurement_variance=variance)
