"""Rules for prices that are possible but not credible."""

import numpy as np

from estimators.data.cleaning.draft import Draft, earlier, in_dense_run, later
from estimators.data.raw import Floats, Integers, Mask

SPIKE = 15  # large bars; the index crashes of 1987, 2010 and 2015 stay under 8
ALONE = 8  # times the rest of the bar


class Yardstick:
    """How far a large bar moves: about the 90th percentile of the last 60 log true ranges."""

    def __init__(self, draft: Draft) -> None:
        previous = draft.previous_close()
        top, bottom = np.fmax.reduce(draft.prices), np.fmin.reduce(draft.prices)
        ranges = np.log(np.fmax(top, previous) / np.fmin(bottom, previous))
        moving = ranges > 1e-13
        self._ranges = ranges[moving]
        self._window = min(60, len(self._ranges))
        self._rank = -(-self._window // 10) + 1
        self._ends = np.maximum(np.cumsum(moving) - moving, self._window)

    def at(self, rows: Integers) -> Floats:
        if self._window < 5:
            return np.full(len(rows), np.inf)
        return np.partition(self._recent(rows, self._window), -self._rank, axis=1)[:, -self._rank]

    def exceeded(self, sizes: Floats, times: float, among: Mask) -> Mask:
        """Which of the rows ``among`` have a size above ``times`` large bars."""
        found = np.zeros_like(among)
        if self._window >= 5:
            rows = np.flatnonzero(among)
            # The least of any `rank` ranges is a cheap lower bound, and it settles nearly every row.
            rows = rows[sizes[rows] > times * self._recent(rows, self._rank).min(axis=1)]
            found[rows] = sizes[rows] > times * self.at(rows)
        return found

    def _recent(self, rows: Integers, count: int) -> Floats:
        return self._ranges[self._ends[rows, None] - np.arange(1, count + 1)]


def replace_stale_closes(draft: Draft) -> None:
    """Some currency feeds sample the close just after the open. The day really ends at the next open."""
    following = draft.next_open()
    width, body = draft.high - draft.low, np.abs(draft.close - draft.open)
    echo = (body < 0.1 * width) & (np.abs(following - draft.close) > body) & (width > 5 * draft.steps)
    echo &= (draft.low < draft.open) & (draft.open < draft.high)  # thin markets often end where they began
    run = in_dense_run(echo, 18, 30)
    if run.any():
        rows = draft.apply("stale-close", run & (body < 0.3 * width))
        nearest = np.clip(following, draft.low, draft.high)
        draft.close[rows] = np.where(np.abs(following - nearest) <= width / 2, nearest, np.nan)[rows]


def drop_far_outside(draft: Draft, yardstick: Yardstick) -> None:
    for price in (draft.open, draft.close):
        if ((price > draft.high) | (price < draft.low)).any():
            beyond = np.log(np.fmax(price / draft.high, draft.low / price))
            far = beyond > 2 * np.nan_to_num(np.log(draft.high / draft.low))
            price[draft.apply("far-outside", yardstick.exceeded(beyond, 5, far))] = np.nan


def drop_spikes(draft: Draft, yardstick: Yardstick) -> None:
    """A spike is one price far from the prices before and after it, which agree with each other."""

    def spikes(size: Floats, rest: Floats) -> Mask:
        return draft.apply("spike", yardstick.exceeded(size, SPIKE, size > ALONE * rest))

    body = np.abs(np.log(draft.close / draft.open))
    sides = (
        (draft.open, draft.close.copy(), draft.previous_close(), earlier(draft.open)),
        (draft.close, draft.open.copy(), draft.next_open(), later(draft.close)),
    )
    for price, other_end, neighbour, beyond in sides:
        rest = np.abs(np.log(neighbour / other_end))
        # A neighbour that agrees with neither end may be a bad print too, so the price past it has a say.
        doubtful = np.abs(np.log(neighbour / price)) > body / ALONE
        rows = spikes(body, np.where(doubtful, np.fmin(rest, np.abs(np.log(beyond / other_end))), rest))
        draft.high[rows & (price > other_end)] = np.nan
        draft.low[rows & (price < other_end)] = np.nan
        price[rows] = np.nan
    top, bottom = np.fmax(draft.open, draft.close), np.fmin(draft.open, draft.close)
    upper, lower, body = np.log(draft.high / top), np.log(bottom / draft.low), np.log(top / bottom)
    draft.high[spikes(upper, body + np.fmax(lower, 0) / 4)] = np.nan
    draft.low[spikes(lower, body + np.fmax(upper, 0) / 4)] = np.nan
