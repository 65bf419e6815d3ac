"""Simulated high-frequency prices."""

from __future__ import annotations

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
    """Draw evenly spaced trades from the model of `MicrostructureVolatility`.

    Parameters
    ----------
    params : mapping or pandas.Series
        ``alpha``, ``phi`` and ``tau``, per trade and in log units. You may add the leverage ``rho``, the
        drift ``mu``, and the standard deviation ``xi`` of normal noise.
    count : int
        The number of trades.
    every : str
        The time between trades, which start at midnight on 3 January 2000.
    tick : float
        The price step to which trades are rounded, in units of price.
    spread : float
        The ask minus the bid, in units of price. Each trade is at one of them, with even chances.
    price : float
        The first efficient price.
    seed : int or numpy.random.Generator, optional
        The seed of the draws.

    Returns
    -------
    pandas.DataFrame
        By time, the traded ``price``, the ``efficient_price`` without noise, and the ``sigma`` of the move
        that led to it, which is NaN for the first. The integrated variance is the sum of its squares.

    Examples
    --------
    >>> trades = est.simulate_ticks({"alpha": -9, "phi": 0.97, "tau": 0.1}, 600, spread=0.02, seed=1)
    >>> print(f"{(trades['price'] - trades['efficient_price']).abs().mean():.3f}")
    0.010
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
