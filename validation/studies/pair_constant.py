"""The bivariate draft's calibration study, first half: a constant rho, beside the classical estimates."""

import math
from functools import partial

import numpy as np
import pandas as pd

import estimators as est
import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._sampling_errors import ratio_of_means

_RHOS = (0.0, 0.6, 0.9)
_OURS = ("likelihood", "shrunk")
_TARGETS = {"closes": 0.5, "Rogers-Zhou": 1.0}
_STEP = 0.01
_NOTE = (
    "'bound / closes' is the Cramer-Rao bound over the large-sample variance from closes. At rho = 0 it "
    "exceeds 0.5, so no unbiased estimate meets that target there. 'shrunk' has shrink = sqrt(bars) / 2, "
    "which evens the ratios out at the price of a bias."
)


def estimates(rho: float, count: int, rng: np.random.Generator) -> dict[str, float]:
    frames = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": rho}, count, seed=rng)
    bars = est.read_bars(frames[0]), est.read_bars(frames[1])
    model = est.ConstantCovariance(*bars)
    fit = model.fit()
    return {
        "likelihood": fit.params["rho"],
        "shrunk": model.fit(shrink=math.sqrt(count) / 2).params["rho"],
        "closes": est.classical_correlation(*bars, "close"),
        "Rogers-Zhou": est.classical_correlation(*bars, "rogers-zhou"),
        "std error": fit.standard_errors["rho"],
    }


def information_bound(rho: float, count: int, rng: np.random.Generator) -> tuple[float, float]:
    """The least variance of arctanh(rho) from one pair of bars, and its standard error. Closes give 1."""
    bars = fp.sample_ochl2(1.0, rho, size=count, seed=rng)

    def loglik(shift: np.ndarray) -> np.ndarray:
        return fp.ochl2_logpdf(*bars, np.exp(shift[:2]), np.tanh(np.arctanh(rho) + shift[2]))

    scores = np.array([loglik(step) - loglik(-step) for step in _STEP * np.eye(3)]) / (2 * _STEP)
    squares = np.linalg.solve(scores @ scores.T / count, scores)[2] ** 2
    return squares.mean(), squares.std() / math.sqrt(count)


def run(settings: Settings) -> Report:
    rng, checks, rows = np.random.default_rng(settings.seed), [], {}
    bounds = {rho: information_bound(rho, settings.size(5_000, 300_000), rng) for rho in _RHOS}
    repeats = settings.replications(40, 1500)
    for count in settings.size([16], [16, 250]):
        for rho in _RHOS:
            experiment = partial(estimates, rho, count)
            found = pd.DataFrame(
                est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers)
            )
            squares, row = (found - rho) ** 2, {("bound / closes", ""): bounds[rho][0]}
            row["bound / closes", "std error"] = bounds[rho][1]
            for ours in _OURS:
                row[f"bias of {ours}", ""] = found[ours].mean() - rho
                for rival, most in _TARGETS.items():
                    ratio, error = ratio_of_means(squares[ours], squares[rival])
                    row |= {(f"{ours} / {rival}", ""): ratio, (f"{ours} / {rival}", "std error"): error}
                    # The full size is held to the target. The quick one can only catch a clear miss.
                    allowance, less = settings.size((2 * error, ", less two std errors"), (0, ""))
                    label = f"{count} bars, rho {rho}: MSE of {ours} / {rival}{less}"
                    checks.append(Check(label, ratio - allowance, at_most=most))
            reach = 1.645 * found["std error"] / (1 - found["likelihood"] ** 2)
            covered = np.abs(np.arctanh(found["likelihood"]) - np.arctanh(rho)) < reach
            rows[count, rho] = row | {("90% interval covers", ""): covered.mean()}
    title = f"Ratios of mean squared errors by bars and rho, {repeats:,} replications"
    return Report({title: pd.DataFrame(rows).round(3)}, checks, [_NOTE])
