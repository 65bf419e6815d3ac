import numpy as np
import pandas as pd
import pytest

import estimators as est
from estimators.filters.pair_expansion import ExpandedBars
from estimators.filters.pair_surrogates import FINE
from estimators.filters.pair_tabulated import tabulated_at

ONE = {"alpha": -4.6, "phi": 0.95, "tau": 0.15, "rho": -0.5, "omega": 0.2, "delta": 0.05}
OTHER = {"alpha": -4.0, "phi": 0.9, "tau": 0.1, "rho": 0.3, "omega": 0.1, "delta": 0.1}
LINKS = {"shock_12": 0.6, "shock_link": 0.0, "noise_12": 0.6, "noise_link": 0.0, "epps": 0.25}
PRICES = ["open", "high", "low", "close"]


def numbered(*assets):
    return {
        f"{'leverage' if name == 'rho' else name}{number}": value
        for number, own in enumerate(assets, 1)
        for name, value in own.items()
    }


TRUTH = numbered(ONE, OTHER) | {"alpha_rho": 2.0, "phi_rho": 0.97, "tau_rho": 0.15, "omega_rho": 0.3} | LINKS


def dated(params, count, seed, offsets=(0.0, 0.0), index=None):
    """An offset multiplies a whole bar, and leaves the states as they are."""
    index = pd.bdate_range("2020-01-01", periods=count) if index is None else index
    frames = est.simulate_pair(params, count, restart=True, seed=seed)
    return [
        100 * (frame[PRICES].set_axis(index) / 100).pow(np.exp(offset), axis=0)
        for frame, offset in zip(frames, offsets, strict=True)
    ]


@pytest.fixture(scope="module")
def events():
    return pd.DataFrame({"news": 2.0 + (np.arange(720) % 7 == 0)}, pd.bdate_range("2020-01-01", periods=720))


@pytest.fixture(scope="module")
def frames(events):
    news = events["news"].to_numpy()[:700] - 2
    first, second = dated(TRUTH, 700, 0, (0.6 * news, -0.3 * news))
    return first, second.drop(second.index[[0, 1, 70, 699]])


@pytest.fixture(scope="module")
def fit(frames, events):
    return est.BivariateVolatility(*frames, covariates=events).fit("mle")


def test_the_truth_lies_within_the_standard_errors(fit):
    truth = TRUTH | {"beta_news1": 0.6, "beta_news2": -0.3, "alpha1": -4.6 - 1.2, "alpha2": -4.0 + 0.6}
    scores = (fit.params - pd.Series(truth)) / fit.standard_errors
    assert fit.converged and scores.notna().all()
    assert scores.abs().max() < 3 and 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


@pytest.mark.parametrize("name", ["epps", "delta1", "delta2", "beta_news1"])
def test_the_estimate_is_the_peak_of_the_likelihood_itself(fit, name):
    """Along the direction in which the others follow, where one standard error costs a half."""
    step = fit.covariance[name] / fit.standard_errors[name]
    up, down = (
        tabulated_at(fit.model._space, p).logliks(p, 4).sum()
        for p in (fit.model.complete(fit.params + sign * step) for sign in (1, -1))
    )
    assert abs(up - down) / 2 < 0.5
    assert 0.25 < fit.loglik - (up + down) / 2 < 1


def test_expanded_surrogates_follow_the_density(frames):
    model = est.BivariateVolatility(frames[0][:200], frames[1][:197], drift=True)
    at = model.complete(TRUTH | {"mu1": 0.0, "mu2": 0.001})
    near = ExpandedBars(tabulated_at(model._space, at), at, FINE)
    for change in ({"epps": 0.5}, {"delta1": 0.04}, {"delta2": 0.11}, {"mu1": 0.0005}):
        gain = near.logliks(at | change, 4) - near.logliks(at, 4)
        after, before = (tabulated_at(model._space, p).logliks(p, 4) for p in (at | change, at))
        assert np.std(gain - (after - before)) < 0.15 * np.std(after - before), change


@pytest.mark.parametrize("observe", ["ochl", "close"])
def test_independent_assets_give_the_exact_one_asset_filters(observe, events):
    assets = [ONE | {"beta_news": 0.4, "mu": 0.002}, OTHER | {"beta_news": -0.2, "mu": 0.0}]
    apart = {"alpha_rho": 0.0, "phi_rho": 0.0, "tau_rho": 1e-3, "omega_rho": 0.0}
    frames = dated(
        numbered(ONE, OTHER) | apart, 150, 2, [own["beta_news"] * events["news"][:150] for own in assets]
    )
    frames[1] = frames[1].assign(high=frames[1].high.mask(np.arange(150) % 10 == 3))
    assets = [{name: x for name, x in own.items() if observe == "ochl" or name != "delta"} for own in assets]
    options = {"linked": False, "epps": False, "covariates": events, "fixed": numbered(*assets) | apart}
    fit = est.BivariateVolatility(*frames, observe, **options).fit()
    exact = [
        est.StochasticVolatility(frame, observe, covariates=events, fixed=own).fit()
        for frame, own in zip(frames, assets, strict=True)
    ]
    for number, one in enumerate(exact, 1):
        errors = np.log(fit.volatility[f"sigma{number}"] / one.volatility)
        assert (np.sqrt(np.mean(errors**2, axis=0)) < 0.04).all()
        assert (fit.residuals[f"asset{number}"] - one.residuals).abs().mean() < 0.01
        np.testing.assert_allclose(
            fit.forecast(8)[f"sigma{number}"], one.forecast(8)["open_to_close"], rtol=0.03
        )
    assert fit.loglik == pytest.approx(exact[0].loglik + exact[1].loglik, abs=0.4)
    assert (
        fit.predictive_logpdf - exact[0].predictive_logpdf - exact[1].predictive_logpdf
    ).abs().mean() < 0.02


def test_the_particles_agree_at_the_same_parameters():
    model = est.BivariateVolatility(*dated(TRUTH, 100, 3), fixed=TRUTH)
    ours, particles = model.fit("mle"), model.fit(seed=0, particles=4000)
    assert (ours.correlation - particles.correlation).abs().mean().max() < 0.01
    assert (ours.hedge_ratio / particles.hedge_ratio - 1).filter(like="predicted").abs().mean().max() < 0.03
    assert (ours.hedge_ratio - particles.hedge_ratio).abs().mean().max() < 0.015
    assert ours.loglik == pytest.approx(particles.log_marginal_likelihood, abs=0.6)


def test_no_seed_matters_and_no_later_bar_reaches_an_earlier_one(fit, frames):
    short = est.BivariateVolatility(frames[0][:60], frames[1][:58])
    pd.testing.assert_frame_equal(
        short.fit("mle", 1).to_frame(), short.fit("mle", 2).to_frame(), check_exact=True
    )
    early = fit.apply(frames[0][:200], frames[1][:197])
    known = early.to_frame().filter(regex="filtered|predict")
    pd.testing.assert_frame_equal(known, fit.to_frame().loc[known.index, known.columns], rtol=1e-9)
    pd.testing.assert_frame_equal(early.update(*frames).to_frame(), fit.to_frame(), check_freq=False)


def test_each_asset_learns_its_own_season_and_keeps_it(tmp_path):
    index = pd.date_range("2021-01-04", periods=600, freq="4h")
    hours = np.array([0.8, 0.0, -0.4, -0.4, 0.0, 0.0])[np.arange(600) % 6]
    frames = dated(TRUTH, 600, 4, (hours, -hours), index)
    fit = est.BivariateVolatility(*(frame[:480] for frame in frames), season="time-of-day").fit()
    assert fit.method == "mle" and "time-of-day season" in fit.model.describe()
    ahead = np.log(fit.forecast(12)[["sigma1", "sigma2"]])
    np.testing.assert_allclose(ahead - ahead.mean(), np.outer(hours[:12], [1, -1]), atol=0.2)
    fit.save(tmp_path / "fit")
    later = est.load(tmp_path / "fit").update(*frames)
    np.testing.assert_allclose(later.predictive_logpdf[:480], fit.predictive_logpdf, rtol=1e-9)


def test_later_covariates_come_as_inputs_or_as_the_future(fit, frames, events):
    more = pd.DataFrame({"news": 3.0}, pd.bdate_range(events.index[700], periods=30))
    with pytest.raises(est.InputError, match="future"):
        fit.forecast(30)
    ratio = fit.forecast(2, future=more)["sigma1"] / fit.forecast(2, future=more - 1)["sigma1"]
    np.testing.assert_allclose(ratio, np.exp(fit.params["beta_news1"]))
    assert len(fit.apply(*(frame[-40:] for frame in frames), inputs=more).forecast(30)) == 30


def test_a_crash_and_bars_without_ties_are_fitted():
    first, second = dated(TRUTH | {"delta1": 0.0, "delta2": 0.0}, 150, 5)
    first.iloc[100] = [100.0, 100.1, 70.0, 75.0]
    fit = est.BivariateVolatility(first, second).fit("mle")
    assert fit.converged and np.isfinite(fit.to_frame()).all(axis=None)
    assert fit.params["delta2"] < 0.005 and fit.volatility["sigma1"]["filtered"].argmax() == 100


def test_a_search_cut_short_says_so(frames):
    with pytest.warns(est.ConvergenceWarning, match="still rising"):
        assert (
            not est.BivariateVolatility(frames[0][:60], frames[1][:58]).fit("mle", max_iterations=1).converged
        )


@pytest.mark.parametrize(
    ("options", "method", "cause"),
    [
        ({"dynamics": "var"}, {"method": "mle"}, "need method='mcmc'"),
        ({"season": "auto", "dynamics": "var"}, {}, "need dynamics='ar1'"),
        ({"season": "monthly"}, {}, "season"),
        ({"covariates": "events"}, {"method": "liu-west"}, "seasons or covariates; use method='mle'"),
        ({"covariates": "events"}, {"method": "mcmc"}, "seasons or covariates; use method='mle'"),
        ({"covariates": "constant"}, {}, "'news' is constant"),
        ({"fixed": {"delta1": 0.0}}, {"method": "mle"}, "has no finite likelihood"),
        ({}, {"method": "mle", "start": {"omega1": 0.0}}, "cannot start from omega1 = 0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(frames, events, options, method, cause):
    if "covariates" in options:
        options = {"covariates": events if options["covariates"] == "events" else 0 * events + 1}
    with pytest.raises(est.InputError, match=cause):
        est.BivariateVolatility(frames[0][:60], frames[1][:58], **options).fit(**method)


def test_intervals_allow_for_uncertain_parameters():
    """Beside a mixture of the filters at parameters that are drawn from the standard errors."""
    free, frames = ["alpha_rho", "tau_rho"], dated(TRUTH, 60, 3)
    model = est.BivariateVolatility(*frames, fixed={name: x for name, x in TRUTH.items() if name not in free})
    fit = model.fit("mle")
    params = model.complete(fit.params)
    table, slopes = tabulated_at(model._space, params), np.array([1, params["tau_rho"]])
    normals = np.random.default_rng(0).standard_normal((200, 2))
    steps = np.vstack([normals, -normals]) @ np.linalg.cholesky(fit.covariance / np.outer(slopes, slopes)).T
    laws = [
        table.laws(params | {"alpha_rho": params["alpha_rho"] + a, "tau_rho": slopes[1] * np.exp(b)})[1]
        for a, b in steps
    ]
    mixed = np.var([law.means[:, 2] for law in laws], 0) + np.mean(
        [law.covariances[:, 2, 2] for law in laws], 0
    )
    known = table.laws(params)[1].covariances[:, 2, 2]
    ours = (
        (np.arctanh(fit.correlation["filtered_upper"]) - np.arctanh(fit.correlation["filtered_lower"]))
        / 1.645
    ) ** 2
    assert (ours - known).mean() == pytest.approx((mixed - known).mean(), rel=0.3)
