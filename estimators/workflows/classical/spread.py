"""Take a known bid-ask spread out of bars."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from estimators.core.errors import DataWarning, InputError
from estimators.data import Bars, read_bars
from estimators.specifications.model import BarSource


def remove_spread(bars: BarSource, spread: ArrayLike) -> Bars:
    """Turn bars of trades that bounce between bid and ask into bars of the mid price.

    The high is a trade at the ask and the low one at the bid, so each moves inwards by half the spread. An
    open or a close that is left outside moves with it. The open and the close otherwise keep their bounce,
    so the spread must be well below the range.

    Parameters
    ----------
    bars : Bars, DataFrame or path
        The traded prices, which need highs and lows.
    spread : float or array_like
        The mean of the ask minus the bid, in units of price: one number, or one for each bar.

    Returns
    -------
    Bars
        Bars that any estimator takes.

    Warns
    -----
    DataWarning
        If some bars are no wider than the spread, and so become flat.

    Examples
    --------
    >>> traded = pd.DataFrame({"open": [100.0], "high": [101.0], "low": [99.0], "close": [100.5]})
    >>> est.remove_spread(traded, 0.5).to_frame().iloc[0].tolist()
    [100.0, 100.75, 99.25, 100.5]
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
