"""The sampler for noisy ticks against dense algebra, brute force and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est
from estimators.components.ticks import sample_bars
from estimators.methods.ticks.latent import Latent
from estimators.numerics.sampling import standard_error
from validation.studies.mcmc_calibration import uniformity
from validation.studies.microstructure_calibration import one_replication

PARAMS = {"alpha": -9.0, "phi": 0.8, "tau": 0.3, "rho": -0.7, "xi": 1e-4, "mu": 2e-5}
pytestmark = pytest.mark.filterwarnings("ignore::estimators.core.errors.ConvergenceWarning")


def uneven_prices(count):
    """With waits of one to three seconds, and one closure."""
    waits = np.random.default_rng(0).integers(1, 4, count) + 4000 * (np.arange(count) == 5)
    prices = est.simulate_ticks(PARAMS, count, seed=1)["price"]
    return prices.set_axis(prices.index[0] + pd.to_timedelta(waits.cumsum(), "s"))


def noise_covariance(bars):
    beside = np.diag(bars.follows[1:].astype(float), 1)
    return 2 * np.eye(len(bars)) - beside - beside.T


def given_path(bars, path):
    """The path's log prior, and the mean and variances of the efficient returns, from the equations."""
    alpha, phi, tau, rho, _, mu = PARAMS.values()
    decay, spread = phi ** bars.length[:-1], tau / np.sqrt(1 - phi**2)
    shocks = (path[1:] - alpha - decay * (path[:-1] - alpha)) / (spread * np.sqrt(1 - decay**2))
    scale, tie = np.exp(path) * np.sqrt(bars.length), np.append(rho + 0 * shocks, 0)
    log_prior = -(shocks @ shocks + ((path[0] - alpha) / spread) ** 2) / 2
    return log_prior, mu * bars.length + scale * tie * np.append(shocks, 0), scale**2 * (1 - tie**2)


def dense_density(bars, path):
    log_prior, mean, variances = given_path(bars, path)
    covariance = np.diag(variances) + PARAMS["xi"] ** 2 * noise_covariance(bars)
    return log_prior + stats.multivariate_normal(mean, covariance).logpdf(bars.returns)


def test_the_filter_and_its_gradient_match_the_dense_normal_law():
    bars = sample_bars(uneven_prices(12), "1s", None, "30min")
    assert len(bars) == 10 and bars.follows.sum() == 8
    latent, path = Latent(bars, PARAMS, 1), np.random.default_rng(2).normal(-9, 0.4, 10)
    height, slope = latent.density(path[None], latent.params, latent.steps(latent.params))
    assert height[0] - 5 * np.log(2 * np.pi) == pytest.approx(dense_density(bars, path), abs=1e-9)
    differences = [
        dense_density(bars, path + step) - dense_density(bars, path - step) for step in 1e-5 * np.eye(10)
    ]
    np.testing.assert_allclose(slope[0], np.array(differences) / 2e-5, atol=1e-6)


def test_efficient_returns_have_their_conditional_law():
    bars = sample_bars(uneven_prices(12), "1s", None, "30min")
    latent, rng = Latent(bars, PARAMS, 10_000), np.random.default_rng(3)
    latent.path[:] = rng.normal(-9, 0.4, 10)
    drawn = latent.draw_returns(rng) * np.sqrt(bars.length) + PARAMS["mu"] * bars.length
    _, mean, variances = given_path(bars, latent.path[0])
    gain = np.diag(variances) @ np.linalg.inv(np.diag(variances) + PARAMS["xi"] ** 2 * noise_covariance(bars))
    root = np.linalg.cholesky((np.eye(10) - gain) * variances)
    scores = np.linalg.solve(root, (drawn - mean - gain @ (bars.returns - mean)).T)
    np.testing.assert_allclose(scores.mean(axis=1), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(scores), np.eye(10), atol=0.05)
    changes = np.diff(latent.noise, axis=1)[:, bars.follows[1:]]
    np.testing.assert_allclose(changes, (bars.returns - drawn)[:, bars.follows], atol=1e-15)


def test_the_posterior_matches_weighted_draws_from_the_prior():
    priors = {
        "alpha": stats.norm(-9.4, 0.4),
        "phi": stats.beta(6, 2),
        "tau": stats.lognorm(0.3, scale=0.25),
        "rho": stats.uniform(-0.9, 1.2),
        "xi": stats.gamma(8, scale=1.2e-4 / 8),
    }
    model, rng, count = (
        est.MicrostructureVolatility(uneven_prices(33), every="1s"),
        np.random.default_rng(4),
        100_000,
    )
    drawn = pd.DataFrame({name: law.rvs(count, random_state=rng) for name, law in priors.items()})
    (alpha, phi, tau, rho, xi), bars = drawn.to_numpy().T, model._bars
    h, spread = np.zeros(count), tau / np.sqrt(1 - phi**2)
    shock, decay, log_weights, drawn["variance"] = rng.standard_normal(count), 0.0, 0.0, 0.0
    for t, (move, length) in enumerate(zip(bars.returns, bars.length, strict=True)):
        h, decay = decay * h + spread * np.sqrt(1 - decay**2) * shock, phi**length
        shock, scale = rng.standard_normal(count), np.exp(alpha + h) * np.sqrt(length)
        if not bars.follows[t]:  # a Kalman filter for the noise in the latest price
            noise, doubt = 0.0, xi**2
        total = scale**2 * (1 - rho**2) + doubt + xi**2
        miss = move - scale * rho * shock + noise
        log_weights = log_weights + stats.norm.logpdf(miss, scale=np.sqrt(total))
        noise, doubt = xi**2 / total * miss, xi**2 * (1 - xi**2 / total)
        drawn["variance"] += scale**2
    drawn["variance"] = np.log(drawn["variance"])
    weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    fit = model.fit(seed=5, priors=priors, chains=40, warmup=60, draws=150)
    for name, values in fit.draws.assign(variance=np.log(fit.integrated_variance_draws.iloc[:, 0])).items():
        mean = weights @ drawn[name]
        squares = (drawn[name] - mean) ** 2
        error = np.hypot(np.sqrt(weights**2 @ squares), standard_error(values.to_numpy().reshape(40, -1)))
        assert abs(values.mean() - mean) < 4 * error < 0.2 * values.std(), name
        assert values.std() == pytest.approx(np.sqrt(weights @ squares), rel=0.1), name


def test_ranks_are_uniform_and_show_a_wrong_model():
    ranks = pd.DataFrame([one_replication(1.2e-4, rng) for rng in np.random.default_rng(6).spawn(6)])
    assert 0.75 < ranks.pop("coverage").mean() < 0.99
    assert uniformity(ranks.to_numpy().ravel()) > 0.01
    wrong = [one_replication(1.2e-4, rng, shift=1.0)["xi"] for rng in np.random.default_rng(7).spawn(3)]
    assert uniformity(np.array(wrong)) < 0.001
