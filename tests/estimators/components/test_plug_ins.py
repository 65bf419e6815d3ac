"""Components written outside the package, each as one class, as docs/guides/extending.md describes them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

import estimators as est
from estimators.components.returns import closes_only
from estimators.filters.exact import exact_filter

DATES = pd.bdate_range("2010-01-04", periods=1500)
STATE = {"alpha": -4.6, "phi": 0.95, "tau": 0.12, "rho": -0.4}


class Mondays(est.Offset):
    def parameters(self, moves):
        return (est.Parameter("monday", 0.0),)

    def value(self, moves, params):
        return params["monday"] * np.is_busday(moves.dates.astype("M8[D]"), weekmask="Mon")


class News(est.Offset):
    def parameters(self, moves):
        return (est.Parameter("news", 0.0),)

    def value(self, moves, params):
        return params["news"] * moves.inputs["news"]


class ReleasedStudent(est.Observation):
    """With ``logpdf`` alone."""

    name = "close"

    def parameters(self, moves):
        return (est.Parameter("nu", 8.0, lower=2, search=(2.1, 100)),)

    def logpdf(self, moves, sigma, params):
        values = stats.t.logpdf(moves.close, params["nu"], params["mu"], sigma * np.sqrt(moves.length))
        return np.where(np.isnan(moves.close), 0.0, values)


class Student(ReleasedStudent):
    def return_law(self, moves, sigma, params):
        return stats.t(params["nu"], params["mu"], sigma * np.sqrt(moves.length))


class Jumps(est.Observation):
    """Its sigma is no scale: a jump has the same size however quiet the day."""

    def logpdf(self, moves, sigma, params):
        calm, wild = (stats.norm.pdf(moves.close, 0, np.hypot(sigma, size)) for size in (0, 0.05))
        with np.errstate(divide="ignore"):
            return np.where(np.isnan(moves.close), 0.0, np.log(0.95 * calm + 0.05 * wild))


class WholeBars(est.Observation):
    def logpdf(self, moves, sigma, params):
        return np.nan_to_num(stats.lognorm.logpdf(moves.high - moves.low, 0.3, scale=1.5 * sigma))


class Fast(est.Dynamics):
    stationary = True

    def parameters(self, moves):
        return est.Parameter("memory", 0.3, lower=-1, upper=1), est.Parameter("size", 0.2, lower=0)

    def initial(self, params):
        return 0.0, params["size"] / np.sqrt(1 - params["memory"] ** 2)

    def step(self, h, moves, params):
        return params["memory"] * h, params["size"]


TRUTH = STATE | {"monday": 0.5, "nu": 4.0}


@pytest.fixture(scope="module")
def heavy():
    return est.simulate_bars(TRUTH, 1500, observe=Student(), offsets=[Mondays()], dates=DATES, seed=1)


@pytest.fixture(scope="module")
def fit(heavy):
    return est.StochasticVolatility(heavy, Student(), factors=1, offsets=[Mondays()]).fit()


def test_simulated_bars_follow_the_offset_and_the_observation(heavy):
    np.testing.assert_allclose(
        np.log(heavy["sigma"]) - heavy["h"], 0.5 * (DATES.day_of_week == 0), atol=1e-12
    )
    close, high = (np.log(heavy[name] / heavy["open"]) / heavy["sigma"] for name in ("close", "high"))
    assert stats.kstest(close, stats.t(4).cdf).pvalue > 0.01 > stats.kstest(close, "norm").pvalue
    # A bridge's maximum has the tail exp(-2 b (b - close)).
    assert stats.kstest(2 * high * (high - close), "expon").pvalue > 0.01


def test_the_fit_gives_back_the_parameters_and_normal_residuals(fit):
    assert fit.converged
    assert np.abs((fit.params - pd.Series(TRUTH)) / fit.standard_errors).max() < 3
    assert fit.diagnose()["p_value"].min() > 0.005
    # Only the close is observed, so the scores of the returns are the terms of the likelihood.
    assert fit.predictive_logpdf.sum() == pytest.approx(fit.loglik, abs=1e-6)


def mixture(fit, offset):
    state = fit.next_state
    return stats.t(fit.params["nu"], 0, np.exp(state["h"] + offset)), state["weight"].to_numpy()


def test_forecasts_and_risk_follow_the_calendar_and_the_tails(fit):
    assert DATES[-1].day_of_week == 4
    for future, offset in ((None, fit.params["monday"]), ([DATES[-1] + pd.Timedelta(days=4)], 0.0)):
        law, weights = mixture(fit, offset)
        expected = -brentq(lambda x: weights @ law.cdf(x) - 0.01, -1, 0)  # noqa: B023
        assert fit.risk(0.01, future=future).iloc[0]["value_at_risk"] == pytest.approx(expected, rel=0.02)
        ahead = fit.forecast(1, future=future)["open_to_close"]
        assert ahead[1] == pytest.approx(np.sqrt(weights @ law.var()), rel=0.002)
    week = fit.forecast(10)["open_to_close"]
    assert list(week.nlargest(2).index.sort_values()) == [1, 6]


def test_the_backtest_uses_the_tails(heavy):
    model = est.StochasticVolatility(heavy, Student(), factors=1, offsets=Mondays(), fixed=TRUTH)
    table = est.backtest(model, start=500, every=1000, levels=0.01).predictions
    law, weights = mixture(model.with_bars(heavy[:500]).fit(), 0.5)
    expected = -brentq(lambda x: weights @ law.cdf(x) - 0.01, -1, 0)
    assert table["open_to_close_value_at_risk_0.01"].iloc[0] == pytest.approx(expected, rel=0.02)


def test_a_plug_in_with_logpdf_alone_gets_the_same_law(heavy):
    stated, derived = (
        est.StochasticVolatility(heavy[:300], kind(), factors=1, fixed=STATE | {"nu": 4.0}).fit()
        for kind in (Student, ReleasedStudent)
    )
    assert not derived.model.notes
    np.testing.assert_allclose(derived.predictive_logpdf, stated.predictive_logpdf, atol=1e-12)
    np.testing.assert_allclose(derived.residuals, stated.residuals, atol=1e-4)
    np.testing.assert_allclose(derived.forecast(2), stated.forecast(2), rtol=1e-4)
    np.testing.assert_allclose(derived.risk(), stated.risk(), rtol=1e-4)


def test_a_derived_law_may_change_its_shape_with_sigma():
    sigma, observation = np.array([0.003, 0.01, 0.04]), Jumps()
    moves = est.Moves(*np.full((3, 3), np.nan), np.ones(3), np.zeros(3))
    law = observation.return_law(moves, sigma, {"mu": 0.0})
    np.testing.assert_allclose(law.std() ** 2, sigma**2 + 0.05 * 0.05**2, rtol=5e-3)
    for size, quantile in zip(sigma, law.ppf(np.full(3, 0.01)), strict=True):
        calm, wild = (stats.norm.cdf(quantile, 0, np.hypot(size, jump)) for jump in (0, 0.05))
        assert 0.95 * calm + 0.05 * wild == pytest.approx(0.01, rel=0.01)


def test_the_user_is_told_where_a_normal_law_is_assumed(heavy):
    found = est.StochasticVolatility(heavy[:100], WholeBars(), factors=1, fixed=STATE).fit()
    assert "assume a normal one" in " ".join(found.summary().split())
    assert "assume a normal one" in found.risk().attrs["notes"][0]
    with pytest.warns(UserWarning, match="assume a normal one"):
        est.simulate_bars(STATE, 5, observe=WholeBars(), seed=0)


def test_a_constant_volatility_uses_the_plug_in_too(heavy):
    found = est.ConstantVolatility(heavy[:300], Student()).fit()
    law = stats.t(found.params["nu"], 0, found.params["sigma"])
    assert found.predictive_logpdf.sum() == pytest.approx(found.loglik)
    assert found.forecast()["open_to_close"][1] == pytest.approx(law.std())
    shortfall = -quad(law.ppf, 0, 0.05)[0] / 0.05
    np.testing.assert_allclose(found.risk(0.05).iloc[0], [-law.ppf(0.05), shortfall], rtol=0.01)


@pytest.fixture(scope="module")
def news():
    return pd.DataFrame({"news": np.random.default_rng(0).normal(size=130)}, DATES[:130])


def stretched(bars, factors):
    """Bars whose log moves are multiplied by ``factors``."""
    moves = np.log(bars[["open", "high", "low", "close"]].div(bars["open"], axis=0))
    return 100 * np.exp(moves.mul(factors, axis=0))


@pytest.mark.parametrize(
    ("options", "method", "settings"),
    [
        ({}, "mle", {}),
        ({"second_factor": "ar1"}, "mle", {}),
        ({"timing": "same-day"}, "mle", {}),
        ({}, "particle", {"particles": 4000}),
        ({"second_factor": "ar1"}, "particle", {"particles": 4000}),
        ({}, "mcmc", {"chains": 4, "draws": 300, "warmup": 20}),
    ],
    ids=str,
)
def test_an_offset_is_a_change_of_scale(options, method, settings, news):
    """Stretching each bar by exp(offset), and telling the model so, changes only the units."""
    fixed = STATE | ({"phi2": 0.3, "tau2": 0.2} if options.get("second_factor") else {"omega": 0.2})
    bars, factors = est.simulate_bars(fixed, 130, dates=news.index, seed=2), np.exp(0.6 * news["news"])
    plain = est.StochasticVolatility(stretched(bars, 1.0), discrete=False, fixed=fixed, **options).fit()
    model = est.StochasticVolatility(
        stretched(bars, factors),
        discrete=False,
        offsets=News(),
        inputs=news,
        fixed=fixed | {"news": 0.6},
        **options,
    )
    found, exact = model.fit(method, 1, **settings), method == "mle"
    assert found.loglik + 3 * np.log(factors).sum() == pytest.approx(plain.loglik, abs=1e-6 if exact else 0.7)
    ratios = found.volatility.div(factors, axis=0) / plain.volatility
    assert np.abs(np.log(ratios)).mean().max() < (1e-8 if exact else 0.02)
    scores = found.predictive_logpdf + np.log(factors)
    np.testing.assert_allclose(scores, plain.predictive_logpdf, atol=1e-6 if exact else 0.1)


@pytest.mark.parametrize("second", ["white", "ar1", Fast()], ids=["white", "ar1", "own"])
def test_the_gradient_of_an_offset_matches_differences(second, news):
    bars = est.simulate_bars(STATE | {"news": 0.3}, 60, offsets=News(), inputs=news[:60], seed=3)
    options = {"discrete": False, "drift": True, "offsets": [News(), Mondays()], "inputs": news}
    space = est.StochasticVolatility(bars, second_factor=second, **options)._space
    grid, params = exact_filter(space), space.starting_values() | STATE | {"news": 0.2, "mu": 0.001}
    expected = [
        np.diff([grid.loglik(params | {name: params[name] + step}, 2) for step in (-1e-6, 1e-6)])[0] / 2e-6
        for name in space.free_names
    ]
    np.testing.assert_allclose(grid.gradient(params, 2), expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "settings"),
    [("liu-west", {"particles": 5000}), ("mcmc", {"draws": 200, "warmup": 100})],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")
def test_the_bayesian_methods_learn_an_offset(method, settings, news):
    bars = est.simulate_bars(STATE | {"news": 0.3}, 130, offsets=News(), inputs=news, seed=4)
    model = est.StochasticVolatility(
        bars, factors=1, discrete=False, offsets=News(), inputs=news, fixed=STATE
    )
    best, found = model.fit(), model.fit(method, 1, **settings)
    assert abs(found.params["news"] - best.params["news"]) < 0.5 * best.standard_errors["news"]
    assert found.standard_errors["news"] == pytest.approx(best.standard_errors["news"], rel=0.25)


def test_a_second_factor_of_ones_own_is_like_the_built_in_one():
    own, built_in = STATE | {"memory": 0.5, "size": 0.2}, STATE | {"phi2": 0.5, "tau2": 0.2}
    bars = est.simulate_bars(own, 80, second_factor=Fast(), seed=5)
    first, second = (
        est.StochasticVolatility(bars, discrete=False, second_factor=kind, fixed=fixed).fit()
        for kind, fixed in ((Fast(), own), ("ar1", built_in))
    )
    assert first.loglik == pytest.approx(second.loglik, abs=1e-9)
    np.testing.assert_allclose(first.volatility, second.volatility, rtol=1e-9)
    np.testing.assert_allclose(first.forecast(3), second.forecast(3), rtol=0.01)


def test_inputs_that_are_lacking_are_asked_for(news, tmp_path):
    bars = est.simulate_bars(STATE | {"news": 0.3}, 130, offsets=News(), inputs=news, seed=4)
    options = {"factors": 1, "discrete": False, "offsets": News(), "fixed": STATE}
    with pytest.raises(
        est.InputError, match="'news' has no value for 30 of 130 bars, the first at 2010-05-24"
    ):
        est.StochasticVolatility(bars, inputs=news[:100], **options)
    est.StochasticVolatility(bars[:100], inputs=news[:100], **options).fit().save(tmp_path / "fit")
    early = est.load(tmp_path / "fit", plugins=[News()])
    with pytest.raises(est.InputError, match="future values"):
        early.forecast(2)
    later = early.update(bars[100:], inputs=news[100:])
    tomorrow = early.forecast(1, future=news)["open_to_close"][1]
    assert tomorrow == pytest.approx(later.volatility["predicted"].iloc[100], rel=0.04)


def test_a_timing_that_cannot_apply_is_not_dropped_in_silence(heavy):
    with pytest.warns(UserWarning, match="next-day"):
        model = est.StochasticVolatility(heavy, dynamics=Fast(), timing="same-day")
    assert model.timing == "next-day"
    assert "next-day" in model.notes[-1]


@pytest.mark.parametrize("nu", [2.1, 2.5, 4.0])
def test_a_derived_sd_counts_the_whole_of_a_power_tail(nu):
    law = ReleasedStudent().return_law(closes_only(np.zeros(1)), np.array([0.01]), {"nu": nu, "mu": 0.0})
    assert law.std() == pytest.approx(0.01 * np.sqrt(nu / (nu - 2)), rel=1e-4)


def test_a_law_without_a_variance_has_a_value_at_risk_but_no_forecast():
    class Cauchy(est.Observation):
        def logpdf(self, moves, sigma, params):
            return np.nan_to_num(stats.cauchy.logpdf(moves.close, 0, sigma))

    bars = est.simulate_bars(STATE, 100, seed=0)
    fit = est.StochasticVolatility(bars, Cauchy(), factors=1, fixed=STATE).fit()
    assert np.isfinite(fit.risk()["value_at_risk"]).all()
    with pytest.raises(est.InputError, match="no finite variance"):
        fit.forecast()


@pytest.mark.parametrize(("offset", "message"), [(Mondays(), "no dates"), (News(), "reads 'news'")])
def test_an_offset_that_lacks_what_it_reads_is_named(offset, message):
    with pytest.raises(est.InputError, match=message):
        est.StochasticVolatility(est.simulate_bars(STATE, 50, seed=0), offsets=offset)
    with pytest.raises(est.InputError, match=message):
        est.simulate_bars(STATE, 50, offsets=[offset])


def test_inputs_at_the_same_instants_match_in_any_zone():
    dates = pd.date_range("2020-01-01 08:30", periods=50, tz="Asia/Tokyo")
    bars, news = est.simulate_bars(STATE, 50, dates=dates, seed=0), pd.DataFrame({"news": range(50)}, dates)
    model = est.StochasticVolatility(bars, offsets=News(), inputs=news.tz_convert("UTC"))
    np.testing.assert_array_equal(model.moves.inputs["news"], news["news"])
