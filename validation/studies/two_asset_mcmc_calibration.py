"""Simulation-based calibration of the two-asset sampler, for each of its dynamics."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import estimators as est
from validation.report import Report, Settings
from validation.studies._calibration_ranks import calibrate, ranks_among

_BARS = 40
_SIGNED = stats.beta(4, 4, loc=-1, scale=2)


def _each(law: Any, *names: str) -> dict[str, Any]:
    return dict.fromkeys(names, law)


_VOLATILITIES = (
    _each(stats.norm(-4.6, 0.3), "alpha1", "alpha2")
    | _each(stats.beta(10, 3), "phi1", "phi2")
    | _each(stats.lognorm(0.3, scale=0.2), "tau1", "tau2")
    | {"alpha_rho": stats.norm(1, 0.7)}
)
_MOVING = _VOLATILITIES | {"phi_rho": stats.beta(10, 3), "tau_rho": stats.lognorm(0.3, scale=0.25)}
_CROSS = _each(stats.norm(0, 0.08), "psi12", "psi13", "psi21", "psi23", "psi31", "psi32")
_LEVERAGE = _each(_SIGNED, "leverage1", "leverage2")
_EXTRAS = (
    _each(stats.gamma(3, scale=0.06), "omega1", "omega2", "omega_rho")
    | _each(_SIGNED, "shock_12", "shock_link", "noise_12", "noise_link")
    | _each(stats.gamma(4, scale=0.015), "delta1", "delta2")
)
_IN_RETURNS = (
    {"alpha_rho": stats.norm(0.005, 0.003), "tau_rho": stats.lognorm(0.3, scale=0.002)}
    | _each(stats.norm(0, 8), "psi13", "psi23")
    | _each(stats.norm(0, 0.0008), "psi31", "psi32")
)
_EPPS = {"epps": stats.norm(0.1, 0.1)}
_PLAIN = {"factors": 1, "leverage": False, "linked": False, "discrete": False, "epps": False}


@dataclass(frozen=True)
class Case:
    dynamics: str
    priors: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)


CASES = {
    "spillover": Case("spillover", _VOLATILITIES | {"psi21": _CROSS["psi21"]}, _PLAIN),
    "ar1, default": Case("ar1", _MOVING | _LEVERAGE | _EXTRAS | _EPPS),
    "var, the thesis's": Case("var", _MOVING | _CROSS, _PLAIN),
    "cholesky, leverage": Case(
        "cholesky", _MOVING | _CROSS | _LEVERAGE | _IN_RETURNS, _PLAIN | {"leverage": True}
    ),
    "constant, closes, drift": Case(
        "constant-correlation",
        _VOLATILITIES | _each(stats.norm(0, 0.002), "mu1", "mu2"),
        _PLAIN | {"observe": "close", "drift": True},
    ),
    "cholesky, default": Case(
        "cholesky",
        _MOVING
        | _CROSS
        | _LEVERAGE
        | _EXTRAS
        | _IN_RETURNS
        | _EPPS
        | {"omega_rho": stats.gamma(3, scale=0.0006)},
    ),
}


def one_replication(case: Case, rng: np.random.Generator, shift: float = 0.0) -> dict[str, float]:
    """``shift`` moves the simulated alpha_rho away from the truth, which the ranks should then show."""
    truth = _stationary_draw(case.priors, rng)
    shifted = truth | {"alpha_rho": truth["alpha_rho"] + shift}
    frames = est.simulate_pair(shifted, _BARS, dynamics=case.dynamics, seed=rng)
    prices = (frame[["open", "high", "low", "close"]] for frame in frames)
    model = est.BivariateVolatility(*prices, dynamics=case.dynamics, **case.options)
    with warnings.catch_warnings():  # R-hat means little on chains this short
        warnings.simplefilter("ignore", est.ConvergenceWarning)
        fit: Any = model.fit("mcmc", rng, priors=case.priors, chains=16, warmup=25, draws=12)
    paths = (fit.volatility["sigma1"], fit.volatility["sigma2"], fit.correlation)
    covered = [
        values.between(path["smoothed_lower"].to_numpy(), path["smoothed_upper"].to_numpy()).mean()
        for values, path in zip(
            (frames[0]["sigma"], frames[1]["sigma"], frames[0]["rho"]), paths, strict=True
        )
    ]
    return ranks_among(fit.draws, truth, rng) | {"coverage": float(np.mean(covered))}


def _stationary_draw(priors: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    rows = (("phi1", "psi12", "psi13"), ("psi21", "phi2", "psi23"), ("psi31", "psi32", "phi_rho"))
    while True:
        truth = {name: law.rvs(random_state=rng) for name, law in priors.items()}
        if np.abs(np.linalg.eigvals([[truth.get(name, 0.0) for name in row] for row in rows])).max() < 1:
            return truth


def run(settings: Settings) -> Report:
    names = settings.size(["ar1, default", "cholesky, leverage"], list(CASES))
    return calibrate(
        {name: partial(one_replication, CASES[name]) for name in names},
        settings.replications(3, 100),
        settings,
    )
