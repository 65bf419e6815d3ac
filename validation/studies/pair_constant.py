"""The bivariate draft's calibration study, first half: a constant rho, beside the classical estimates."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import estimators as est
import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._sampling_errors import ratio_of_means

_RHOS = (0.0, 0.6, 0.9)
_OURS = ("likelihood", "shrunk")
_RIVALS = ("closes", "Rogers-Zhou")
_SIGMAS, _STEP = np.array([0.01, 0.02]), 0.01
_LONG = 250  # bars, on which the likelihood should reach the Cramer-Rao bound
_NOTE = (
    "'bound / closes' is the Cramer-Rao bound over the large-sample variance from closes. 'likelihood / "
    "bound' is measured against the efficient score at the true parameters on the same bars, whose variance "
    "is that bound, so most of the sampling error cancels. 'shrunk' has shrink = sqrt(bars) / 2, which evens "
    "the ratios out at the price of a bias."
)


def scores_of(bars: Sequence[np.ndarray], sigmas: np.ndarray, rho: float) -> np.ndarray:
    """(3, bars): in both ln(sigma) and in arctanh(rho), for closes, lows and highs of shape (bars, 2)."""

    def loglik(shift: np.ndarray) -> np.ndarray:
        (close, low, high), moved = bars, np.tanh(np.arctanh(rho) + shift[2])
        return fp.ochl2_logpdf(close, low, high, sigmas * np.exp(shift[:2]), moved)

    return np.array([loglik(step) - loglik(-step) for step in _STEP * np.eye(3)]) / (2 * _STEP)


def information_bound(rho: float, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """The row of one pair's inverse information for arctanh(rho), and the error of its last entry.

    That entry is the least variance, which for closes is 1.
    """
    scores = scores_of(fp.sample_ochl2(1.0, rho, size=count, seed=rng), np.ones(2), rho)
    row = np.linalg.inv(scores @ scores.T / count)[2]
    return row, np.std((row @ scores) ** 2) / math.sqrt(count)


def estimates(rho: float, count: int, inverse: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    frames = est.simulate_pair({"sigma1": _SIGMAS[0], "sigma2": _SIGMAS[1], "rho": rho}, count, seed=rng)
    bars = est.read_bars(frames[0]), est.read_bars(frames[1])
    model = est.ConstantCovariance(*bars)
    fit = model.fit()
    moves = [np.column_stack([getattr(one.moves, part) for one in bars]) for part in ("close", "low", "high")]
    return {
        "likelihood": fit.params["rho"],
        "shrunk": model.fit(shrink=math.sqrt(count) / 2).params["rho"],
        "closes": est.classical_correlation(*bars, "close"),
        "Rogers-Zhou": est.classical_correlation(*bars, "rogers-zhou"),
        "bound": rho + (1 - rho**2) * inverse @ scores_of(moves, _SIGMAS, rho).mean(axis=1),
        "std error": fit.standard_errors["rho"],
    }


def run(settings: Settings) -> Report:
    rng, checks, rows = np.random.default_rng(settings.seed), [], {}
    bounds = {rho: information_bound(rho, settings.size(5_000, 300_000), rng) for rho in _RHOS}
    repeats = settings.replications(30, 600)
    short, long = ([(count, rho) for rho in _RHOS] for count in (16, _LONG))
    for count, rho in short + settings.size(long[1:2], long):
        experiment = partial(estimates, rho, count, bounds[rho][0])
        found = pd.DataFrame(est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers))
        squares = (found - rho) ** 2
        row = {("bound / closes", ""): bounds[rho][0][2], ("bound / closes", "std error"): bounds[rho][1]}
        limits = dict.fromkeys(product(_OURS, _RIVALS), 1.0)
        if count == _LONG:
            limits["likelihood", "bound"] = 1.05
        for (ours, rival), most in limits.items():
            ratio, error = ratio_of_means(squares[ours], squares[rival])
            row |= {(f"{ours} / {rival}", ""): ratio, (f"{ours} / {rival}", "std error"): error}
            # The full size is held to the limit. The quick one can only catch a clear miss.
            allowance, less = settings.size((2 * error, ", less two std errors"), (0, ""))
            label = f"{count} bars, rho {rho}: MSE of {ours} / {rival}{less}"
            checks.append(Check(label, ratio - allowance, at_most=most))
        row |= {(f"bias of {ours}", ""): found[ours].mean() - rho for ours in _OURS}
        reach = 1.645 * found["std error"] / (1 - found["likelihood"] ** 2)
        covered = np.abs(np.arctanh(found["likelihood"]) - np.arctanh(rho)) < reach
        rows[count, rho] = row | {("90% interval covers", ""): covered.mean()}
    title = f"Ratios of mean squared errors by bars and rho, {repeats:,} replications"
    return Report({title: pd.DataFrame(rows).round(3)}, checks, [_NOTE])
