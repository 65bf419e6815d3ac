"""Rules that make each bar's high and low hold its open and close."""

import numpy as np

from estimators.data.cleaning.draft import Draft, earlier
from estimators.data.options import column_option
from estimators.data.raw import Floats
from estimators.errors import InputError

DOUBLE_NOISE = 1e-14  # spreadsheets keep 15 digits
SINGLE_NOISE = 1e-6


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
    """Move an extreme onto the open or close that it differs from by rounding alone."""
    top, bottom = np.fmax(draft.open, draft.close), np.fmin(draft.open, draft.close)
    above, below = draft.high - top, draft.low - bottom
    floor = DOUBLE_NOISE * top
    noise = np.fmin(SINGLE_NOISE * top, 1e-3 * (draft.high - draft.low))
    noise = np.fmax(floor, np.where(draft.steps > 0, np.minimum(noise, draft.steps / 2), noise))
    inside = noise if _near_ties_abound((above, -below), floor, noise) else floor
    for extreme, end, wick in ((draft.high, top, above), (draft.low, bottom, -below)):
        rows = draft.apply("rounding", (wick != 0) & (wick >= -noise) & (wick <= inside))
        extreme[rows] = end[rows]
    body = top - bottom
    rows = draft.apply("rounding", (body > 0) & (body <= floor))
    if rows.any():
        ends = draft.prices[:, rows]
        draft.prices[:, rows] = np.where(np.abs(ends - ends[3]) <= 2 * floor[rows], ends[3], ends)


def _near_ties_abound(wicks: tuple[Floats, Floats], floor: Floats, noise: Floats) -> bool:
    """A continuous path has nine times as many wicks in the next decade; noise has fewer."""
    sizes = [np.abs(wick) for wick in wicks]
    near = sum(np.count_nonzero((size > floor) & (size <= noise)) for size in sizes)
    return bool(near >= 4 and near > sum(np.count_nonzero((s > noise) & (s <= 10 * noise)) for s in sizes))


def report_outside(draft: Draft) -> None:
    top, bottom = np.fmax(draft.open, draft.close), np.fmin(draft.open, draft.close)
    draft.apply("outside", (top > draft.high) | (bottom < draft.low))


def widen(draft: Draft) -> None:
    top, bottom = np.fmax(draft.open, draft.close), np.fmin(draft.open, draft.close)
    np.copyto(draft.high, top, where=top > draft.high)
    np.copyto(draft.low, bottom, where=bottom < draft.low)


def report_thin_bars(draft: Draft) -> None:
    width = draft.high - draft.low
    draft.apply("flat", width == 0)
    draft.apply("coarse-tick", (width > 0) & (width < 3.5 * draft.steps))
    same = earlier(width) == width
    same[1:] &= (draft.prices[:, 1:] == draft.prices[:, :-1]).all(axis=0)
    draft.apply("repeated", same & (width > 10 * draft.steps))
