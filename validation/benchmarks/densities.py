"""The one-asset densities against SciPy's normal log density and hddm-wfpt's two-barrier series."""

import hashlib
import time
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

import fokkerplanck as fp
from fokkerplanck.compiled import limit_threads, run_in_chunks
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds

_SIGMA, _DELTA, _GRID = 0.01, 0.06, 80
_NORMAL, _WFPT = "scipy.stats.norm.logpdf", "hddm-wfpt pdf_array, tolerance 1e-12"

Jobs = dict[str, tuple[Callable[[], object], int]]
"""What to time and how many values it gives, by name."""


def run(settings: Settings) -> Report:
    size = settings.size(1_000_000, 10_000_000)
    jobs = _jobs(size, np.random.default_rng(settings.seed))
    seconds = cpu_seconds(*(job for job, _ in jobs.values()), repeats=settings.size(20, 5))
    cost = pd.Series(
        [1e9 * took / values for took, (_, values) in zip(seconds, jobs.values(), strict=True)], list(jobs)
    )
    table = pd.DataFrame({"ns per value": cost, "times norm.logpdf": cost / cost[_NORMAL]})
    speedups = _speedups(settings.seed)
    return Report(
        tables={
            f"One thread, {size:,} ordinary bars": table,
            "Speed on two threads over one": speedups.to_frame("ratio"),
        },
        checks=[
            Check("ochl_logpdf / norm.logpdf", cost["ochl_logpdf"] / cost[_NORMAL], at_most=0.5),
            Check("ochl_logpdf / hddm-wfpt", cost["ochl_logpdf"] / cost[_WFPT], at_most=0.25),
            Check("ten million bars: speed on two threads over one", speedups["ochl_logpdf"], at_least=1.6),
        ],
    )


def _jobs(size: int, rng: np.random.Generator) -> Jobs:
    from hddm_wfpt import wfpt
    from scipy import stats

    close, low, high = fp.sample_ochl(_SIGMA, size=size, seed=rng)
    width = high - low
    seen = (
        close,
        np.minimum(low + _DELTA * _SIGMA, close.clip(max=0)),
        np.maximum(high - _DELTA * _SIGMA, close.clip(0)),
    )
    by_row = [column[: size // _GRID, None] for column in seen]
    sigmas = _SIGMA * np.geomspace(0.1, 10, _GRID)
    times = rng.uniform(0.05, 2, size // 10) * rng.choice([-1, 1], size // 10)
    few = size // 100
    return {
        _NORMAL: (lambda: stats.norm.logpdf(close, scale=_SIGMA), size),
        _WFPT: (lambda: wfpt.pdf_array(times, 0.5, 0, 1.5, 0.5, 0, 0, 0, err=1e-12, logp=True), times.size),
        "ochl_logpdf": (lambda: fp.ochl_logpdf(close, low, high, _SIGMA), size),
        "ochl_logpdf_derivatives": (lambda: fp.ochl_logpdf_derivatives(close, low, high, _SIGMA), size),
        "censored_ochl_logpdf": (lambda: fp.censored_ochl_logpdf(*seen, _SIGMA, _DELTA), size),
        f"the same, bars by {_GRID} sigmas": (
            lambda: fp.censored_ochl_logpdf(by_row[0], by_row[1], by_row[2], sigmas, _DELTA),
            size,
        ),
        "range_close_logpdf": (lambda: fp.range_close_logpdf(close, width, _SIGMA), size),
        "range_logpdf": (lambda: fp.range_logpdf(width, _SIGMA), size),
        "high_close_logpdf": (lambda: fp.high_close_logpdf(close, high, _SIGMA), size),
        "high_low_logpdf": (lambda: fp.high_low_logpdf(low[:few], high[:few], _SIGMA), few),
        "sample_ochl": (lambda: fp.sample_ochl(_SIGMA, size=size // 10, seed=0), size // 10),
    }


def _speedups(seed: int) -> "pd.Series[float]":
    """By the wall clock, in turns. Hashing shares nothing, so it shows what this machine's cores can give."""
    bars, text = fp.sample_ochl(_SIGMA, size=10_000_000, seed=seed), bytes(1_000_000)
    jobs: dict[str, Callable[[], object]] = {
        "ochl_logpdf": lambda: fp.ochl_logpdf(*bars, _SIGMA),
        "SHA-256": lambda: run_in_chunks(lambda *_: hashlib.sha256(text), 100, chunk=1),
    }
    best = dict.fromkeys(product(jobs, (1, 2)), float("inf"))
    for name, threads in list(best) * 40:
        with limit_threads(threads):
            start = time.perf_counter()
            jobs[name]()
            best[name, threads] = min(best[name, threads], time.perf_counter() - start)
    return pd.Series({name: best[name, 1] / best[name, 2] for name in jobs})
