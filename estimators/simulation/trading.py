"""How a market shows a continuous price: at a finite number of trades, on a grid of ticks, at bid or ask."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.core.arrays import Floats
from estimators.core.checks import price_step
from estimators.core.errors import InputError

_PRICES_AT_ONCE = 1 << 18  # two megabytes
_LARGEST_LOG_PRICE = 690.0  # its exponential is near the largest float


@dataclass(frozen=True)
class Quotes:
    """A ``tick`` and a full bid-ask ``spread``, both in units of price.

    Without a spread a price is rounded to the nearest tick. With one, the bid is the efficient price less
    half the spread, rounded down, and the ask is the same above, rounded up.
    """

    tick: float = 0.0
    spread: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            price_step(name, value)

    def at(self, log_prices: Floats, ask: bool | NDArray[np.bool_]) -> Floats:
        """The ask where ``ask`` is true and the bid elsewhere, for efficient log prices."""
        if not np.abs(log_prices).max() < _LARGEST_LOG_PRICE:
            raise InputError("the price left the range of floats; use a smaller sigma or mu, or restart=True")
        side = np.where(ask, 1.0, -1.0)
        prices = np.exp(log_prices)
        if self.spread:
            prices += side * (self.spread / 2)
        if self.tick:
            steps = prices / self.tick
            prices = (side * np.ceil(side * steps) if self.spread else np.round(steps)) * self.tick
        if not prices.min() > 0:
            raise InputError(
                "the price fell below the tick or the spread; use a higher price or restart=True"
            )
        return prices

    def traded(self, log_prices: Floats, rng: np.random.Generator) -> Floats:
        """The prices of trades, each at the bid or the ask with even chances."""
        return self.at(log_prices, rng.random(log_prices.shape) < 0.5 if self.spread else True)

    def bars_of_trades(self, log_paths: Floats, rng: np.random.Generator) -> Floats:
        """Open, high, low and close, of shape (n, 4), from efficient log prices of shape (n, trades + 1)."""
        prices = self.traded(log_paths, rng)
        return np.column_stack([prices[:, 0], prices.max(axis=1), prices.min(axis=1), prices[:, -1]])

    def bars_of_paths(self, log_bars: Floats, rng: np.random.Generator) -> Floats:
        """The same from the efficient log open, high, low and close of bars that trade continuously."""
        ask = rng.random(log_bars.shape) < 0.5
        ask[:, 1], ask[:, 2] = True, False
        return self.at(log_bars, ask)


def bridges(close: Floats, scale: Floats, trades: int, rng: np.random.Generator) -> Floats:
    """Random walks of shape (n, trades + 1) from 0 to exactly ``close``; ``scale`` is sigma sqrt(length)."""
    paths = np.zeros((len(close), trades + 1))
    np.cumsum(rng.standard_normal((len(close), trades)), axis=1, out=paths[:, 1:])
    paths *= (scale / math.sqrt(trades))[:, None]
    paths += (close - paths[:, -1])[:, None] * np.linspace(0, 1, trades + 1)
    paths[:, -1] = close
    return paths


def batches(count: int, trades: int) -> Iterator[slice]:
    """Runs of bars whose trades fit in a few megabytes."""
    size = max(_PRICES_AT_ONCE // (trades + 1), 1)
    return (slice(first, first + size) for first in range(0, count, size))


def log_opens(close: Floats, price: float, restart: bool) -> Floats:
    """Each bar's efficient log open: the previous close, or with ``restart`` always ``price``."""
    if not (isinstance(price, Real) and 0 < float(price) < math.inf):
        raise InputError(f"price must be positive, not {price!r}")
    if restart:
        return np.full(len(close), math.log(price))
    return np.cumsum(np.append(math.log(price), close[:-1]))


def bar_lengths(lengths: ArrayLike | None, count: int) -> Floats:
    """One positive duration for each bar; 1 throughout if ``lengths`` is None."""
    with suppress(TypeError, ValueError):
        values = np.ones(count) if lengths is None else np.asarray(lengths, dtype=float)
        if values.shape == (count,) and (np.isfinite(values) & (values > 0)).all():
            return values
    raise InputError(f"lengths must hold one positive number for each of the {count:,} bars")
