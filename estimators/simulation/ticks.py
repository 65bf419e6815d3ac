"""Simulated high-frequency prices."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from estimators.components.ticks import noise_parameters, time_span
from estimators.core.arrays import Seed
from estimators.core.checks import checked_rng, whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import by_name, checked_values
from estimators.simulation.trading import Quotes, log_opens


def simulate_ticks(
    params: Mapping[str, float],
    count: int,
    *,
    every: str = "1s",
    tick: float = 0.0,
    spread: float = 0.0,
    price: float = 100.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw ``count`` evenly spaced trades from `MicrostructureVolatility`, from midnight on 3 January 2000.

    Args:
        params: ``alpha``, ``phi`` and ``tau``, and if wanted ``rho``, ``mu`` and the normal noise's ``xi``.
        tick, spread: as for `simulate_bars`. They add the noise that real markets have.
        price: the first efficient price.

    Returns:
        By time: the traded ``price``, the ``efficient_price``, and the ``sigma`` of the move that led to
        it (NaN for the first). The integrated variance is the sum of its squares.
    """
    count, quotes, rng = whole_number("count", count, 2), Quotes(tick, spread), checked_rng(seed)
    index = pd.date_range("2000-01-03", periods=count, freq=time_span("every", every), name="time")
    given = checked_values(by_name("params", params), noise_parameters(1, 1))
    values = {"rho": 0.0, "mu": 0.0, "xi": 0.0} | given
    if missing := [name for name in ("alpha", "phi", "tau") if name not in values]:
        raise InputError(f"no value was given for {', '.join(missing)}")
    phi, rho, (moves, own, noise) = values["phi"], values["rho"], rng.standard_normal((3, count))
    shocks = np.append(own[0] / math.sqrt(1 - phi**2), rho * moves[:-1] + math.sqrt(1 - rho**2) * own[1:])
    sigma = np.exp(values["alpha"] + lfilter([values["tau"]], [1, -phi], shocks))
    efficient = log_opens(values["mu"] + sigma * moves, price, False)
    traded = quotes.traded(efficient + values["xi"] * noise, rng)
    columns = {"price": traded, "efficient_price": np.exp(efficient), "sigma": np.append(np.nan, sigma[:-1])}
    return pd.DataFrame(columns, index)
