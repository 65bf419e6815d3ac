import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est
import fokkerplanck as fp
from estimators.filters.exact import exact_paths

ONE = {"alpha": -4.5, "phi": 0.8, "tau": 0.3, "rho": -0.7}
FACTORS = {
    "one": (ONE, {"factors": 1}),
    "white": (ONE | {"omega": 0.2}, {}),
    "ar1": (ONE | {"phi2": 0.4, "tau2": 0.2}, {"second_factor": "ar1"}),
}


def paths(frame, params, timing="same-day", **options):
    model = est.StochasticVolatility(frame, discrete=False, timing=timing, **options)
    return exact_paths(model._space, model.complete(params))


def test_likelihood_is_the_papers_product_summed_over_a_dense_grid():
    """The law of h, times that of the close given h's shock, times that of the extremes given the close."""
    alpha, phi, tau, rho = ONE.values()
    frame = est.simulate_bars(ONE, 25, timing="same-day", seed=1)
    moves, h = est.read_bars(frame).moves, np.linspace(-7.5, -1.5, 200)
    sigma, shock = np.exp(h)[:, None], (h[:, None] - alpha - phi * (h - alpha)) / tau
    masses, loglik = stats.norm.pdf(h, alpha, tau / np.sqrt(1 - phi**2)) * (h[1] - h[0]), 0
    for close, low, high in zip(moves.close, moves.low, moves.high, strict=True):
        step = stats.norm.logpdf(shock) + stats.norm.logpdf(
            close, rho * shock * sigma, sigma * np.sqrt(1 - rho**2)
        )
        step += fp.ochl_logpdf(close, low, high, sigma) - stats.norm.logpdf(close, 0, sigma)
        masses = np.exp(step) @ masses * (h[1] - h[0]) / tau
        loglik, masses = loglik + np.log(masses.sum()), masses / masses.sum()
    found = paths(frame, ONE, factors=1)
    assert found.loglik == pytest.approx(loglik, abs=1e-5)
    assert found.volatility["filtered"].iloc[-1] == pytest.approx(masses @ np.exp(h), rel=1e-5)


@pytest.mark.parametrize("factors", FACTORS)
def test_without_correlation_the_timing_does_not_matter(factors):
    params, options = FACTORS[factors]
    frame = est.simulate_bars(params, 40, seed=2)
    same, following = (paths(frame, params | {"rho": 0}, t, **options) for t in ("same-day", "next-day"))
    assert same.loglik == pytest.approx(following.loglik, abs=1e-3)
    pd.testing.assert_frame_equal(same.volatility, following.volatility, rtol=0.01)
    pd.testing.assert_series_equal(same.predictive_logpdf, following.predictive_logpdf, atol=1e-4)
    pd.testing.assert_series_equal(same.predictive_cdf, following.predictive_cdf, atol=1e-4)
    for state in same.next_state.columns.drop("weight"):
        means = [found.next_state[state] @ found.next_state["weight"] for found in (same, following)]
        assert means[0] == pytest.approx(means[1], abs=1e-4)


@pytest.mark.parametrize("close", [-0.03, 0.002, 0.015])
def test_the_predictive_density_is_the_slope_of_the_distribution_function(close):
    params, options = FACTORS["white"]
    frame, found = est.simulate_bars(params, 10, seed=3)[["open", "close"]], []
    for value in (close - 1e-5, close, close + 1e-5):
        frame.loc[9, "close"] = frame.loc[9, "open"] * np.exp(value)
        found.append(paths(frame, params, **options))
    slope = (found[2].predictive_cdf[9] - found[0].predictive_cdf[9]) / 2e-5
    assert np.log(slope) == pytest.approx(found[1].predictive_logpdf[9], abs=1e-3)


def test_simulated_returns_are_uniform_under_their_predictive_law():
    found = paths(est.simulate_bars(ONE, 2000, timing="same-day", seed=4), ONE, factors=1)
    assert stats.kstest(found.predictive_cdf, "uniform").pvalue > 0.01


def test_maximum_likelihood_finds_the_correlation():
    frame = est.simulate_bars(ONE, 200, timing="same-day", seed=5)
    held = {name: value for name, value in ONE.items() if name != "rho"}
    fit = est.StochasticVolatility(frame, factors=1, discrete=False, timing="same-day", fixed=held).fit()
    assert fit.converged
    assert abs(fit.params["rho"] - ONE["rho"]) < 3 * fit.standard_errors["rho"] < 0.25


def test_the_range_alone_is_refused():
    model = est.StochasticVolatility(est.simulate_bars(ONE, 40, seed=1), "range", timing="same-day")
    with pytest.raises(est.InputError, match="needs the close"):
        model.fit("mcmc")
