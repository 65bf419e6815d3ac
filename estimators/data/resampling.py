"""Longer bars from trades or from short bars."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data.frequency import is_intraday, spacing
from estimators.data.options import listing, option
from estimators.data.raw import Findings, Integers, Mask, RawBars

# Spellings that older pandas, or the vendors, have taught people.
UNITS = {"M": "ME", "mo": "ME", "Q": "QE", "Y": "YE", "A": "YE", "H": "h", "T": "min", "S": "s"}
UNITS |= {"d": "D", "w": "W", "wk": "W", "BM": "BME", "BQ": "BQE", "AS": "YS", "L": "ms", "MIN": "min"}
SHORT = 0.7  # of the usual span: a half day is 0.54, and a week with a holiday 0.8
DAY = pd.Timedelta(days=1)


def looks_like_trades(raw: RawBars) -> bool:
    """Single prices within the day, at times that repeat or follow no clock."""
    if len(raw) < 10 or not raw.single_prices or not is_intraday(raw.index[:10_000].unique()):
        return False
    return _irregular(raw.index)


def merge(raw: RawBars, rule: str, broken: Mask | None = None) -> RawBars:
    """One bar for each period that holds any; an empty one if a bar after its first is ``broken``."""
    if not raw.dated:
        raise InputError(f"{option('resample', rule)} needs dates, and these bars have none")
    if raw.inputs:
        raise InputError(
            f"{option('resample', rule)} cannot tell whether to add up {listing(raw.inputs)} or to keep "
            "the last value; read the bars without inputs, or merge the rows first"
        )
    if not len(raw):
        return raw
    labels, starts = _periods(raw.index, rule)
    sizes = np.diff(starts, append=len(raw))
    prices = merged_prices(raw.prices, starts)
    period = np.repeat(np.arange(len(starts)), sizes)
    if broken is not None:
        prices[:, period[broken & (np.diff(period, prepend=-1) == 0)]] = np.nan
    lengths = np.ones(len(starts))
    findings = raw.findings.moved(period)
    if (raw.lengths != 1).any() and not raw.met("short-session").any():
        lengths = np.add.reduceat(raw.lengths, starts) / np.median(sizes)
    elif len(starts) > 2 and spacing(labels) >= 0.8:
        lengths = _session_lengths(raw.index, starts, starts + sizes - 1)
        short = np.flatnonzero(lengths != 1)
        findings += Findings.of("short-session", short, raw.rows[starts[short]], prices[:, short])
    return replace(
        raw,
        index=labels.rename("date"),
        prices=prices,
        rows=raw.rows[starts],
        lengths=lengths,
        bars_per_year=None,
        signed=False,
        adjusted=False,
        findings=findings,
    )


def _session_lengths(index: pd.DatetimeIndex, firsts: Integers, lasts: Integers) -> Floats:
    """Each period's share of the usual time from first row to last, where that is far below 1."""
    spans = ((index[lasts] - index[firsts]) / DAY).to_numpy() + spacing(index[:10_000].unique())
    shares = spans / np.median(spans)
    # In a thin market the spans vary with the trades, and say nothing of the hours.
    regular = np.mean(np.abs(shares - 1) < 1 - SHORT) > 0.6
    return np.where(regular & (shares < SHORT), shares, 1.0)


def merge_trades(raw: RawBars, rule: str) -> RawBars:
    raw = raw if raw.levels else raw.without(raw.prices[3] <= 0, "non-positive")
    raw = raw.without(np.isnan(raw.prices[3]), "missing-close")
    return merge(replace(raw, prices=np.tile(raw.prices[3], (4, 1))), rule)


def merged_prices(prices: Floats, starts: Integers) -> Floats:
    count = prices.shape[1]
    positions = np.arange(count)
    first = np.minimum.reduceat(np.where(np.isnan(prices[0]), count, positions), starts)
    last = np.maximum.reduceat(np.where(np.isnan(prices[3]), -1, positions), starts)
    merged = [np.append(prices[0], np.nan)[first]]
    for pick, extreme in ((np.fmax, prices[1]), (np.fmin, prices[2])):
        seen = np.logical_or.reduceat(np.isfinite(extreme), starts)
        merged.append(np.where(seen, pick.reduceat(pick.reduce(prices), starts), np.nan))
    return np.array([*merged, np.append(prices[3], np.nan)[last]])


def _periods(index: pd.DatetimeIndex, rule: str) -> tuple[pd.DatetimeIndex, Integers]:
    """The label and the first position of each period, which are those of pandas' ``resample``."""
    offset = _offset(rule)
    span = (pd.Timestamp(2001, 1, 1) + 2 * offset) - (pd.Timestamp(2001, 1, 1) + offset)
    if len(index) > 1 and not _irregular(index) and 1.3 * span < (index[1:] - index[:-1]).min():
        raise InputError(f"{option('resample', rule)} is shorter than the bars, which can only be merged")
    if span >= DAY or not isinstance(offset, pd.offsets.Tick):
        sizes = pd.Series(0, index).resample(offset).size()
        sizes = sizes[sizes > 0]
        return pd.DatetimeIndex(sizes.index, freq=None), (sizes.cumsum() - sizes).to_numpy()
    # pandas would lay out every empty period too, which for seconds over years takes gigabytes.
    clock = index.tz_localize(None)
    labels = index - (clock - clock[0].normalize()) % span
    starts = np.flatnonzero(np.diff(labels.asi8, prepend=labels.asi8[0] - 1))
    return labels[starts], starts


def _irregular(index: pd.DatetimeIndex) -> bool:
    waits = np.diff(index.asi8[:10_000])
    return is_intraday(index) and bool(np.mean(waits == 0) > 0.1 or np.mean(waits == np.median(waits)) < 0.3)


def _offset(rule: str) -> pd.DateOffset:
    spelled = re.sub(r"(?<![A-Za-z-])[A-Za-z]+", lambda unit: UNITS.get(unit[0], unit[0]), str(rule))
    try:
        offset = None if re.fullmatch(r"\d*m", spelled) else to_offset(spelled)  # minutes, or months?
    except ValueError:
        offset = None
    if offset is None or offset.n <= 0:
        raise InputError(f"{option('resample', rule)} is not a period; try 30s, 5min, 1h, D, W or ME")
    return offset
