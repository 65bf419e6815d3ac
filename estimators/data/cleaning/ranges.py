"""Rules that make each bar's high and low hold its open and close."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.blocks import in_blocks
from estimators.data.cleaning.draft import Draft
from estimators.data.options import column_option
from estimators.data.raw import Mask

DOUBLE_NOISE = 1e-14  # spreadsheets keep 15 digits
SINGLE_NOISE = 1e-6


def all_in_order(draft: Draft) -> bool:
    """Every bar is whole, positive and within its range, which spares a long series several passes."""

    def in_order(prices: Floats) -> Mask:
        opens, high, low, close = prices
        return (low > 0) & (low <= opens) & (low <= close) & (opens <= high) & (close <= high)

    return bool(in_blocks(in_order, draft.prices).all())


def uncross(draft: Draft) -> None:
    crossed = draft.high < draft.low * (1 - DOUBLE_NOISE)
    count = np.count_nonzero(crossed)
    if not count:
        return
    if count >= max(5, len(crossed) / 2):
        raise InputError(
            f"the high is below the low in {count:,} of {len(crossed):,} bars, so the columns are mixed up; "
            f"name them, as in {column_option('high')}"
        )
    ends = draft.prices[[0, 3]]
    astray = ((ends > draft.low * (1 + SINGLE_NOISE)) | (ends < draft.high * (1 - SINGLE_NOISE))).any(axis=0)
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
    return np.fmax(DOUBLE_NOISE * top, np.fmin(SINGLE_NOISE * top, 1e-3 * (prices[1] - prices[2])))


def _snapped(prices: Floats, steps: Floats) -> Floats:
    opens, high, low, close = prices.copy()
    floor = DOUBLE_NOISE * np.fmax(opens, close)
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
