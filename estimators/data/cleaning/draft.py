"""Prices while the rules work on them."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.data.blocks import copy_rows
from estimators.data.cleaning.rules import CODES
from estimators.data.raw import Integers, Mask, RawBars


class Draft:
    """A copy of the prices that rules edit in place, with a bit for each rule that a bar has met."""

    def __init__(self, raw: RawBars) -> None:
        self.raw = raw
        padded = np.empty((4, len(raw) + 1))
        padded[:, 0] = raw.close_before
        self.prices, self._previous_close = padded[:, 1:], padded[3, :-1]
        copy_rows(self.prices, dict(enumerate(raw.prices)))
        self.open, self.high, self.low, self.close = self.prices
        self.flags = np.zeros(len(raw), np.uint32)
        self.steps = np.zeros(len(raw))
        self.gaps = np.zeros(len(raw))
        opens = self.open[:10_000]
        self.rebased = len(raw) > 1 and bool(np.fmax.reduce(opens) == np.fmin.reduce(opens))
        """Every bar starts from the same open, so one bar's level says nothing about the next."""

    def apply(self, rule: str, rows: Mask) -> Mask:
        """Record the rule on these rows and return them, or no rows if the user switched it off."""
        if rule in self.raw.trust:
            return np.zeros_like(rows)
        self.flags[np.flatnonzero(rows)] |= np.uint32(1 << CODES[rule])
        return rows

    def apply_at(self, rule: str, rows: Integers) -> Integers:
        """As ``apply``, for rows given by position."""
        if rule in self.raw.trust:
            return rows[:0]
        self.flags[rows] |= np.uint32(1 << CODES[rule])
        return rows

    def beside(self, prices: Floats, rows: Integers, shift: int) -> Floats:
        """The prices of the bars ``shift`` away from these; NaN past either end."""
        inside = (rows + shift >= 0) & (rows + shift < len(prices)) & (not self.rebased)
        return np.where(inside, prices.take(rows + shift, mode="clip"), np.nan)

    def met(self, *rules: str, rows: Integers | slice = slice(None)) -> Mask:
        return self.flags[rows] & np.uint32(sum(1 << CODES[rule] for rule in rules)) != 0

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
