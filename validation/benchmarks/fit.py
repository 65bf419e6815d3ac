"""The default fit beside statsmodels' two-factor QMLE, its growth, and the command's start-up."""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import estimators as est
from validation.benchmarks._statsmodels import fit_log_range
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds, megabytes

_FIT_SIMULATED = """
import estimators as est
truth = dict(alpha=-4.7, phi=0.975, tau=0.1, rho=-0.7, omega=0.19, delta=0.1)
assert est.StochasticVolatility(est.simulate_bars(truth, {count}, seed=0)).fit().converged
"""


def in_new_process(*arguments: str) -> tuple[float, float]:
    """Wall seconds and peak megabytes of one run of Python."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - start, megabytes(usage)


def repeated(bars: est.Bars, times: int) -> est.Bars:
    return est.read_bars(pd.DataFrame(np.tile(bars.to_frame(), (times, 1)), columns=bars.to_frame().columns))


def run(settings: Settings) -> Report:
    command = ("-m", "estimators.cli")
    in_new_process(*command, "fit", "--example", "sp500")  # fills the cache of compiled code
    second, peak = in_new_process(*command, "fit", "--example", "sp500")
    help_seconds = min(in_new_process(*command, "--help")[0] for _ in range(3))
    bars = est.example_bars("sp500")
    longer = repeated(bars, 10)
    ours, peer, tenfold = cpu_seconds(
        lambda: est.StochasticVolatility(bars).fit(),
        lambda: fit_log_range(bars, factors=2),
        lambda: est.StochasticVolatility(longer).fit(),
        repeats=3,
    )
    seconds = {
        "default fit, 5,031 bars": ours,
        "statsmodels, two factors": peer,
        "default fit, 50,310 bars": tenfold,
    }
    checks = [
        Check("default fit over statsmodels", ours / peer, at_most=5),
        Check("ten times the bars, over the usual size", tenfold / ours, at_most=11),
        Check("a second ochl fit, seconds", second, at_most=5),
        Check("its peak memory, MB", peak, at_most=500),
        Check("ochl --help, seconds", help_seconds, at_most=0.5),
    ]
    if settings.full:
        million, peak = in_new_process("-c", _FIT_SIMULATED.format(count=10**6))
        seconds["a million bars, simulated and fitted, wall time"] = million
        checks += [
            Check(
                "a million bars over 5,031, for each bar", million / 10**6 / (ours / len(bars)), at_most=1.1
            ),
            Check("a million bars, peak MB", peak, at_most=960),
        ]
    return Report({"CPU seconds on one thread": pd.Series(seconds).to_frame("seconds")}, checks)
