"""The law of high-frequency prices that are seen through noise, and the bars between sampled prices."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from estimators.components.dynamics import autoregression_parameters
from estimators.core.arrays import Floats, Mask
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, ParameterSet
from estimators.data import read_ticks
from estimators.data.sources import Source

_ROUND_SPANS = ("100ms", "1s", "2s", "5s", "10s", "15s", "30s", "1min", "2min", "5min", "15min", "1h", "1D")
_MOST_BARS = 5_000  # by default, since the cost of a sweep grows with them


@dataclass(frozen=True, eq=False)
class TickBars:
    """A bar runs from one sampled price to the next."""

    prices: pd.Series
    """At the end of each bar."""
    returns: Floats
    length: Floats
    """In units of ``span``; all 1 without one."""
    follows: Mask
    """Whether a bar starts at the price that ended the one before, and so shares its noise."""
    periods: pd.Index
    """The period of each bar."""
    span: pd.Timedelta | None
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.returns)


@dataclass(frozen=True, eq=False, kw_only=True)
class TickSpace(ParameterSet):
    """The one object that the sampler of noisy prices takes."""

    bars: TickBars
    quoted_noise: float
    """The sd of the noise that the tick and the spread suggest; 0 if both are 0."""
    rounding_noise: float
    """That of rounding to the tick alone."""


def noise_parameters(sigma: float, xi: float) -> tuple[Parameter, ...]:
    """All that the model can have, starting from this volatility and this noise."""
    return (
        *autoregression_parameters(math.log(sigma), 0.97, 0.08),
        Parameter("xi", xi, lower=0, closed=True, scale=2 * xi, meaning="sd of the noise in a log price"),
        Parameter("mu", 0.0, scale=sigma, meaning="drift per bar"),
    )


def checked_prices(ticks: Source | ArrayLike) -> pd.Series:
    """Positive prices, oldest first, and NaN where one is missing."""
    given = ticks if isinstance(ticks, pd.Series | np.ndarray | list) else read_ticks(ticks)
    try:
        prices = pd.to_numeric(pd.Series(given)).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"ticks must be one column of numbers: {error}") from None
    if len(bad := prices[(prices <= 0) | np.isinf(prices)]):
        raise InputError(f"prices must be positive and finite, and that at {bad.index[0]} is {bad.iloc[0]:g}")
    return prices.sort_index(kind="stable") if isinstance(prices.index, pd.DatetimeIndex) else prices


def tick_of(prices: pd.Series) -> float:
    """The least gap between two prices, if all of them lie on a grid that wide; otherwise 0."""
    gaps = np.diff(np.unique(prices.dropna()))
    gaps = gaps[gaps > 1e-9 * prices.max()]  # the same price, rounded in two ways
    if not len(gaps):
        return 0.0
    steps = gaps / gaps.min()
    return float(f"{gaps.min():.6g}") if np.abs(steps - steps.round()).max() < 0.01 else 0.0


def sample_bars(ticks: pd.Series, every: str | int | None, period: str | None, closure: str) -> TickBars:
    """See `MicrostructureVolatility` for the arguments."""
    usable = ticks[ticks.notna() & ticks.index.notna()]
    if len(usable) < 2:
        raise InputError(f"there are {len(usable)} prices, and a return needs two")
    longest, (prices, span) = time_span("closure", closure), _sampled(usable, every)
    length, closed = np.ones(len(prices) - 1), np.zeros(len(prices) - 1, bool)
    if isinstance(prices.index, pd.DatetimeIndex):
        waits = prices.index[1:] - prices.index[:-1]
        closed = np.asarray(waits > longest + (span or pd.Timedelta(0)))
        length = length if span is None else np.asarray(waits / span)
    periods = _periods(prices, period)
    kept = ~closed & (periods[1:] == periods[:-1])
    counts = {
        "ticks without a price or a time, left out": len(ticks) - len(usable),
        "ticks passed over between the sampled prices": len(usable) - len(prices),
        f"moves left out, between periods or over a pause of more than {closure}": int((~kept).sum()),
    }
    return TickBars(
        prices.iloc[1:][kept],
        np.diff(np.log(prices.to_numpy()))[kept],
        length[kept],
        np.append(False, kept[:-1])[kept],
        periods[1:][kept],
        span,
        tuple(f"{what}: {count:,}" for what, count in counts.items() if count),
    )


def time_span(option: str, text: str) -> pd.Timedelta:
    """A positive length of time, from a pandas frequency."""
    try:
        span = pd.Timedelta(pd.tseries.frequencies.to_offset(text).nanos)
    except (AttributeError, TypeError, ValueError):
        span = pd.Timedelta(0)
    if span <= pd.Timedelta(0):
        raise InputError(f"{option} must be a length of time such as '10s' or '5min', not {text!r}")
    return span


def _sampled(prices: pd.Series, every: str | int | None) -> tuple[pd.Series, pd.Timedelta | None]:
    if not isinstance(prices.index, pd.DatetimeIndex):
        if isinstance(every, str):
            raise InputError(f"every={every!r} needs ticks with times; a number samples by count")
        every = 1 if every is None else every
    if every is not None and not isinstance(every, str):
        return prices.iloc[:: whole_number("every", every)], None
    times = pd.DatetimeIndex(prices.index).as_unit("ns").asi8
    span = _natural_span(times) if every is None else time_span("every", every)
    return prices[np.append(np.diff(-(-times // span.value)) > 0, True)], span


def _natural_span(times: NDArray[np.int64]) -> pd.Timedelta:
    """The spacing of a regular series. For trades, the shortest round span that most often holds one."""
    waits = np.diff(times)
    if 0 < waits.min() == np.median(waits):
        return pd.Timedelta(int(waits.min()))
    for span in map(pd.Timedelta, _ROUND_SPANS):
        gaps = np.diff(np.unique(-(-times // span.value)))
        if len(gaps) <= _MOST_BARS and np.sum(gaps == 1) >= math.ceil(len(gaps) / 2):
            break
    return span


def _periods(prices: pd.Series, period: str | None) -> pd.Index:
    if period is None or not isinstance(prices.index, pd.DatetimeIndex):
        return prices.index[:1].repeat(len(prices))
    try:
        counts = prices.resample(period).size()
    except (TypeError, ValueError):
        raise InputError(f"period must be a pandas frequency such as 'D' or '1h', not {period!r}") from None
    return counts.index.repeat(counts.to_numpy())
