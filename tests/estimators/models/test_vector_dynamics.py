"""The vector autoregressions and their fits, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.linalg import solve_discrete_lyapunov

import estimators as est
from fokkerplanck.compiled import limit_threads

AR = {"alpha1": -4.6, "alpha2": -4.4, "alpha_rho": 1.0, "phi1": 0.7, "phi2": 0.8, "phi_rho": 0.75}
AR |= {"tau1": 0.2, "tau2": 0.25, "tau_rho": 0.3}
CROSS = {"psi12": 0.1, "psi13": 0.05, "psi21": 0.15, "psi23": -0.05, "psi31": 0.2, "psi32": -0.1}
PSI = np.array([[0.7, 0.1, 0.05], [0.15, 0.8, -0.05], [0.2, -0.1, 0.75]])
THESIS = {"factors": 1, "leverage": False, "linked": False, "discrete": False, "epps": False}
SHORT = {"chains": 2, "warmup": 5, "draws": 8}
pytestmark = pytest.mark.filterwarnings("ignore::estimators.core.errors.ConvergenceWarning")


@pytest.fixture(scope="module")
def pair():
    frames = est.simulate_pair(AR | CROSS, 50, dynamics="var", seed=1)
    return [frame.iloc[:, :4].set_axis(pd.bdate_range("2020-01-01", periods=50)) for frame in frames]


@pytest.fixture(scope="module")
def fit(pair):
    model = est.BivariateVolatility(pair[0][:40], pair[1][:40], dynamics="var", **THESIS)
    with pytest.warns(est.ConvergenceWarning, match="effective draws"):
        return model.fit(seed=1, warmup=20, draws=30)


def test_the_var_follows_its_equation(pair):
    model = est.BivariateVolatility(*pair, dynamics="var", **THESIS)
    params, state = model.complete(AR | CROSS), np.array([[-4.0], [-5.0], [2.0]])
    (level, spread), shocks = model.dynamics.initial(params), np.diag([0.04, 0.0625, 0.09])
    np.testing.assert_allclose(spread[..., 0], solve_discrete_lyapunov(PSI, shocks))
    mean, covariance = model.dynamics.step(state, model.moves[:1], params)
    np.testing.assert_allclose(mean, level + PSI @ (state - level))
    np.testing.assert_allclose(covariance[..., 0], shocks)


def test_without_cross_terms_it_is_the_default_model(pair):
    default, full = (est.BivariateVolatility(*pair, dynamics=name) for name in ("ar1", "var"))
    starts = {parameter.name: parameter.start for parameter in default.free}
    params = default.complete(
        starts | {"leverage1": -0.5, "leverage2": 0.3, "shock_12": 0.6, "shock_link": 0.2}
    )
    state = np.random.default_rng(0).normal([-4.5, -4.5, 1], 0.3, (50, 3)).T
    laws = ((*m.dynamics.initial(params), *m.dynamics.step(state, m.moves, params)) for m in (default, full))
    for ours, theirs in zip(*laws, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_the_cholesky_state_is_the_factor_of_the_covariance(pair):
    dynamics = est.BivariateVolatility(*pair, dynamics="cholesky").dynamics
    s1, s2, rho = np.ravel(dynamics.observed(np.array([[np.log(0.01)], [np.log(0.02)], [-0.015]])))
    factor = np.linalg.cholesky([[s1 * s1, rho * s1 * s2], [rho * s1 * s2, s2 * s2]])
    np.testing.assert_allclose(factor, [[0.01, 0], [-0.015, 0.02]])


@pytest.mark.parametrize("dynamics", ["ar1", "cholesky", "constant-correlation", "spillover"])
def test_each_form_fills_every_path(pair, dynamics):
    found = est.BivariateVolatility(pair[0][:35], pair[1][2:35], dynamics=dynamics).fit("mcmc", 1, **SHORT)
    assert np.isfinite(found.to_frame().to_numpy()).all() and np.isfinite(found.forecast(2).to_numpy()).all()
    moves = np.ptp(found.correlation["smoothed"]) > 1e-5
    assert moves == ("phi_rho" in found.params) == (dynamics in ("ar1", "cholesky"))
    assert ("psi21" in found.params) == (dynamics in ("cholesky", "spillover"))


def test_at_fixed_parameters_the_smoother_is_the_particle_filters(pair):
    model = est.BivariateVolatility(*pair, fixed=AR, **THESIS)
    ours, theirs = model.fit("mcmc", 1, chains=40, warmup=10, draws=150), model.fit("liu-west", 1)
    columns = ["smoothed", "smoothed_lower", "smoothed_upper"]
    assert (ours.correlation - theirs.correlation)[columns].abs().mean().max() < 0.02
    assert (ours.volatility / theirs.volatility - 1)["sigma2"][columns].abs().mean().max() < 0.02


def test_update_and_apply_hold_the_parameters(pair, fit):
    longer = fit.update(pair[0][40:], pair[1][40:])
    assert longer.params.equals(fit.params) and longer.draws.equals(fit.draws)
    pd.testing.assert_frame_equal(longer.to_frame(), fit.apply(*pair).to_frame())
    np.testing.assert_allclose(longer.predictive_logpdf[:40], fit.predictive_logpdf)
    last = longer.volatility["sigma1"].iloc[-1]
    assert last["smoothed"] == pytest.approx(last["filtered"], rel=0.04)


def test_a_seed_decides_all(fit):
    first = fit.model.fit(seed=1, **SHORT)
    with limit_threads(1):
        pd.testing.assert_frame_equal(
            fit.model.fit(seed=1, **SHORT).to_frame(), first.to_frame(), check_exact=True
        )


def test_the_result_shows_saves_and_exports(fit, tmp_path):
    assert "effect of h1 on the next h2" in fit.summary() and "R-hat" in fit.summary()
    assert len(fit.plot()) == 3
    pyplot.close("all")
    fit.save(tmp_path / "fit")
    again = est.load(tmp_path / "fit")
    assert again.summary() == fit.summary() and again.forecast(2).equals(fit.forecast(2))
    pytest.importorskip("arviz")
    assert fit.to_arviz().posterior["psi21"].shape == (4, 30)


def test_what_cannot_be_fitted_is_named(pair, fit):
    with pytest.raises(est.InputError, match="must be stationary"):
        est.BivariateVolatility(*pair, dynamics="var", fixed={"phi1": 1.1}).fit()
    with pytest.raises(est.InputError, match="must be stationary"):
        est.simulate_pair(AR | {"psi12": 0.5, "psi21": 0.5}, 5, dynamics="var")
    with pytest.raises(est.InputError, match="needs method='mcmc'"):
        fit.model.fit("liu-west")
    with pytest.raises(est.InputError, match="for one asset"):
        fit.model.fit(priors="byun")
