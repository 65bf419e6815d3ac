"""Take a known bid-ask spread out of bars."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.errors import DataWarning, InputError
from estimators.data import Bars, read_bars
from estimators.specifications.model import BarSource


def remove_spread(bars: BarSource, spread: ArrayLike) -> Bars:
    """Bars of the mid price, from bars of trades that bounce between bid and ask.

    The high is a trade at the ask and the low one at the bid, so each moves inwards by half the spread. An
    open or a close left outside moves with it, and becomes a tie. Any estimator takes the result.
    What remains is the bounce of the open and the close, which is of second order in spread / sigma.

    Args:
        bars: a `Bars`, a DataFrame or a path.
        spread: the mean of ask minus bid, in units of price; one number, or one for each bar.
    """
    bars = read_bars(bars)
    prices, half = bars.to_frame(), _checked(spread, len(bars)) / 2
    width = prices["high"] - prices["low"]
    if width.isna().all():
        raise InputError("removing a spread needs highs and lows, and these bars have none")
    if narrow := int(((width > 0) & (width <= 2 * half)).sum()):
        count = f"{narrow:,} of {len(bars):,} bars"
        message = f"{count} are no wider than the spread and become flat; use longer bars"
        warnings.warn(message, DataWarning, stacklevel=2)
    middle = prices["low"] + width / 2
    low, high = np.fmin(prices["low"] + half, middle), np.fmax(prices["high"] - half, middle)
    ends = prices[["open", "close"]].clip(low, high, axis=0)
    mids = ends.assign(high=high, low=low)
    return read_bars(mids, bars.symbol, lengths=bars.lengths, bars_per_year=bars.bars_per_year)


def _checked(spread: ArrayLike, count: int) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(spread, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(f"spread must be one number, or one for each of the {count:,} bars") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("spread must be finite and not negative")
    return values
