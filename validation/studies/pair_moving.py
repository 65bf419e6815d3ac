"""The bivariate draft's calibration study, second half: a moving rho, with and without the extremes."""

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
# Each with its number of paths. Under the last, one path's coverage has an sd of 0.05.
_TRUTHS = {
    "the draft's model, rho near 0.6": (_DRAFT, 8),
    "the draft's model, rho near 0.9": (_DRAFT | {"alpha_rho": 2.9}, 8),
    "the default model, rho near 0.6": (_DRAFT | _NOISY | {"delta1": 0.05, "delta2": 0.02}, 8),
    "the example indices' fit": (_INDICES, 24),
}
_METHODS, _COVERED = ("liu-west", "mle"), ("correlation", "sigma1", "sigma2")
_KNOWN, _CLOSES = "true parameters", "true parameters, closes"
_LEARNING_BARS = 100
_REFIT_GROWTH, _REFITTED_PATHS = 1.32, 4  # ten fits on 1,500 bars
_NOTE = (
    f"The first {_LEARNING_BARS} bars are not scored. At the true parameters the filtered mean is the best "
    "estimate there is, so its ratio to that from closes is all that the extremes have to give."
)


def _at_truth(
    frames: tuple[pd.DataFrame, pd.DataFrame], observe: str, truth: dict[str, float]
) -> est.BivariateVolatility:
    names = [parameter.name for parameter in est.BivariateVolatility(*frames, observe).parameters]
    return est.BivariateVolatility(*frames, observe, fixed={name: truth.get(name, 0.0) for name in names})


def path_errors(
    truth: dict[str, float], count: int, particles: int, rng: np.random.Generator
) -> dict[tuple[str, str], float]:
    """By fit: the mean squared error of the filtered rho, and what the filtered intervals cover."""
    frames, found = est.simulate_pair(truth, count, seed=rng), dict[tuple[str, str], float]()
    true = dict(zip(_COVERED, (frames[0]["rho"], frames[0]["sigma"], frames[1]["sigma"]), strict=True))
    model = est.BivariateVolatility(*frames)
    fits = {"liu-west": model.fit(seed=rng, particles=particles), "mle": model.fit("mle")}
    for name, observe in ((_KNOWN, "ochl"), (_CLOSES, "close")):
        fits[name] = _at_truth(frames, observe, truth).fit("mle")
    for name, fit in fits.items():
        paths = fit._tables()
        errors = (fit.correlation["filtered"] - true["correlation"]).to_numpy()[_LEARNING_BARS:]
        found |= {(name, "squared error"): np.mean(errors**2), (name, "failed"): float(not fit.converged)}
        for quantity, values in true.items():
            inside = values.between(paths[quantity]["filtered_lower"], paths[quantity]["filtered_upper"])
            found[name, quantity] = inside[_LEARNING_BARS:].mean()
    return found


def refitted_error(truth: dict[str, float], count: int, rng: np.random.Generator) -> float:
    """The mean squared error of a learner without particles: ``mle``, refitted to earlier bars."""
    frames, start, errors = est.simulate_pair(truth, count, seed=rng), _LEARNING_BARS, []
    while start < count:
        stop = min(round(_REFIT_GROWTH * start), count)
        fit = est.BivariateVolatility(*(frame[:start] for frame in frames)).fit("mle")
        filtered = fit.apply(*(frame[:stop] for frame in frames)).correlation["filtered"]
        errors.append((filtered - frames[0]["rho"]).to_numpy()[start:stop])
        start = stop
    return float(np.mean(np.concatenate(errors) ** 2))


def summary(found: pd.DataFrame, name: str, reference: str) -> dict[str, float]:
    """One fit's figures over the paths, with its RMS error over that of the ``reference``."""
    own = found[name]
    ratio, error = ratio_of_means(own["squared error"], found[reference, "squared error"])
    return {
        "paths": len(own),
        "RMS error": np.sqrt(own["squared error"].mean(skipna=False)),
        "ratio": np.sqrt(ratio),
        "its error": error / (2 * np.sqrt(ratio)),
        **{f"covers {quantity}": own[quantity].mean(skipna=False) for quantity in _COVERED},
        "error, correlation": own["correlation"].sem(),
        "failed": own["failed"].sum(),
    }


def checks_of(label: str, row: dict[str, float], settings: Settings) -> list[Check]:
    shares = {quantity: row[f"covers {quantity}"] for quantity in _COVERED}
    # One short path is too little to judge each quantity apart, or to learn the parameters well.
    shares = settings.size({"all three": sum(shares.values()) / 3}, shares)
    most = settings.size(1.25, 1.05)
    return [
        *(Check(f"{label}: the 90% interval covers {name}", x, 0.85, 0.95) for name, x in shares.items()),
        Check(f"{label}: RMS error of rho / that at the true parameters", row["ratio"], at_most=most),
        Check(f"{label}: fits that did not converge", row["failed"], at_most=0),
    ]


def run(settings: Settings) -> Report:
    count, particles = settings.size((800, 500), (1500, 2000))
    checks, fitted, known, learners = [], {}, {}, {}
    for title in settings.size(list(_TRUTHS)[:1], list(_TRUTHS)):
        truth, paths = _TRUTHS[title]
        experiment, repeats = partial(path_errors, truth, count, particles), settings.replications(1, paths)
        found = pd.DataFrame(est.replicate(experiment, repeats, seed=settings.seed, workers=settings.workers))
        found.columns = pd.MultiIndex.from_tuples(found.columns)
        for method in _METHODS:
            fitted[title, method] = summary(found, method, _KNOWN)
            checks += checks_of(f"{title}, {method}", fitted[title, method], settings)
        known[title] = summary(found, _KNOWN, _CLOSES)
        checks.append(
            Check(f"{title}: RMS error of rho / that from closes", known[title]["ratio"], at_most=1)
        )
        if settings.full:
            first = found[:_REFITTED_PATHS].xs("squared error", axis=1, level=1)
            refit = partial(refitted_error, truth, count)
            refits = est.replicate(refit, len(first), seed=settings.seed, workers=settings.workers)
            errors = {"liu-west": first["liu-west"].mean(), "mle on earlier bars": np.mean(refits)}
            learners[title] = {name: np.sqrt(error / first[_KNOWN].mean()) for name, error in errors.items()}
    tables = {
        f"The filtered rho on {count:,} bars; the ratio is to the error at the true parameters": fitted,
        "The filter at the true parameters; the ratio is to its error from closes alone": known,
    }
    if learners:
        tables["What learning costs, on each truth's first paths: the error over the best"] = learners
    return Report({title: pd.DataFrame(rows).T.round(3) for title, rows in tables.items()}, checks, [_NOTE])
