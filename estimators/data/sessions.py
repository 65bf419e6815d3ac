"""Rules for rows that are not a whole session: padding while the market is shut, stubs, and live quotes.

Each takes ``before``, the bars that these carry on. A few new rows cannot show a pattern of their own, so
they are treated as those were.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.data.frequency import is_daily, is_intraday, spacing
from estimators.data.raw import Mask, RawBars, has_prices
from estimators.data.resampling import merged_prices

SURVEY = 50_000  # rows; five weeks of minutes
PADDED = 0.02  # of the rows: holidays alone are 3.5%, and a feed's own slips are rarer
SATURDAY, SUNDAY = 5, 6
ONE_DAY = 0.6  # of a week's range: one day gives 0.45, and four give 0.9
WEEK = pd.Timedelta(days=7)
# A stub's range over that of the days around it. Two hours give 0.3 and twelve give 0.7. Whole weekdays
# differ in volatility too, so among five only a far shorter one counts.
WEEKEND_STUB, WEEKDAY_STUB = 0.7, 0.45


def whole_sessions(raw: RawBars, before: RawBars | None = None) -> RawBars:
    for rule in (_unpadded, _without_live_row, without_stubs):
        raw = rule(raw, before) if raw.dated and len(raw) else raw
    return raw


def _unpadded(raw: RawBars, before: RawBars | None) -> RawBars:
    """Drop the copies of a whole bar that fill weekends, holidays or nights.

    Flat rows at the last close stay: they do not pretend to have moved, and the models allow for them.
    """
    if "filled" in (before or raw).trust:
        return raw
    padded = np.full(len(raw), before.met("filled").any()) if before else _padded(raw)
    if not padded.any():
        return raw
    copies = _copies(raw.prices)
    if before is not None and (place := before.index.searchsorted(raw.index[0])):
        copies[0] = _copies(np.column_stack([before.prices[:, place - 1], raw.prices[:, 0]]))[1]
    weekdays = np.bincount(raw.index.day_of_week, copies, 7)
    if is_daily(raw.index) and weekdays[0] > weekdays[SATURDAY] < weekdays[SUNDAY]:  # filled back from Monday
        copies = _copies(raw.prices[:, ::-1])[::-1]
    return raw.without(copies & padded, "filled")


def _copies(prices: Floats) -> Mask:
    same = (prices[:, 1:] == prices[:, :-1]) | np.isnan(prices[:, 1:])
    return np.append(False, same.all(axis=0) & (prices[1, 1:] > prices[2, 1:]))


def _padded(raw: RawBars) -> Mask:
    """The stretch that is padded: all rows, or those of a vendor that fills weekends, beside another's.

    By chance, a bar that spans several prices comes again far less often than its close alone does.
    """
    stretch = np.zeros(len(raw), bool)
    if is_daily(raw.index) and (weekend := raw.index.day_of_week >= SATURDAY).sum() >= 2:
        either = _copies(raw.prices) | _copies(raw.prices[:, ::-1])[::-1]
        if either[weekend].mean() > 0.8:
            days = raw.index[weekend]
            stretch = (raw.index > days[0] - WEEK) & (raw.index < days[-1] + WEEK)
    opens, high, low, close = prices = raw.prices[:, :SURVEY]
    wide = (((low < opens) & (opens < high)) | ((low < close) & (close < high))) & ~stretch[:SURVEY]
    copies, stays = np.sum(_copies(prices) & wide), np.sum((close[1:] == close[:-1]) & wide[1:])
    return stretch | (copies >= max(2, PADDED * len(close), 0.5 * stays))


def _without_live_row(raw: RawBars, before: RawBars | None) -> RawBars:
    """Vendors end a download with the latest quote, dated now, where the other rows keep to a schedule."""
    index = raw.index[-200:]
    if before is not None and (earlier := before.index.searchsorted(index[0])):
        index = before.index[:earlier][-200:].append(index)
    if (
        "unfinished" in (before or raw).trust
        or len(index) < 6
        or raw.lengths[-1] != 1
        or (raw.single_prices and is_intraday(index))
    ):
        return raw
    index = index.tz_localize(None)
    pauses, usual, last = np.diff(index) / np.timedelta64(1, "D"), spacing(index[:-1]), index[-1]
    if np.mean(np.abs(pauses[:-1] / usual - 1) < 0.15) < 0.6:
        return raw
    live = pauses[-1] < 0.8 * min(usual, pauses[:-1].min()) and (usual > 5 or len(index) > 30)
    within = usual < 5  # whether the quote lies within the bar above, which is then dated by its start
    if 6 < usual < 8:
        weekday, others = np.bincount(index.day_of_week).argmax(), index[:-1].day_of_week
        by_start = weekday in (SUNDAY, 0)
        # A holiday moves a week's date by a day, in a file whose dates are trading days.
        # After a year of dates that never moved, the range must also be that of four days, and not of one.
        ranges = np.ptp(np.hstack([(before or raw).prices[1:3, -10:], raw.prices[1:3, -1:]]), axis=0)
        narrow = len(others) >= 52 and ranges[-1] < ONE_DAY * np.median(ranges)
        holiday = pauses[-1] == (8 if by_start else 6) and ((others != weekday).any() or not narrow)
        live, within = last.day_of_week != weekday and not holiday, by_start and pauses[-1] < 7
    elif usual > 27 and (latest := index[:-1].day.max()) <= 5:  # the first trading day
        within = last.day > 5 and pauses[-1] < usual + 1
        live = live or last.day > (5 if latest > 1 else 1)
    elif usual > 27 and (left := index.days_in_month - index.day)[:-1].max() <= 5:  # the last trading day
        live = live or left[-1] > max(3, left[:-1].max())  # Good Friday may end a month three days early
    if not live:
        return raw
    stray, within = np.arange(len(raw)) == len(raw) - 1, within and len(raw) > 1
    return _absorbed(raw, stray, -1, "unfinished") if within else raw.without(stray, "unfinished")


def without_stubs(raw: RawBars, before: RawBars | None = None) -> RawBars:
    """A market that opens on Sunday evening, or shuts early on Saturday, has a stub of a day there."""
    series = before or raw
    if "stub" in series.trust or not is_daily(series.index):
        return raw
    weekdays = raw.index.day_of_week.to_numpy()
    # Some vendors fill Saturday with a flat row, which is no sign of trading.
    traded = None if before else has_prices(raw.prices) & (raw.prices[1] != raw.prices[2])
    counts = np.bincount(series.index.day_of_week, traded, minlength=7)
    shut = counts < 0.05 * counts.max()
    if before is not None:
        days = [day for day in range(7) if shut[day] and before.met("stub").any()]
        steps = [1 if not shut[(day + 1) % 7] else -1 for day in days]
    else:
        edges = [day for day in range(7) if counts[day] and shut[day - 1] != shut[(day + 1) % 7]]
        days = [day for day in edges if _is_short(raw, weekdays == day, _is_sixth(weekdays, day))]
        steps = [1 if shut[day - 1] else -1 for day in days]
    for day, step in zip(days, steps, strict=True):
        raw = _absorbed(raw, np.asarray(raw.index.day_of_week == day), step, "stub")
    return raw


def _is_sixth(weekdays: np.ndarray, day: int) -> bool:
    """Whether this Saturday or Sunday adds to a week of five. A weekend that moved adds none."""
    pauses, on_day = np.diff(weekdays) % 7, weekdays == day
    beside = pauses[on_day[:-1] | on_day[1:]]
    return day >= SATURDAY and int(np.sum(beside > 2)) < len(beside) / 4


def _is_short(raw: RawBars, day: Mask, extra: bool) -> bool:
    """Whether the bars of this day of the week are short: by their lengths if known, or by their ranges."""
    if (raw.lengths != 1).any():
        return bool(raw.met("short-session")[day].mean() > 0.5 and np.median(raw.lengths[day]) < 0.5)
    sizes = (
        np.abs(np.diff(raw.prices[3], prepend=np.nan)) if raw.single_prices else np.ptp(raw.prices[1:3], 0)
    )
    if not extra and np.nansum(sizes[day]) / day.sum() > WEEKEND_STUB * np.nansum(sizes) / len(day):
        return False  # an ordinary weekday, which spares nearly every file the rest
    around = pd.Series(np.where(day, np.nan, sizes)).rolling(13, 1, center=True).median().to_numpy()
    ratios = (sizes / np.where(around > 0, around, np.nan))[day]
    ratios = ratios[np.isfinite(ratios)]
    if not len(ratios):
        return False
    smaller = np.sum(np.sign(1 - ratios)) / np.sqrt(len(ratios))  # the sign test's z
    return bool(
        np.median(ratios) < (WEEKEND_STUB if extra else WEEKDAY_STUB) and smaller > (2 if extra else 4)
    )


def _absorbed(raw: RawBars, parts: Mask, step: int, rule: str) -> RawBars:
    """Merge these rows into the next (1) or the previous (-1). One with no such neighbour is dropped."""
    prices, rows = raw.prices.copy(), np.flatnonzero(parts)
    rows = rows[(rows + step >= 0) & (rows + step < len(raw))]
    if rule == "stub":  # not across a hole in the history
        rows = rows[abs(raw.index[rows + step] - raw.index[rows]) < pd.Timedelta(days=3)]
    if len(rows):
        pairs = np.sort(np.column_stack([rows, rows + step])).ravel()
        usable = np.where(raw.levels | (prices[:, pairs] > 0), prices[:, pairs], np.nan)
        prices[:, rows + step] = merged_prices(usable, np.arange(0, len(pairs), 2))
    return replace(raw, prices=prices).without(parts, rule, onto_previous=step < 0)
