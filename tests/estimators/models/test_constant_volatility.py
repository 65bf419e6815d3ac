import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import fokkerplanck as fp
from estimators import InputError, read_bars
from estimators.components.moments import mean_credit
from estimators.models.one_asset import ConstantVolatility
from estimators.simulation.bars import simulate_bars


def bars(count, seed=0, mu=0.0, **options):
    return simulate_bars({"sigma": 0.01, "mu": mu}, count, seed=seed, **options)


def test_closes_give_the_sample_moments():
    model = ConstantVolatility(bars(500, mu=0.002), "close", drift=True)
    fit, returns = model.fit(), model.moves.close
    assert fit.params.to_dict() == pytest.approx({"sigma": returns.std(), "mu": returns.mean()}, rel=1e-4)
    np.testing.assert_allclose(fit.standard_errors, returns.std() / np.sqrt([1000, 500]), rtol=1e-3)
    np.testing.assert_allclose(
        fit.predictive_logpdf, stats.norm(*fit.params[["mu", "sigma"]]).logpdf(returns)
    )
    assert fit.loglik == pytest.approx(fit.predictive_logpdf.sum())


def test_continuous_bars_give_the_maximum_of_the_density():
    model = ConstantVolatility(bars(500), discrete=False)
    m, fit = model.moves, model.fit()
    best = minimize_scalar(lambda s: -fp.ochl_logpdf(m.close, m.low, m.high, np.exp(s)).sum(), (-5, -4))
    assert fit.params["sigma"] == pytest.approx(np.exp(best.x), rel=1e-5)
    assert fit.loglik == pytest.approx(-best.fun) == model.loglik(fit.params)
    assert ConstantVolatility(model.bars).fit().params["sigma"] == pytest.approx(np.exp(best.x), rel=1e-5)


@pytest.mark.parametrize("observe", ["ochl", "range-close", "range"])
@pytest.mark.parametrize(("trades", "within"), [(50, 0.015), (10, 0.025), (1, 0.02)])
def test_few_trades_leave_little_bias(observe, trades, within):
    fit = ConstantVolatility(bars(20_000, trades=trades), observe).fit()
    assert fit.converged
    assert fit.params["sigma"] == pytest.approx(0.01, rel=within)


def test_trades_at_random_times_leave_little_bias():
    rng = np.random.default_rng(1)
    paths = np.cumsum(
        0.01 * np.sqrt(rng.dirichlet(np.ones(10), 20_000)) * rng.normal(size=(20_000, 10)), axis=1
    )
    moves = {
        "open": 0,
        "high": paths.max(1).clip(min=0),
        "low": paths.min(1).clip(max=0),
        "close": paths[:, -1],
    }
    assert ConstantVolatility(np.exp(pd.DataFrame(moves))).fit().params["sigma"] == pytest.approx(
        0.01, rel=0.02
    )


def test_maximising_over_delta_raises_the_likelihood_and_overstates_sigma():
    model = ConstantVolatility(bars(20_000, trades=10))
    plain = model.fit(delta_from="likelihood")
    assert plain.converged and plain.loglik > model.fit().loglik
    assert plain.params["sigma"] == pytest.approx(0.01046, rel=0.015)


def test_a_moving_volatility_is_not_taken_for_a_shortfall_and_is_remarked_on():
    model = ConstantVolatility(
        simulate_bars({"alpha": -4.6, "phi": 0.9, "tau": 0.25}, 10_000, trades=50, seed=2)
    )
    fit = model.fit()
    assert fit.params["delta"] == pytest.approx(0.5826 / np.sqrt(50), abs=0.012)
    assert "fits badly" in fit.summary()
    assert model.fit(robust=True).standard_errors["sigma"] > 2 * fit.standard_errors["sigma"]


@pytest.mark.parametrize(("delta", "drift"), [(0.0, 0.0), (0.2, 0.0), (0.1, -1.5)])
def test_the_quadrature_of_the_wicks_agrees_with_exact_draws(delta, drift):
    close, low, high = fp.sample_ochl(1, drift, size=200_000, seed=3)
    upper, lower = (
        np.maximum(wick - delta, 0) for wick in (high - close.clip(min=0), close.clip(max=0) - low)
    )
    credit = 1 - np.exp(-lower / (0.3 * (np.abs(close) + upper + lower)))
    assert mean_credit(delta, 0.3, drift) == pytest.approx(credit.mean(), abs=0.002)


@pytest.mark.parametrize("trades", [None, 20])
def test_standard_errors_match_the_scatter(trades):
    fits = [ConstantVolatility(bars(400, seed, 0.001, trades=trades), drift=True).fit() for seed in range(60)]
    scatter = pd.DataFrame([fit.params for fit in fits]).std()
    stated = pd.DataFrame([fit.standard_errors for fit in fits]).mean()
    np.testing.assert_allclose(stated[["sigma", "mu"]], scatter[["sigma", "mu"]], rtol=0.25)


@pytest.mark.parametrize(("observe", "drift"), [("ochl", True), ("range-close", False), ("close", True)])
def test_each_rolling_window_is_a_fit_of_its_own(observe, drift):
    lengths = np.tile([1, 2.5], 2200)
    data = read_bars(bars(4400, mu=0.002, trades=30, lengths=lengths), lengths="length")
    fit = ConstantVolatility(data, observe, drift=drift).fit()
    table = fit.rolling(25)
    assert table[:24].isna().all(axis=None) and table[24:].notna().all(axis=None)
    for end in (25, 4120, 4121, 4400):
        own = ConstantVolatility(
            data[end - 25 : end], observe, drift=drift, fixed=fit.params.filter(["delta"])
        ).fit()
        row = table.iloc[end - 1]
        assert row["sigma"] == pytest.approx(own.params["sigma"], rel=1e-4)
        assert row["sigma_error"] == pytest.approx(own.standard_errors["sigma"], rel=2e-3)
        assert row.get("mu", 0) == pytest.approx(own.params.get("mu", 0), abs=1e-6)


def test_a_window_of_flat_bars_has_no_estimate():
    frame = bars(40, restart=True)
    frame.iloc[10:20, :4] = 100.0
    assert list(np.flatnonzero(ConstantVolatility(frame).fit().rolling(5)["sigma"][4:].isna()) + 4) == [
        *range(14, 20)
    ]


def test_apply_holds_the_parameters():
    fit = ConstantVolatility(bars(300, trades=20)).fit()
    later = fit.apply(bars(50, seed=1, trades=20))
    assert later.params.equals(fit.params) and len(later.volatility) == 50
    assert later.loglik == later.model.loglik(fit.params)
    assert (later.volatility["smoothed"] == fit.params["sigma"]).all()
    assert later.volatility["filtered_lower"].iloc[0] < fit.params["sigma"]


@pytest.mark.parametrize(
    "fixed", [{"sigma": 0.01}, {"delta": 0.1}, {"sigma": 0.01, "delta": 0.1}, {"mu": 1e-3}]
)
def test_parameters_can_be_held(fixed):
    fit = ConstantVolatility(bars(300, trades=20), fixed=fixed).fit()
    assert fit.converged and fit.params[list(fixed)].to_dict() == fixed
    assert list(fit.standard_errors.dropna().index) == [
        name for name in fit.params.index if name not in fixed
    ]


def test_one_bar_is_enough():
    assert 0.003 < ConstantVolatility(bars(1)).fit().params["sigma"] < 0.03


def test_bad_input_is_named():
    with pytest.raises(InputError, match="says nothing of the drift"):
        ConstantVolatility(bars(10), "range", drift=True)
    with pytest.raises(InputError, match="same amount"):
        ConstantVolatility(pd.DataFrame({"close": 1.01 ** np.arange(10)}), drift=True).fit()
    with pytest.raises(InputError, match="must be one of 'mle'"):
        ConstantVolatility(bars(10)).fit("mcmc")


def test_rolling_refuses_ties_that_the_fitted_delta_rules_out():
    smooth, traded = (simulate_bars({"sigma": 0.01}, 60, trades=trades, seed=1) for trades in (None, 10))
    with pytest.raises(InputError, match="delta of 0 rules out"):
        ConstantVolatility(smooth).fit().apply(traded).rolling(20)
