import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import estimators as est
from estimators.components.priors import PRESETS, prior_of
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter

ALPHA, PHI = Parameter("alpha", -4.0), Parameter("phi", 0.9, lower=-1, upper=1)
TAU, RHO = Parameter("tau", 0.1, lower=0), Parameter("rho", 0.0, lower=-1, upper=1)


def model_with(*free, **more):
    return SimpleNamespace(**{"free": free, "fixed": {}, "plug_in_names": set()} | more)


def assert_draws_follow_density(prior, name):
    draws = prior.sample(4000, np.random.default_rng(1))[name]
    lower = prior.parameters[0].lower
    for level in (0.1, 0.5, 0.9):
        mass, _ = integrate.quad(
            lambda x: math.exp(prior.logpdf({name: x})), lower, np.quantile(draws, level)
        )
        assert mass == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("parameter", [PHI, TAU, RHO], ids=lambda parameter: parameter.name)
def test_draws_follow_the_density(preset, parameter):
    assert_draws_follow_density(prior_of(model_with(parameter), preset), parameter.name)


@pytest.mark.parametrize(
    "bounds", [{}, {"lower": 1}, {"upper": 3}, {"lower": 0, "upper": 5}, {"lower": 2, "closed": True}]
)
def test_any_support_gets_a_proper_default(bounds):
    assert_draws_follow_density(prior_of(model_with(Parameter("x", 2.0, **bounds))), "x")


def test_stochvol_preset_is_its_prior_after_halving_the_state():
    alpha, phi, tau, rho = -4.7, 0.97, 0.11, -0.6
    theirs = (
        stats.norm.logpdf(2 * alpha, 0, 100)
        + stats.beta.logpdf((phi + 1) / 2, 5, 1.5)
        + stats.gamma.logpdf(4 * tau**2, 0.5, scale=2)
        + stats.beta.logpdf((rho + 1) / 2, 4, 4)
    )
    prior = prior_of(model_with(ALPHA, PHI, TAU, RHO), "stochvol")
    ours = prior.logpdf({"alpha": alpha, "phi": phi, "tau": tau, "rho": rho})
    assert ours == pytest.approx(theirs + math.log(2 * 0.5 * 8 * tau * 0.5))


def test_byun_preset_is_normal_in_the_intercept_and_inverse_gamma_in_the_variance():
    prior = prior_of(model_with(ALPHA, PHI, TAU), "byun")
    drawn = prior.sample(4000, np.random.default_rng(2))
    assert stats.kstest(drawn["alpha"] * (1 - drawn["phi"]), "norm").pvalue > 0.01
    assert stats.kstest(drawn["tau"] ** 2, stats.invgamma(2.5, scale=0.1).cdf).pvalue > 0.01
    theirs = (
        stats.norm.logpdf(-0.4)
        + stats.truncnorm.logpdf(0.1, 0, 2)
        + stats.invgamma.logpdf(0.04, 2.5, scale=0.1)
    )
    assert prior.logpdf({"alpha": -4, "phi": 0.9, "tau": 0.2}) == pytest.approx(theirs + math.log(0.1 * 0.4))


def test_a_wide_law_is_cut_and_a_narrow_one_narrows_the_parameter():
    prior = prior_of(model_with(TAU, PHI), {"tau": stats.norm(0, 1), "phi": stats.uniform(0, 0.5)})
    values = prior.logpdf({"tau": np.array([0.3, -0.3]), "phi": 0.2})
    np.testing.assert_allclose(values, [stats.halfnorm.logpdf(0.3) + math.log(2), -np.inf])
    phi = prior.parameters[1]
    assert (phi.lower, phi.upper) == (0, 0.5)
    assert phi.admits(phi.start)


@pytest.mark.parametrize("size", [1e-6, 1e3])
@pytest.mark.parametrize("side", [1, -1])
def test_a_start_that_the_prior_rules_out_moves_to_the_prior_s_own_scale(size, side):
    law = (stats.weibull_min if side > 0 else stats.weibull_max)(1.5, scale=size)
    start = prior_of(model_with(Parameter("mu", 0.0)), {"mu": law}).parameters[0].start
    assert 0.1 < side * start / size < 1


def test_a_plug_in_does_not_inherit_the_prior_of_a_namesake():
    class Still(est.Dynamics):
        def parameters(self, moves):
            return (Parameter("tau", 1e-6, lower=0),)

        def initial(self, params):
            return -4.6, params["tau"]

        def step(self, h, moves, params):
            return h, params["tau"]

    model = est.StochasticVolatility(est.simulate_bars({"sigma": 0.01}, 40, seed=0), dynamics=Still())
    described = prior_of(model._space).describe()
    assert described["tau"] == "lognorm(1.5, loc=0, scale=1e-06)"
    assert described["omega"] == "halfnorm(scale=0.5)"


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("flat", "'default', 'stochvol', 'ter-horst', 'byun'"),
        ({"sigma": stats.norm()}, "no parameter 'sigma'; priors can be set for phi, tau"),
        ({"alpha": stats.norm()}, "alpha is held fixed"),
        ({"phi": (0, 1)}, "frozen continuous scipy distribution"),
        ({"phi": stats.norm}, "frozen continuous scipy distribution"),
        ({"phi": stats.norm(0, -1)}, "invalid arguments"),
        ({"tau": stats.uniform(-2, 1)}, "no mass in"),
        ([stats.norm()], "or a mapping"),
    ],
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(InputError, match=message):
        prior_of(model_with(PHI, TAU, fixed={"alpha": -4.0}), priors)
