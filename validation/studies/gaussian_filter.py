"""The error of the Gaussian filter, against the exact grid and against particles, and what it recovers."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import estimators as est
from estimators.components.gaps import gap_signals, pause_kinds
from estimators.core.arrays import Floats, Params
from validation.report import Check, Report, Settings

# Each lies up to one sd of its penalty from that penalty's centre, so that the penalties cannot flatter it.
TRUTH = {
    **{"alpha": -4.6, "phi": 0.9, "tau": 0.15, "rho": -0.6, "omega": 0.2},
    **{"phi_slow": 0.99, "tau_slow": 0.045, "rho_slow": 0.2},
    **{"jump_rate": 0.05, "jump_mean": 0.6, "jump_sd": 0.3, "jump_carry": 0.15},
    **{"gap_today": 0.35, "gap_fast": 0.16, "gap_rho": -0.07, "gap_slow": 0.01, "gap_rho_slow": 0.0},
}


def particle_pass(model: est.StochasticVolatility, p: Params, count: int, seed: int) -> tuple[float, Floats]:
    """A bootstrap filter of the model with every part: its log-likelihood, and each bar's mean sigma."""
    space, rng = model._space, np.random.default_rng(seed)
    p = model.complete(p)
    offsets = p["alpha"] + np.broadcast_to(space.offset(space.moves, p), len(space))
    f, s = (rng.normal(0, p[f"tau{x}"] / np.sqrt(1 - p[f"phi{x}"] ** 2), count) for x in ("", "_slow"))
    loglik, sigmas = 0.0, np.empty(len(space))
    for t, (k, g) in enumerate(gap_signals(space.scaled_gaps, pause_kinds(space.index))):
        f, s = f + p["gap_fast"] * k + p["gap_rho"] * g, s + p["gap_slow"] * k + p["gap_rho_slow"] * g
        jump = (rng.random(count) < p["jump_rate"]) * rng.normal(p["jump_mean"], p["jump_sd"], count)
        y = offsets[t] + p["gap_today"] * k + f + s + jump
        sigma = np.exp(y + p["omega"] * rng.standard_normal(count))
        weights = np.exp(model.observation.logpdf(space.moves[t : t + 1], sigma, p))
        loglik, sigmas[t] = loglik + np.log(weights.mean()), weights @ sigma / weights.sum()
        kept = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) * weights.mean())
        news = space.moves.close[t] * np.exp(-y[kept])
        f, s = (
            p[f"phi{x}"] * state[kept]
            + p[f"tau{x}"] * rng.normal(p[f"rho{x}"] * news, np.sqrt(1 - p[f"rho{x}"] ** 2))
            for x, state in (("", f), ("_slow", s))
        )
        f += p["jump_carry"] * (jump[kept] - p["jump_rate"] * p["jump_mean"])
    return loglik, sigmas


def against_grid(bars: est.Bars) -> dict[str, float]:
    """Adaptive returns leave the law of the bars as it is, so both filters carry this model."""
    exact = est.StochasticVolatility(bars).fit()
    held = est.StochasticVolatility(bars, returns="adaptive", fixed=exact.params.to_dict()).fit()
    moved = est.StochasticVolatility(bars, returns="adaptive").fit().params - exact.params
    errors = np.sqrt((np.log(held.volatility / exact.volatility) ** 2).mean(skipna=False))
    return {
        "log-likelihood": held.loglik - exact.loglik,
        **{f"rms in {path} ln(sigma)": errors[path] for path in ("predicted", "filtered", "smoothed")},
        "largest shift of an estimate, in standard errors": (moved / exact.standard_errors).abs().max(),
    }


def against_particles(bars: est.Bars, count: int, seed: int) -> dict[str, float]:
    fit = est.auto_model(bars, gaps=True).fit()
    (one, path), (two, other) = (particle_pass(fit.model, fit.params, count, seed + i) for i in range(2))
    return {
        "log-likelihood": fit.loglik - (one + two) / 2,
        "between two runs of particles": one - two,
        "rms in filtered ln(sigma)": np.sqrt(
            np.mean(np.log(2 * fit.volatility["filtered"] / (path + other)) ** 2)
        ),
        "rms between the two runs": np.sqrt(np.mean(np.log(path / other) ** 2)),
    }


def recovery(seed: int, count: int) -> pd.Series:
    """Each estimate's error in its standard errors, and the share of sigmas in their 90% interval."""
    bars = est.simulate_bars(TRUTH, count, seed=seed)
    fit = est.auto_model(bars, discrete=False).fit()
    inside = bars["sigma"].to_numpy(), *fit.volatility[["smoothed_lower", "smoothed_upper"]].to_numpy().T
    covered = np.mean((inside[1] < inside[0]) & (inside[0] < inside[2]))
    return pd.Series({**(fit.params - pd.Series(TRUTH)) / fit.standard_errors, "covered": covered})


def run(settings: Settings) -> Report:
    indices = {name: est.example_bars(name)[-settings.size(500, 5031) :] for name in ("sp500", "nasdaq")}
    grid = pd.DataFrame({name: against_grid(bars) for name, bars in indices.items()})
    count, bars = settings.size(2000, 10000), len(indices["sp500"])
    particles = pd.DataFrame(
        {name: against_particles(b, count, settings.seed) for name, b in indices.items()}
    )
    seeds = settings.seed + np.arange(settings.replications(10, 100))
    with ProcessPoolExecutor(settings.workers, get_context("spawn")) as pool:
        errors = pd.DataFrame(pool.map(partial(recovery, count=5000), seeds))
    covered, within = errors.pop("covered").mean(), errors.abs() < 1.96
    summary = pd.DataFrame(
        {"truth": TRUTH, "mean": errors.mean(), "sd": errors.std(), "within 1.96": within.mean()}
    )
    tables = {
        f"Gaussian filter less the exact grid, for the default model on {bars:,} bars": grid,
        f"Gaussian filter less {count:,} particles, for the automatic model": particles,
        f"Errors over standard errors, in {len(seeds)} simulations of 5,000 bars": summary.loc[list(TRUTH)],
    }
    checks = [
        Check(
            f"log-likelihood per bar, against {name}",
            table.iloc[0].abs().max(skipna=False) / bars,
            at_most=0.005,
        )
        for name, table in (("the grid", grid), ("particles", particles))
    ]
    checks += [
        Check(
            "filtered ln(sigma), against the grid",
            grid.loc["rms in filtered ln(sigma)"].max(skipna=False),
            0,
            0.02,
        ),
        Check("true parameters within 1.96 standard errors", within.to_numpy().mean(), at_least=0.9),
        Check("true sigmas in their 90% interval", covered, 0.88, 0.92),
    ]
    return Report(tables, checks)
