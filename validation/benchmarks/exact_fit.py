"""The default and the automatic fit beside arch's GJR-GARCH-t, and what keeping freed memory saves."""

from unittest import mock

import pandas as pd

import estimators as est
from estimators.filters.grid import filter as grid
from validation.benchmarks.fit import in_new_process
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds


def refit(keep_memory: bool) -> None:
    """On simulated bars, since reading a file may free a large array too."""
    bars = est.simulate_bars({"alpha": -4.7, "phi": 0.975, "tau": 0.1, "omega": 0.19}, 5000, seed=0)
    with mock.patch.object(grid, "_LARGE_BYTES", grid._LARGE_BYTES if keep_memory else 1):
        for _ in range(20):
            est.StochasticVolatility(bars).fit()


def run(settings: Settings) -> Report:
    from arch import arch_model

    bars = est.example_bars("sp500")
    peer, default, automatic = cpu_seconds(
        lambda: arch_model(100 * bars.moves.close, o=1, dist="t").fit(disp="off").std_err,
        lambda: est.StochasticVolatility(bars).fit(),
        lambda: est.auto_model(bars).fit(),
        repeats=5,
    )
    seconds = pd.Series({"GJR-GARCH-t (arch)": peer, "default": default, "automatic": automatic})
    table = pd.DataFrame({"CPU ms": 1e3 * seconds, "over arch": seconds / peer})
    kept, returned = (
        in_new_process("-c", f"from {__name__} import refit; refit({keep})")[0] for keep in (True, False)
    )
    checks = [
        Check("default fit over arch", default / peer, at_most=4),
        Check("automatic fit over arch", automatic / peer, at_most=15),
        Check("time if freed memory goes back to the system, over ours", returned / kept, at_least=1.05),
    ]
    return Report({f"A fit to {len(bars):,} bars with its standard errors, on one thread": table}, checks)
