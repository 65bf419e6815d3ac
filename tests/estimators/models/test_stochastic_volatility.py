from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import estimators as est

TRUTH = {"alpha": -4.5, "phi": 0.96, "tau": 0.12, "rho": -0.5, "omega": 0.2, "delta": 0.08}
PRICES = ["open", "high", "low", "close"]


@pytest.fixture(scope="module")
def simulated():
    return est.simulate_bars(TRUTH, 2000, seed=5)


@pytest.fixture(scope="module")
def fit(simulated):
    return est.StochasticVolatility(simulated).fit()


def test_the_truth_lies_within_three_standard_errors(fit):
    assert fit.converged
    assert list(fit.params.index) == list(TRUTH)
    assert (np.abs(fit.params - pd.Series(TRUTH)) < 3 * fit.standard_errors).all()
    assert fit.loglik == pytest.approx(fit.model.loglik(fit.params), abs=1e-4)


def test_a_standard_error_is_the_curvature_of_the_profile(fit, simulated):
    shifted = fit.params["rho"] + fit.standard_errors["rho"]
    profile = est.StochasticVolatility(simulated, fixed={"rho": shifted}).fit()
    assert fit.loglik - profile.loglik == pytest.approx(0.5, abs=0.05)
    assert profile.params["rho"] == shifted
    assert np.isnan(profile.standard_errors["rho"])


@pytest.mark.parametrize("kind", ["smoothed", "filtered", "predicted"])
def test_intervals_cover_the_true_volatility(fit, simulated, kind):
    inside = simulated["sigma"].between(fit.volatility[f"{kind}_lower"], fit.volatility[f"{kind}_upper"])
    assert inside.mean() == pytest.approx(0.9, abs=0.025)


def test_predictions_use_earlier_bars_only(fit, simulated):
    early = fit.apply(simulated[:700])
    np.testing.assert_allclose(early.predictive_logpdf, fit.predictive_logpdf[:700], atol=1e-8)
    np.testing.assert_allclose(early.volatility["filtered"], fit.volatility["filtered"][:700], rtol=1e-8)
    pd.testing.assert_series_equal(early.params, fit.params)


@pytest.mark.parametrize("power", [1e-3, 30])
def test_the_size_of_the_moves_only_shifts_alpha(simulated, power):
    bars = simulated[PRICES][:400].div(simulated["open"][:400], axis=0)
    plain, scaled = (est.StochasticVolatility(frame).fit() for frame in (bars, bars**power))
    difference = scaled.params - plain.params - np.log(power) * (plain.params.index == "alpha")
    assert (difference.abs() < 0.05 * plain.standard_errors).all()


def test_parts_that_the_data_lack_go_to_zero():
    bars = est.simulate_bars({"alpha": -4.0, "phi": 0.9, "tau": 0.2}, 800, seed=6)
    fit = est.StochasticVolatility(bars).fit()
    assert fit.converged
    assert fit.params["delta"] < 1e-3
    assert fit.params["omega"] < 0.12
    assert fit.loglik >= est.StochasticVolatility(bars, factors=1, discrete=False).fit().loglik - 0.01


def test_a_constant_volatility_gives_a_flat_path():
    fit = est.StochasticVolatility(est.simulate_bars({"sigma": 0.02}, 500, seed=7)).fit()
    assert fit.volatility["smoothed"].between(0.015, 0.026).all()
    assert fit.volatility["smoothed"].median() == pytest.approx(0.02, rel=0.04)


def test_an_early_stop_says_so(simulated):
    with pytest.warns(est.ConvergenceWarning, match="still rising"):
        fit = est.StochasticVolatility(simulated[:500]).fit(max_iterations=1, start={"phi": 0.1, "tau": 1.0})
    assert not fit.converged
    assert "NO: the search stopped" in fit.summary()


def test_a_run_of_flat_bars_does_not_drag_the_path_down(fit, simulated):
    bars = simulated[PRICES][:300].copy()
    bars.iloc[100:110] = bars["close"].iloc[99]
    halted = fit.apply(bars)
    assert halted.volatility["smoothed"][100:110].min() > 0.5 * halted.volatility["smoothed"][90:120].median()
    assert "flat bars" in halted.summary()


def test_impossible_ties_are_set_aside_by_the_continuous_model(simulated):
    bars = simulated[PRICES][:100].copy()
    bars.loc[10, ["close", "high"]] = bars.loc[10, "open"]
    bars.loc[10, "low"] = 0.99 * bars.loc[10, "open"]
    model = est.StochasticVolatility(bars, factors=1, discrete=False)
    assert np.isfinite(model.loglik({"alpha": -4.5, "phi": 0.9, "tau": 0.2, "rho": 0}))
    assert any("no continuous path" in note for note in model.notes)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda bars: est.StochasticVolatility(bars[:8]).fit(), "too few bars: 8"),
        (lambda bars: est.StochasticVolatility(bars * 0 + 5), "constant"),
        (lambda bars: est.StochasticVolatility(bars, "ohlc"), "'range-close', 'ochl', not 'ohlc'"),
        (lambda bars: est.StochasticVolatility(bars, factors=3), "factors must be one of 1, 2"),
        (
            lambda bars: est.StochasticVolatility(bars, fixed={"kappa": 1}),
            "no parameter 'kappa'; it has alpha",
        ),
        (lambda bars: est.StochasticVolatility(bars).fit("em"), "'mle', 'qmle'"),
        (lambda bars: est.StochasticVolatility(bars).fit(particles=9), "no option 'particles'"),
        (lambda bars: est.StochasticVolatility(bars).loglik({"alpha": -4}), "no value was given for phi"),
        (
            lambda bars: est.StochasticVolatility(bars).loglik(TRUTH | {"phi": 1}),
            r"phi must lie in \(-1, 1\)",
        ),
        (lambda bars: est.StochasticVolatility(bars).loglik(TRUTH | {"delta": 0}), "impossible"),
        (lambda bars: est.StochasticVolatility(bars, discrete=False, trades=50), "trades sets delta"),
        (lambda bars: est.StochasticVolatility(bars, trades="many"), "trades must be"),
        (lambda bars: est.StochasticVolatility(bars, leverage="no"), "leverage must be one of True"),
        (lambda bars: est.StochasticVolatility(bars, dynamics="var"), "Dynamics subclass"),
        (lambda bars: est.StochasticVolatility(bars).loglik([-4, 0.9]), "params must map names"),
        (lambda bars: est.StochasticVolatility(bars).fit(seed=-1), "seed must be"),
        (lambda bars: est.StochasticVolatility(bars).fit(max_iterations=2.5), "max_iterations must be"),
    ],
)
def test_bad_input_names_its_cause(simulated, attempt, message):
    with pytest.raises(est.InputError, match=message):
        attempt(simulated[PRICES][:100])


def test_a_coarse_tick_is_not_read_as_a_shortfall():
    bars = est.simulate_bars(
        {"alpha": -4.6, "phi": 0.95, "tau": 0.1}, 1500, trades=200, tick=0.2, restart=True, seed=1
    )
    fit = est.StochasticVolatility(bars, factors=1, leverage=False).fit()
    assert np.log(fit.volatility["smoothed"] / bars["sigma"]).mean() == pytest.approx(0, abs=0.03)


def test_a_pilot_fit_leads_to_the_same_maximum(fit, monkeypatch):
    monkeypatch.setattr("estimators.methods.one_asset.mle._LONG", 1000)
    assert fit.model.fit().loglik == pytest.approx(fit.loglik, abs=2e-3)


@pytest.mark.parametrize("kind", [est.StochasticVolatility, est.ConstantVolatility])
def test_a_fit_to_closes_reads_only_the_closes_of_later_bars(simulated, kind):
    bars = simulated[PRICES][:200]
    fit = kind(bars[["close"]][:150]).fit()
    for later in (fit.apply(bars), fit.update(bars[150:])):
        assert later.model.observation.name == "close"
        assert later.loglik == pytest.approx(kind(later.model.bars, "close").loglik(fit.params))


@pytest.mark.parametrize("options", [{"trades": 50}, {"fixed": {"delta": 0.08}}])
def test_a_fit_with_a_set_delta_takes_closes(simulated, options):
    fit = est.StochasticVolatility(simulated[:100], **options).fit()
    closes = simulated[["close"]][100:200]
    expected = est.StochasticVolatility(closes).loglik(fit.params.drop("delta"))
    assert fit.apply(closes).loglik == pytest.approx(expected)


def test_without_lows_there_is_no_range_to_observe(simulated):
    model = est.StochasticVolatility(simulated[PRICES][:100].assign(low=np.nan), "range")
    assert model.observation.name == "close"


def test_ties_after_a_fit_without_any_keep_the_path_and_say_so(simulated):
    fit = est.StochasticVolatility(est.simulate_bars(TRUTH | {"delta": 0}, 200, seed=2)).fit()
    tied = simulated[PRICES][:100]
    near = est.StochasticVolatility(tied, fixed=fit.params.to_dict() | {"delta": 1e-5}).fit()
    later = replace(fit, params=fit.params.mask(fit.params.index == "delta", 0.0)).apply(tied)
    np.testing.assert_allclose(later.volatility, near.volatility, rtol=2e-3)
    assert "fit again" in later.summary()
    assert later.apply(fit.model.bars).remarks == fit.remarks


@pytest.mark.parametrize("tau", [1e-4, 1e-6])
def test_a_state_that_hardly_moves_gives_the_constant_volatility(tau):
    bars = est.simulate_bars({"sigma": 0.02}, 100, seed=7)
    fit = est.StochasticVolatility(bars, "ochl", 1, False, False, fixed={"phi": 0.0, "tau": tau}).fit()
    constant = est.ConstantVolatility(bars, discrete=False).fit()
    assert fit.converged
    assert np.exp(fit.params["alpha"]) == pytest.approx(constant.params["sigma"], rel=1e-3)
    relative_error = constant.standard_errors["sigma"] / constant.params["sigma"]
    assert fit.standard_errors["alpha"] == pytest.approx(relative_error, rel=0.01)
