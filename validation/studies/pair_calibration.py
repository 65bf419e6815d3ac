"""The bivariate draft's calibration study: errors of rho, constant and moving, beside the classical ones."""

from functools import partial

import numpy as np
import pandas as pd

import estimators as est
from estimators.arrays import Floats
from validation.report import Check, Report, Settings

_RHOS = (0.0, 0.6, 0.9)
_ESTIMATORS = ("likelihood", "shrunk", "Rogers-Zhou", "closes")
_DRAFT = {
    **{"alpha1": -4.7, "phi1": 0.97, "tau1": 0.1, "leverage1": -0.5},
    **{"alpha2": -4.3, "phi2": 0.95, "tau2": 0.12, "leverage2": -0.3},
    **{"alpha_rho": 1.4, "phi_rho": 0.98, "tau_rho": 0.15},
}
_NOISY = {"omega1": 0.2, "omega2": 0.2, "omega_rho": 0.3, "shock_12": 0.7, "noise_12": 0.7, "epps": 0.15}
_TRUTHS = {
    "the draft's model": _DRAFT,
    "the default model": _DRAFT | _NOISY | {"delta1": 0.05, "delta2": 0.02},
}
_LEARNING_BARS = 100


def constant_estimates(rho: float, count: int, rng: np.random.Generator) -> list[float]:
    frames = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": rho}, count, seed=rng)
    bars = est.read_bars(frames[0]), est.read_bars(frames[1])
    model = est.ConstantCovariance(*bars)
    fit = model.fit()
    classical = [est.classical_correlation(*bars, method) for method in ("rogers-zhou", "close")]
    return [fit.params["rho"], model.fit(shrink=True).params["rho"], *classical, fit.standard_errors["rho"]]


def ratio_of_means(top: Floats, bottom: Floats) -> tuple[float, float]:
    """And its standard error."""
    ratio = top.mean() / bottom.mean()
    return ratio, np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()


def constant(settings: Settings, report: Report) -> None:
    rows = {}
    for count, repeats in settings.size({16: 40}, {16: 1000, 250: 500}).items():
        for rho in _RHOS:
            experiment = partial(constant_estimates, rho, count)
            found = np.array(est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers))
            squares = dict(zip(_ESTIMATORS, (found[:, :-1].T - rho) ** 2, strict=True))
            row = {f"1000 MSE, {name}": 1000 * values.mean() for name, values in squares.items()}
            for rival, most in (("closes", 0.5), ("Rogers-Zhou", 1.0)):
                ratio, error = ratio_of_means(squares["likelihood"], squares[rival])
                row |= {f"likelihood / {rival}": ratio, f"its std error ({rival})": error}
                # The full size is held to the target. The quick one can only catch a clear miss.
                allowance, less = settings.size((2 * error, ", less two std errors"), (0, ""))
                label = f"{count} bars, rho {rho}: MSE of the likelihood / {rival}{less}"
                report.checks.append(Check(label, ratio - allowance, at_most=most))
            reach = 1.645 * found[:, -1] / (1 - found[:, 0] ** 2)
            row["90% interval covers"] = np.mean(np.abs(np.arctanh(found[:, 0]) - np.arctanh(rho)) < reach)
            rows[count, rho] = row
    report.tables["A constant rho, by bars and rho"] = pd.DataFrame(rows).round(3)
    report.notes.append(
        "At rho = 0 a pair of bars holds about twice the information of its closes, so half of their error "
        "is the Cramer-Rao bound itself."
    )


def path_errors(truth: dict[str, float], count: int, particles: int, rng: np.random.Generator) -> pd.Series:
    frames, found = est.simulate_pair(truth, count, seed=rng), {}
    true = {"correlation": frames[0]["rho"], "sigma1": frames[0]["sigma"], "sigma2": frames[1]["sigma"]}
    for observe in ("ochl", "close"):
        fit = est.BivariateVolatility(*frames, observe=observe).fit(seed=rng, particles=particles)
        paths = fit.to_frame()
        for kind in ("filtered", "smoothed"):
            error = (paths[f"correlation_{kind}"] - true["correlation"])[_LEARNING_BARS:]
            found[observe, kind, "error of rho"] = np.mean(error**2)
            for name, values in true.items():
                inside = values.between(paths[f"{name}_{kind}_lower"], paths[f"{name}_{kind}_upper"])
                found[observe, kind, f"covers {name}"] = inside[_LEARNING_BARS:].mean()
    return pd.Series(found)


def moving(settings: Settings, report: Report) -> None:
    count, repeats, particles = settings.size((800, 1, 500), (1500, 4, 2000))
    for title in settings.size(list(_TRUTHS)[:1], list(_TRUTHS)):
        experiment = partial(path_errors, _TRUTHS[title], count, particles)
        found = est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers)
        table = pd.concat(found, axis=1).mean(axis=1).unstack()
        table["error of rho"] **= 0.5
        report.tables[f"A moving rho: the default fit to {repeats} x {count:,} bars of {title}"] = (
            table.round(3)
        )
        ours, closes = table.loc["ochl", "filtered"], table.loc["close", "filtered"]
        ratio = ours["error of rho"] / closes["error of rho"]
        # One short path leaves the ratio uncertain by about 0.06, too much to judge its root.
        kind, ratio = settings.size(("mean squared", ratio**2), ("RMS", ratio))
        report.checks.append(Check(f"{title}: {kind} error of rho / that from closes", ratio, at_most=0.8))
        covers = ours.filter(like="covers")
        # One short path has too few independent stretches to judge each quantity apart.
        for name, share in settings.size({"covers all three": covers.mean()}, covers.to_dict()).items():
            report.checks.append(Check(f"{title}: the 90% interval {name}", share, 0.85, 0.95))


def run(settings: Settings) -> Report:
    report = Report()
    constant(settings, report)
    moving(settings, report)
    return report
