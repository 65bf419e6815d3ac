"""How often bars come, from their dates."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.data.raw import Mask

YEAR = 365.25
TRADING_DAYS = {7: YEAR, 6: YEAR * 6 / 7}
HOLE = 14  # days; a longer pause is missing history, not a holiday


def is_intraday(index: pd.Index) -> bool:
    return spacing(index) < 0.8


def is_daily(index: pd.Index) -> bool:
    return 0.8 <= spacing(index) <= 4.5


def spacing(index: pd.Index) -> float:
    """The usual days between bars; NaN without dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return np.nan
    return float(np.median(np.diff(_days(index[:1000]))))


def bars_per_year(index: pd.Index, priced: Mask) -> float | None:
    """Bars in a year like those of the sample: with its weekends, holidays and hours of trading."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return None
    times = _days(index)
    if not priced.all():  # empty rows on a weekday that hardly ever trades are padding
        weekdays = _weekdays(np.floor(times))
        traded = np.bincount(weekdays, priced) > 0.2 * np.bincount(weekdays)
        times = times[traded[weekdays]] if traded[weekdays].sum() > 1 else times
    spacings = np.diff(times)
    usual = float(np.median(spacings))
    if usual > 4.5:
        return YEAR / float(spacings[spacings < 1.5 * usual].mean())
    if usual >= 0.8:
        return _days_per_year(np.floor(times[0]) + np.concatenate([[0], np.cumsum(np.rint(spacings))]))
    days, counts = np.unique(np.floor(times), return_counts=True)
    unbroken = spacings.max() < 1.5 * usual
    if unbroken and (len(days) > 1 or _weekdays(days)[0] >= 5 or times[0] == days[0]):
        return YEAR / float((index[-1] - index[0]) / pd.Timedelta(days=1) / (len(index) - 1))
    # The first and the last day may be cut short.
    return float(counts[1:-1].mean() if len(days) > 2 else counts.max()) * _days_per_year(days)


def _days_per_year(days: Floats) -> float:
    pauses = np.diff(days)
    pauses = pauses[pauses <= HOLE]
    if pauses.sum() >= 300:
        return YEAR / float(pauses.mean())
    # Too short a sample to count holidays in: go by the days of the week that are traded.
    weekdays = np.bincount(_weekdays(days), minlength=7)
    if days[-1] - days[0] < 7:
        return YEAR if weekdays[5] and (pauses == 1).all() else 252.0
    return TRADING_DAYS.get(int(np.count_nonzero(weekdays >= weekdays.max() / 3)), 252.0)


def _days(index: pd.DatetimeIndex) -> Floats:
    """Days since 1970 on the local clock."""
    return (index.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def _weekdays(days: Floats) -> np.ndarray:
    return (days.astype(np.int64) + 3) % 7  # 1970 began on a Thursday
