import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import estimators as est
from estimators.components.priors import prior_of
from estimators.filters.particle import BarDensities
from estimators.methods.one_asset.exact_posterior import ExactPosterior
from estimators.methods.one_asset.liu_west import start_from_prior
from estimators.numerics.particles import stream_of

TRUTH = {"alpha": -4.6, "phi": 0.93, "tau": 0.15, "rho": -0.5, "omega": 0.2, "delta": 0.08}
SPARE = {"mu": 0.001, "phi2": 0.5, "tau2": 0.2}


def dated(count, seed=1, **options):
    frame = est.simulate_bars(TRUTH, count, seed=seed, **options).drop(columns=["sigma", "h"])
    return frame.set_axis(pd.bdate_range("2001-01-01", periods=count))


def gappy(count, **options):
    frame = dated(count, **options)
    frame.iloc[5, frame.columns.get_loc("high")] = frame.iloc[9, frame.columns.get_loc("low")] = np.nan
    for name in ("high", "low", "close"):
        frame.loc[frame.index[20], name] = frame["open"].iloc[20]
    return frame


def assert_same_run(one, other):
    for name in (
        "volatility",
        "parameter_paths",
        "params",
        "covariance",
        "predictive_logpdf",
        "log_evidence",
    ):
        assert np.array_equal(getattr(one, name), getattr(other, name), equal_nan=True), name
    assert (one.loglik, one.remarks) == (other.loglik, other.remarks)
    assert one.volatility.index.equals(other.volatility.index)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"observe": "close", "factors": 1},
        {"observe": "range", "leverage": False},
        {"observe": "range-close", "drift": True},
        {"discrete": False, "factors": 1},
        {"second_factor": "ar1"},
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["particle", "liu-west"])
def test_the_plain_filter_agrees_with_the_grid(options, method):
    lengths = np.random.default_rng(0).choice([0.5, 1, 3], 120)
    model = est.StochasticVolatility(est.read_bars(gappy(120, lengths=lengths), lengths="length"), **options)
    params = {parameter.name: (TRUTH | SPARE)[parameter.name] for parameter in model.parameters}
    fit = est.StochasticVolatility(model.bars, fixed=params, **options).fit(method, seed=0, particles=10_001)
    exact = fit.apply(model.bars)
    assert fit.loglik != exact.loglik
    assert fit.loglik == pytest.approx(exact.loglik, abs=0.2)
    assert np.abs(fit.volatility / exact.volatility - 1).mean().max() < 0.01
    assert np.abs(fit.predictive_logpdf - exact.predictive_logpdf).mean() < 0.005
    assert np.abs(fit.predictive_cdf - exact.predictive_cdf).max() < 0.005


def test_the_likelihood_is_unbiased_and_its_error_falls_as_the_root_of_the_particles():
    model = est.StochasticVolatility(dated(15))
    few, many = (
        np.array([model.fit("particle", params=TRUTH, particles=n, seed=seed).loglik for seed in range(40)])
        - model.loglik(TRUTH)
        for n in (200, 3200)
    )
    assert abs(np.exp(few).mean() - 1) < 3 * stats.sem(np.exp(few))
    assert abs(many.mean()) < 3 * stats.sem(many)
    assert 2.5 < few.std() / many.std() < 6.5


def test_a_table_stands_for_the_density_and_gives_way_to_it_outside():
    model = est.StochasticVolatility(gappy(30), fixed=TRUTH)
    points, params = np.linspace(-13, 4, 500), model.complete({})
    direct = model.observation.logpdf(model.moves[:, None], np.exp(points)[None], params)
    densities = BarDensities(model._space)
    tabulated = np.array([densities.at(bar, points, params) for bar in range(30)])
    assert tabulated == pytest.approx(direct, rel=1e-5, abs=5e-5)


def test_the_posterior_and_the_marginal_likelihood_match_quadrature():
    held = {name: value for name, value in TRUTH.items() if name != "delta"}
    model, prior = est.StochasticVolatility(dated(150), fixed=held), stats.lognorm(0.7, scale=0.15)
    deltas = np.linspace(0.02, 0.2, 25)
    joint = np.array([model.loglik({"delta": delta}) for delta in deltas]) + prior.logpdf(deltas)
    posterior = np.exp(joint - logsumexp(joint))
    mean = posterior @ deltas
    sd = np.sqrt(posterior @ (deltas - mean) ** 2)
    fit = model.fit("liu-west", seed=0, priors={"delta": prior})
    assert fit.params["delta"] == pytest.approx(mean, abs=0.15 * sd)
    assert fit.standard_errors["delta"] == pytest.approx(sd, rel=0.1)
    evidence = logsumexp(joint) + np.log(deltas[1] - deltas[0])
    assert fit.log_evidence.sum() == pytest.approx(evidence, abs=0.2)
    assert fit.log_marginal_likelihood == pytest.approx(evidence, abs=0.1)
    last = fit.parameter_paths.iloc[-1]
    assert last["delta_upper"] - last["delta_lower"] == pytest.approx(3.29 * sd, rel=0.1)


@pytest.mark.parametrize("options", [{"drift": True}, {"second_factor": "ar1", "trades": 50}], ids=str)
def test_updates_give_exactly_the_unbroken_run(options, tmp_path):
    frame, settings = gappy(110), {"seed": 4, "particles": 6001}
    whole = est.StochasticVolatility(frame, **options).fit("liu-west", **settings)
    est.StochasticVolatility(frame[:40], **options).fit("liu-west", **settings).save(tmp_path / "early")
    early = est.load(tmp_path / "early")
    assert np.array_equal(early.predictive_logpdf, whole.predictive_logpdf[:40], equal_nan=True)
    assert_same_run(early.update(frame[40:41]).update(frame[41:]), whole)
    assert_same_run(early.update(frame[30:]), whole)


def test_on_real_bars_it_agrees_with_the_maximum_likelihood_and_updates_across_an_anchoring():
    bars = est.example_bars("nasdaq")[:400]
    model, settings = est.StochasticVolatility(bars), {"seed": 2, "particles": 8000}
    best, fit = model.fit(), model.fit("liu-west", **settings)
    assert fit.converged
    assert np.abs((fit.params - best.params) / best.standard_errors).max() < 1.5
    assert np.abs(np.log(fit.standard_errors / best.standard_errors)).max() < 0.5
    assert list(np.flatnonzero(fit.corrections > 0)) == [200, 240, 288, 345]
    assert "never anchored" not in " ".join(fit.remarks)
    assert_same_run(model.with_bars(bars[:288]).fit("liu-west", **settings).update(bars[288:]), fit)


def test_an_update_that_revises_an_earlier_bar_still_gives_the_unbroken_run():
    closes, settings = dated(80)[["close"]], {"seed": 1, "particles": 4000}
    closes.iloc[59] *= 1.3
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the spike, until it is known
        early, whole = (
            est.StochasticVolatility(c).fit("liu-west", **settings) for c in (closes[:60], closes)
        )
        assert np.isfinite(early.model.moves.close[59]) and np.isnan(whole.model.moves.close[59])
        assert_same_run(early.update(closes[60:]), whole)


def test_the_plain_filter_updates_too():
    frame = dated(60)
    early, whole = (
        est.StochasticVolatility(f).fit("particle", params=TRUTH, seed=1) for f in (frame[:9], frame)
    )
    assert_same_run(early.update(frame[9:]), whole)


def test_a_prediction_does_not_use_its_own_bar():
    frame = dated(60)
    wider = frame.copy()
    wider.iloc[45, wider.columns.get_loc("high")] *= 1.01
    one, other = (
        est.StochasticVolatility(f, drift=True).fit("liu-west", seed=0, particles=6000, anchor=False)
        for f in (frame, wider)
    )
    assert np.array_equal(one.predictive_logpdf[:46], other.predictive_logpdf[:46])
    assert one.predictive_logpdf.iloc[46] != other.predictive_logpdf.iloc[46]


def test_a_tiny_first_return_does_not_favour_the_vaguest_particle():
    frame = dated(32)
    frame.iloc[0, frame.columns.get_loc("close")] = frame["open"].iloc[0] * (1 + 1e-7)
    model = est.StochasticVolatility(frame, "close", factors=1, leverage=False)
    assert model.fit("liu-west", seed=0, priors="ter-horst").effective_size.min() > 500


def test_missing_first_bars_leave_the_prior_s_interval_and_do_not_thin_the_cloud():
    frame = dated(50)
    frame.iloc[:15] = np.nan
    fit = est.StochasticVolatility(frame, drift=True).fit("liu-west", seed=0)
    assert (fit.volatility > 0).all(axis=None)
    first = fit.volatility.iloc[0]
    assert first["filtered_lower"] == pytest.approx(first["predicted_lower"], rel=0.2)
    assert fit.effective_size.min() > 1000


@pytest.mark.parametrize(("priors", "drift"), [("byun", False), (None, True)])
def test_anchoring_uses_the_joint_prior(priors, drift):
    model = est.StochasticVolatility(dated(40), factors=1, drift=drift)
    start = start_from_prior(model._space, priors, 2000, 0.99, stream_of(0))
    axes, prior = start.checkpoint.axes, prior_of(model._space, priors)
    points = [TRUTH | {"mu": 0.002}, TRUTH | {"alpha": -4.2, "phi": 0.8, "mu": -0.001}]
    reals = [np.array([axis.to_real(point[axis.name]) for axis in axes]) for point in points]
    posterior, misses = ExactPosterior(model._space, axes, start.stored, reals[0]), []
    for point, real in zip(points, reals, strict=True):
        exact = model.loglik(model._space.as_series(point)) + prior.flat_in(["mu"]).logpdf(point)
        exact += sum(axis.log_slope(x) for axis, x in zip(axes, real, strict=True))
        exact += drift * stats.norm.logpdf(point["mu"], 0, np.exp(point["alpha"]))
        misses.append(posterior(dict(enumerate(real)))[0] - exact)
        assert posterior.log_joint(real) == pytest.approx(exact, abs=0.1)
    assert misses[0] == pytest.approx(misses[1], abs=0.02)
    ahead, behind = (posterior(dict(enumerate(reals[0] + side * 1e-5)))[0] for side in (1, -1))
    assert posterior(dict(enumerate(reals[0])))[1].sum() == pytest.approx((ahead - behind) / 2e-5, rel=0.01)


def test_after_the_flash_crash_the_parameters_are_drawn_anew(tmp_path):
    bars, settings = est.example_bars("nasdaq")["2009-07":"2010-05-10"], {"seed": 1, "particles": 10_000}
    model = est.StochasticVolatility(bars)
    best, fit = model.fit(), model.fit("liu-west", **settings)
    assert fit.effective_size["2010-05-06"] < 100
    assert fit.corrections["2010-05-06"] > 0
    assert np.abs((fit.params - best.params) / best.standard_errors).max() < 1
    model.with_bars(bars[:"2010-05-06"]).fit("liu-west", **settings).save(tmp_path / "crash")
    assert_same_run(est.load(tmp_path / "crash").update(bars), fit)


@pytest.mark.parametrize(
    ("discount", "message"), [(0.999, "from the mode of the exact"), (1, "distinct sets")]
)
def test_a_cloud_that_goes_wrong_with_even_weights_warns(discount, message):
    with pytest.warns(est.ConvergenceWarning, match=message):
        est.StochasticVolatility(dated(200)).fit("liu-west", seed=0, particles=3000, discount=discount)


def test_the_marginal_likelihood_does_not_drift_with_the_cloud(tmp_path):
    model = est.StochasticVolatility(dated(150))
    with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
        chains = model.fit("mcmc", seed=0, chains=8, warmup=60, draws=60)
        model.fit("liu-west", seed=0, particles=100, anchor=False).save(tmp_path / "fit")
    fit = est.load(tmp_path / "fit")
    assert abs(fit.log_evidence.sum() - chains.log_marginal_likelihood) > 1
    assert fit.log_marginal_likelihood == pytest.approx(chains.log_marginal_likelihood, abs=0.4)


def test_apply_holds_the_parameters():
    frame = dated(100)
    fit = est.StochasticVolatility(frame[:50]).fit("liu-west", seed=0, particles=4000)
    applied = fit.apply(frame[50:80]).update(frame[80:])
    assert type(applied) is type(fit)
    assert applied.params.equals(fit.params)
    assert applied.loglik == pytest.approx(est.StochasticVolatility(frame[50:]).loglik(fit.params))
    assert np.isnan(applied.log_marginal_likelihood)
    assert "Particles" in fit.summary()
    assert "Particles" not in applied.summary()
    assert "never anchored" in " ".join(fit.to_dict()["notes"])
    assert not applied.remarks


def test_a_collapse_warns_and_names_the_bar():
    frame = dated(80)
    frame.loc["2001-03-26", ["low", "close"]] *= 0.7
    frame.loc["2001-03-27":] *= 0.7
    options = {"factors": 1, "fixed": {"phi": 0.93, "tau": 0.1}}
    with pytest.warns(est.ConvergenceWarning, match=r"collapsed at bar 61 \(2001-03-26\)"):
        assert (
            not est.StochasticVolatility(frame, **options).fit("liu-west", seed=0, particles=2000).converged
        )
    early = est.StochasticVolatility(frame[:50], **options).fit("liu-west", seed=0, particles=2000)
    with pytest.warns(est.ConvergenceWarning, match="2001-03-26"):
        early.update(frame[50:])


@pytest.mark.parametrize(
    ("model", "method", "options", "message"),
    [
        ({}, "liu-west", {"particles": 1}, "particles must be"),
        ({}, "liu-west", {"particles": 100.5}, "particles must be"),
        ({}, "liu-west", {"discount": 0.3}, "discount must lie"),
        ({"timing": "same-day"}, "liu-west", {}, "use method=.*'mcmc'"),
        ({}, "particle", {"params": {"alpha": -4}}, "no value was given for phi"),
        ({}, "particle", {"params": TRUTH | {"delta": 0}}, r"no particle can explain bar \d+ \(2001"),
    ],
)
def test_what_cannot_be_done_is_refused(model, method, options, message):
    with pytest.raises(est.InputError, match=message):
        est.StochasticVolatility(dated(40), **model).fit(method, **options)
