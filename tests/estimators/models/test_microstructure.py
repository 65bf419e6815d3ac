"""The model of noisy ticks, as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import estimators as est
from fokkerplanck.compiled import limit_threads

PARAMS = {"alpha": -9.0, "phi": 0.95, "tau": 0.1, "rho": -0.5}
SHORT = {"chains": 2, "warmup": 10, "draws": 8}
pytestmark = pytest.mark.filterwarnings("ignore::estimators.core.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def frame():
    return est.simulate_ticks(PARAMS, 600, spread=0.04, seed=1)


@pytest.fixture(scope="module")
def fit(frame):
    model = est.MicrostructureVolatility(frame["price"], spread=0.04, period="5min")
    with pytest.warns(est.ConvergenceWarning, match="effective draws"):
        return model.fit(seed=1, warmup=60, draws=80)


def test_the_simulator_has_the_moments_of_the_model():
    frame = est.simulate_ticks(PARAMS | {"xi": 2e-4, "mu": 1e-5}, 100_000, seed=2)
    h = np.log(frame["sigma"].to_numpy()[1:]) + 9
    moves = (np.diff(np.log(frame["efficient_price"])) - 1e-5) / frame["sigma"].to_numpy()[1:]
    covariance = np.cov(moves[:-1], (h[1:] - 0.95 * h[:-1]) / 0.1)
    np.testing.assert_allclose(covariance, [[1, -0.5], [-0.5, 1]], atol=0.02)
    assert abs(moves.mean()) < 0.015
    assert np.log(frame["price"] / frame["efficient_price"]).std() == pytest.approx(2e-4, rel=0.02)


def test_the_noise_is_taken_out(frame, fit):
    truth = (frame["sigma"] ** 2).resample("5min").sum()
    table = fit.integrated_variance
    assert table.index.equals(truth.index)
    assert ((table["mean"] - truth).abs() < 3 * table["sd"]).all()
    assert (est.realised_variance(frame["price"], "plain", period="5min") > 3 * table["mean"]).all()
    assert fit.params["xi"] == pytest.approx(2e-4, rel=0.12)
    assert (fit.efficient_price - frame["efficient_price"]).std() < 0.65 * (
        frame["price"] - frame["efficient_price"]
    ).std()


def test_the_prior_of_the_noise_comes_from_tick_and_spread(frame, fit):
    assert fit.priors["xi"] == f"gamma(16, loc=0, scale={0.02 / frame['price'].mean() / 16:.4g})"
    rounded = est.simulate_ticks(PARAMS, 200, tick=0.01, seed=3)["price"]
    assert est.MicrostructureVolatility(rounded).quoted_noise == pytest.approx(0.005 / rounded.mean())
    assert est.MicrostructureVolatility(frame["price"]).fit(**SHORT).priors["xi"].startswith("halfnorm")
    far = est.MicrostructureVolatility(frame["price"], spread=0.005).fit(seed=1, warmup=50, draws=20)
    assert "check tick and spread" in far.remarks[0]


def test_repeated_prices_do_not_drive_the_noise_to_zero():
    frame = est.simulate_ticks(PARAMS, 500, tick=0.04, seed=4)
    found = est.MicrostructureVolatility(frame["price"]).fit(seed=1, chains=2, warmup=40, draws=30)
    assert found.draws["xi"].min() > 0.8 * 0.04 / 12**0.5 / frame["price"].mean()
    assert 0.5 < found.integrated_variance["mean"].iloc[0] / (frame["sigma"] ** 2).sum() < 2


def test_trades_are_sampled_and_closures_left_out(frame):
    seconds = np.repeat(np.arange(200), 3) + np.tile([0.2, 0.2, 0.7], 200) + 7200 * (np.arange(600) >= 300)
    trades = frame["price"].set_axis(frame.index[0] + pd.to_timedelta(seconds, "s"))
    model = est.MicrostructureVolatility(trades)
    assert model._bars.span == pd.Timedelta("1s")
    np.testing.assert_allclose(model._bars.returns, np.delete(np.diff(np.log(trades.iloc[2::3])), 99))
    assert [note.rpartition(" ")[2] for note in model.notes] == ["400", "1"]
    assert est.MicrostructureVolatility(trades, closure="3h")._bars.length.max() == pytest.approx(7201)
    by_tick = est.MicrostructureVolatility(trades, every=1).fit(**SHORT)
    assert len(by_tick.to_frame()) == 598
    assert len(est.MicrostructureVolatility(trades.to_numpy(), every=2).fit(**SHORT).volatility) == 299


def test_a_seed_decides_all(frame):
    model = est.MicrostructureVolatility(frame["price"][:100])
    first = model.fit(seed=1, **SHORT)
    with limit_threads(1):
        pd.testing.assert_frame_equal(model.fit(seed=1, **SHORT).draws, first.draws, check_exact=True)
    assert not model.fit(seed=2, **SHORT).draws.equals(first.draws)


@pytest.mark.parametrize("fixed", [{"xi": 0.0}, {"phi": 0.9, "rho": -0.3}, PARAMS | {"xi": 2e-4}])
def test_parameters_can_be_held(frame, fixed):
    found = est.MicrostructureVolatility(frame["price"][:100], fixed=fixed).fit(seed=1, **SHORT)
    assert found.params[list(fixed)].to_dict() == fixed
    assert len(found.draws.columns) == 5 - len(fixed)
    assert found.integrated_variance["sd"].iloc[0] > 0


def test_the_result_shows_saves_and_exports(fit, tmp_path):
    assert "integrated variance" in fit.summary()
    assert f"{len(fit.model.ticks):,} ticks, sampled into {len(fit.volatility):,} bars" in fit.summary()
    assert [len(ax.lines) for ax in fit.plot()] == [2, 1]
    pyplot.close("all")
    fit.save(tmp_path / "fit")
    again = est.load(tmp_path / "fit")
    assert (again.summary(), again.to_dict()) == (fit.summary(), fit.to_dict())
    pd.testing.assert_frame_equal(again.integrated_variance_draws, fit.integrated_variance_draws)
    pytest.importorskip("arviz")
    assert fit.to_arviz().posterior["xi"].shape == (4, 80)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p[:20], {}, "too few bars"),
        (lambda p: p[:0], {}, "a return needs two"),
        (lambda p: 0 * p + 5, {}, "changes 0 times"),
        (lambda p: -p, {}, "positive and finite"),
        (lambda p: p.to_numpy(), {"every": "1s"}, "needs ticks with times"),
        (lambda p: p, {"every": "soon"}, "length of time"),
        (lambda p: p, {"every": 0}, "whole number"),
        (lambda p: p, {"period": "soon"}, "pandas frequency"),
        (lambda p: p, {"leverage": "no"}, "leverage must be one of"),
        (lambda p: p, {"fixed": 0.9}, "must map names"),
        (lambda p: np.ones((50, 2)), {}, "one column of numbers"),
        (lambda p: p, {"spread": -1}, "spread must be"),
        (lambda p: p, {"fixed": {"omega": 1}}, "it has alpha, phi, tau, rho, xi"),
    ],
)
def test_bad_data_and_options_are_named(frame, change, options, message):
    with pytest.raises(est.InputError, match=message):
        est.MicrostructureVolatility(change(frame["price"]), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": "byun"}, "for one asset's bars"),
        ({"priors": {"mu": stats.norm()}}, "no parameter"),
        ({"method": "mle"}, "mcmc"),
    ],
)
def test_bad_fitting_options_are_named(fit, options, message):
    with pytest.raises(est.InputError, match=message):
        fit.model.fit(**options)
