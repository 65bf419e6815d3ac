"""Rules for prices that cannot be right: absent, copied, crossed or outside their range."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.blocks import copy_rows, in_blocks
from estimators.data.frequency import is_intraday
from estimators.data.options import LEVELS_OPTION, column_option
from estimators.data.raw import CODES, Integers, Mask, RawBars


class Draft:
    """A copy of the prices that rules edit in place, with a bit for each rule that a bar has met."""

    def __init__(self, raw: RawBars) -> None:
        self.raw = raw
        padded = np.empty((4, len(raw) + 1))
        padded[:, 0] = raw.close_before
        self.prices, self._previous_close = padded[:, 1:], padded[3, :-1]
        copy_rows(self.prices, dict(enumerate(raw.prices)))
        self.open, self.high, self.low, self.close = self.prices
        self.flags = np.zeros(len(raw), np.uint64)
        self.steps = np.zeros(len(raw))
        self.gaps = np.zeros(len(raw))
        opens = self.open[:10_000]
        self.rebased = len(raw) > 1 and bool(np.fmax.reduce(opens) == np.fmin.reduce(opens))
        """Every bar starts from the same open, so one bar's level says nothing about the next."""

    def apply(self, rule: str, rows: Mask) -> Mask:
        """Record the rule on these rows and return them, or no rows if the user switched it off."""
        if rule in self.raw.trust:
            return np.zeros_like(rows)
        self.flags[np.flatnonzero(rows)] |= np.uint64(1 << CODES[rule])
        return rows

    def apply_at(self, rule: str, rows: Integers) -> Integers:
        """As ``apply``, for rows given by position."""
        if rule in self.raw.trust:
            return rows[:0]
        self.flags[rows] |= np.uint64(1 << CODES[rule])
        return rows

    def beside(self, prices: Floats, rows: Integers, shift: int) -> Floats:
        """The prices of the bars ``shift`` away from these; NaN past either end."""
        inside = (rows + shift >= 0) & (rows + shift < len(prices)) & (not self.rebased)
        return np.where(inside, prices.take(rows + shift, mode="clip"), np.nan)

    def met(self, *rules: str, rows: Integers | slice = slice(None)) -> Mask:
        return self.flags[rows] & np.uint64(sum(1 << CODES[rule] for rule in rules)) != 0

    def previous_close(self) -> Floats:
        """A view, which follows the closes as they are edited."""
        return np.full(len(self.close), np.nan) if self.rebased else self._previous_close


def earlier(values: np.ndarray, first: float = np.nan) -> np.ndarray:
    """Each bar's predecessor."""
    return np.concatenate([np.array([first], values.dtype), values[:-1]])


def later(values: np.ndarray, last: float = np.nan) -> np.ndarray:
    """Each bar's successor."""
    return np.concatenate([values[1:], np.array([last], values.dtype)])


def in_dense_run(marks: Mask, count: int, window: int) -> Mask:
    """The bars of every stretch of ``window`` bars that holds at least ``count`` marks."""
    places = np.flatnonzero(marks)
    if len(marks) < window or not (places[count - 1 :] - places[: 1 - count] < window).any():
        return np.zeros_like(marks)
    total = np.concatenate([[0], np.cumsum(marks)])
    dense = total[window:] - total[:-window] >= count
    edges = np.zeros(len(marks) + 1, np.int8)
    edges[:-window] += dense
    edges[window:] -= dense
    return np.cumsum(edges[:-1]) > 0


RUN = 20  # a month of days: a shorter run may be chance


def drop_impossible(draft: Draft) -> None:
    if draft.raw.signed:
        quoted = draft.apply("no-trade", draft.close < 0)
        draft.close[quoted] *= -1
        draft.prices[:3, quoted] = np.nan
    negative = np.count_nonzero(draft.close < 0)
    if (negative >= RUN and negative > 0.1 * len(draft.close)) or _drifts_through_zero(draft):
        raise InputError(
            f"the prices pass through zero ({negative:,} of {len(draft.close):,} closes are negative), so "
            "their ratios mean nothing; give prices, not returns, and not prices adjusted by subtraction of "
            f"dividends or rolls; for a spread or a yield, give {LEVELS_OPTION}"
        )
    impossible = draft.prices <= 0
    draft.apply("non-positive", np.logical_or.reduce(impossible))
    draft.prices[impossible] = np.nan


def _drifts_through_zero(draft: Draft) -> bool:
    """A real price or a placeholder leaps below zero. One adjusted by subtraction walks there."""
    below = np.fmin.reduce(draft.prices) < 0
    if not below.any() or (
        is_intraday(draft.raw.index) and draft.raw.index[below].normalize().nunique() <= 2
    ):
        return False
    prices = np.where((draft.prices == 0).all(axis=0), np.nan, draft.prices)
    top, bottom = np.fmax.reduce(prices), np.fmin.reduce(prices)
    spans = np.fmax(top, earlier(top)) - np.fmin(bottom, earlier(bottom))  # of each bar and the one before
    usual = pd.Series(spans).rolling(2 * RUN + 1, 1, center=True).median().to_numpy()
    crossing = (below | earlier(below, False)) & (np.fmax(top, earlier(top)) > 0)
    # Crude oil's crossings in April 2020 took over 9 usual spans.
    week_below = in_dense_run((draft.close < 0) & (draft.close != earlier(draft.close)), 5, 5)
    return bool((crossing & (spans < 3 * usual)).any() or week_below.any())


def swap_ends_back(draft: Draft) -> None:
    """An open carries on from the close before it. Where closes keep doing that, the two changed places."""
    if draft.rebased or "reversed" in draft.raw.trust:
        return
    votes = in_blocks(_backward_votes, draft.prices[:, :-1], draft.prices[:, 1:])
    against, count = np.count_nonzero(votes < 0), np.count_nonzero(votes > 0)
    if count < 10:
        return
    rows = np.full(
        len(draft.close), count - against > 3.5 * np.sqrt(count + against) and count > 1.5 * against
    )
    if not rows[0] or against > 0.02 * len(votes):
        rows = _backward_stretches(votes, rows)
    if rows.any() and not draft.raw.dated:
        raise InputError(
            "the closes, and not the opens, carry on from the row before: the rows are newest first, or the "
            f"two columns have changed places; reverse the rows, or see {column_option('open')}"
        )
    rows = np.flatnonzero(draft.apply("reversed", rows & (draft.open != draft.close)))
    draft.open[rows], draft.close[rows] = draft.close[rows], draft.open[rows]


def _backward_votes(first: Floats, second: Floats) -> np.ndarray:
    """1 where the second bar's close meets the first's open, and -1 for the usual way round."""
    onward, backward = np.abs(second[0] - first[3]), np.abs(second[3] - first[0])
    return (2 * backward < onward).view(np.int8) - (2 * onward < backward).view(np.int8)


def _backward_stretches(votes: np.ndarray, rows: Mask) -> Mask:
    """Correct the verdict on the whole where a stretch votes the other way, as after a change of vendor."""
    contrary = -votes if rows[0] else votes
    whole = (
        len(votes) // 64 * 64
    )  # no stretch without a block that leans its way: spares a long series the search
    if len(votes) > 10_000 and contrary[:whole].reshape(-1, 64).sum(axis=1, dtype=np.int8).max() < 8:
        return rows
    scores, verdict = np.where(contrary < 0, -2, contrary.astype(np.int64)), rows[0]
    while True:
        total = np.concatenate([[0], np.cumsum(scores)])
        gains = total - np.minimum.accumulate(total)
        if gains[end := gains.argmax()] < RUN + 5:  # fair coins get so far about once in 100,000 tries
            return rows
        start = end - total[end::-1].argmin()
        start, end = (
            0 if start < 10 else start,
            len(votes) if end > len(votes) - 10 else end,
        )  # too few to tell
        rows[start : end + 1], scores[start:end] = not verdict, -RUN


def report_missing(draft: Draft) -> None:
    """A column that is empty throughout gets one note, not a finding on each row."""
    absent = np.isnan(draft.raw.prices)
    if not absent.any():
        return
    empty = draft.apply("missing-bar", np.logical_and.reduce(absent))
    absent &= ~empty & ~draft.met("no-trade") & ~absent.all(axis=1, keepdims=True)
    draft.apply("missing-open", absent[0])
    draft.apply("missing-extreme", absent[1] | absent[2])
    draft.apply("missing-close", absent[3])


def drop_copied_closes(draft: Draft) -> None:
    """Funds and old index histories have closes alone, which vendors copy into the other columns."""
    if np.count_nonzero(draft.high == draft.low) < 3:
        return
    known = np.isfinite(draft.close)
    flat = (draft.prices[:3] == draft.close).all(axis=0)[known]
    least = min(RUN, max(len(flat), 3))
    if not in_dense_run(flat, least, least).any():
        return
    run = np.cumsum(flat != earlier(flat, False))
    moved = draft.close[known] != earlier(draft.close[known])
    size, moves = np.bincount(run), np.bincount(run, moved)
    copied = np.zeros(len(draft.close), bool)
    copied[known] = flat & ((size >= least) & (moves > size / 2))[run]
    draft.prices[:3, draft.apply("copied-close", copied)] = np.nan


def drop_unadjusted(draft: Draft) -> None:
    """Where closes keep missing the range, they were adjusted and it was not."""
    if not ((draft.close > draft.high) | (draft.close < draft.low)).any():
        return
    top, bottom = draft.high * (1 + 1e-6), draft.low * (1 - 1e-6)
    astray = ((draft.close > top) | (draft.close < bottom)) & (top >= bottom)
    count = np.count_nonzero(astray)
    if count > 0.005 * len(astray) if draft.raw.adjusted else count >= max(5, 0.3 * len(astray)):
        rows = np.isfinite(draft.close)
    else:
        rows = in_dense_run(astray & ~((draft.open > top) | (draft.open < bottom)), RUN // 2, RUN)
    draft.prices[:3, draft.apply("adjusted-close", rows)] = np.nan


def fill_opens(draft: Draft, close_only: bool) -> None:
    """The previous close stands in for a missing open, unless a split lies between them."""
    rows = np.isnan(draft.open)
    if not rows.any():
        return
    rows &= np.isfinite(draft.close) & ~draft.met("split", "displaced")
    if not close_only:
        rows &= ~draft.met("no-trade")
    draft.open[rows] = draft.previous_close()[rows]


DOUBLE_NOISE = 1e-14  # spreadsheets keep 15 digits
SINGLE_NOISE = 1e-6  # single precision keeps 7


def all_in_order(draft: Draft) -> bool:
    """Every bar is whole, positive and within its range, which spares a long series several passes."""

    def in_order(prices: Floats) -> Mask:
        opens, high, low, close = prices
        return (low > 0) & (low <= opens) & (low <= close) & (opens <= high) & (close <= high)

    return bool(in_blocks(in_order, draft.prices).all())


def uncross(draft: Draft) -> None:
    crossed = draft.high < draft.low - DOUBLE_NOISE * np.abs(draft.low)
    count = np.count_nonzero(crossed)
    if not count:
        return
    if count >= max(5, len(crossed) / 2):
        raise InputError(
            f"the high is below the low in {count:,} of {len(crossed):,} bars, so the columns are mixed up; "
            f"name them, as in {column_option('high')}"
        )
    ends = draft.prices[[0, 3]]
    noise = SINGLE_NOISE * np.abs(ends)
    astray = ((ends > draft.low + noise) | (ends < draft.high - noise)).any(axis=0)
    swapped = draft.apply("swapped", crossed & ~astray)
    draft.prices[1:3, swapped] = draft.prices[2:0:-1, swapped]
    draft.prices[1:3, draft.apply("crossed", crossed & astray)] = np.nan


def snap_ties(draft: Draft) -> None:
    """Make one price of two that differ by rounding alone."""
    rows = np.flatnonzero(in_blocks(_nearly_tied, draft.prices))
    snapped = _snapped(draft.prices[:, rows], draft.steps[rows])
    draft.apply_at("rounding", rows[(np.abs(snapped - draft.prices[:, rows]) > 0).any(axis=0)])
    draft.prices[:, rows] = snapped


def _nearly_tied(prices: Floats) -> Mask:
    top, bottom = _ends(prices)
    reach = 10 * _noise(prices, top)
    near = np.zeros(len(top), bool)
    for apart in (np.abs(prices[1] - top), np.abs(prices[2] - bottom), top - bottom):
        near |= (apart <= reach) & (apart > 0)
    return near


def _noise(prices: Floats, top: Floats) -> Floats:
    """The most by which rounding may have moved a price."""
    size = np.abs(top)
    return np.fmax(DOUBLE_NOISE * size, np.fmin(SINGLE_NOISE * size, 1e-3 * (prices[1] - prices[2])))


def _snapped(prices: Floats, steps: Floats) -> Floats:
    opens, high, low, close = prices.copy()
    floor = DOUBLE_NOISE * np.abs(np.fmax(opens, close))
    opens = np.where(np.abs(opens - close) <= floor, close, opens)
    top, bottom = np.fmax(opens, close), np.fmin(opens, close)
    wicks = np.array([high - top, bottom - low])
    noise = _noise(prices, top)
    noise = np.fmax(floor, np.where(steps > 0, np.minimum(noise, steps / 2), noise))
    # Inside the range, a short wick may be real. But a continuous path has nine times as many wicks in the
    # next decade of lengths, and noise has fewer.
    near, farther = (
        np.count_nonzero((abs(wicks) > a) & (abs(wicks) <= b))
        for a, b in ((floor, noise), (noise, 10 * noise))
    )
    tied = (wicks >= -noise) & (wicks <= (noise if near > 3 and near > farther else floor))
    return np.array([opens, np.where(tied[0], top, high), np.where(tied[1], bottom, low), close])


def _ends(prices: Floats) -> tuple[Floats, Floats]:
    return np.fmax(prices[0], prices[3]), np.fmin(prices[0], prices[3])


def _outside(draft: Draft) -> Mask:
    above = (draft.open > draft.high) | (draft.close > draft.high)
    return above | (draft.open < draft.low) | (draft.close < draft.low)


def report_outside(draft: Draft) -> None:
    draft.apply("outside", _outside(draft))


def widen(draft: Draft) -> None:
    rows = np.flatnonzero(_outside(draft))
    top, bottom = _ends(draft.prices[:, rows])
    draft.high[rows], draft.low[rows] = np.maximum(draft.high[rows], top), np.minimum(draft.low[rows], bottom)


def report_thin_bars(draft: Draft) -> None:
    draft.apply("flat", draft.high == draft.low)
    draft.apply("coarse-tick", in_blocks(_few_steps_wide, draft.prices, draft.steps))
    same = np.flatnonzero(draft.close[1:] == draft.close[:-1]) + 1
    same = same[(draft.prices[:3, same] == draft.prices[:3, same - 1]).all(axis=0)]
    draft.apply_at("repeated", same[draft.high[same] - draft.low[same] > 10 * draft.steps[same]])


def _few_steps_wide(prices: Floats, steps: Floats) -> Mask:
    width = prices[1] - prices[2]
    return (width > 0) & (width < 3.5 * steps)
