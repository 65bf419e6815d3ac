import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from scipy import stats

import estimators as est
from estimators.cli import main
from estimators.filters import pair_kernels as kernels
from estimators.filters.pair_gaussian import EppsResponse, _guide, fit_surrogate
from estimators.numerics.liu_west import part_way
from estimators.numerics.particles import Cloud, Weights
from estimators.numerics.quadrature import hermite_rule

ONE = {"alpha": -4.6, "phi": 0.95, "tau": 0.15, "rho": -0.5, "omega": 0.2, "delta": 0.05}
OTHER = {"alpha": -4.0, "phi": 0.9, "tau": 0.1, "rho": 0.3, "omega": 0.1, "delta": 0.1}
ALONE = {
    f"{'leverage' if name == 'rho' else name}{number}": value
    for number, own in enumerate((ONE, OTHER), 1)
    for name, value in own.items()
}
TRUTH = ALONE | {"alpha_rho": 1.5, "phi_rho": 0.95, "tau_rho": 0.2, "omega_rho": 0.2, "shock_12": 0.6}
NO_LINKS = dict.fromkeys(("shock_link", "noise_12", "noise_link"), 0.0)
KINDS = [f"{kind}{end}" for kind in ("filtered", "predicted") for end in ("", "_lower", "_upper")]


def dated(params, count, seed):
    index = pd.bdate_range("2020-01-01", periods=count, name="date")
    return [frame.set_axis(index) for frame in est.simulate_pair(params, count, seed=seed)]


@pytest.fixture(scope="module")
def frames():
    a, b = dated(TRUTH, 130, 0)
    return a, b.drop(b.index[[0, 1, 70]])


@pytest.fixture(scope="module")
def fit(frames):
    return est.BivariateVolatility(*frames).fit(seed=1, particles=600)


@pytest.mark.parametrize("observe", ["ochl", "close"])
def test_independent_assets_give_the_exact_one_asset_filters(observe):
    unrelated = ALONE | {"alpha_rho": 0.0, "phi_rho": 0.0, "tau_rho": 1e-3, "omega_rho": 0.0}
    frames = dated(unrelated, 150, 2)
    frames[1] = frames[1].assign(high=frames[1].high.mask(np.arange(150) % 10 == 3))
    fixed = {name: value for name, value in unrelated.items() if observe == "ochl" or "delta" not in name}
    model = est.BivariateVolatility(*frames, observe, linked=False, epps=False, fixed=fixed)
    fit, exact = model.fit(seed=0, particles=4000), []
    for number, (frame, own) in enumerate(zip(frames, (ONE, OTHER), strict=True), 1):
        held = {name: value for name, value in own.items() if f"{name}1" in fixed or name == "rho"}
        exact.append(est.StochasticVolatility(frame, observe, fixed=held).fit())
        errors = np.log(fit.volatility[f"sigma{number}"] / exact[-1].volatility)
        # The smoothed law is taken as normal, which shows at the ends of its interval.
        within = np.where(errors.columns.str.startswith("smoothed_"), 0.04, 0.02)
        assert (np.sqrt(np.mean(errors**2, axis=0)) < within).all()
    loglik = exact[0].loglik + exact[1].loglik
    assert fit.loglik == pytest.approx(loglik, abs=0.3)
    assert fit.log_marginal_likelihood == pytest.approx(loglik, abs=0.4)
    assert (
        fit.predictive_logpdf - exact[0].predictive_logpdf - exact[1].predictive_logpdf
    ).abs().mean() < 0.02


def test_a_blind_filter_on_the_density_itself_agrees(frames):
    truth = TRUTH | {"shock_link": 0.3, "noise_12": 0.7, "noise_link": -0.3, "epps": 0.2}
    model = est.BivariateVolatility(frames[0][:25], frames[1][:23], fixed=truth)
    fit, params, rng = model.fit(seed=0, particles=5000), model.complete({}), np.random.default_rng(0)
    (mean, covariance), loglik, rhos = model.dynamics.initial(params), 0.0, []
    for t in range(25):
        states = mean + rng.multivariate_normal(np.zeros(3), covariance[..., 0], 20_000).T
        noisy = states + rng.multivariate_normal(np.zeros(3), model.dynamics.noise(params)[..., 0], 20_000).T
        bar, values = model.moves[t : t + 1], model.dynamics.observed(noisy[:, None])
        weights = np.exp(model.observation.logpdf(bar, *values, params)[0])
        loglik += np.log(weights.mean())
        rhos.append(np.average(values[2][0], weights=weights))
        kept = rng.choice(20_000, 20_000, p=weights / weights.sum())
        mean, covariance = model.dynamics.step(states[:, kept], bar, params)
    np.testing.assert_allclose(fit.correlation["filtered"], rhos, atol=0.02)
    assert fit.log_marginal_likelihood == pytest.approx(loglik, abs=0.25)
    assert fit.loglik == pytest.approx(loglik, abs=0.25)


@pytest.mark.parametrize("level", [-4.4, -7.0])
def test_the_surrogate_matches_the_density_even_far_from_the_prior(frames, level):
    model = est.BivariateVolatility(*frames)
    params, prior = (
        model._space.starting_values(),
        (np.array([level, level, 2]), np.eye(3) / 10),
    )

    def loglik(noisy):
        return model.observation.logpdf(model.moves[9:10], *model.dynamics.observed(noisy[:, None]), params)[
            0
        ]

    surrogate = fit_surrogate(loglik, prior, prior)
    row, (nodes, weights) = surrogate.row, hermite_rule(4)
    points = row[:3, None] + np.linalg.solve(row[kernels.WHITENER : kernels.CEILING].reshape(3, 3), nodes)
    errors = surrogate.remainders(points) + _guide(row, points) - loglik(points)
    assert 0 < np.sqrt(weights @ errors**2) < 0.06
    posterior = loglik(points) + stats.multivariate_normal(*prior).logpdf(points.T)
    assert np.sum(nodes[:, posterior.argmax()] ** 2) < 2


def test_nothing_filtered_rests_on_later_bars_and_update_is_an_unbroken_run(frames, fit, tmp_path):
    a, b = frames
    early = est.BivariateVolatility(a[:"2020-04-30"], b[:"2020-04-30"]).fit(seed=1, particles=600)
    pd.testing.assert_frame_equal(early.correlation[KINDS], fit.correlation[KINDS][:"2020-04-30"])
    early.save(tmp_path / "fit")
    later = est.load(tmp_path / "fit").update(a["2020-05-01":], b["2020-05-01":])
    pd.testing.assert_frame_equal(later.to_frame(), fit.to_frame(), check_freq=False)
    pd.testing.assert_series_equal(later.params, fit.params)


def test_update_with_a_series_that_had_lagged_behind(frames, fit):
    a, b = frames
    later = est.BivariateVolatility(a[:60], b[:50]).fit(seed=1, particles=600).update(a[60:], b[50:])
    pd.testing.assert_frame_equal(later.to_frame(), fit.to_frame(), check_freq=False)


def test_the_result_is_finite_ordered_and_near_the_truth(frames, fit):
    assert fit.converged and np.isfinite(fit.to_frame()).all(axis=None)
    for table in (fit.correlation, fit.return_covariance, fit.volatility["sigma2"]):
        assert table["smoothed"].between(table["smoothed_lower"], table["smoothed_upper"]).all()
    assert (
        frames[0].rho.between(fit.correlation["filtered_lower"], fit.correlation["filtered_upper"]).mean()
        > 0.75
    )
    held = fit.apply(*frames)
    assert (held.correlation["smoothed"] - fit.correlation["smoothed"]).abs().mean() < 0.02
    assert held.params.equals(fit.params) and held.parameter_paths.empty


def test_parameters_are_learnt():
    truth = pd.Series(TRUTH | {"alpha_rho": 2.5, "epps": 0.3})
    fit = est.BivariateVolatility(*dated(truth.to_dict(), 700, 3)).fit(seed=0, particles=600)
    assert ((fit.params - truth).abs() / fit.standard_errors)[truth.index].max() < 4
    assert fit.standard_errors["leverage1"] < 0.12 and fit.params["epps"] > 0.15
    assert fit.corrections.notna().all()


def test_a_crash_is_crossed_in_stages(frames):
    a, b = (frame[["open", "high", "low", "close"]][:60].copy() for frame in frames)
    b.iloc[45] = b["open"].iloc[45] * np.array([1, 1.6, 0.99, 1.5])
    fit = est.BivariateVolatility(a, b).fit(seed=0, particles=600)
    assert fit.converged and fit.volatility["sigma2"]["filtered"][b.index[45]] > 0.1


def test_a_tiny_first_return_is_recovered_from(frames):
    a, b = (frame[["open", "high", "low", "close"]][:32].copy() for frame in frames)
    b.iloc[0, 3] = b.iloc[0, 0] * (1 + 1e-7)
    fit = est.BivariateVolatility(a, b, "close").fit(seed=0, particles=600)
    assert fit.converged and fit.effective_size.min() >= 60


def test_stages_keep_a_skewed_law():
    rng = np.random.default_rng(0)
    cloud = Cloud(np.zeros((3, 20_000)), np.log(np.abs(rng.normal(size=(1, 20_000)))), Weights.equal(20_000))
    for _ in range(6):
        cloud = part_way(cloud, np.zeros(20_000), rng)[0]
    levels = [0.05, 0.5, 0.99]
    np.testing.assert_allclose(
        np.quantile(cloud.unconstrained, levels), np.log(stats.halfnorm.ppf(levels)), atol=0.2
    )


def test_the_anchor_keeps_the_prior_of_what_the_bars_hardly_show(frames):
    model, skewed = (
        est.BivariateVolatility(frames[0][:32], frames[1][:30], "close"),
        stats.halfnorm(scale=0.3),
    )
    fit = model.fit(seed=0, particles=2000, priors={"omega_rho": skewed})
    assert fit.params["omega_rho"] == pytest.approx(skewed.mean(), abs=0.04)


def test_forecasts_tend_to_the_long_run_law():
    params = TRUTH | {"leverage1": 0.0, "leverage2": 0.0}
    del params["shock_12"]
    model = est.BivariateVolatility(*dated(params, 40, 4), linked=False, epps=False, fixed=params)
    fit = model.fit(seed=0, particles=500)
    ahead = fit.forecast(60, coverage=0.8)
    variance = 0.15**2 / (1 - 0.95**2) + 0.2**2
    assert ahead["sigma1"].iloc[-1] == pytest.approx(np.exp(-4.6 + variance), rel=0.04)
    z = 1.5 + stats.norm.ppf(0.1) * np.sqrt(0.2**2 / (1 - 0.95**2) + 0.2**2)
    assert ahead["correlation_lower"].iloc[-1] == pytest.approx(np.tanh(z / 2), abs=0.03)
    np.testing.assert_allclose(ahead["covariance"], ahead["correlation"] * ahead["sigma1"] * ahead["sigma2"])
    yearly = fit.forecast(1, annualise=True)
    assert yearly["covariance_annualised"][1] == pytest.approx(model.active_per_year * ahead["covariance"][1])


def test_pictures_draw_on_given_axes(fit):
    axes = pyplot.subplots(3)[1]
    assert list(fit.plot(axes)) == list(axes)
    np.testing.assert_allclose(axes[2].lines[0].get_ydata(), fit.correlation["smoothed"])
    assert len(fit.plot_forecast(5)) == 3 and len(fit.plot_learning()) == 18
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 50}, "at least 210"),
        ({"priors": "byun"}, "one asset"),
        ({"priors": {"epps": 1}}, "no prior"),
    ],
)
def test_bad_options(frames, options, message):
    with pytest.raises(est.InputError, match=message):
        est.BivariateVolatility(*frames).fit(**options)


def test_the_command_fits_two_files(frames, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in zip("ab", frames, strict=True):
        frame[["open", "high", "low", "close"]].to_csv(f"{name}.csv")

    def ochl(line):
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    record = json.loads(
        ochl("fit a.csv b.csv --json --seed 1 --particles 600 --save f.fit -o path.csv").stdout
    )
    assert record["bars"] == 130 and record["unmatched"] == [3, 0] and record["converged"]
    assert record["params"]["alpha_rho"] == pytest.approx(fit.params["alpha_rho"], abs=0.1)
    assert "correlation_filtered" in pd.read_csv("path.csv")
    assert len(json.loads(ochl("forecast f.fit --horizon 3 --json").stdout)["forecast"]) == 3
    assert "unmatched bars" in ochl("fit a.csv b.csv --constant").stdout
    twice = ochl("fit a.csv a.csv")
    assert twice.exit_code == 2 and "the same" in twice.stderr


def test_a_constant_covariance_leaves_little_white_noise():
    frames = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": 0.6}, 160, seed=4)
    fit = est.BivariateVolatility(*frames).fit(seed=1, particles=500)
    assert (fit.params + fit.standard_errors)[["omega1", "omega2"]].max() < 0.2


def test_surrogates_follow_epps_as_the_density_does(frames):
    model, prior = est.BivariateVolatility(*frames), (np.array([-4.6, -4.0, 2.0]), np.diag([0.05, 0.05, 0.3]))
    moves, made_at = model.moves[9:10], model.complete(TRUTH | NO_LINKS | {"epps": 0.1})

    def loglik(noisy, epps=0.1):
        values = model.dynamics.observed(noisy[:, None])
        return model.observation.logpdf(moves, *values, made_at | {"epps": epps})[0]

    surrogate = fit_surrogate(loglik, prior, prior)
    response = EppsResponse(model.dynamics, moves, surrogate.row[None], made_at)
    row = response.at(0.4, surrogate.at_nodes - response.copula())[0]
    points = row[:3, None] + 0.15 * np.random.default_rng(0).standard_normal((3, 50))
    before = points * [[1], [1], [np.exp(-0.3)]]  # with the same correlation of the paths
    found = replace(surrogate, row=row).remainders(points) + _guide(row, points)
    found -= surrogate.remainders(before) + _guide(surrogate.row, before)
    change = loglik(points, 0.4) - loglik(before)
    assert np.abs(found - change).max() < 0.1 * np.abs(change).max()


def test_epps_is_learnt_as_well_as_by_the_whole_likelihood():
    truth = TRUTH | NO_LINKS | {"alpha_rho": 3.0}
    model = est.BivariateVolatility(*dated(truth | {"epps": 0.6}, 120, 1), fixed=truth)
    ours, best = model.fit(seed=0, particles=300), model.fit("mle")
    assert ours.params["epps"] == pytest.approx(best.params["epps"], abs=0.5 * best.standard_errors["epps"])
    assert ours.standard_errors["epps"] == pytest.approx(best.standard_errors["epps"], rel=0.3)


def test_a_forecast_warns_if_one_series_ended_long_before(frames):
    a, b = frames
    stale, fresh = (est.ConstantCovariance(a, b[:end]).fit() for end in (-30, -3))
    for ask in (stale.forecast, stale.risk):
        with pytest.warns(est.DataWarning, match="asset 2 ends on 2020-05-19, 30 bars before"):
            assert len(ask().attrs["notes"]) == 1
    for padded in (b[:-30].reindex(b.index), b[:-30].reindex(b.index).fillna(b["close"].iloc[-31])):
        with pytest.warns(est.DataWarning, match="30 bars before"):
            est.ConstantCovariance(a, padded).fit().forecast()
    assert not stale.risk(weights=(1, 0)).attrs["notes"] and not fresh.forecast().attrs["notes"]


def test_a_fit_of_the_first_release_still_learns_epps_from_its_old_bars(frames):
    a, b = frames
    early = est.BivariateVolatility(a[:100], b[:97]).fit(seed=1, particles=300)
    record = {k: v for k, v in early._checkpoint["record"].items() if k not in ("epps", "without_copula")}
    saved = early._checkpoint | {"record": record | {"epps_votes": np.zeros((100, 2))}}
    later, error = (
        replace(early, _checkpoint=saved).update(a[100:101], b[97:98]),
        early.standard_errors["epps"],
    )
    assert later.params["epps"] == pytest.approx(early.params["epps"], abs=0.5 * error)
    assert later.standard_errors["epps"] == pytest.approx(error, rel=0.15)
