"""The exact two-asset density on typical and hard bars, beside Bernstein Galerkin; and the sampler."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import fokkerplanck as fp
from fokkerplanck import ConvergenceWarning
from validation.report import Check, Report, Settings
from validation.studies.two_asset_error_bound import hard_bars
from validation.timing import cpu_seconds

_RHOS = (0.3, -0.6, 0.8, 0.9, 0.95, 0.99)
_BAR = ([0.3, 0.5], [-0.6, -0.4], [0.9, 1.0])
_DRAWS, _STEPS = 4000, 1000


def run(settings: Settings) -> Report:
    random, rows = np.random.default_rng(settings.seed), []
    fp.ochl2_logpdf(*fp.sample_ochl2(1.0, 0.5, seed=random), 1.0, 0.5, method="exact")
    for rho in _RHOS * settings.size(3, 30):
        # A new rho for each bar, so that no corner's calibration is found in the cache.
        density = partial(
            fp.ochl2_logpdf, *fp.sample_ochl2(1.0, rho, seed=random), 1.0, rho - 1e-6 * random.random()
        )
        jobs = (
            partial(density, method="exact"),
            partial(density, method="bernstein", terms=24),
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            exact, galerkin = cpu_seconds(*jobs, repeats=1, warm_up=False)
        rows.append({"rho": rho, "seconds": exact, "times Bernstein, 24 terms": exact / galerkin})
    tracemalloc.start()
    jobs[0]()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    times = pd.DataFrame(rows)
    hard, (tight, tight_error) = _hard_bars(settings), _tight_tolerance()
    return Report(
        tables={
            "Median per bar, one thread": times.groupby("rho").median(),
            "Seconds per bar of the study two-asset-error-bound": hard.groupby("regime", sort=False)[
                "seconds"
            ].agg(["median", "max"]),
            "Sampler": _sampler(random),
        },
        checks=[
            Check("median seconds per typical bar", times["seconds"].median(), at_most=0.08),
            Check("median seconds per bar, tails and walls included", hard["seconds"].median(), at_most=0.08),
            Check("seconds for a tolerance of 1e-8 at rho = 0.9", tight, at_most=1),
            Check("its estimated error", tight_error, at_most=1e-8),
            Check("peak megabytes allocated, rho = 0.99", megabytes, at_most=250),
        ],
    )


def _hard_bars(settings: Settings) -> pd.DataFrame:
    rows = []
    for index, (regime, bar, rho) in enumerate(hard_bars(settings.size(70, 300), settings.seed)):
        fresh = rho - 1e-9 * (index + 1)
        density = partial(fp.ochl2_logpdf, *bar, 1.0, fresh, method="exact")
        rows.append((regime, *cpu_seconds(density, repeats=1, warm_up=False)))
    return pd.DataFrame(rows, columns=["regime", "seconds"])


def _tight_tolerance() -> tuple[float, float]:
    """The least time of three calls at 1e-8, and the worst of their estimates."""
    rhos, errors = iter(0.9 - 1e-6 * np.arange(3)), []

    def solve() -> None:
        found = fp.ochl2_logpdf(*_BAR, 1.0, next(rhos), method="exact", tolerance=1e-8, return_error=True)
        errors.append(float(found[1]))

    return cpu_seconds(solve, repeats=3, warm_up=False)[0], max(errors)


def _sampler(random: np.random.Generator) -> pd.DataFrame:
    def walk() -> object:
        path = random.standard_normal((_DRAWS, 2, _STEPS)).cumsum(axis=-1)
        return path.min(axis=-1), path.max(axis=-1)

    jobs = {
        f"rho = {rho}": partial(fp.sample_ochl2, 1.0, rho, size=_DRAWS, seed=random)
        for rho in (0.3, 0.9, 0.99)
    }
    labels = [*jobs, f"NumPy walk of {_STEPS} steps (range 2% short)"]
    cost = pd.Series(cpu_seconds(*jobs.values(), walk, repeats=2), labels) * 1e6 / _DRAWS
    return pd.DataFrame({"microseconds per bar": cost, "times the walk": cost / cost.iloc[-1]})
