import numpy as np
import pytest
from scipy import stats

import estimators as est
from estimators.filters.exact import exact_filter, exact_paths
from estimators.filters.grid import plane
from estimators.numerics.differences import by_differences

FIRST = {"alpha": -4.6, "phi": 0.97, "tau": 0.1, "rho": -0.5, "delta": 0.08}
SECOND = {"phi2": 0.5, "tau2": 0.25}


class LogRange(est.Observation):
    """Linear and Gaussian, so that the likelihood is a multivariate normal density."""

    def logpdf(self, moves, sigma, params):
        return stats.norm.logpdf(np.log(moves.high - moves.low), np.log(sigma), 0.3)


def simulated(count, **options):
    return est.read_bars(est.simulate_bars(FIRST | SECOND, count, seed=0, **options), **options)


@pytest.mark.parametrize("omega", [0.3, 0.05])
def test_without_persistence_it_is_the_white_noise_model(omega):
    white, both = (est.StochasticVolatility(simulated(150), second_factor=kind) for kind in ("white", "ar1"))
    expected = exact_paths(white._space, white.complete(FIRST | {"omega": omega}))
    paths = exact_paths(both._space, both.complete(FIRST | {"phi2": 0, "tau2": omega}))
    assert paths.loglik == pytest.approx(expected.loglik, abs=1e-4)
    assert np.abs(paths.predictive_logpdf - expected.predictive_logpdf).max() < 1e-4
    assert np.abs(paths.volatility / expected.volatility - 1).max().max() < 0.005


def test_a_vanishing_second_factor_leaves_the_first():
    one, both = (
        est.StochasticVolatility(simulated(150), **o) for o in ({"factors": 1}, {"second_factor": "ar1"})
    )
    expected, paths = (
        exact_paths(one._space, one.complete(FIRST)),
        exact_paths(both._space, both.complete(FIRST | SECOND | {"tau2": 1e-4})),
    )
    assert paths.loglik == pytest.approx(expected.loglik, abs=1e-4)
    assert np.abs(paths.volatility / expected.volatility - 1).max().max() < 0.001


@pytest.mark.parametrize(("phi2", "tau2"), [(0.6, 0.25), (-0.4, 0.3), (0.95, 0.03)])
def test_it_matches_a_gaussian_model_in_closed_form(phi2, tau2):
    lengths = np.random.default_rng(0).choice([1, 3], 80)
    model = est.StochasticVolatility(
        simulated(80, lengths=lengths), LogRange(), leverage=False, second_factor="ar1"
    )
    times = np.cumsum(lengths) - lengths
    lags = np.abs(np.subtract.outer(times, times))
    signal = 0.1**2 / (1 - 0.97**2) * 0.97**lags + tau2**2 / (1 - phi2**2) * phi2**lags
    seen, total = np.log(model.moves.high - model.moves.low), signal + 0.09 * np.eye(80)
    paths = exact_paths(
        model._space, model.complete({"alpha": -4, "phi": 0.97, "tau": 0.1, "phi2": phi2, "tau2": tau2})
    )
    assert paths.loglik == pytest.approx(stats.multivariate_normal.logpdf(seen + 4, cov=total), abs=1e-5)
    gain = np.linalg.solve(total, signal).T
    mean, variance = -4 + gain @ (seen + 4), np.diag(signal - gain @ signal)
    assert paths.volatility["smoothed"].to_numpy() == pytest.approx(np.exp(mean + variance / 2), rel=1e-5)
    upper = np.exp(stats.norm.ppf(0.95, mean, np.sqrt(variance)))
    assert paths.volatility["smoothed_upper"].to_numpy() == pytest.approx(upper, rel=0.005)


def test_the_gradient_matches_differences_across_blocks_that_are_not_kept(monkeypatch):
    monkeypatch.setattr(plane, "_PAIRS_PER_BLOCK", 1)
    monkeypatch.setattr(plane, "KEPT_BYTES", 1)
    frame = simulated(70, lengths=np.resize([1, 1, 2.5], 70))
    model = est.StochasticVolatility(frame, second_factor="ar1", drift=True)
    likelihood, params = exact_filter(model._space), model.complete(FIRST | SECOND | {"mu": 0.001})
    expected = by_differences(lambda values: likelihood.loglik(values, 1), model.free)(params)[1]
    assert likelihood.gradient(params, 1) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_the_fit_recovers_both_factors_and_puts_the_slow_one_first():
    truth = {"alpha": -4.6, "phi": 0.98, "tau": 0.1} | SECOND
    model = est.StochasticVolatility(
        est.simulate_bars(truth, 600, seed=3), leverage=False, discrete=False, second_factor="ar1"
    )
    fit = model.fit()
    assert fit.converged
    assert max(abs(fit.params[name] - value) / fit.standard_errors[name] for name, value in truth.items()) < 3
    swapped = model.fit(start={"phi": 0.5, "tau": 0.25, "phi2": 0.98, "tau2": 0.1})
    assert np.abs((swapped.params - fit.params) / fit.standard_errors).max() < 0.1
    assert list(fit.next_state) == ["h", "g", "weight"]
