"""Whether the hints to the C allocator and to the garbage collector still earn their place."""

from tempfile import TemporaryDirectory

import pandas as pd

from validation.benchmarks.start import process_seconds
from validation.report import Check, Report, Settings

_PAIRS = """
import sys, numpy as np, fokkerplanck as fp
from fokkerplanck.two_assets.fast import copula
if sys.argv[1] == "without":
    copula._LARGE = 1
rho = np.linspace(-0.9, 0.9, 10_000)
for _ in range(100):
    fp.ochl2_logpdf([0.1, 0.2], [-0.5, -0.4], [0.6, 0.9], 1.0, rho)
"""
_BATCH = """
import operator, sys, estimators as est
from estimators.workflows.batch import workers
if sys.argv[1] == "without":
    workers._in_worker = operator.call
est.fit_many(dict.fromkeys("ABCDEFGHIJKL", est.example_bars("sp500")), workers=2)
"""


def run(settings: Settings) -> Report:
    jobs = {"keeping freed memory, in ochl2_logpdf": _PAIRS, "gc.freeze, in a batch's workers": _BATCH}
    with TemporaryDirectory() as cache:
        rounds = [  # the first fills the cache, and so is never the least
            (name, way, process_seconds(script, cache, way))
            for _ in range(settings.size(3, 10))
            for name, script in jobs.items()
            for way in ("with", "without")
        ]
    table = pd.DataFrame(rounds, columns=["hint", "way", "seconds"]).pivot_table(
        "seconds", "hint", "way", "min"
    )
    ratios = table["without"] / table["with"]
    checks = [
        Check(f"time without {name}, over ours", ratio, at_least=1.05) for name, ratio in ratios.items()
    ]
    return Report({"CPU seconds of a new process and its workers": table}, checks)
