"""Bars as the likelihoods see them: log prices relative to each open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Moves:
    """Bars as a likelihood sees them: log prices minus the log open, with NaN for what was not observed.

    `Bars.moves` makes them, and your own components receive them. Indexing applies to every field, so
    ``moves[:, None]`` is a column that broadcasts against a row of sigmas. An extreme that ties with the open
    or the close does so exactly: ``high == max(0, close)`` or ``low == min(0, close)``.

    Parameters
    ----------
    close, low, high : ndarray
        The log of each price over the open, with an entry for each bar.
    length : ndarray
        Each bar's duration, in ordinary bars.
    tick : ndarray
        The price step divided by the open. It is 0 where prices are not visibly rounded.
    dates : ndarray of datetime64, optional
        Each bar's time stamp, by the clock of its own time zone. It is None for bars without dates.
    inputs : mapping of str to ndarray
        What else is known of each bar before it begins, by name.

    Examples
    --------
    >>> moves = est.example_bars("sp500")[:3].moves
    >>> (moves.high - moves.low).round(4).tolist()
    [0.0241, 0.0146, 0.022]
    >>> moves[:, None].close.shape
    (3, 1)
    """

    close: Floats
    low: Floats
    high: Floats
    length: Floats
    tick: Floats
    _: KW_ONLY
    dates: NDArray[np.datetime64] | None = None
    inputs: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.close)

    def __getitem__(self, rows: Any) -> Moves:
        """Index every field as NumPy would: ``moves[:, None]`` broadcasts against a row of sigmas."""
        return Moves(
            self.close[rows],
            self.low[rows],
            self.high[rows],
            self.length[rows],
            self.tick[rows],
            dates=None if self.dates is None else self.dates[rows],
            inputs={name: values[rows] for name, values in self.inputs.items()},
        )


def same_moves(first: Moves, second: Moves) -> bool:
    """Whether a likelihood would read the same numbers from both."""
    ours, theirs = ([m.close, m.low, m.high, m.length, m.tick, *m.inputs.values()] for m in (first, second))
    return np.array_equal(ours, theirs, equal_nan=True)


def joined_moves(first: Moves, second: Moves) -> Moves:
    arrays = (np.append(getattr(first, name), getattr(second, name)) for name in Moves.__match_args__)
    dates = None if first.dates is None or second.dates is None else np.append(first.dates, second.dates)
    inputs = {name: np.append(values, second.inputs[name]) for name, values in first.inputs.items()}
    return Moves(*arrays, dates=dates, inputs=inputs)
