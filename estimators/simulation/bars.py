"""Simulated bars of one asset."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import fokkerplanck as fp
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import checked_rng, choice, whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import by_name
from estimators.data import Moves
from estimators.models.dynamics import Autoregression, Dynamics
from estimators.simulation.states import complete_params, persistent_factor, second_factor
from estimators.simulation.trading import Quotes, bar_lengths, batches, bridges, log_opens


def simulate_bars(
    params: Mapping[str, float],
    count: int,
    *,
    trades: int | None = None,
    tick: float = 0.0,
    spread: float = 0.0,
    lengths: ArrayLike | None = None,
    timing: str = "next-day",
    dynamics: Dynamics | None = None,
    price: float = 100.0,
    restart: bool = False,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw ``count`` bars from `ConstantVolatility` or `StochasticVolatility`.

    Args:
        params: ``sigma``; or ``alpha``, ``phi``, ``tau`` and any of ``rho``, ``omega``, ``phi2``, ``tau2``.
            Either may have a drift ``mu`` and a shortfall ``delta``. A fit's ``params`` will do.
        trades: how many evenly spaced trades follow each open. None draws the extremes of the continuous
            path exactly.
        tick: the price step, in units of price.
        spread: ask minus bid, in units of price. Each trade is at one of them, with even chances.
        lengths: each bar's duration, in ordinary bars.
        timing: ``"same-day"`` ties a return to its own bar's shock.
        dynamics: your own law for h. It sees each bar as it was before rounding and bounce.
        price: the first open.
        restart: open every bar at ``price``, which keeps the tick and the spread the same in relative terms.

    Returns:
        The columns open, high, low and close; the true ``sigma`` per bar and its persistent factor ``h``;
        and ``length`` if lengths were given.
    """
    count, quotes, given = whole_number("count", count), Quotes(tick, spread), by_name("params", params)
    choice("timing", timing, ("next-day", "same-day"))
    if not isinstance(dynamics, Dynamics | None):
        raise InputError(f"dynamics must be an instance of a Dynamics subclass, not {dynamics!r}")
    if dynamics is not None and timing == "same-day":
        raise InputError("timing='same-day' belongs to the built-in dynamics; leave out one of the two")
    values = complete_params(given, dynamics or (None if "sigma" in given else Autoregression()))
    if trades is not None and values["delta"]:
        raise InputError("delta stands in for discrete trades, so give either delta or trades")
    rng, durations = checked_rng(seed), bar_lengths(lengths, count)
    market = _Market(values, None if trades is None else whole_number("trades", trades), quotes, rng)
    g = second_factor(values, durations, rng)
    if dynamics is None:
        h, prices = _all_at_once(market, g, durations, timing, price, restart)
    else:
        h, prices = _one_by_one(market, dynamics, g, durations, price, restart)
    frame = pd.DataFrame(prices, columns=["open", "high", "low", "close"])
    frame = frame.assign(sigma=np.exp(h + g), h=h)
    return frame if lengths is None else frame.assign(length=durations)


@dataclass(frozen=True)
class _Market:
    params: dict[str, float]
    trades: int | None
    quotes: Quotes
    rng: np.random.Generator

    def continuous(self, sigma: Floats, lengths: Floats, seed: Seed) -> Floats:
        """Rows of log open (0), high, low and close, with the extremes cut short by delta."""
        close, low, high = fp.sample_ochl(sigma, self.params["mu"], lengths, seed=seed)
        short = self.params["delta"] * sigma * np.sqrt(lengths)
        high, low = np.maximum(high - short, close.clip(min=0)), np.minimum(low + short, close.clip(max=0))
        return np.column_stack([np.zeros(len(close)), high, low, close])

    def paths(self, sigma: Floats, lengths: Floats, returns: Floats) -> Floats:
        """Rows of log prices at the open (0) and at each trade, for given standardised returns."""
        scale = sigma * np.sqrt(lengths)
        return bridges(self.params["mu"] * lengths + scale * returns, scale, self.trades or 1, self.rng)

    def shown(self, log_prices: Floats) -> Floats:
        """The bars that the market shows, for rows of either kind."""
        summarise = self.quotes.bars_of_trades if self.trades else self.quotes.bars_of_paths
        return summarise(log_prices, self.rng)


def _all_at_once(
    market: _Market, g: Floats, lengths: Floats, timing: str, price: float, restart: bool
) -> tuple[Floats, Floats]:
    params, rng, count = market.params, market.rng, len(g)
    # Under one seed, `sample_ochl` draws the same standardised returns whatever sigma and mu are.
    seed = int(rng.integers(2**63))
    returns = rng.standard_normal(count) if market.trades else fp.sample_ochl(1, size=count, seed=seed).close
    if "sigma" in params:
        h = np.full(count, np.log(params["sigma"]))
    else:
        tied = returns * np.exp(g) if timing == "next-day" else returns
        h = persistent_factor(params, tied, lengths, timing, rng)
    sigma = np.exp(h + g)
    if market.trades is None:
        moves = market.continuous(sigma, lengths, seed)
        return h, market.shown(log_opens(moves[:, -1], price, restart)[:, None] + moves)
    opens = log_opens(params["mu"] * lengths + sigma * np.sqrt(lengths) * returns, price, restart)
    pieces = [
        market.shown(opens[rows, None] + market.paths(sigma[rows], lengths[rows], returns[rows]))
        for rows in batches(count, market.trades)
    ]
    return h, np.concatenate(pieces)


def _one_by_one(
    market: _Market, dynamics: Dynamics, g: Floats, lengths: Floats, price: float, restart: bool
) -> tuple[Floats, Floats]:
    rng, h, prices = market.rng, np.empty(len(g)), np.empty((len(g), 4))
    log_open = log_opens(np.zeros(1), price, restart)
    mean, spread = dynamics.initial(market.params)
    for t, length in enumerate(lengths[:, None]):
        h[t] = np.ravel(mean + spread * rng.standard_normal())[0]
        if not abs(h[t]) < 300:
            raise InputError(f"the dynamics gave ln(sigma) = {h[t]:g} at bar {t}")
        sigma = np.exp(h[t : t + 1] + g[t])
        if market.trades is None:
            path = market.continuous(sigma, length, rng)
        else:
            path = market.paths(sigma, length, rng.standard_normal(1))
        prices[t] = market.shown(log_open + path)[0]
        log_open = log_open if restart else log_open + path[0, -1]
        bar = Moves(path[:, -1], path.min(axis=1), path.max(axis=1), length, np.zeros(1))
        mean, spread = dynamics.step(h[t : t + 1], bar, market.params)
    return h, prices
