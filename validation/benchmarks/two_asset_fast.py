"""The fast and the censored two-asset densities, as a particle filter and an optimiser call them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import fokkerplanck as fp
from validation.report import Check, Report, Settings
from validation.studies._pair_bars import censor
from validation.timing import cpu_seconds

_DRAWS, _DELTA = 10_000, 0.06
_NORMAL, _GRID, _CENSORED = (
    "scipy.stats.norm.logpdf",
    "bars by draws, one call",
    "censored, a call for each bar",
)


def run(settings: Settings) -> Report:
    random, count = np.random.default_rng(settings.seed), settings.size(100, 1000)
    close, low, high = fp.sample_ochl2(1.0, 0.7, size=count, seed=random)
    many = fp.sample_ochl2(1.0, 0.7, size=5000, seed=random)
    seen, many_seen = censor((close, low, high), _DELTA), censor((many[0], many[1], many[2]), _DELTA)
    sigma, rho = np.exp(random.normal(0, 0.3, (_DRAWS, 2))), random.uniform(-0.95, 0.95, _DRAWS)
    normal = random.standard_normal(count * _DRAWS)
    jobs: dict[str, Callable[[], object]] = {
        _NORMAL: lambda: stats.norm.logpdf(normal, scale=1.1),
        _GRID: lambda: fp.ochl2_logpdf(close[:, None], low[:, None], high[:, None], sigma, rho),
        "a call for each bar": lambda: [
            fp.ochl2_logpdf(close[i], low[i], high[i], sigma, rho) for i in range(count)
        ],
        _CENSORED: lambda: [
            fp.censored_ochl2_logpdf(seen[0][i], seen[1][i], seen[2][i], sigma, rho, _DELTA)
            for i in range(count)
        ],
        "censored, 5,000 bars a call": lambda: [
            fp.censored_ochl2_logpdf(*many_seen, sigma[i], 0.7, _DELTA) for i in range(2 * count)
        ],
    }
    cost = (
        pd.Series(cpu_seconds(*jobs.values(), repeats=settings.size(3, 2), warm_up=False), list(jobs))
        * 1e6
        / (count * _DRAWS)
    )
    table = pd.DataFrame({"microseconds per value": cost, "times norm.logpdf": cost / cost[_NORMAL]})
    return Report(
        tables={f"One thread, {count} bars with {_DRAWS:,} parameter draws each": table},
        checks=[
            Check("microseconds per value", cost[_GRID], at_most=2.0),
            Check("censored / plain", cost[_CENSORED] / cost[_GRID], at_most=1.6),
        ],
    )
