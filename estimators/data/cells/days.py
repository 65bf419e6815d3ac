"""Days from three numbers, whose order may have to be worked out."""

from datetime import date

import numpy as np

from estimators.core.errors import InputError
from estimators.data.cells.shapes import as_text
from estimators.data.options import excerpt
from estimators.data.raw import Integers, Mask

MONTH_STARTS = np.arange("1000-01", "10000-02", dtype="datetime64[M]").astype("datetime64[D]").view(np.int64)


def calendar_days(year: Integers, month: Integers, day: Integers) -> np.ndarray:
    """datetime64[D], with NaT for dates that do not exist."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000) & (year < 10_000)
    months = np.where(valid, (year - 1000) * 12 + month - 1, 0)
    days = MONTH_STARTS[months] + day - 1
    return np.where(valid & (days < MONTH_STARTS[months + 1]), days, np.iinfo(np.int64).min).view(
        "datetime64[D]"
    )


def full_year(year: Integers) -> Integers:
    """Two digits mean the latest such year that is not in the future."""
    if year.min() >= 100:
        return year
    return np.where(year >= 100, year, year + np.where(year + 2000 <= date.today().year + 1, 2000, 1900))


def in_one_order(parts: np.ndarray, cells: np.ndarray, dayfirst: bool | None, dotted: bool) -> np.ndarray:
    """Choose one order of day, month and year for the whole column."""
    first, second, third = parts
    year = full_year(third)
    if dayfirst is None and third.max() >= 100 and (first.max() > 12) != (second.max() > 12):
        dayfirst = bool(first.max() > 12) if max(first.max(), second.max()) <= 31 else None
    if dayfirst is not None:
        return calendar_days(year, *((second, first) if dayfirst else (first, second)))
    by_day, by_month = calendar_days(year, second, first), calendar_days(year, first, second)
    if third.max() < 100:
        by_year = calendar_days(full_year(first), second, third)
        if _disorder(by_year) < min(_disorder(by_day), _disorder(by_month)) / 5:
            return by_year
    only_day, only_month = np.isnat(by_month) & ~np.isnat(by_day), np.isnat(by_day) & ~np.isnat(by_month)
    if only_day.any() and only_month.any():
        raise InputError(
            f"the dates put the day first in {_first(cells, only_day)} but the month first in "
            f"{_first(cells, only_month)}; write them all one way"
        )
    if only_month.any():
        return by_month
    customary = dotted and (_is_regular(by_day) or not _is_regular(by_month))  # few write month.day.year
    if only_day.any() or customary or (first == second).all():
        return by_day
    raise InputError(
        f"dates like {_first(cells, first != second)} may have the day or the month first; "
        "say which with dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
    )


def day_or_year_first(first: Integers, month: Integers, last: Integers) -> np.ndarray:
    """21-Feb-22 has the day first, unless the dates run far more evenly with the year first."""
    by_day, by_year = (
        calendar_days(full_year(last), month, first),
        calendar_days(full_year(first), month, last),
    )
    return by_year if _disorder(by_year) < _disorder(by_day) / 5 else by_day


def _is_regular(days: np.ndarray) -> bool:
    """Trading days, or evenly spaced."""
    pauses = np.diff(np.unique(days[~np.isnat(days)].view(np.int64)))
    return not len(pauses) or bool(pauses.max() <= max(5, 1.5 * pauses.min()))


def _disorder(days: np.ndarray) -> float:
    """The distance that the dates travel, which is least when they are read rightly."""
    missing = np.isnat(days)
    return np.inf if missing.mean() > 0.05 else float(np.abs(np.diff(days[~missing].view(np.int64))).sum())


def _first(cells: np.ndarray, rows: Mask) -> str:
    return excerpt(as_text(cells[rows.argmax()])).strip()
