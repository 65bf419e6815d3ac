from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import estimators as est
import fokkerplanck as fp
from estimators.filters import lattice
from estimators.filters.grid import line, tables
from estimators.filters.grid.filter import GridFilter
from estimators.filters.lattice import LADDER, suggested_span
from estimators.methods.one_asset import mle
from estimators.numerics.quadrature import OutOfReach

TRUTH = {"alpha": -4.5, "phi": 0.93, "tau": 0.16, "rho": -0.5, "omega": 0.2, "delta": 0.08}
SLOW = {"phi": 0.97, "tau": 0.12}
ONE_FACTOR = {name: TRUTH[name] for name in ("alpha", "phi", "tau", "rho")}


@pytest.fixture(scope="module")
def prices():
    return est.simulate_bars(TRUTH, 60, seed=1)[["open", "high", "low", "close"]]


def relative(prices):
    return (np.log(prices[name] / prices["open"]).to_numpy() for name in ("close", "low", "high"))


def dense_filter(logpdf, closes, p):
    """A textbook filter and smoother in log space, with Gauss-Hermite nodes for the noise."""
    h = np.linspace(-8, -1, 281)
    z, w = np.polynomial.hermite_e.hermegauss(31 if p.get("omega") else 1)
    sigma, log_w, step = np.exp(h[:, None] + p.get("omega", 0) * z), np.log(w / w.sum()), np.log(h[1] - h[0])
    state = stats.norm.logpdf(h, p["alpha"], p["tau"] / np.sqrt(1 - p["phi"] ** 2)) + step
    loglik, scores, steps = 0.0, [], []
    for t, close in enumerate(closes):
        scores.append(logsumexp(state[:, None] + log_w + stats.norm.logpdf(close, p.get("mu", 0), sigma)))
        bar = log_w + logpdf(t, sigma)
        joint = state[:, None] + bar
        loglik += logsumexp(joint)
        joint -= logsumexp(joint)
        rho, e = (0, 0) if np.isnan(close) else (p["rho"], (close - p.get("mu", 0)) * np.exp(-h))
        mean = p["alpha"] + p["phi"] * (h - p["alpha"]) + p["tau"] * rho * e
        move = stats.norm.logpdf(h, mean[:, None], p["tau"] * np.sqrt(1 - rho**2)) + step
        state = logsumexp(logsumexp(joint, axis=1)[:, None] + move, axis=0)
        steps.append((joint, logsumexp(bar, axis=1), move))
    future, smoothed = np.zeros(len(h)), []
    for t, (joint, bar, _) in reversed(list(enumerate(steps))):
        smoothed.insert(0, np.exp(joint + future[:, None] - logsumexp(joint + future[:, None])))
        future = logsumexp(steps[t - 1][2] + bar + future, axis=1)
    filtered = [np.sum(np.exp(joint) * sigma) for joint, _, _ in steps]
    return loglik, np.array(scores), np.array(filtered), smoothed, sigma


@pytest.mark.parametrize(("rho", "expected"), [(0.0, 64012.1575), (-0.4, 64106.4475)])
def test_reference_likelihoods_on_the_nasdaq(rho, expected):
    model = est.StochasticVolatility(est.example_bars("nasdaq"), factors=1, discrete=False)
    assert model.loglik({"alpha": -4.6, "phi": 0.95, "tau": 0.15, "rho": rho}) == pytest.approx(
        expected, abs=2e-4
    )


@pytest.mark.parametrize("observe", ["close", "range", "range-close", "ochl"])
def test_every_observation_matches_a_dense_filter(prices, observe):
    close, low, high = relative(prices)
    p = TRUTH | {"mu": 0.001}
    logpdf = {
        "close": lambda t, s: stats.norm.logpdf(close[t], 0.001, s),
        "range": lambda t, s: fp.censored_range_logpdf(high[t] - low[t], s, 0.08),
        "range-close": lambda t, s: fp.censored_range_close_logpdf(
            close[t], high[t] - low[t], s, 0.08, 0.001
        ),
        "ochl": lambda t, s: fp.censored_ochl_logpdf(close[t], low[t], high[t], s, 0.08, 0.001),
    }[observe]
    if observe == "close":
        del p["delta"]
    fit = est.StochasticVolatility(prices, observe, fixed=p).fit()
    loglik, scores, filtered, smoothed, sigma = dense_filter(logpdf, close, p)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(fit.predictive_logpdf, scores, atol=1e-5)
    np.testing.assert_allclose(fit.volatility["filtered"], filtered, rtol=1e-5)
    np.testing.assert_allclose(fit.volatility["smoothed"], [np.sum(m * sigma) for m in smoothed], rtol=1e-5)
    for column, level in (("smoothed_lower", 0.05), ("smoothed_upper", 0.95)):
        below = [m[sigma < end].sum() for m, end in zip(smoothed, fit.volatility[column], strict=True)]
        assert np.mean(below) == pytest.approx(level, abs=0.002)


def test_missing_prices_use_the_marginal_densities():
    prices = est.simulate_bars(ONE_FACTOR, 40, seed=2)[["open", "high", "low", "close"]]
    prices.loc[[3, 9], "high"] = prices.loc[[5, 9], "low"] = prices.loc[12] = np.nan
    close, low, high = relative(prices)

    def logpdf(t, s):
        return {
            3: fp.low_close_logpdf(close[t], low[t], s),
            5: fp.high_close_logpdf(close[t], high[t], s),
            9: stats.norm.logpdf(close[t], 0, s),
            12: np.zeros_like(s),
        }.get(t, fp.ochl_logpdf(close[t], low[t], high[t], s))

    fit = est.StochasticVolatility(prices, factors=1, discrete=False, fixed=ONE_FACTOR).fit()
    assert fit.loglik == pytest.approx(dense_filter(logpdf, close, ONE_FACTOR)[0], abs=1e-5)
    assert fit.volatility.notna().all(axis=None)
    assert list(np.flatnonzero(fit.predictive_logpdf.isna())) == [12]


def test_a_crash_far_in_the_tail_is_resolved():
    prices = est.simulate_bars(ONE_FACTOR, 40, seed=3)[["open", "high", "low", "close"]]
    prices.loc[39, ["low", "close"]] = prices.loc[39, "open"] * np.array([0.6, 0.62])
    close, low, high = relative(prices)
    p = ONE_FACTOR | {"tau": 0.06}
    expected = dense_filter(lambda t, s: fp.ochl_logpdf(close[t], low[t], high[t], s), close, p)[0]
    assert est.StochasticVolatility(prices, factors=1, discrete=False).loglik(p) == pytest.approx(
        expected, abs=1e-3
    )


def test_the_error_falls_as_the_trapezoid_rule_says(prices):
    model = est.StochasticVolatility(prices, factors=1)
    params = model.complete(ONE_FACTOR | {"delta": 0.08})

    def loglik(fineness):
        resolution = replace(LADDER[1], fineness=fineness)
        return line.LinePass(model._space, suggested_span(model._space, params), params, resolution).loglik

    fineness = np.array([0.5, 0.7, 0.9, 1.1])
    errors = np.abs([loglik(f) - loglik(3.0) for f in fineness])
    assert np.polyfit(fineness**2, np.log(errors), 1)[0] < -10  # -2 pi^2 for an exact Gaussian
    assert errors[-1] < 1e-6


@pytest.mark.parametrize("omega", [0.004, 0.05, 0.3])
def test_the_adjoint_gradient_matches_differences(prices, omega, monkeypatch):
    monkeypatch.setattr(line, "_VALUES_PER_BLOCK", 1)
    lengths = np.random.default_rng(0).choice([0.5, 1, 3], len(prices))
    model = est.StochasticVolatility(est.read_bars(prices, lengths=lengths), drift=True)
    likelihood, params = GridFilter(model._space), model.complete(TRUTH | {"omega": omega, "mu": 0.001})
    expected = [
        (
            likelihood.loglik(params | {name: params[name] + 1e-6}, 2)
            - likelihood.loglik(params | {name: params[name] - 1e-6}, 2)
        )
        / 2e-6
        for name in (parameter.name for parameter in model.free)
    ]
    np.testing.assert_allclose(likelihood.gradient(params, 2), expected, rtol=1e-4, atol=1e-4)


def test_blocks_that_are_not_kept_give_the_same_path(prices, monkeypatch):
    whole = est.StochasticVolatility(prices, fixed=TRUTH).fit()
    monkeypatch.setattr(line, "_VALUES_PER_BLOCK", 1)
    monkeypatch.setattr(line, "KEPT_BYTES", 0)
    np.testing.assert_allclose(whole.apply(prices).volatility, whole.volatility, rtol=1e-11)


def test_a_long_bar_moves_the_state_as_several_missing_ones_do():
    prices = est.simulate_bars(ONE_FACTOR, 6, seed=4)[["open", "high", "low", "close"]]
    prices.loc[1:3] = np.nan
    merged = est.read_bars(prices.drop([2, 3]), lengths=[1, 3, 1, 1])
    values = [
        est.StochasticVolatility(bars, factors=1, discrete=False).loglik(ONE_FACTOR)
        for bars in (prices, merged)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-6)


@pytest.mark.parametrize("omega", [0.002, 0.03])
def test_the_intervals_are_continuous_as_the_noise_vanishes(prices, omega):
    paths = [
        est.StochasticVolatility(prices, fixed=TRUTH | {"omega": size}).fit().volatility
        for size in (0, omega)
    ]
    np.testing.assert_allclose(*paths, rtol=0.002 + omega / 2)


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("omega", [0, 0.2])
def test_windows_lose_nothing_even_where_they_are_misplaced(level, omega, monkeypatch):
    """After missing bars a posterior is wide, and a sudden calm is far from where its week points."""
    truth = TRUTH | {"phi": 0.99}
    bars = est.simulate_bars(truth, 400, seed=2)[["open", "high", "low", "close"]]
    bars.iloc[50:70], bars.iloc[200:203] = (
        np.nan,
        bars.iloc[200:203].pow(0.2).mul(bars["open"][200:203] ** 0.8, axis=0),
    )
    model = est.StochasticVolatility(bars)
    params = model.complete(truth | {"omega": omega})
    narrow = GridFilter(model._space).forward(params, level)
    scores, paths = narrow.scores, narrow.paths()
    monkeypatch.setattr(tables.Windows, "on", lambda *_: None)
    whole, within = GridFilter(model._space).forward(params, level), 1e-7 if level else 1e-3
    assert narrow.loglik == pytest.approx(whole.loglik, abs=within)
    np.testing.assert_allclose(scores.sum(axis=1), whole.scores.sum(axis=1), rtol=100 * within)
    np.testing.assert_allclose(paths.volatility, whole.paths().volatility, rtol=10 * within)
    assert 0 < narrow._windows.wide.mean() < 0.5


@pytest.mark.parametrize("level", [4, 5])
def test_rows_that_scatter_widely_match_a_dense_filter(prices, level):
    """With strong leverage, neighbouring nodes lead to places so far apart that one's weights start as 0."""
    close, low, high = relative(prices)
    p = {"alpha": -4.5, "phi": -0.9, "tau": 0.3, "rho": -0.97}
    model = est.StochasticVolatility(prices, factors=1, discrete=False)
    expected = dense_filter(lambda t, s: fp.ochl_logpdf(close[t], low[t], high[t], s), close, p)[0]
    assert GridFilter(model._space).loglik(model.complete(p), level) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("omega", "delta"), [(0.15, 0.0), (0.35, 0.0), (0.25, 0.15)])
def test_a_long_series_starts_near_its_level_and_its_noise(omega, delta):
    bars = est.simulate_bars(TRUTH | SLOW | {"omega": omega, "delta": delta}, 5000, seed=2)
    guess = mle._first_guess(est.StochasticVolatility(bars)._space, {})
    assert guess["omega"] == pytest.approx(omega, abs=0.04)
    assert guess["alpha"] == pytest.approx(np.log(bars["sigma"]).mean(), abs=0.04)


def test_given_starts_are_kept_and_scale_the_others():
    space = est.StochasticVolatility(est.simulate_bars(TRUTH, 2000, seed=2))._space
    once, twice = (mle._first_guess(space, {"tau": tau, "omega": 0.7}) for tau in (0.3, 0.6))
    assert (once["tau"], once["omega"]) == (0.3, 0.7)
    assert once["rho"] == pytest.approx(2 * twice["rho"])


def test_a_search_that_stalls_on_the_coarsest_grid_goes_on_to_a_finer_one():
    truth = {"alpha": -5, "phi": -0.8, "tau": 0.3, "omega": 0.1}
    fit = est.StochasticVolatility(est.simulate_bars(truth, 1500, seed=1)).fit()
    assert fit.converged
    assert fit.params["phi"] == pytest.approx(-0.8, abs=3 * fit.standard_errors["phi"])


def test_a_stalled_search_keeps_its_result_if_no_finer_grid_fits(prices, monkeypatch):
    maximise = mle.maximise
    monkeypatch.setattr(mle, "maximise", lambda *args, **kw: replace(maximise(*args, **kw), stalled=True))
    monkeypatch.setattr(lattice, "_MOST_NODES", 60)
    fixed = {name: TRUTH[name] for name in ("phi", "tau", "rho", "delta")}
    with pytest.warns(est.ConvergenceWarning, match="finest grids"):
        fit = est.StochasticVolatility(prices, factors=1, fixed=fixed).fit()
    assert fit.params["alpha"] == pytest.approx(TRUTH["alpha"], abs=0.7)


def test_the_standard_errors_hold_where_the_noise_nodes_keep_step_with_the_states():
    model = est.StochasticVolatility(est.simulate_bars(TRUTH | SLOW | {"omega": 0.12}, 1000, seed=3))
    fit, fine = model.fit(), GridFilter(model._space)
    names, at = [parameter.name for parameter in model.free], model.complete(dict(fit.params))
    ahead, behind = (
        np.array([fine.gradient(at | {name: at[name] + step}, 2) for name in names]) for step in (1e-4, -1e-4)
    )
    expected = np.sqrt(np.diag(np.linalg.inv((behind - ahead) / 2e-4)))
    np.testing.assert_allclose(fit.standard_errors[names], expected, rtol=0.02)


def test_the_coarsest_grid_loses_nothing_at_missing_bars():
    bars = est.simulate_bars(TRUTH | SLOW, 5000, seed=1)[["open", "high", "low", "close"]]
    bars.iloc[2000:2002] = np.nan
    model = est.StochasticVolatility(bars)
    likelihood, params = GridFilter(model._space), model.complete(TRUTH | SLOW)
    assert likelihood.loglik(params, 0) == pytest.approx(likelihood.loglik(params, 2), abs=1e-4)


class Reverting(est.Dynamics):
    """An AR(1) whose law ``alter`` may change."""

    def __init__(self, alter=lambda h, moves, mean, sd: (mean, sd)):
        self.alter = alter

    def parameters(self, moves):
        return (est.Parameter("level", -4.5),)

    def initial(self, params):
        return params["level"], 0.4

    def step(self, h, moves, params):
        return self.alter(h, moves, params["level"] + 0.9 * (h - params["level"]), 0.15)


def reverting_pass(prices, level, *alter):
    model = est.StochasticVolatility(prices, dynamics=Reverting(*alter), factors=1, discrete=False)
    return GridFilter(model._space).forward(model.complete({"level": -4.5}), level)


@pytest.mark.parametrize(
    "law", [(np.nan, 0.15), (np.inf, 0.15), (-6, np.nan), (-6, 0), (-6, -1), (-6, np.inf)]
)
def test_a_plug_in_need_give_no_law_in_a_far_tail(prices, law):
    def alter(h, moves, *usual):
        return tuple(np.where(np.abs(h + 7) < 0.3, *pair) for pair in zip(law, usual, strict=True))

    found, expected = reverting_pass(prices, 2, alter), reverting_pass(prices, 2)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)
    np.testing.assert_allclose(found.scores, expected.scores, atol=1e-6)


def test_a_law_that_has_all_but_left_the_grid_still_has_a_path(prices, monkeypatch):
    monkeypatch.setattr(line, "_VALUES_PER_BLOCK", 1)  # the last bar is a block
    prices = prices[:17].copy()
    prices.iloc[16] = np.nan
    top, close = reverting_pass(prices, 2).lattice.states[-1], next(relative(prices))[15]

    def alter(h, moves, mean, sd):
        return np.where(np.isclose(moves.close, close, rtol=1e-9), top + 12 * sd, mean), sd

    predicted = reverting_pass(prices, 2, alter).paths().volatility["predicted"]
    assert predicted.iloc[-1] == pytest.approx(np.exp(top), rel=0.01)


class Returns(est.Observation):
    name = "close"

    def __init__(self, alter):
        self.alter = alter

    def logpdf(self, moves, sigma, params):
        return self.alter(stats.norm.logpdf(moves.close, 0, sigma))


def test_a_plug_in_may_score_in_single_precision(prices):
    single, built_in = (
        est.StochasticVolatility(prices, observe, factors=1).loglik(ONE_FACTOR)
        for observe in (Returns(np.float32), "close")
    )
    assert single == pytest.approx(built_in, abs=1e-4)


@pytest.mark.parametrize("count", [1, 60])
def test_densities_of_the_wrong_shape_never_reach_the_kernels(prices, count):
    observe = Returns(lambda values: values[:, :1])
    with pytest.raises(est.InputError, match=r"Returns\.logpdf must return bars by volatilities"):
        est.StochasticVolatility(prices[:count], observe, factors=1).loglik(ONE_FACTOR)


def test_a_filter_is_as_good_after_far_and_failed_passes(prices):
    model = est.StochasticVolatility(prices)
    params, used = model.complete(TRUTH), GridFilter(model._space)
    expected = GridFilter(model._space).gradient(params, 1)
    used.gradient(params | {"alpha": -7.0, "omega": 0.0}, 1)
    np.testing.assert_allclose(used.gradient(params, 1), expected, rtol=1e-6)
    with pytest.raises(OutOfReach):
        used.loglik(params | {"tau": 1e-4, "phi": 1 - 1e-12}, 1)
    np.testing.assert_allclose(used.gradient(params, 1), expected, rtol=1e-6)


def test_threads_can_fit_one_model_at_once():
    model = est.StochasticVolatility(est.simulate_bars(TRUTH, 300, seed=5))
    expected = model.fit()
    with ThreadPoolExecutor(3) as pool:
        for fit in pool.map(lambda _: model.fit(), range(3)):
            np.testing.assert_array_equal(fit.volatility, expected.volatility)
