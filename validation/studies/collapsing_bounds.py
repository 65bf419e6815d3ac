"""A decision model with collapsing bounds, recovered from simulated reaction times by maximum likelihood."""

import numpy as np
import pandas as pd
from scipy import stats

import fokkerplanck as fp
from validation.report import Check, Report, Settings

TRUTH = {"drift": 1.0, "bound": 1.2, "collapse": 0.8, "delay": 0.3}
"""Evidence starts at 0 with unit variance, between the walls +-bound exp(-collapse t). The delay is added."""
GUESS = np.array([0.5, 1.0, 0.5, 0.2])
STEP = 1e-3  # of the simulation; with the bridge's correction its bias is far below the standard errors
DIFFERENCE = 1e-3  # of a parameter, for the scores


def simulate(trials: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Reaction times, and whether each choice was the high one. The solver plays no part in this."""
    drift, bound, collapse, delay = TRUTH.values()
    times, high, waiting, x, t = (
        np.empty(trials),
        np.empty(trials, bool),
        np.arange(trials),
        np.zeros(trials),
        0.0,
    )
    while len(waiting):
        later = x + drift * STEP + np.sqrt(STEP) * random.standard_normal(len(x))
        before, after = bound * np.exp(-collapse * np.array([t, t + STEP]))
        # A Brownian bridge crosses a straight wall with probability exp(-2 gap gap' / step).
        up, down = (
            2 * (before - s * x) * (after - s * later) < STEP * random.exponential(size=len(x))
            for s in (1, -1)
        )
        done = up | down
        times[waiting[done]], high[waiting[done]] = delay + t + STEP * random.random(done.sum()), up[done]
        waiting, x, t = waiting[~done], later[~done], t + STEP
    return times, high


def log_densities(parameters: np.ndarray, times: np.ndarray, high: np.ndarray) -> np.ndarray:
    drift, bound, collapse, delay = parameters
    if bound <= 0 or delay >= times.min():
        return np.full(len(times), -np.inf)
    walls = (
        fp.Varying(lambda t: -bound * np.exp(-collapse * t)),
        fp.Varying(lambda t: bound * np.exp(-collapse * t)),
    )
    solution, logs = fp.solve(fp.Problem(walls, start=0, drift=drift), tolerance=1e-6), np.empty(len(times))
    for wall, chosen in ("high", high), ("low", ~high):
        logs[chosen] = solution.flux(wall, times[chosen] - delay).log().value
    return logs


def fit(times: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maximum and its covariance, by the outer products of the trials' scores (Berndt and others)."""
    parameters, logs = GUESS, log_densities(GUESS, times, high)
    for _ in range(30):
        moved = [log_densities(parameters - DIFFERENCE * unit, times, high) for unit in np.eye(len(GUESS))]
        scores = (logs - np.array(moved)) / DIFFERENCE
        covariance = np.linalg.inv(scores @ scores.T)
        step = covariance @ scores.sum(axis=1)
        while step @ np.linalg.solve(covariance, step) > 0.01:  # a tenth of a standard error
            if (trial := log_densities(parameters + step, times, high)).sum() > logs.sum():
                parameters, logs = parameters + step, trial
                break
            step = step / 2
        else:
            return parameters, covariance
    raise RuntimeError("the fit did not settle")


def run(settings: Settings) -> Report:
    random, trials, count = np.random.default_rng(settings.seed), 2000, settings.replications(1, 100)
    fits = [fit(*simulate(trials, random)) for _ in range(count)]
    estimates, truth = np.array([found for found, _ in fits]), np.array(list(TRUTH.values()))
    errors = np.sqrt([np.diag(covariance) for _, covariance in fits])
    table = pd.DataFrame(
        {
            "truth": truth,
            "mean estimate": estimates.mean(axis=0),
            "root mean square error": np.sqrt(((estimates - truth) ** 2).mean(axis=0)),
            "standard error": errors.mean(axis=0),
            "95% intervals that cover": (np.abs(estimates - truth) < 1.96 * errors).mean(axis=0),
        },
        index=list(TRUTH),
    )
    wald = np.mean(
        [(found - truth) @ np.linalg.solve(covariance, found - truth) for found, covariance in fits]
    )
    least, most = stats.chi2.ppf([0.001, 0.999], len(TRUTH) * count) / count
    return Report(
        {f"{count} simulated experiment(s) of {trials:,} trials": table},
        [
            Check("mean Wald statistic of the truth, on 4 degrees of freedom", wald, least, most),
            Check("largest standard error, over the truth", (errors / truth).max(), at_most=0.1),
        ],
    )
