"""Dates written as numbers: 20240131, seconds since 1970, or a spreadsheet's day count."""

import numpy as np
import pandas as pd

from estimators.data.cells.days import calendar_days
from estimators.data.cells.stamps import SECOND, instants
from estimators.data.raw import Integers

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
SPREADSHEET_1970 = 25569


def number_style(values: np.ndarray) -> str | None:
    """How these numbers spell dates, or None if they do not."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    values = values[:: max(1, len(values) // 1000)]
    typical = float(np.median(np.abs(values)))
    if len(str(int(typical))) in (6, 8, 10, 12, 14) and np.isnat(_packed(values)).mean() < 0.05:
        return "packed"
    if values.min() > 10_000 and values.max() < 60_000:
        return "excel"
    return "epoch" if 1e8 < np.abs(values).max() < 4e18 else None


def parse_serials(values: np.ndarray, style: str) -> pd.DatetimeIndex:
    """Takes integers, which keep their nanoseconds, or floats with NaN for no date."""
    if style == "packed":
        return pd.DatetimeIndex(_packed(values))
    if style == "excel":
        values, style = np.rint((values - SPREADSHEET_1970) * 86_400_000.0), "ms"
    scale = UNITS[style] if style in UNITS else _epoch_scale(np.abs(values))
    unit, scale = ("ns", scale) if np.min(scale) == 1 else ("us", scale // 1000)
    known = np.abs(values) < (9e18 if unit == "ns" else 9e15) / scale
    values = values if known.all() else np.where(known, values, 0)
    ticks = values.astype(np.int64) * scale
    if values.dtype.kind == "f":
        ticks += np.rint((values - np.trunc(values)) * scale).astype(np.int64)
    ticks[~known] = np.iinfo(np.int64).min
    return pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"))


def _epoch_scale(sizes: np.ndarray) -> Integers:
    """The coarsest unit that puts a date before 2096. Binance went from ms to us within its archive."""
    limits, scales = [4e9, 4e12, 4e15], np.array(list(UNITS.values()))
    if np.ptp(np.searchsorted(limits, [np.nanmin(sizes), np.nanmax(sizes)])):
        each = scales[np.searchsorted(limits, sizes)]
        if not (
            (sizes * 1.0 * each < 6e17) & (sizes > 0) | (sizes * 1.0 * each > 2.5e18)
        ).any():  # 1989 to 2049
            return each
    return scales[np.searchsorted(limits, np.nanmax(sizes))]


def _packed(values: np.ndarray) -> np.ndarray:
    """From yyyymm up to yyyymmddhhmmss."""
    numbers = np.where((values > 0) & (values < 1e14), values, 0).astype(np.int64)
    digits = len(str(int(np.median(numbers[numbers > 0])))) if numbers.any() else 8
    days, clock = (numbers * 100 + 1, 0 * numbers) if digits <= 6 else np.divmod(numbers, 10 ** (digits - 8))
    dates = calendar_days(days // 10_000, days // 100 % 100, days % 100)
    seconds = packed_clock(clock * 10 ** min(14 - digits, 6))
    dates[(seconds < 0) | (days > 21000000) | (days < 17000000)] = "NaT"
    return instants(dates, seconds)


def packed_clock(hhmmss: Integers) -> Integers:
    """Nanoseconds since midnight; negative for an impossible time."""
    hour, minute, second = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    return np.where(
        (hour <= 24) & (minute < 60) & (second < 60), (hour * 3600 + minute * 60 + second) * SECOND, -1
    )
