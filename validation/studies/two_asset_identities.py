"""Identities that the fast and the censored two-asset densities must satisfy, with no reference values."""

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array, Bars, censor, logpdf, symmetric_views
from validation.studies._pair_integrals import marginal_error, wedge_error

_DELTAS = (0.0, 0.06)  # plain, and censored as for a hundred trades a bar
_STEP = 1e-4
# The censored density adds the error of its mean over tied walls.
_INTEGRAL_LIMITS = {"plain": {"marginal": 0.02, "wedge": 0.05}, "censored": {"marginal": 0.1, "wedge": 0.15}}


def run(settings: Settings) -> Report:
    random = np.random.default_rng(settings.seed)
    rows = {}
    for rho in settings.size((-0.6, 0.3, 0.95), (-0.99, -0.9, -0.6, -0.02, 0.3, 0.7, 0.9, 0.97, 0.99)):
        close, low, high = fp.sample_ochl2(1.0, rho, size=settings.replications(20_000, 100_000), seed=random)
        for delta in _DELTAS:
            bars = censor((close, low, high), delta)
            rows["censored" if delta else "plain", rho] = {
                **_integrals(bars, rho, delta, settings.size(4, 40)),
                **_moments(bars, rho, delta),
                "asymmetry": _asymmetry(bars, rho, delta),
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["density", "rho"]).sort_index()
    checks = [
        Check(f"{density}, {name}", table.loc[density, name].max(skipna=False), at_most=limit)
        for density, integrals in _INTEGRAL_LIMITS.items()
        for name, limit in (integrals | {"ratio z": 4.5, "score z": 4.5, "asymmetry": 1e-9}).items()
    ]
    return Report(
        tables={"Worst departures": table},
        checks=checks,
        notes=[
            "marginal: log error of the one-asset density that integrating out the other bar gives. "
            "wedge: log error, against the Bessel series, of the density with both highs integrated out. "
            "ratio z: distance from 1 of the mean of p(rho') / p(rho) on simulated bars, in standard errors. "
            "score z: the same for the mean score in atanh(rho) and both log sigmas. "
            "bias: the shift in those parameters that this mean score implies."
        ],
    )


def _integrals(bars: Bars, rho: float, delta: float, count: int) -> dict[str, float]:
    chosen = list(zip(*(column[:count] for column in bars), strict=True))
    marginal = [marginal_error(close[0], low[0], high[0], rho, delta) for close, low, high in chosen]
    wedge = [wedge_error(close, low, rho, delta) for close, low, _ in chosen]
    return {"marginal": np.abs(marginal).max(), "wedge": np.abs(wedge).max()}


def _moments(bars: Bars, rho: float, delta: float) -> dict[str, float]:
    def at(shift: Array) -> Array:
        return logpdf(*bars, np.exp(shift[:2]), np.tanh(np.arctanh(rho) + shift[2]), delta)

    centre = at(np.zeros(3))
    ratios = np.array([np.exp(at(np.array([0, 0, shift])) - centre) for shift in (-0.1, 0.1)])
    scores = np.array([(at(step) - at(-step)) / (2 * _STEP) for step in _STEP * np.eye(3)])
    bias = np.linalg.solve(np.cov(scores), scores.mean(axis=1))
    return {"ratio z": _largest_z(ratios - 1), "score z": _largest_z(scores), "bias": np.abs(bias).max()}


def _largest_z(samples: Array) -> float:
    return float(np.abs(samples.mean(axis=1) / samples.std(axis=1)).max() * np.sqrt(samples.shape[1]))


def _asymmetry(bars: Bars, rho: float, delta: float) -> float:
    close, low, high = (column[:500] for column in bars)
    values = [logpdf(*view, 1.0, own, delta) for view, own in symmetric_views((close, low, high), rho)]
    return float(np.ptp(values, axis=0).max())
