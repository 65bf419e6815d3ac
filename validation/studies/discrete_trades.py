"""The bias of a constant-volatility estimate when bars hold few trades, or prices have a coarse tick."""

import math
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings

_SIGMA, _PRICE = 0.01, 100.0
_MARKETS = ((2, 0.0), (10, 0.0), (50, 0.0), (1000, 0.0), (50, 0.2), (50, 0.5))
_WITHIN = {(10, 0.0): 0.05, (50, 0.0): 0.03}


def run(settings: Settings) -> Report:
    count, rng = settings.size(20_000, 200_000), np.random.default_rng(settings.seed)
    rows = {}
    for trades, tick in _MARKETS:
        market: dict[str, Any] = {
            "trades": trades,
            "tick": tick * _SIGMA * _PRICE,
            "price": _PRICE,
            "restart": True,
        }
        bars = est.read_bars(est.simulate_bars({"sigma": _SIGMA}, count, seed=rng, **market))
        model = est.ConstantVolatility(bars)
        fit = model.fit()
        rows[trades, tick] = {
            "Parkinson": est.classical_volatility(bars, "parkinson"),
            "continuous": est.ConstantVolatility(bars, discrete=False).fit().params["sigma"],
            "delta by likelihood": model.fit(delta_from="likelihood").params["sigma"],
            "default": fit.params["sigma"],
            "its std error": fit.standard_errors["sigma"],
            "delta sqrt(trades)": fit.params["delta"] * math.sqrt(trades) * _SIGMA,
        }
    table = (pd.DataFrame(rows).T / _SIGMA).rename_axis(["trades", "tick / sigma"])
    checks = [
        Check(
            f"default estimate over truth, {case[0]} trades",
            table.at[case, "default"],
            1 - within,
            1 + within,
        )
        for case, within in _WITHIN.items()
    ]
    return Report({f"Estimate over truth, {count:,} bars": table.round(3)}, checks)
