"""The two-asset filter and the constant covariance beside DCC-GARCH, on the 5,031 pairs of example bars."""

import resource

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._covariance_peers import dcc_scores
from validation.timing import cpu_seconds, megabytes


def run(settings: Settings) -> Report:
    bars, scale = (est.example_bars("sp500"), est.example_bars("nasdaq")), settings.size(1, 10)
    model, particles = est.BivariateVolatility(*bars), 10_000 * scale
    model.with_bars(*(one[:60] for one in bars)).fit(seed=0, particles=1000)
    (filtering,) = cpu_seconds(
        lambda: model.fit(seed=0, particles=particles, progress=True), repeats=1, warm_up=False
    )
    peak = megabytes(resource.getrusage(resource.RUSAGE_SELF))
    constant = est.ConstantCovariance(
        *(pd.concat([one.to_frame()] * scale, ignore_index=True) for one in bars)
    )
    returns = np.column_stack([one.moves.close for one in bars])
    fitting, peer = cpu_seconds(
        constant.fit, lambda: dcc_scores(returns, len(returns) - 1, heavy=True), repeats=2
    )
    seconds = pd.Series(
        {
            f"Liu-West, {particles:,} particles": filtering,
            f"ConstantCovariance, {len(constant.index):,} bars": fitting,
            "one fit of DCC-GJR-t": peer,
        }
    )
    checks = [
        Check("Liu-West, seconds", filtering, at_most=120 * scale),
        Check("its peak memory, MB", peak, at_most=1000),
        Check("ConstantCovariance, seconds", fitting, at_most=2 * scale),
    ]
    table = pd.DataFrame({"seconds": seconds, "times DCC": seconds / peer})
    return Report({"CPU time on one thread": table}, checks)
