import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr

from estimators.components.dynamics import Autoregression, SecondAutoregression
from estimators.filters.kalman import NOISE, KalmanFilter, KalmanPass, Normal, Proxy, lognormal_mixture

PARAMS = {"alpha": -4.5, "phi": 0.9, "tau": 0.2, "phi2": -0.4, "tau2": 0.3, NOISE: 0.1}
COUNT = 40


@pytest.fixture(scope="module")
def space():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(COUNT) < 0.2, np.nan, rng.normal(-4.3, 0.5, COUNT))
    proxy = Proxy("test", values, 0.1, rng.choice([0, 1.0], COUNT))
    return KalmanFilter(proxy, rng.choice([0.5, 1, 3], COUNT), [Autoregression(), SecondAutoregression()])


def covariance(space, phi, tau):
    times = np.append(0, np.cumsum(space.lengths[space.kind[:-1], 0]))
    steps = np.arange(COUNT)
    signs = np.sign(phi) ** np.abs(steps[:, None] - steps)
    return tau**2 / (1 - phi**2) * signs * abs(phi) ** np.abs(times[:, None] - times)


def test_filter_and_smoother_are_gaussian_conditioning(space):
    sweep, y = KalmanPass(space, PARAMS), space.proxy.values + 4.5
    persistent = covariance(space, 0.9, 0.2)
    signal = persistent + covariance(space, -0.4, 0.3)
    total = signal + np.diag(space.proxy.excess + 0.1)

    def given(prior, rows):
        rows = np.flatnonzero(rows & np.isfinite(y))
        gain = np.linalg.solve(total[np.ix_(rows, rows)], prior[rows]).T
        return np.array([gain @ y[rows] - 4.5, np.diag(prior - gain @ prior[rows])])

    seen, bar = np.isfinite(y), np.arange(COUNT)
    assert sweep.loglik == pytest.approx(
        stats.multivariate_normal(cov=total[np.ix_(seen, seen)]).logpdf(y[seen])
    )
    assert sweep.logliks().sum() == pytest.approx(sweep.loglik)
    np.testing.assert_allclose(sweep.smoothed(), [given(signal, True), given(persistent, True)], rtol=1e-10)
    for t in bar:
        np.testing.assert_allclose(
            np.array(sweep.filtered())[:, t], given(signal, bar <= t)[:, t], rtol=1e-10
        )
        np.testing.assert_allclose(
            np.array(sweep.predicted())[:, t], given(signal, bar < t)[:, t], rtol=1e-10
        )


@pytest.mark.parametrize("name", PARAMS)
def test_the_gradient_matches_differences(space, name):
    up, down = (KalmanPass(space, PARAMS | {name: PARAMS[name] + h}).loglik for h in (1e-6, -1e-6))
    assert KalmanPass(space, PARAMS).gradient()[name] == pytest.approx((up - down) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("sd", [0.05, 0.3, 0.7])
def test_the_law_of_a_return_is_accurate_far_into_the_tails(sd):
    returns = np.array([0, -0.3, 1, -4, 25, -300])
    logpdf, cdf = lognormal_mixture(returns, Normal(np.zeros(6), np.full(6, sd**2)))
    s = np.linspace(-8, 8, 40_001)[:, None]
    log_weights = stats.norm.logpdf(s, 0, sd) + np.log(16 / 40_000)
    np.testing.assert_allclose(
        logpdf, logsumexp(log_weights + stats.norm.logpdf(returns, 0, np.exp(s)), 0), atol=1e-4
    )
    np.testing.assert_allclose(
        cdf, np.sum(np.exp(log_weights) * ndtr(returns / np.exp(s)), 0), rtol=1e-3, atol=1e-300
    )
