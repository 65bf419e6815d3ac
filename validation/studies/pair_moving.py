"""The bivariate draft's calibration study, second half: a moving rho, with and without the extremes."""

import math
from functools import partial

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._sampling_errors import ratio_of_means

_DRAFT = {
    **{"alpha1": -4.7, "phi1": 0.97, "tau1": 0.1, "leverage1": -0.5},
    **{"alpha2": -4.3, "phi2": 0.95, "tau2": 0.12, "leverage2": -0.3},
    **{"alpha_rho": 1.4, "phi_rho": 0.98, "tau_rho": 0.15},
}
_NOISY = {"omega1": 0.2, "omega2": 0.2, "omega_rho": 0.3, "shock_12": 0.7, "noise_12": 0.7, "epps": 0.15}
# The default fit to the example S&P 500 and Nasdaq.
_INDICES = {
    **{"alpha1": -4.71, "phi1": 0.983, "tau1": 0.086, "leverage1": -0.52, "omega1": 0.205, "delta1": 0.029},
    **{"alpha2": -4.68, "phi2": 0.985, "tau2": 0.083, "leverage2": -0.4, "omega2": 0.217, "delta2": 0.024},
    **{"alpha_rho": 2.32, "phi_rho": 0.997, "tau_rho": 0.032, "omega_rho": 0.51, "epps": 0.3},
    **{"shock_12": 0.95, "shock_link": -0.04, "noise_12": 0.999, "noise_link": -0.05},
}
_TRUTHS = {
    "the draft's model, rho near 0.6": _DRAFT,
    "the draft's model, rho near 0.9": _DRAFT | {"alpha_rho": 2.9},
    "the default model, rho near 0.6": _DRAFT | _NOISY | {"delta1": 0.05, "delta2": 0.02},
    "the example indices' fit": _INDICES,
}
_LEARNING_BARS = 100
_NOTE = (
    f"The first {_LEARNING_BARS} bars are not scored. At the true parameters the filtered mean is the best "
    "estimate there is, so that ratio is all that the extremes have to give."
)


def _at_truth(
    frames: tuple[pd.DataFrame, pd.DataFrame], observe: str, truth: dict[str, float]
) -> est.BivariateVolatility:
    names = [parameter.name for parameter in est.BivariateVolatility(*frames, observe).parameters]
    return est.BivariateVolatility(*frames, observe, fixed={name: truth.get(name, 0.0) for name in names})


def path_errors(truth: dict[str, float], count: int, particles: int, rng: np.random.Generator) -> dict:
    frames, found = est.simulate_pair(truth, count, seed=rng), {}
    true = {"correlation": frames[0]["rho"], "sigma1": frames[0]["sigma"], "sigma2": frames[1]["sigma"]}
    for observe in ("ochl", "close"):
        fit = est.BivariateVolatility(*frames, observe).fit(seed=rng, particles=particles)
        paths, known = (
            fit.to_frame(),
            _at_truth(frames, observe, truth).fit(seed=rng, particles=particles // 4),
        )
        estimates = {kind: fit.correlation[kind] for kind in ("filtered", "smoothed")}
        for kind, path in (estimates | {"at the true parameters": known.correlation["filtered"]}).items():
            found[observe, kind] = np.mean((path - true["correlation"]).to_numpy()[_LEARNING_BARS:] ** 2)
        for name, values in true.items():
            inside = values.between(paths[f"{name}_filtered_lower"], paths[f"{name}_filtered_upper"])
            found[observe, name] = inside[_LEARNING_BARS:].mean()
        found[observe, "failed"] = not fit.converged
    return found


def mle_errors(truth: dict[str, float], count: int, rng: np.random.Generator) -> dict[str, float]:
    """For the same path as `path_errors`: what the filtered intervals of ``mle`` cover, and its error."""
    frames = est.simulate_pair(truth, count, seed=rng)
    true = {"correlation": frames[0]["rho"], "sigma1": frames[0]["sigma"], "sigma2": frames[1]["sigma"]}
    fit, known = est.BivariateVolatility(*frames).fit("mle"), _at_truth(frames, "ochl", truth).fit("mle")
    found = {
        name: true[name]
        .between(*path[["filtered_lower", "filtered_upper"]].T.to_numpy())[_LEARNING_BARS:]
        .mean()
        for name, path in fit._tables().items()
        if name in true
    }
    for name, one in (("squared error", fit), ("at the truth", known)):
        found[name] = np.mean((one.correlation["filtered"] - true["correlation"])[_LEARNING_BARS:] ** 2)
    return found | {"failed": float(not fit.converged)}


def mle_table(settings: Settings) -> pd.DataFrame:
    count, repeats, rows = settings.size(800, 1500), settings.replications(1, 8), {}
    for title in settings.size(list(_TRUTHS)[:1], list(_TRUTHS)):
        experiment = partial(mle_errors, _TRUTHS[title], count)
        found = est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers)
        rows[title] = pd.DataFrame(found).mean(skipna=False)
    table = pd.DataFrame(rows).T
    table["RMS error / that at the truth"] = np.sqrt(table.pop("squared error") / table.pop("at the truth"))
    return table


def error_ratio(found: pd.DataFrame, kind: str) -> dict[str, float]:
    top, bottom = found["ochl", kind], found["close", kind]
    ours, closes = math.sqrt(top.mean(skipna=False)), math.sqrt(bottom.mean(skipna=False))
    error = ratio_of_means(top, bottom)[1] / (2 * ours / closes)
    return {"highs and lows": ours, "closes": closes, "ratio": ours / closes, "std error": error}


def run(settings: Settings) -> Report:
    (count, particles), repeats = settings.size((800, 500), (1500, 2000)), settings.replications(1, 8)
    checks, errors, covers = [], {}, {}
    for title in settings.size(list(_TRUTHS)[:1], list(_TRUTHS)):
        experiment = partial(path_errors, _TRUTHS[title], count, particles)
        found = pd.DataFrame(est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers))
        found.columns = pd.MultiIndex.from_tuples(found.columns)
        for kind in ("filtered", "at the true parameters", "smoothed"):
            errors[title, kind] = error_ratio(found, kind)
        covers[title] = shares = found["ochl"][["correlation", "sigma1", "sigma2"]].mean()
        # One short path leaves the ratio uncertain by about 0.06, too much to judge its root.
        ratio = errors[title, "filtered"]["ratio"]
        measure, ratio = settings.size(("mean squared", ratio**2), ("RMS", ratio))
        checks.append(Check(f"{title}: {measure} error of rho / that from closes", ratio, at_most=0.8))
        # Nor has it enough independent stretches to judge each quantity apart.
        for name, share in settings.size({"all three": shares.mean()}, shares.to_dict()).items():
            checks.append(Check(f"{title}: the 90% interval covers {name}", share, 0.85, 0.95))
        failed = found.xs("failed", axis=1, level=1).to_numpy().sum()
        checks.append(Check(f"{title}: fits that did not converge", failed, at_most=0))
    quick = mle_table(settings)
    for title, row in quick.iterrows():
        shares = row[["correlation", "sigma1", "sigma2"]]
        for name, share in settings.size({"all three": shares.mean()}, shares.to_dict()).items():
            checks.append(Check(f"{title}: the 90% interval of mle covers {name}", share, 0.85, 0.95))
        checks.append(
            Check(f"{title}: the share of mle fits that did not converge", row["failed"], at_most=0)
        )
    tables = {
        f"RMS error of rho, {repeats} x {count:,} bars": pd.DataFrame(errors).T.round(3),
        "What the filtered 90% intervals cover": pd.DataFrame(covers).T.round(3),
        "The same for mle, and the error of its filtered rho": quick.round(3),
    }
    return Report(tables, checks, [_NOTE])
