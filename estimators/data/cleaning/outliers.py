"""Rules for prices that are possible but not credible: lone prints, jumps and whole stretches."""

import math
from functools import reduce

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.data.blocks import in_blocks
from estimators.data.cleaning.repairs import DOUBLE_NOISE, Draft, earlier, in_dense_run, later
from estimators.data.frequency import is_daily, is_intraday
from estimators.data.raw import Integers, Mask

LEAST = 5  # large bars; no rule doubts a smaller move
SPIKE = 15  # large bars; the index crashes of 1987, 2010 and 2015 stay under 8
ALONE = 8  # times the rest of the bar; a real crash moves its other prices too
AROUND = 5  # bars on either side that show a sudden change of regime


class Yardstick:
    """The few bars that move far more than those before them, and what each is measured against.

    A *large bar* is the seventh largest of the last 60 log true ranges: about their 90th percentile.
    Volatility can leap, so where the five bars before or after typically move by more, they set the size.
    """

    def __init__(self, draft: Draft) -> None:
        previous = draft.previous_close()
        previous = pd.Series(previous).ffill().to_numpy() if np.isnan(previous[1:]).any() else previous
        ranges = in_blocks(_true_ranges, draft.prices, previous)
        moving = ranges > 1e-13
        ranges = ranges if moving.all() else ranges[moving]
        window = min(60, len(ranges))
        usual = _without_unit_changes(ranges)
        wide = _maybe_wide(ranges, usual) if window >= 5 else np.empty(0, np.int64)
        recent = np.sort(usual[np.maximum(wide, window)[:, None] - np.arange(1, window + 1)], axis=1)
        self.rows = wide if moving.all() else np.flatnonzero(moving)[wide]
        self.large = recent[:, -math.ceil(window / 10) - 1] if len(wide) else np.empty(0)
        nearby = _usual_move_nearby(draft, self.rows)
        self.large = np.where(nearby > 2 * self.large, nearby, self.large)
        self.last_close = previous[self.rows]


def _usual_move_nearby(draft: Draft, rows: Integers) -> Floats:
    """Twice the median move to the close. Ranges would not do, as bad highs and lows come in clusters."""
    near = rows[:, None] + np.array([[[-1]], [[1]]]) * np.arange(1, AROUND + 1)
    close = draft.close.take(near, mode="clip")
    moves = np.fmax(
        _apart(close, draft.open.take(near, mode="clip")), _apart(close, draft.beside(draft.close, near, -1))
    )
    known = (near >= 0) & (near < len(draft.close)) & (moves < 4)  # beyond that, a change of units
    return 2 * np.median(np.where(known, moves, 0), axis=2).max(axis=0)


def _true_ranges(prices: Floats, previous: Floats) -> Floats:
    top, bottom = np.fmax(prices[0], previous), np.fmin(prices[0], previous)
    for price in prices[1:]:
        np.fmax(top, price, out=top)
        np.fmin(bottom, price, out=bottom)
    return np.log(np.divide(top, bottom, out=top), out=top)


def _without_unit_changes(ranges: Floats) -> Floats:
    """A feed that keeps switching between pence and pounds must not make that look normal."""
    huge = np.flatnonzero(ranges > 4)
    switches = huge[np.abs(ranges[huge, None] - np.log([100, 1000])).min(axis=1) < 0.2]
    if len(switches):
        ranges = ranges.copy()
        ranges[switches] = np.median(ranges)
    return ranges


def _maybe_wide(ranges: Floats, usual: Floats) -> Integers:
    """The ranges that may exceed LEAST large bars: the last 60 hold 7 groups of 7, and so 7 maxima."""
    if len(ranges) < 70:
        return np.arange(len(ranges))
    maxima = _group_maxima(usual)
    least = reduce(np.minimum, (maxima[start : len(maxima) - 6 + start] for start in range(7)))
    bounds = np.concatenate([np.zeros(9), LEAST * least[2:]])[: len(maxima) + 1]
    tops = np.append(maxima if usual is ranges else _group_maxima(ranges), np.inf)
    rows = (7 * np.flatnonzero(tops > bounds)[:, None] + np.arange(7)).ravel()
    rows = rows[rows < len(ranges)]
    return rows[ranges[rows] > bounds[rows // 7]]


def _group_maxima(ranges: Floats) -> Floats:
    return reduce(np.maximum, ranges[: len(ranges) // 7 * 7].reshape(-1, 7).T)


def drop_copied_opens(draft: Draft) -> None:
    """Where the open and the close are one price, it is the close if it lies nearer the next range."""
    if draft.rebased or len(draft.close) < 10:
        return
    same, window = draft.open == draft.close, min(20, len(draft.close))
    run = in_dense_run(same, window - 1, window)
    if run.any():  # a thin market's bars are flat, or stay at one price
        run &= in_dense_run(
            same & (draft.high > draft.low) & (draft.close != earlier(draft.close)), window // 2, window
        )
    run |= _echoes(draft)
    if not run.any():
        return

    def miss(prices: Floats) -> Floats:
        return np.nan_to_num(np.fmax(prices - draft.high, draft.low - prices)).clip(0)

    spell = np.cumsum(run != earlier(run, False))
    closes = np.bincount(spell, np.sign(miss(later(draft.close)) - miss(earlier(draft.close)))) > 0
    near = np.abs(draft.close - draft.open) < 0.1 * (draft.high - draft.low)
    draft.open[draft.apply("copied-open", run & closes[spell] & near)] = np.nan


def _echoes(draft: Draft) -> Mask:
    """The runs of daily bars that end where they began."""
    if draft.rebased or is_intraday(draft.raw.index):
        return np.zeros(len(draft.close), bool)
    width, body = draft.high - draft.low, np.abs(draft.close - draft.open)
    echo = (body < 0.1 * width) & (np.abs(later(draft.open) - draft.close) > body) & (width > 5 * draft.steps)
    echo &= (draft.low < draft.open) & (draft.open < draft.high)  # thin markets often end where they began
    return in_dense_run(echo, 18, 30)


def replace_stale_closes(draft: Draft) -> None:
    """Some currency feeds sample the close just after the open. The day really ends at the next open."""
    if (run := _echoes(draft)).any():
        following, width = later(draft.open), draft.high - draft.low
        rows = draft.apply("stale-close", run & (np.abs(draft.close - draft.open) < 0.3 * width))
        nearest = np.clip(following, draft.low, draft.high)
        draft.close[rows] = np.where(np.abs(following - nearest) <= width / 2, nearest, np.nan)[rows]


def drop_far_outside(draft: Draft, yardstick: Yardstick) -> None:
    rows = yardstick.rows
    high, low = draft.high[rows], draft.low[rows]
    limit = np.fmax(LEAST * yardstick.large, 2 * np.log(high / low))
    for price in (draft.open, draft.close):
        beyond = np.log(np.fmax(price[rows] / high, low / price[rows]))
        price[draft.apply_at("far-outside", rows[beyond > limit])] = np.nan


def drop_spikes(draft: Draft, yardstick: Yardstick) -> None:
    """A spike is one price far from the prices before and after it, which agree with each other."""
    rows = yardstick.rows

    def spikes(size: Floats, rest: Floats) -> Integers:
        return draft.apply_at("spike", rows[(size > SPIKE * yardstick.large) & (size > ALONE * rest)])

    for price, other_end, side in ((draft.open, draft.close, -1), (draft.close, draft.open, 1)):
        body, neighbour = _apart(price[rows], other_end[rows]), draft.beside(other_end, rows, side)
        rest = _apart(neighbour, other_end[rows])
        # A neighbour that agrees with neither end may be a bad print too, so the price past it has a say.
        doubtful = _apart(neighbour, price[rows]) > body / ALONE
        past = _apart(draft.beside(price, rows, side), other_end[rows])
        bad = spikes(body, np.where(doubtful, np.fmin(rest, past), rest))
        draft.high[bad[price[bad] > other_end[bad]]] = np.nan
        draft.low[bad[price[bad] < other_end[bad]]] = np.nan
        price[bad] = np.nan
    opens, high, low, close = draft.prices[:, rows]
    top, bottom = np.fmax(opens, close), np.fmin(opens, close)
    upper, lower, body = np.log(high / top), np.log(bottom / low), np.log(top / bottom)
    draft.high[spikes(upper, body + np.fmax(lower, 0) / 4)] = np.nan
    draft.low[spikes(lower, body + np.fmax(upper, 0) / 4)] = np.nan


def _apart(first: Floats, second: Floats) -> Floats:
    return np.abs(np.log(first / second))


SPLITS = np.log([1.5, 2, 2.5, 3, 4])
ANY_RATIO = np.log(4.5)  # beyond this, every ratio is near some split's


def measure_gaps(draft: Draft) -> None:
    draft.gaps = in_blocks(lambda opens, closes: np.log(opens / closes), draft.open, draft.previous_close())
    if draft.raw.levels:
        draft.gaps[(draft.open <= 0) | (draft.previous_close() <= 0)] = np.nan
    stale = _stale_opens(draft)
    if stale.any() or draft.flags.any():
        unreal_close = earlier(draft.met("stale-close", "no-trade"), False)
        draft.apply("stale-open", stale & ~unreal_close)
        draft.gaps[draft.met("split", "displaced", "stale-open") | unreal_close] = np.nan


def report_jumps(draft: Draft, yardstick: Yardstick) -> None:
    def first_price(shift: int) -> Floats:
        opens = draft.beside(draft.open, rows, shift)
        return np.where(np.isnan(opens), draft.beside(draft.close, rows, shift), opens)

    rows, large = yardstick.rows, yardstick.large
    jumps = np.log(first_price(0) / yardstick.last_close)
    set_aside = draft.met("spike", "far-outside", rows=rows - 1) & np.isnan(draft.close[rows - 1])
    jumps[(rows > 0) & set_aside] = np.nan
    sizes = np.abs(jumps)
    undone = np.abs(jumps + np.log(first_price(1) / draft.close[rows])) < 0.1 * sizes
    displaced = rows[undone & (sizes > SPIKE / 2 * large)]
    displaced = draft.apply_at("displaced", np.concatenate([displaced, displaced + 1]))
    miss = np.abs(sizes[:, None] - SPLITS).min(axis=1)
    like_split = (sizes > ANY_RATIO) | (miss < np.maximum(0.03, 1.5 * large))
    like_crash = (np.log(draft.high[rows] / draft.low[rows]) > sizes / 3) & (sizes <= ANY_RATIO)
    splits = rows[like_split & ~like_crash & (sizes > np.maximum(0.35, LEAST * large))]
    draft.apply_at("split", np.setdiff1d(splits, displaced))


def _stale_opens(draft: Draft) -> Mask:
    """Opens equal to the previous close, except where that is how the market works."""
    if is_intraday(draft.raw.index):
        return np.zeros(len(draft.gaps), bool)
    apart = np.abs(draft.open - draft.previous_close())
    equal = apart <= DOUBLE_NOISE * np.abs(draft.open)
    never_shuts = np.count_nonzero(equal) == np.count_nonzero(np.isfinite(apart)) >= 5
    if never_shuts:
        return np.zeros_like(equal)
    width = draft.high - draft.low
    by_chance = draft.steps > 0.02 * width
    return equal & (width != 0) & (~by_chance | in_dense_run(equal, 16, 20))


# The rules for stretches need a sound one elsewhere in the series to show that the feed changed, so that bars
# which are unusual throughout, as simulated ones may be, are left alone.


def drop_partial_ranges(draft: Draft) -> None:
    """A few trades in a dying pit: the range ends at the open or close, and the closes move by more."""
    if not is_daily(draft.raw.index):
        return
    width, move = draft.high - draft.low, np.abs(draft.close - draft.previous_close())
    tied = (draft.high == np.fmax(draft.open, draft.close)) | (draft.low == np.fmin(draft.open, draft.close))
    partial = tied & (move > width + 3.5 * draft.steps)
    run = in_dense_run(partial, 20, 40)
    if run.any() and in_dense_run(~partial & (width > 0), 97, 100).mean() > 0.25:
        # A market dies slowly, so the stretch takes in the weaker evidence on either side of it.
        fringe = in_dense_run(partial, 7, 40)
        spell = np.cumsum(fringe != earlier(fringe, False))
        _keep_closes(draft, "partial-range", np.isin(spell, spell[run]))


def drop_padded_ranges(draft: Draft) -> None:
    """An index's "theoretical" high has every member at its own high, so no close ever comes near it.

    A Brownian bar closes in the top or bottom tenth of its range about one time in four.
    """
    if not is_daily(draft.raw.index):
        return
    width = draft.high - draft.low
    clearance = np.minimum(draft.high - draft.close, draft.close - draft.low)
    run = in_dense_run(clearance > 0.1 * width, 243, 250)
    if run.any() and in_dense_run(clearance < 0.1 * width, 30, 100).any():
        _keep_closes(draft, "padded-range", run)


def _keep_closes(draft: Draft, rule: str, run: Mask) -> None:
    draft.prices[:3, draft.apply(rule, run & np.isfinite(draft.close) & np.isfinite(draft.open))] = np.nan
