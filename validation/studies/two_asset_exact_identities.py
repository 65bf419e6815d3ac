"""Identities that the exact two-asset density must satisfy, with no reference values."""

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array, Bars, symmetric_views
from validation.studies._wall_chain_integrals import marginal_error, wedge_errors

_SHIFT = 0.05  # in atanh(rho)
_LIMITS = {
    "marginal": 2e-4,
    "wedge": 1e-4,
    "wedge by lows": 1e-4,
    "asymmetry": 1e-4,
    "ratio z": 4.5,
    "score z": 4.5,
}


def run(settings: Settings) -> Report:
    random, rows = np.random.default_rng(settings.seed), {}
    for rho in settings.size((0.6,), (-0.9, 0.3, 0.95)):
        close, low, high = fp.sample_ochl2(1.0, rho, size=settings.size(40_000, 300_000), seed=random)
        clear = np.flatnonzero(
            (np.minimum(close.clip(max=0) - low, high - close.clip(0)) > 0.15).all(axis=1)
        )[0]
        wedge = np.abs(wedge_errors(close[clear], low[clear], rho, 7))
        rows[rho] = {
            "marginal": abs(
                marginal_error(close[clear, 0], low[clear, 0], high[clear, 0], rho, settings.size(14, 20))
            ),
            "wedge": wedge[0],
            "wedge by lows": wedge[1],
            "asymmetry": _asymmetry(close[0], low[0], high[0], rho),
            **_moments((close, low, high), rho, settings.size(12, 40)),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("rho")
    return Report(
        tables={"Departures": table},
        checks=[Check(name, table[name].max(skipna=False), at_most=limit) for name, limit in _LIMITS.items()],
        notes=[
            "marginal: log error of the one-asset density that integrating out the other bar gives. wedge: "
            "log errors against the Bessel series. asymmetry: the change on swapping the assets, mirroring "
            "one, or reversing time. ratio z and score z: distances, in standard errors, of the mean of "
            "p(rho') / p(rho) from 1 and of the mean score in atanh(rho) from 0. Each mean is that of the "
            "fast method on many simulated bars plus that of exact less fast on a few, which is unbiased "
            "whatever the fast one's error."
        ],
    )


def _asymmetry(close: Array, low: Array, high: Array, rho: float) -> float:
    views = list(symmetric_views((close, low, high), rho))
    one_change = (views[index] for index in (0, 1, 2, 4))
    return float(np.ptp([fp.ochl2_logpdf(*view, 1.0, own, method="exact") for view, own in one_change]))


def _moments(bars: Bars, rho: float, few: int) -> dict[str, float]:
    rhos = np.tanh(np.arctanh(rho) + _SHIFT * np.array([[-1], [0], [1]]))
    fast = _ratio_and_score(fp.ochl2_logpdf(*bars, 1.0, rhos))
    close, low, high = (column[:few] for column in bars)
    exact = _ratio_and_score(fp.ochl2_logpdf(close, low, high, 1.0, rhos, method="exact", tolerance=1e-2))
    parts = (fast[:, few:], exact - fast[:, :few])
    mean = np.sum([part.mean(axis=1) for part in parts], axis=0)
    error = np.sqrt(np.sum([part.var(axis=1, ddof=1) / part.shape[1] for part in parts], axis=0))
    return {"ratio z": abs(mean[0] / error[0]), "score z": abs(mean[1] / error[1]), "score s.e.": error[1]}


def _ratio_and_score(logpdf: Array) -> Array:
    return np.array([np.expm1(logpdf[0] - logpdf[1]), (logpdf[2] - logpdf[0]) / (2 * _SHIFT)])
