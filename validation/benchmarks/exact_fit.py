"""The default and the automatic fit beside arch's GJR-GARCH-t."""

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds


def run(settings: Settings) -> Report:
    from arch import arch_model

    bars = est.example_bars("sp500")
    peer, default, automatic = cpu_seconds(
        lambda: arch_model(100 * bars.moves.close, o=1, dist="t").fit(disp="off").std_err,
        lambda: est.StochasticVolatility(bars).fit(),
        lambda: est.auto_model(bars).fit(),
        repeats=20,
    )
    seconds = pd.Series({"GJR-GARCH-t (arch)": peer, "default": default, "automatic": automatic})
    table = pd.DataFrame({"CPU ms": 1e3 * seconds, "over arch": seconds / peer})
    checks = [
        Check("default fit over arch", default / peer, at_most=4),
        Check("automatic fit over arch", automatic / peer, at_most=15),
    ]
    return Report({f"A fit to {len(bars):,} bars with its standard errors, on one thread": table}, checks)
