import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from scipy import integrate, stats

import estimators as est
import fokkerplanck as fp
from estimators.cli import main

OU = {"kappa": 0.03, "theta": -0.5, "sigma": 0.4}
CIR = {"kappa": 0.1, "theta": 1.0, "sigma": 0.3}
CKLS = {"kappa": 0.02, "theta": 20.0, "sigma": 0.03, "gamma": 1.3}


class Brownian(est.Process):
    parameters = (est.Parameter("mu", 0.0), est.Parameter("s", 50.0, lower=0))

    def drift(self, x, params):
        return params["mu"]

    def diffusion(self, x, params):
        return params["s"] ** 2


class Geometric(Brownian):
    domain = (0, np.inf)

    def drift(self, x, params):
        return params["mu"] * x

    def diffusion(self, x, params):
        return (params["s"] * x) ** 2


def dated(process, params, count, **options):
    frame = est.simulate_diffusion(process, params, count, **{"trades": 200, "seed": 1} | options)
    return frame.set_index(pd.bdate_range("2020-01-01", periods=count, name="date"))


def held(process, params, bars=None):
    bars = dated(process, params, 30, start=1.0) if bars is None else bars
    return est.Diffusion(bars, process, observe="close", fixed=params).fit()


def ou_law(params, start, t):
    kappa, theta, sigma = params.values()
    sd = sigma * np.sqrt(-np.expm1(-2 * kappa * t) / (2 * kappa))
    return stats.norm(theta + (start - theta) * np.exp(-kappa * t), sd)


def cir_law(params, start, t):
    kappa, theta, sigma = params.values()
    scale = sigma**2 * -np.expm1(-kappa * t) / (4 * kappa)
    return stats.ncx2(4 * kappa * theta / sigma**2, start * np.exp(-kappa * t) / scale, scale=scale)


LAWS = [("ou", OU, ou_law), ("cir", CIR, cir_law), ("cir", CIR | {"sigma": 0.6}, cir_law)]


@pytest.fixture(scope="module")
def spread():
    return dated("ou", OU, 400)


@pytest.fixture(scope="module")
def fit(spread):
    return est.Diffusion(spread, "ou").fit()


def test_a_spread_that_crosses_zero_is_recovered(spread, fit):
    assert spread["low"].min() < 0 < spread["high"].max()
    assert fit.converged
    assert (
        (fit.params - pd.Series(OU)).dropna().abs() < 3 * fit.standard_errors[list(OU)].sort_index()
    ).all()
    assert fit.loglik == pytest.approx(fit.model.loglik(fit.params))
    assert "log units" not in fit.summary()


def test_closes_give_the_autoregression_and_its_errors(spread):
    fit = est.Diffusion(spread["close"], "ou").fit()
    line = stats.linregress(spread["close"].iloc[:-1], spread["close"].iloc[1:])
    assert fit.params["kappa"] == pytest.approx(-np.log(line.slope), abs=2e-4)
    assert fit.params["theta"] == pytest.approx(line.intercept / (1 - line.slope), abs=0.01)
    assert fit.standard_errors["kappa"] == pytest.approx(line.stderr / line.slope, rel=0.03)


def test_a_users_geometric_motion_is_the_constant_volatility_from_a_poor_start():
    bars = est.simulate_bars({"sigma": 0.02, "mu": 0.002}, 200, seed=1).iloc[:, :4]
    ours = est.Diffusion(bars, Geometric(), discrete=False).fit(robust=True)
    theirs = est.ConstantVolatility(bars, discrete=False, drift=True).fit(robust=True)
    assert ours.params["s"] == pytest.approx(theirs.params["sigma"], rel=1e-3)
    assert ours.standard_errors["s"] == pytest.approx(theirs.standard_errors["sigma"], rel=0.01)
    jacobian = np.log(bars[["high", "low", "close"]]).sum(axis=None)
    assert ours.loglik + jacobian == pytest.approx(theirs.loglik, abs=1e-3)


def test_missing_extremes_ties_ticks_and_lengths_are_scored_as_for_prices():
    lengths = np.tile([0.5, 1, 3], 20)
    frame = dated(Brownian(), {"mu": 0.001, "s": 0.02}, 60, start=0, trades=20, lengths=lengths).iloc[:, :4]
    frame.iloc[3, 1] = frame.iloc[5, 2] = frame.iloc[7, 1:3] = frame.iloc[9] = np.nan
    ours = est.Diffusion(est.read_bars(frame, levels=True, lengths=lengths), Brownian())
    theirs = est.ConstantVolatility(est.read_bars(np.exp(frame), lengths=lengths), drift=True)
    shared = {"mu": 0.001, "delta": 0.1}
    assert ours.loglik(shared | {"s": 0.02}) == pytest.approx(theirs.loglik(shared | {"sigma": 0.02}))


def test_the_unit_of_the_levels_changes_only_theta_and_sigma():
    bars = dated("ckls", CKLS, 300)
    plain, tiny = (est.Diffusion(unit * bars, "ckls").fit() for unit in (1, 1e-5))
    names = ["kappa", "gamma", "delta"]
    np.testing.assert_allclose(tiny.params[names], plain.params[names], rtol=5e-3)
    np.testing.assert_allclose(tiny.standard_errors[names], plain.standard_errors[names], rtol=0.03)


def test_a_strong_pull_does_not_hide_the_shortfall():
    fit = est.Diffusion(dated("ou", OU | {"kappa": 0.7}, 500, trades=50), fixed={"theta": -0.5}).fit()
    assert fit.params["delta"] == pytest.approx(0.5826 / 50**0.5, abs=0.025)


def test_a_search_does_not_stall_where_there_is_no_pull(spread, fit, monkeypatch):
    monkeypatch.setattr("estimators.methods.diffusion._pilot", lambda space, params: {})
    stalled = est.Diffusion(spread).fit(start={"kappa": 2e-7})
    assert stalled.params["kappa"] == pytest.approx(fit.params["kappa"], rel=0.01)


def test_a_trend_is_not_passed_off_as_mean_reversion():
    growth = np.exp(dated(Brownian(), {"mu": 0.01, "s": 0.01}, 200, start=0))
    with pytest.warns(est.ConvergenceWarning, match="theta ran up"):
        fit = est.Diffusion(growth, "cir").fit()
    assert fit.standard_errors[["kappa", "theta"]].isna().all()
    assert "only drifts" in fit.summary()


@pytest.mark.parametrize(("process", "params", "law"), LAWS)
def test_forecasts_and_residuals_meet_the_closed_forms(process, params, law):
    fit = held(process, params)
    ahead, exact = fit.forecast(6, coverage=0.98, start=0.4), law(params, 0.4, np.arange(1, 7))
    np.testing.assert_allclose(ahead["mean"], exact.mean(), atol=1e-6)
    for name, chance in {"lower": 0.01, "median": 0.5, "upper": 0.99}.items():
        np.testing.assert_allclose(exact.cdf(ahead[name]), chance, atol=1e-6)
    bars = fit.model.bars.to_frame()
    exact = law(params, bars["open"], 1)
    np.testing.assert_allclose(fit.residuals, stats.norm.ppf(exact.cdf(bars["close"])), atol=1e-5)
    np.testing.assert_allclose(fit.predictive_logpdf, exact.logpdf(bars["close"]), atol=1e-7)


def test_a_forecast_copes_where_paths_reach_infinity_in_lampertis_coordinate():
    params = {"kappa": 0.1209, "theta": 12.93, "sigma": 0.015, "gamma": 1.572}
    fit = held("ckls", params, pd.Series([12.0, 12.3, 12.15]))
    exact = 12.93 + (12.15 - 12.93) * np.exp(-0.1209 * np.arange(1, 31))
    np.testing.assert_allclose(fit.forecast(30)["mean"], exact, rtol=1e-6)


def test_a_leap_keeps_its_size_as_a_residual():
    fit = held("ou", OU, pd.Series([0.0, 0.1, 20.0, -0.3]))
    exact = ou_law(OU, np.array([0.1, 20]), 1)
    np.testing.assert_allclose(fit.residuals[2:], ([20, -0.3] - exact.mean()) / exact.std(), rtol=1e-5)


@pytest.mark.parametrize("level", [0.5, 0.999, 1.0, 1.2, 3.0])
def test_the_chance_of_touching_is_that_of_geometric_motion(level):
    fit, t = held(Geometric(), {"mu": 0.01, "s": 0.1}), 7.5
    distance, drift, sd = abs(np.log(level)), np.sign(level - 1) * 0.005, 0.1 * t**0.5
    exact = stats.norm.sf((distance - drift * t) / sd)
    exact += np.exp(2 * drift * distance / 0.01) * stats.norm.sf((distance + drift * t) / sd)
    assert fit.touch_probability(level, t, start=1) == pytest.approx(exact, abs=1e-6)


def test_the_chance_of_touching_is_that_of_the_solver():
    problem = fp.Problem((-8, 2), start=1, drift=lambda x: 0.03 * (-0.5 - x), diffusion=0.16)
    exact = 1 - fp.solve(problem).survival(10).value
    assert held("ou", OU).touch_probability(2, 10, start=1) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("process", "params", "law"), LAWS)
def test_simulated_closes_follow_the_transition_law(process, params, law):
    bars = est.simulate_diffusion(process, params, 3000, lengths=np.tile([0.5, 2], 1500), seed=1)
    chances = law(params, bars["open"], bars["length"]).cdf(bars["close"])
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_simulated_extremes_are_brownian_or_fall_short():
    ranges = [
        est.simulate_diffusion(Brownian(), {"mu": 0, "s": 1}, 10_000, start=0, trades=trades, seed=1)
        .eval("high - low")
        .mean()
        for trades in (None, 10)
    ]
    spitzer = np.sqrt(2 / np.pi / 10) * np.sum(np.arange(1, 11) ** -0.5)
    np.testing.assert_allclose(ranges, [np.sqrt(8 / np.pi), spitzer], atol=0.015)


def test_a_fit_simulates_onwards_with_its_shortfall(spread, fit):
    bars = fit.simulate(500, seed=1)
    assert bars["open"].iloc[0] == spread["close"].iloc[-1]
    assert (bars["high"] == bars["open"]).any()
    pd.testing.assert_frame_equal(bars, fit.simulate(500, seed=1))


def test_a_long_bar_in_two_wells_has_their_stationary_law():
    class Wells(Brownian):
        def drift(self, x, params):
            return params["mu"] + x - x**3

    def density(x):
        return np.exp(2 * (0.05 * x + x**2 / 2 - x**4 / 4))

    fit = held(Wells(), {"mu": 0.05, "s": 1.0}, pd.Series([0.0, 1.0, 0.5]))
    score = fit.apply(est.read_bars(pd.Series([1.0, -0.5]), levels=True, lengths=[30, 30])).residuals[1]
    assert integrate.quad(density, -5, -0.5)[0] / integrate.quad(density, -5, 5)[0] == pytest.approx(
        stats.norm.cdf(score), 1e-3
    )


def test_compare_apply_and_update():
    bars = dated("ckls", CKLS, 400, seed=3)
    fits = {name: est.Diffusion(bars[:250], name).fit() for name in ("ou", "ckls")}
    assert (est.compare(fits).best, est.compare(fits).criterion) == ("ckls", "likelihood")
    later = {name: fit.apply(bars[250:]) for name, fit in fits.items()}
    assert "held out" in est.compare(later).reason
    assert fits["ou"].update(bars[240:]).loglik == pytest.approx(fits["ou"].loglik + later["ou"].loglik)
    closes = est.Diffusion(bars[:250], "ou", observe="close").fit()
    assert est.compare([closes, fits["ckls"]]).criterion == "predictive score"
    assert np.isfinite(fits["ckls"].apply(bars["close"]).loglik)
    with pytest.raises(est.InputError, match="do not compare"):
        est.compare([closes, est.ConstantVolatility(bars).fit()])


def test_a_users_process_is_asked_for_on_loading(spread, tmp_path):
    fit = est.Diffusion(spread[:50], Brownian()).fit()
    fit.save(tmp_path / "fit")
    with pytest.raises(est.InputError, match="your own Brownian"):
        est.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        est.load(tmp_path / "fit", plugins=[Brownian()]).forecast(2), fit.forecast(2)
    )


@pytest.mark.parametrize("process", ["cir", "ckls", Geometric()], ids=["cir", "ckls", "own"])
def test_a_bar_outside_the_state_space_is_named(process):
    bars = dated("cir", CIR, 30)
    bars.loc["2020-01-08", "low"] = 0.0
    with pytest.raises(est.InputError, match=r"bar 6 \(2020-01-08\).*0 is outside the state space"):
        est.Diffusion(bars, process)


@pytest.mark.parametrize("dip", [0.0, 0.01])
def test_a_diffusion_that_fails_within_a_bar_names_it(dip):
    class Pinched(Brownian):
        def diffusion(self, x, params):
            return params["s"] ** 2 * ((x - 5) ** 2 - dip)

    bars = dated("cir", CIR, 30)
    bars.loc["2020-01-08", "high"] = 7.0
    with pytest.raises(est.InputError, match=r"bar 6 \(2020-01-08\).*diffusion"):
        est.Diffusion(bars, Pinched(), discrete=False).fit()


def test_a_zero_in_place_of_a_low_is_pointed_out(spread, fit):
    bars = spread[:100] + 12
    bars.loc["2020-01-08", "low"] = 0.0
    assert "the widest is bar 6 (2020-01-08)" in est.Diffusion(bars).fit().remarks[-1]
    assert not fit.remarks


def test_lows_at_an_edge_and_moves_between_bars_are_noted(spread):
    near_zero = est.Diffusion(dated("cir", CIR | {"sigma": 0.6}, 100), "cir")
    assert "too near an edge" in near_zero.notes[-1]
    assert np.isfinite(near_zero.loglik(CIR | {"sigma": 0.6, "delta": 0.04}))
    assert "next open hold" in est.Diffusion(spread[::2]).notes[-1]
    assert "average +0.05, which" in est.Diffusion(spread.add(0.05 * np.arange(400), axis=0)).notes[-1]
    assert not est.Diffusion(spread).notes
    flat = spread.copy()
    flat.iloc[5] = flat["open"].iloc[5]
    assert "flat bars, left out: 1" in est.Diffusion(flat).notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, bars: est.Diffusion(bars, "vasicek"), "process must be"),
        (lambda fit, bars: est.Diffusion(bars, Brownian), "an instance"),
        (lambda fit, bars: est.Diffusion(bars, observe="range"), "observe must be"),
        (lambda fit, bars: est.Diffusion(bars, fixed={"gamma": 1}), "no parameter 'gamma'"),
        (lambda fit, bars: est.Diffusion(bars[:3]).fit(), "too few bars"),
        (lambda fit, bars: est.Diffusion(0 * bars), "no bar moves"),
        (lambda fit, bars: est.Diffusion(bars, fixed={"delta": 0}).fit(), r"bar \d+ .* has no likelihood"),
        (lambda fit, bars: fit.forecast(0), "horizon"),
        (lambda fit, bars: fit.touch_probability(1, -1), "horizon"),
        (lambda fit, bars: fit.touch_probability(np.nan), "level must be a number"),
        (lambda fit, bars: est.simulate_diffusion("cir", CIR, 5, start=-1), "outside the state space"),
        (lambda fit, bars: est.simulate_diffusion(Geometric(), {"mu": 1, "s": 0.1}, 99, start=1), "exploded"),
    ],
)
def test_bad_input_names_its_cause(call, message, fit, spread):
    with pytest.raises(est.InputError, match=message):
        call(fit, spread)


def test_the_picture_draws_the_forecast(fit):
    axes = fit.plot(horizon=5)
    np.testing.assert_allclose(axes[1].lines[-1].get_ydata()[1:], fit.forecast(5)["median"])
    pyplot.close("all")


def test_the_command_fits_saves_and_forecasts(spread, fit, tmp_path, monkeypatch):
    def ochl(line):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    monkeypatch.chdir(tmp_path)
    spread.to_csv("spread.csv")
    text = ochl("diffusion spread.csv --save fit.ochl -o table.csv --touch -2 --touch 50 --horizon 5")
    assert "touching 50 by bar 5: under 0.01%" in text
    assert f"touching -2 by bar 5: {fit.touch_probability(-2, 5):.2%}" in text
    np.testing.assert_allclose(pd.read_csv("table.csv")["residual"], fit.residuals, atol=1e-3)
    record = json.loads(ochl("diffusion fit.ochl --json --horizon 2"))
    assert record["forecast"][1]["upper"] == pytest.approx(fit.forecast(2).at[2, "upper"], abs=1e-3)
    assert "400 bars" in ochl("update fit.ochl spread.csv")
    assert "per bar, in the data's units" in text
    assert "ochl diffusion fit.ochl" in CliRunner().invoke(main, ["forecast", "fit.ochl"]).output
