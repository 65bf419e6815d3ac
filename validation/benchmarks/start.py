"""The start of a new process, with and without compiled kernels, beside the import of its libraries."""

import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_PEER = "import numba, pandas, scipy.optimize"
_PAIR = "import fokkerplanck as fp; fp.ochl2_logpdf([0.1, 0.2], [-0.5, -0.4], [0.6, 0.9], 1.0, 0.5)"
_FIT = "from estimators.cli import run; run()"
_UNPAUSED = "import gc; gc.disable = lambda: None; " + _PAIR
_UNFROZEN = "import gc; gc.freeze = lambda: None; " + _FIT


def process_seconds(script: str, cache: Path | str, *arguments: str) -> float:
    """CPU time of a new Python on one thread, which keeps bytecode as an installed package does."""
    settings = {"NUMBA_CACHE_DIR": str(cache), "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    settings = os.environ | settings | {"PYTHONDONTWRITEBYTECODE": ""}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", script, *arguments], env=settings, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run(settings: Settings) -> Report:
    with TemporaryDirectory() as folder:
        bars = str(Path(folder, "bars.csv"))
        est.example_bars("sp500").to_frame().iloc[:3000].to_csv(bars)
        rounds = [_round(bars, folder) for _ in range(settings.size(3, 10))]
    seconds = pd.concat(rounds, axis=1).min(axis=1)
    ratios = seconds / seconds["imports"]
    unfrozen = seconds["without gc.freeze"] / seconds["ochl fit, warm"]
    unpaused = seconds["without gc.disable"] / seconds["ochl2_logpdf, empty cache"]
    return Report(
        {"New processes, on one thread": pd.DataFrame({"CPU seconds": seconds, "over the imports": ratios})},
        [
            Check("warm ochl fit over the imports", ratios["ochl fit, warm"], at_most=1.5),
            Check(
                "ochl fit with an empty cache over the imports", ratios["ochl fit, empty cache"], at_most=7
            ),
            Check("first ochl2_logpdf over the imports", ratios["ochl2_logpdf, empty cache"], at_most=4.5),
            Check("warm ochl fit without gc.freeze, over ours", unfrozen, at_least=1.05),
            Check("first ochl2_logpdf without gc.disable, over ours", unpaused, at_least=1.05),
        ],
    )


def _round(bars: str, folder: str) -> "pd.Series[float]":
    """The jobs take turns, so that noise hits them alike."""
    cache = mkdtemp(dir=folder)
    jobs = {
        "ochl fit, empty cache": (_FIT, cache),
        "imports": (_PEER, cache),
        "ochl fit, warm": (_FIT, cache),
        "without gc.freeze": (_UNFROZEN, cache),
        "ochl2_logpdf, empty cache": (_PAIR, mkdtemp(dir=folder)),
        "without gc.disable": (_UNPAUSED, mkdtemp(dir=folder)),
    }
    return pd.Series({name: process_seconds(*job, "fit", bars) for name, job in jobs.items()})
