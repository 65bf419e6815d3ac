"""Simulation-based calibration of the sampler for noisy ticks, the integrated variance included."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import estimators as est
from validation.report import Report, Settings
from validation.studies._calibration_ranks import calibrate, ranks_among

_TICKS = 120
_PRIORS = {
    "alpha": stats.norm(-9, 0.5),
    "phi": stats.beta(12, 1.5),
    "tau": stats.lognorm(0.3, scale=0.2),
    "rho": stats.beta(2, 5, loc=-1, scale=2),
    "mu": stats.norm(0, 2e-5),
}


def one_replication(noise: float, rng: np.random.Generator, shift: float = 0.0) -> dict[str, float]:
    """``shift`` moves the simulated ln(xi) away from the truth, which the ranks should then show."""
    priors = _PRIORS | {"xi": stats.gamma(8, scale=noise / 8)}
    truth = {name: law.rvs(random_state=rng) for name, law in priors.items()}
    frame = est.simulate_ticks(truth | {"xi": truth["xi"] * np.exp(shift)}, _TICKS, seed=rng)
    with warnings.catch_warnings():  # R-hat means little on chains this short
        warnings.simplefilter("ignore", est.ConvergenceWarning)
        model = est.MicrostructureVolatility(frame["price"], drift=True)
        fit = model.fit(seed=rng, priors=priors, chains=20, warmup=50, draws=16)
    sigma, path = frame["sigma"].iloc[1:], fit.volatility
    draws = fit.draws.assign(variance=fit.integrated_variance_draws.iloc[:, 0])
    covered = sigma.between(path["smoothed_lower"], path["smoothed_upper"]).mean()
    return ranks_among(draws, truth | {"variance": sigma @ sigma}, rng) | {"coverage": covered}


def run(settings: Settings) -> Report:
    cases = {"noise of half a sigma": 6e-5, "noise of two sigmas": 2.5e-4}
    experiments = {name: partial(one_replication, noise) for name, noise in cases.items()}
    return calibrate(experiments, settings.replications(6, 150), settings)
