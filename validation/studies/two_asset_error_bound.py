"""Whether the exact two-asset density's error estimate bounds its error, on ordinary and on hard bars."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array
from validation.studies._two_asset_reference import finer_logpdf

_REGIMES = ("typical", "on a wall", "near a corner", "narrow", "unequal", "wide", "wrong rho")
_RHOS = (0.99, -0.99, 0.95, -0.9, 0.0)  # half the bars; the others have an evenly drawn rho
_TIGHT_EVERY = 25  # bars between those also tried at 1e-8, whose reference takes seconds


def run(settings: Settings) -> Report:
    rows = []
    for index, (regime, bar, rho) in enumerate(hard_bars(settings.replications(4, 300), settings.seed)):
        for degree in (13, 10, 9) if index % _TIGHT_EVERY == _TIGHT_EVERY - 1 else (10, 9):
            truth, doubt = finer_logpdf(*bar, rho, degree)
            if not np.isnan(truth):  # on a very long mesh a high degree needs too much memory
                break
        for tolerance in (1e-2, 1e-4, 1e-8) if degree == 13 else (1e-2, 1e-4):
            with warnings.catch_warnings(action="ignore", category=fp.ConvergenceWarning):
                value, estimate = fp.ochl2_logpdf(
                    *bar, 1.0, rho, method="exact", tolerance=tolerance, return_error=True
                )
            rows.append((tolerance, regime, value, abs(value - truth), estimate, doubt))
    found = pd.DataFrame(rows, columns=["tolerance", "regime", "value", "error", "estimate", "doubt"])
    found = found.assign(
        share=found["error"] / found["estimate"], missed=found["estimate"] > found["tolerance"]
    )
    default = found[found["tolerance"] == 1e-4]
    return Report(
        tables={
            "By tolerance": _summary(found, found["tolerance"].map("{:.0e}".format)),
            "At the default tolerance": _summary(default, default["regime"]),
        },
        checks=[
            Check("worst error over its estimate", found["share"].max(skipna=False), at_most=1),
            Check("bars that miss the default tolerance", default["missed"].sum(), at_most=0),
            Check(
                "median estimate of the reference over that at the default tolerance",
                (default["doubt"] / default["estimate"]).median(skipna=False),
                at_most=0.01,
            ),
        ],
        notes=[
            "Errors are in the log density. The reference is the product of the one-asset densities at "
            "rho = 0. Elsewhere it is the same method, with a finer contour and deeper rings, at degree 10, "
            "or 13 where the tolerance 1e-8 is tried, or 9 where memory allows no more."
        ],
    )


def _summary(rows: pd.DataFrame, key: "pd.Series[str]") -> pd.DataFrame:
    return rows.groupby(key, sort=False).agg(
        bars=("error", "size"),
        lowest_value=("value", "min"),
        median_error=("error", "median"),
        worst_error=("error", "max"),
        median_estimate=("estimate", "median"),
        worst_error_over_estimate=("share", "max"),
        missed=("missed", "sum"),
    )


def hard_bars(count: int, seed: int) -> Iterator[tuple[str, tuple[Array, Array, Array], float]]:
    """The regime, (close, low, high) and rho of bars at unit sigmas, drawn from the model and then bent."""
    random = np.random.default_rng(seed)
    for index in range(count):
        regime = _REGIMES[index % len(_REGIMES)]
        rho = float(random.choice(_RHOS) if index % 2 else random.uniform(-0.99, 0.99))
        drawn_at = rho * random.uniform(0.5, 1.0) if regime == "wrong rho" else rho
        close, low, high = fp.sample_ochl2(1.0, drawn_at, seed=random)
        wicks = np.array([close.clip(max=0) - low, high - close.clip(0)])
        scale = np.ones(2)
        if regime == "on a wall":
            wicks.flat[wicks.argmin() if random.random() < 0.5 else random.integers(4)] = 0.0
        elif regime == "near a corner":  # most often an obtuse one
            wicks[(close < 0).astype(int), [0, 1]] = 10 ** random.uniform(-6, -2) * random.uniform(0.2, 1, 2)
        elif regime == "narrow":
            scale /= random.uniform(2, 8)
        elif regime == "unequal":
            scale[random.integers(2)] = random.uniform(0.4, 0.8)
        elif regime == "wide":
            scale *= random.uniform(1.5, 3)
        yield (
            regime,
            (scale * close, scale * (close.clip(max=0) - wicks[0]), scale * (close.clip(0) + wicks[1])),
            rho,
        )
