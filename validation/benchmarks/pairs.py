"""The two-asset filter and the constant covariance, on the 5,031 pairs of example bars."""

import resource
import sys

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds


def run(settings: Settings) -> Report:
    bars, particles = (est.example_bars("sp500"), est.example_bars("nasdaq")), settings.size(10_000, 100_000)
    model, constant = est.BivariateVolatility(*bars), est.ConstantCovariance(*bars)
    model.with_bars(*(one[:60] for one in bars)).fit(seed=0, particles=1000)
    (filtering,) = cpu_seconds(
        lambda: model.fit(seed=0, particles=particles, progress=True), repeats=1, warm_up=False
    )
    (fitting,) = cpu_seconds(constant.fit, repeats=2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    checks = [
        Check(
            f"Liu-West, {particles:,} particles, CPU seconds on one thread",
            filtering,
            at_most=120 * particles / 1e4,
        ),
        Check("peak resident MB of the whole process", peak, at_most=1000),
        Check("ConstantCovariance, CPU seconds on one thread", fitting, at_most=2),
    ]
    table = pd.DataFrame({"measured": {check.name: check.value for check in checks}})
    return Report({f"{len(bars[0]):,} pairs of bars": table}, checks)
