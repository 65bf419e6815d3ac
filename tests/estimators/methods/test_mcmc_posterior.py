"""Every sampler against quadrature: the grid filter over the path, and Gauss-Legendre over a parameter."""

import numpy as np
import pytest
from scipy import stats

import estimators as est
from estimators.filters.exact import exact_paths

pytestmark = pytest.mark.filterwarnings("ignore::estimators.core.errors.ConvergenceWarning")

ONE = {"alpha": -4.5, "phi": 0.8, "tau": 0.3, "rho": -0.6}
WHITE, TWO = ONE | {"omega": 0.25}, ONE | {"phi2": -0.4, "tau2": 0.25}
RANGES = {
    "alpha": (-5.2, -3.8),
    "phi": (0.3, 0.93),
    "tau": (0.15, 0.6),
    "rho": (-0.85, 0.3),
    "omega": (0.1, 0.6),
    "phi2": (-0.7, 0.4),
    "delta": (0.02, 0.25),
    "mu": (-0.005, 0.005),
    "df": (2.5, 12),
    "pull": (0.1, 0.9),
}


class StudentClose(est.Observation):
    def parameters(self, moves):
        return (est.Parameter("df", 6.0, lower=2),)

    def logpdf(self, moves, sigma, params):
        return np.nan_to_num(stats.t.logpdf(moves.close / sigma, params["df"]) - np.log(sigma))


class Curved(est.Dynamics):
    """Both its mean and its sd are nonlinear in the state."""

    def parameters(self, moves):
        return (est.Parameter("pull", 0.3, lower=0, upper=1),)

    def initial(self, params):
        return -4.5, 0.4

    def step(self, h, moves, params):
        return h - params["pull"] * np.tanh(h + 4.5), 0.25 + 0.1 * np.tanh(h + 4.5)


class Garch(est.Dynamics):
    def parameters(self, moves):
        return (est.Parameter("pull", 0.3, lower=0, upper=1),)

    def initial(self, params):
        return -4.5, 0.0

    def step(self, h, moves, params):
        news = 0.5 * np.exp(-9) + 0.5 * moves.close**2
        return 0.5 * np.log(params["pull"] * news + (1 - params["pull"]) * np.exp(2 * h)), 0.0


def bars_for(truth, timing="next-day", ragged=False):
    known = {name: value for name, value in (ONE | truth).items() if name not in ("df", "pull")}
    lengths = np.resize([1, 2, 0.5, 1], 48) if ragged else None
    frame = est.simulate_bars(known, 48, timing=timing, lengths=lengths, seed=4)
    if ragged:
        frame.loc[10:13, ["high", "low", "close"]] = np.nan
        frame.loc[30:33, ["high", "low"]] = np.nan
    return est.read_bars(frame[["open", "high", "low", "close"]], lengths=lengths)


def by_quadrature(model, name):
    """The posterior mean and sd under a uniform prior, the log marginal likelihood, and the mean path."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    values = np.interp(nodes, (-1, 1), RANGES[name])
    paths = [exact_paths(model._space, model.complete({name: value})) for value in values]
    logs = np.log(weights / 2) + [path.loglik for path in paths]
    evidence = np.logaddexp.reduce(logs)
    masses = np.exp(logs - evidence)
    volatility = sum(mass * path.volatility for mass, path in zip(masses, paths, strict=True))
    return masses @ values, np.sqrt(masses @ (values - masses @ values) ** 2), evidence, volatility


CASES = {
    "close": ("rho", ONE, {"observe": "close"}),
    "range": ("tau", ONE, {"observe": "range"}),
    "range-close": ("phi", ONE, {"observe": "range-close"}),
    "no-leverage": ("alpha", ONE | {"rho": 0}, {"leverage": False}),
    "white": ("omega", WHITE, {"factors": 2}),
    "two-ar1": ("phi2", TWO, {"factors": 2, "second_factor": "ar1"}),
    "censored": ("delta", WHITE | {"delta": 0.1}, {"factors": 2, "discrete": True}),
    "drift": ("mu", ONE | {"mu": 0.001}, {"drift": True}),
    "ragged": ("tau", WHITE, {"factors": 2, "ragged": True}),
    "same-day": ("rho", ONE, {"timing": "same-day"}),
    "same-day-two-ar1": ("rho", TWO, {"factors": 2, "second_factor": "ar1", "timing": "same-day"}),
    "same-day-ragged": ("tau", WHITE, {"factors": 2, "timing": "same-day", "ragged": True}),
    "own-observation": ("df", ONE | {"df": 5}, {"observe": StudentClose()}),
    "own-dynamics": ("pull", {"pull": 0.3}, {"dynamics": Curved()}),
    "garch": ("pull", {"pull": 0.3}, {"dynamics": Garch()}),
}
RUNS = {
    "blocks": {"chains": 48, "warmup": 40, "draws": 100},
    "marginal": {"chains": 2, "warmup": 30, "draws": 200},
    "single-site": {"chains": 48, "warmup": 150, "draws": 300},
}


@pytest.mark.parametrize(
    ("sampler", "case"),
    [("blocks", case) for case in CASES if case != "garch"]
    + [("marginal", case) for case in ("close", "own-dynamics", "garch")]
    + [("single-site", case) for case in ("same-day", "censored")],
)
def test_posterior_matches_quadrature(sampler, case):
    name, truth, options = CASES[case]
    options = {"factors": 1, "discrete": False} | options
    bars = bars_for(truth, options.get("timing", "next-day"), options.pop("ragged", False))
    fixed = {other: value for other, value in truth.items() if other != name and value}
    model = est.StochasticVolatility(bars, fixed=fixed, **options)
    prior = stats.uniform(RANGES[name][0], np.ptp(RANGES[name]))
    fit = model.fit("mcmc", seed=1, sampler=sampler, priors={name: prior}, **RUNS[sampler])
    mean, sd, evidence, volatility = by_quadrature(model, name)
    row = fit.posterior.loc[name]
    assert row["ess_bulk"] > 150
    assert row["mean"] == pytest.approx(mean, abs=4 * row["mcse"])
    assert row["sd"] == pytest.approx(sd, rel=3 / np.sqrt(row["ess_bulk"]))
    for column in ("smoothed", "persistent"):
        errors = fit.volatility[column] / volatility[column] - 1
        assert abs(errors.mean()) < 0.01 and errors.abs().max() < 0.04
    if sampler != "single-site":
        error = fit.diagnostics["log_marginal_likelihood_error"]
        assert error < 0.06
        assert fit.log_marginal_likelihood == pytest.approx(evidence, abs=4 * error + 0.005)


def test_with_all_parameters_fixed_the_paths_are_the_exact_smoothers():
    model = est.StochasticVolatility(bars_for(WHITE), "close", fixed=WHITE)
    fit = model.fit("mcmc", seed=2, chains=16, warmup=20, draws=400)
    exact = exact_paths(model._space, model.complete({}))
    assert fit.converged and fit.log_marginal_likelihood == exact.loglik
    errors = fit.volatility / exact.volatility - 1
    assert errors.mean().abs().max() < 0.01 and errors.abs().max().max() < 0.1


@pytest.mark.parametrize("sampler", ["blocks", "marginal"])
def test_an_uncertain_parameter_widens_the_interval(sampler):
    frame = est.simulate_bars(ONE | {"tau": 0.03}, 40, seed=3)
    model = est.StochasticVolatility(frame, "close", 1, fixed={"phi": 0.8, "tau": 0.03, "rho": -0.6})
    fit = model.fit("mcmc", seed=1, sampler=sampler, chains=2, warmup=30, draws=150)
    width = np.log(fit.volatility["smoothed_upper"] / fit.volatility["smoothed_lower"]).mean()
    path_sd = 0.03 * np.sqrt((1 - 0.6**2) / (1 - 0.8**2))
    assert width == pytest.approx(2 * 1.645 * np.hypot(fit.standard_errors["alpha"], path_sd), rel=0.25)
