"""The two-asset sampler against the exact density, brute force and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est
from estimators.components.pair_dynamics import draw_states
from estimators.components.priors import pair_prior
from estimators.methods.two_assets.mcmc import start_chains
from estimators.methods.two_assets.path_density import JointDensity, PairApproximation
from estimators.methods.two_assets.sampler import Reparameterisation
from estimators.numerics.metropolis import Coordinates
from estimators.numerics.sampling import Plan, run_until_mixed, standard_error
from validation.studies.mcmc_calibration import uniformity
from validation.studies.two_asset_mcmc_calibration import CASES, one_replication

PARAMS = {
    **{"alpha1": -4.6, "alpha2": -4.4, "alpha_rho": 1.0, "phi1": 0.7, "phi2": 0.8, "phi_rho": 0.75},
    **{"tau1": 0.2, "tau2": 0.25, "tau_rho": 0.4, "omega1": 0.15, "omega2": 0.1, "omega_rho": 0.4},
    **{"psi12": 0.1, "psi13": 0.05, "psi21": 0.15, "psi23": -0.05, "psi31": 0.2, "psi32": -0.1},
    **{"shock_12": 0.5, "shock_link": 0.3, "noise_12": 0.4, "noise_link": -0.3},
}


def prices(count, seed=1):
    frames = est.simulate_pair(PARAMS, count, dynamics="var", seed=seed)
    dates = pd.bdate_range("2020-01-01", periods=count)
    return [frame.iloc[:, :4].set_axis(dates) for frame in frames]


class Quadratic(JointDensity):
    def observed(self, noisy, params):
        offsets = noisy - [-4.5, -4.2, 0.8] - 0.1 * np.sin(np.arange(self.bars))[:, None]
        return -np.sum(offsets @ [[9, -3, 1], [-3, 8, 0], [1, 0, 2]] * offsets, axis=2) / 2


def test_the_approximation_is_exact_for_normal_bars():
    """Then any path has the same weight, which is the evidence; so has any block between held states."""
    options = {"dynamics": "var", "leverage": False, "discrete": False, "epps": False}
    model, rng = est.BivariateVolatility(*prices(9), **options), np.random.default_rng(0)
    density, params = Quadratic(model._space), model.complete(PARAMS)
    approximation = PairApproximation(density, params)
    params |= {name: value * rng.uniform(0.9, 1.05, 5) for name, value in PARAMS.items()}
    law, evidence = approximation.at(params, 5), approximation.log_evidence(params, 5)

    def log_weights(unknowns, z):
        path, noisy = law.states(unknowns)
        terms = density.observed(noisy, params) + density.latent(path, params)
        return (
            terms.sum(axis=1)
            + (np.sum(z**2, axis=(1, 2, 3)) - np.sum(unknowns[:, :, 0] ** 2, axis=(1, 2))) / 2
        )

    z, fresh = rng.standard_normal((2, 5, 9, 2, 3))
    unknowns, pinned = law.colour(z), np.arange(9) % 4 == 0
    np.testing.assert_allclose(law.whiten(unknowns), z, atol=1e-10)
    assert np.ptp(evidence) > 1
    assert np.ptp(log_weights(unknowns, z) + law.log_jacobian - evidence) < 1e-5
    between, fresh[:, pinned, 1] = approximation.at(params, 5, (pinned, unknowns)), 0
    moved = between.colour(fresh)
    np.testing.assert_allclose(moved[:, pinned, 1], unknowns[:, pinned, 1])
    np.testing.assert_allclose(
        log_weights(moved, fresh), log_weights(unknowns, between.whiten(unknowns)), atol=1e-5
    )


def test_the_reparameterisation_inverts_and_knows_its_jacobian():
    model, rng = est.BivariateVolatility(*prices(30), dynamics="cholesky"), np.random.default_rng(1)
    space = Coordinates(model._space, pair_prior(model._space, None))
    mapping, draws = (
        Reparameterisation(space, space.start, 30),
        space.start - rng.gamma(2, 0.1, (500, len(space.start))),
    )
    mapping.straighten(draws)
    mapped = mapping.forward(draws[:1])
    back, log_jacobian = mapping.backward(mapped)
    np.testing.assert_allclose(back, draws[:1], atol=1e-10)
    slopes = (mapping.backward(mapped + 1e-7 * np.eye(len(space.start)))[0] - back) / 1e-7
    assert log_jacobian[0] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-4)


def test_the_posterior_matches_weighted_draws_from_the_prior():
    """On three dates, of which one asset lacks one, and with a prior that stationarity cuts."""
    priors = {
        "alpha1": stats.norm(-4.5, 0.3),
        "psi21": stats.norm(0.2, 0.3),
        "tau2": stats.lognorm(0.4, scale=0.25),
        "leverage1": stats.uniform(-0.9, 1),
        "omega_rho": stats.halfnorm(scale=0.6),
        "mu2": stats.norm(0, 0.005),
    }
    (first, second), rng, count = prices(3, seed=4), np.random.default_rng(2), 100_000
    fixed = {name: value for name, value in PARAMS.items() if name not in priors} | {
        "leverage2": -0.5,
        "mu1": 0,
    }
    options = {"dynamics": "var", "discrete": False, "epps": False, "drift": True, "fixed": fixed}
    model = est.BivariateVolatility(first, second.drop(second.index[1]), **options)
    drawn = pd.DataFrame({name: law.rvs(count, random_state=rng) for name, law in priors.items()})
    start = model.complete({parameter.name: parameter.start for parameter in model.free} | {"psi21": 0})
    long_run = model.dynamics.initial(start | {name: drawn[name].to_numpy() for name in drawn})[1]
    drawn = drawn[np.isfinite(long_run[0, 0])]
    assert 0.5 * count < len(drawn) < 0.95 * count
    params, log_weights = start | {name: drawn[name].to_numpy() for name in drawn}, 0.0
    law = model.dynamics.initial(params)
    for t in range(3):
        state, bar = draw_states(*law, rng.standard_normal((3, len(drawn)))), model.moves[t : t + 1]
        noisy = draw_states(state, model.dynamics.noise(params), rng.standard_normal(state.shape))
        last = model.dynamics.observed(noisy[:, None])
        log_weights = log_weights + model.observation.logpdf(bar, *last, params)[0]
        law = model.dynamics.step(state, bar, params)
    weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    plan = Plan(warmup=30, draws=80, rounds=1)
    run, _ = start_chains(model._space, pair_prior(model._space, priors), 60, plan, 3)
    run_until_mixed(run, plan, False)
    draws = run.draws()
    for name, values in draws.items():
        mean = weights @ drawn[name]
        squares = (drawn[name] - mean) ** 2
        error = np.hypot(np.sqrt(weights**2 @ squares), standard_error(values.to_numpy().reshape(60, -1)))
        assert abs(values.mean() - mean) < 4 * error < 0.3 * values.std(), name
        variance, ours = weights @ squares, ((values - mean) ** 2).to_numpy().reshape(60, -1)
        error = np.hypot(np.sqrt(weights**2 @ (squares - variance) ** 2), standard_error(ours))
        assert abs(ours.mean() - variance) < 4 * error < 0.6 * variance, name
    smoothed = run.chains.sampler.smoothed().columns["smoothed"][-1, :3]
    np.testing.assert_allclose(smoothed, np.concatenate(last) @ weights, rtol=0.04)


def test_ranks_are_uniform_and_show_a_wrong_model():
    case = CASES["spillover"]
    ranks = pd.DataFrame([one_replication(case, rng) for rng in np.random.default_rng(4).spawn(4)])
    assert 0.7 < ranks.pop("coverage").mean() < 0.99
    assert uniformity(ranks.to_numpy().ravel()) > 0.01
    wrong = [one_replication(case, rng, shift=-1.5)["alpha_rho"] for rng in np.random.default_rng(5).spawn(2)]
    assert uniformity(np.array(wrong)) < 0.01


def test_the_noise_map_knows_its_jacobian_and_evens_the_weights():
    model = est.BivariateVolatility(*prices(60), dynamics="var", leverage=False, discrete=False, epps=False)
    density, params = JointDensity(model._space), model.complete(PARAMS | {"omega1": 0.35, "omega2": 0.35})
    approximation, z = (
        PairApproximation(density, params),
        np.random.default_rng(0).normal(size=(40, 60, 2, 3)),
    )
    z[:, :, 1], z[0] = (
        0,
        30 * z[0],
    )  # one path of the state, and a chain far out where the map must still invert
    law = approximation.at({name: np.full(40, value) for name, value in params.items()}, 40)
    unknowns = law.colour(z)
    mapped, log_jacobians = approximation.skewed(law, unknowns)
    nudges = 1e-6 * np.eye(6).reshape(6, 2, 3)[:3]
    slopes = np.stack([approximation.skewed(law, unknowns + n)[0] - mapped for n in nudges], axis=-1) / 1e-6
    np.testing.assert_allclose(np.linalg.det(slopes[:, :, 0]), np.exp(log_jacobians), rtol=1e-4)

    def variance_of_log_weights(values, volumes):
        noise = np.sum(z[:, :, 0] ** 2 - values[:, :, 0] ** 2, axis=2) / 2
        return (density.observed(law.states(values)[1], params) + noise + volumes)[1:].var(axis=0).sum()

    assert variance_of_log_weights(mapped, log_jacobians) < 0.4 * variance_of_log_weights(unknowns, 0.0)


@pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")
def test_the_search_for_the_mode_of_a_short_series_does_not_run_away():
    pair = [est.example_bars(name)[-50:] for name in ("sp500", "nasdaq")]
    model = est.BivariateVolatility(*pair, factors=1)
    fit = model.fit("mcmc", seed=1, chains=2, warmup=10, draws=10)
    assert fit.params["alpha_rho"] == pytest.approx(model.fit("mle").params["alpha_rho"], abs=1)
