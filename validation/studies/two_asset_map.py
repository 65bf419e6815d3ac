"""Errors of the four two-asset methods over rho and range / sigma, with the expansions at equal time."""

import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import Array
from validation.studies._two_asset_reference import finer_logpdf
from validation.timing import one_thread

_TERMS = (8, 12, 16, 20, 24, 28, 32, 40, 48)
_TYPICAL = {"close": [0.3, 0.5], "low": [-0.6, -0.4], "high": [0.9, 1.0], "sigma": 1.0}


def run(settings: Settings) -> Report:
    random, rows = np.random.default_rng(settings.seed), []
    rhos = settings.size((0.3, 0.9), (0.0, 0.3, 0.6, 0.9, 0.99))
    ranges = settings.size((1.0, 1.6), (0.5, 1.0, 1.6, 3.0))
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", fp.ConvergenceWarning)
        methods = _at_equal_time()
        for rho, size in product(rhos, ranges):
            bars = np.array(fp.sample_ochl2(1.0, rho, size=settings.replications(1, 3), seed=random))
            bars *= size / np.sqrt((bars[2] - bars[1]).prod(axis=1, keepdims=True))
            rows += [(label, rho, size, *result) for label, *result in _compare(bars, rho, methods)]
    cells = pd.DataFrame(rows, columns=["method", "rho", "range / sigma", "error", "seconds"])
    maps = {label: cells[cells["method"] == label].pivot(index="range / sigma", columns="rho", values="error")
            for label in methods}  # fmt: skip
    _draw(maps, settings.output / "two-asset-map.png")
    times = cells.groupby("method", sort=False)[["seconds"]].median()
    return Report(
        tables={f"Median error of the log density: {label}": table for label, table in maps.items()}
        | {"Median CPU time per bar, in calls of a few bars": times},
        checks=[
            Check("exact, worst cell", maps["exact"].max(axis=None), at_most=1e-4),
            Check("fast, worst cell at a typical range", maps["fast"].loc[1.6].max(), at_most=0.05),
        ],
        notes=[
            "Bars are drawn at rho, and scaled so that their two ranges have the stated geometric mean; 1.6 "
            "is typical. The exact method is measured on one bar a cell against degree 10, and the others "
            "against it. At rho = 0 the truth is the product. An infinite error means a negative density."
        ],
    )


def _compare(
    bars: Array, rho: float, methods: dict[str, dict[str, Any]]
) -> Iterator[tuple[str, float, float]]:
    """Each method's median error and its time per bar."""
    close, low, high = bars
    results = {
        label: _timed(close=close, low=low, high=high, sigma=1.0, rho=rho, **options)
        for label, options in methods.items()
    }
    exact = results["exact"][0]
    for label, (values, seconds) in results.items():
        errors = values - exact
        if label == "exact":
            errors = exact[:1] - finer_logpdf(close[0], low[0], high[0], rho, degree=10)[0]
        elif rho == 0:
            errors = values - np.sum(fp.ochl_logpdf(close, low, high, 1.0), axis=-1)
        yield (
            label,
            float(np.median(np.where(np.isnan(errors), np.inf, np.abs(errors)))),
            seconds / len(close),
        )


def _timed(**arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return fp.ochl2_logpdf(**arguments), time.process_time() - start


def _at_equal_time() -> dict[str, dict[str, Any]]:
    """Each expansion gets the fewest terms that take longer than the exact method does on a typical bar."""
    methods: dict[str, dict[str, Any]] = {"exact": {"method": "exact"}, "fast": {"method": "fast"}}
    allowed = min(_timed(**_TYPICAL, rho=rho, method="exact")[1] for rho in (0.8, 0.81))
    for name in ("sine", "bernstein"):
        _timed(**_TYPICAL, rho=0.8, method=name, terms=4)
        slower = (
            terms for terms in _TERMS if _timed(**_TYPICAL, rho=0.8, method=name, terms=terms)[1] > allowed
        )
        terms = next(slower, _TERMS[-1])
        methods[f"{name}, {terms} terms"] = {"method": name, "terms": terms}
    return methods


def _label(error: float) -> str:
    if np.isinf(error):
        return "p < 0"
    if error < 1e-9:
        return "< 1e-9"
    return f"{error:.1f}" if error >= 0.95 else f"{error:.0e}".replace("e-0", "e-")


def _draw(maps: dict[str, pd.DataFrame], path: Path) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (label, table) in zip(panels.flat, maps.items(), strict=True):
        image = axes.imshow(
            table.clip(1e-7, 1), norm=LogNorm(1e-7, 1), cmap="magma_r", origin="lower", aspect="auto"
        )
        for (row, column), error in np.ndenumerate(table.to_numpy()):
            colour = "w" if error > 3e-4 else "k"
            axes.text(column, row, _label(error), ha="center", va="center", size=9, color=colour)
        axes.set_xticks(range(table.shape[1]), [f"{rho:g}" for rho in table.columns])
        axes.set_yticks(range(table.shape[0]), [f"{size:g}" for size in table.index])
        axes.set(title=label, xlabel="rho", ylabel="range / sigma")
        axes.label_outer()
    figure.colorbar(image, ax=panels, label="median error of the log density")
    figure.savefig(path, dpi=100)
