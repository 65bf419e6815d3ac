"""A series of price bars."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.data import frequency, joining, packing, resampling
from estimators.data.cleaning.pipeline import Cleaned, clean
from estimators.data.cleaning.repairs import earlier
from estimators.data.moves import Moves
from estimators.data.options import PRICES, Options, counted
from estimators.data.raw import CODES, RULES, Findings, Integers, RawBars, has_prices
from estimators.data.sessions import without_stubs
from estimators.data.sources import Source, later_rows


@dataclass(frozen=True, eq=False, repr=False)
class Bars:
    """Cleaned open, high, low and close prices, oldest first, as `read_bars` makes them.

    A price that is missing or cannot be trusted is NaN, and its row stays. Slice by position, as in
    ``bars[-500:]``, or by dates with both ends included, as in ``bars["1999":"2010"]``, or select with a
    boolean mask. A part is not cleaned again, and its `notes` and `findings` are those of its own rows.

    Attributes
    ----------
    close_only : bool
        Whether the source had closes alone, so that each open is the previous close.

    Examples
    --------
    >>> bars = est.example_bars("sp500")["2018-01":"2018-03"]
    >>> len(bars), bars.symbol
    (61, 'sp500')
    >>> bars.to_frame().iloc[0].round(2).tolist()
    [2683.73, 2695.89, 2682.36, 2695.81]
    >>> len(bars.resample("W"))
    13
    """

    _raw: RawBars
    _cleaned: Cleaned
    close_only: bool

    def __len__(self) -> int:
        return len(self._raw)

    def __getitem__(self, rows: slice | ArrayLike) -> Bars:
        positions = self._positions(rows)
        raw = self._raw.take(positions)
        if len(positions) and positions[0] > 0:
            raw = replace(raw, close_before=float(self._cleaned.prices[3, positions[0] - 1]))
        return Bars(raw, self._cleaned.take(positions), self.close_only)

    def __repr__(self) -> str:
        title = counted(len(self), "bar") + (f" of {self.symbol}" if self.symbol else "")
        if len(self) and self._raw.dated:
            title += ", " + " to ".join(self.index[[0, -1]].astype(str))
        return "\n  ".join([f"<{title}>", *self.notes])

    @property
    def index(self) -> pd.Index:
        """Each bar's date, or its number if the source had no dates."""
        return self._raw.index

    @property
    def symbol(self) -> str | None:
        """The ticker, or None if the source named none and you gave none."""
        return self._raw.symbol

    @property
    def levels(self) -> bool:
        """Whether these were read with ``levels=True``, and so may be zero or negative."""
        return self._raw.levels

    @property
    def inputs(self) -> pd.DataFrame:
        """The further columns that ``read_bars`` was asked to keep, as floats, indexed like the bars."""
        return pd.DataFrame(dict(self._raw.inputs), self.index, list(self._raw.inputs), float, copy=True)

    @cached_property
    def lengths(self) -> Floats:
        """Each bar's duration in ordinary bars: 1, unless it was given or resampling found a short day."""
        return np.array(self._raw.lengths)

    @property
    def gaps(self) -> Floats:
        """Each bar's ln(open / previous close). It is NaN at a split, and at a stale or missing price."""
        return self._cleaned.gaps

    @cached_property
    def bars_per_year(self) -> float | None:
        """The number of ordinary bars in a year, or None for bars without dates.

        It is counted from the dates, with their holidays and trading hours. A series of under 300 days takes
        252, 313 or 365.25 days a year, by the weekdays that it trades. `read_bars` can override it.
        """
        if self._raw.bars_per_year is not None:
            return self._raw.bars_per_year
        rows = frequency.bars_per_year(self.index, has_prices(self._raw.prices))
        return None if rows is None else rows * float(self.lengths.mean())

    @cached_property
    def moves(self) -> Moves:
        """The log prices minus the log open, as `Moves`, with low <= min(0, close) and max(0, close) <= high.

        Levels that are not above zero have no logarithm, and raise `InputError`.
        """
        if self.levels and (bad := (self._cleaned.prices <= 0).any(axis=0)).any():
            raise InputError(
                f"the bar of {self.index[bad].astype(str)[0]} is not above zero, so it has no logarithm "
                f"({counted(int(bad.sum()), 'such bar')}); a model of returns needs positive prices"
            )
        opens = self._cleaned.prices[0]
        with np.errstate(all="ignore"):
            high, low, close = np.log(self._cleaned.prices[1:] / opens)
        tick = np.nan_to_num(self._cleaned.steps / opens)
        dates = self.index.tz_localize(None).to_numpy() if self._raw.dated else None
        return Moves(close, low, high, self.lengths, tick, dates=dates)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Lines that say what was assumed of the source, and how often each cleaning rule applied."""
        counts = np.bincount(self._found().rules, minlength=len(RULES))
        lines = [
            f"{counted(count, 'row')} with {rule.finding} ({rule.name}): {rule.action}"
            for rule, count in zip(RULES, counts, strict=True)
            if count
        ]
        return (*self._absences(), *self._raw.remarks, *lines)

    @property
    def findings(self) -> pd.DataFrame:
        """A DataFrame with a row for each time that a cleaning rule applied, indexed like the bars.

        The columns are ``row`` (the line in the file, or the position in the DataFrame), ``rule``,
        ``repaired`` (False where the rule only reports) and the four prices as they were read.
        """
        found = self._found()
        order = np.lexsort((found.rules, found.bars))
        columns = {
            "row": found.rows[order],
            "rule": np.array(list(CODES), object)[found.rules[order]],
            "repaired": np.array([rule.repairs for rule in RULES])[found.rules[order]],
        }
        prices = dict(zip(PRICES, found.prices[:, order], strict=True))
        return pd.DataFrame(columns | prices, self.index[found.bars[order]])

    def to_frame(self) -> pd.DataFrame:
        """Copy the cleaned prices into a table.

        Returns
        -------
        pandas.DataFrame
            The columns ``open``, ``high``, ``low`` and ``close``, by date, oldest first.
        """
        return pd.DataFrame(self._cleaned.prices.T, self.index, list(PRICES), copy=True)

    def resample(self, rule: str) -> Bars:
        """Merge these bars into longer ones.

        Bars with `inputs` are refused, since a volume adds up and a rate does not.

        Parameters
        ----------
        rule : str
            A pandas frequency, such as ``"5min"``, ``"D"``, ``"W"`` or ``"ME"``. The periods follow the clock
            of the index, and are labelled as in pandas.

        Returns
        -------
        Bars
            A bar for each period that has any. One with a split inside it has no prices.
        """
        prices = self._cleaned.prices.copy()
        if self.close_only:  # closes within the day trace the day's path; daily closes are too few for that
            prices[:3] = prices[3] if frequency.is_intraday(self.index) else np.nan
        jumps = self._cleaned.flags & (1 << CODES["split"] | 1 << CODES["displaced"]) != 0
        source = replace(self._raw, prices=prices, findings=self._found(repairs_only=True))
        merged = resampling.merge(source, rule, None if np.isnan(prices[0]).all() else jumps)
        return from_raw(without_stubs(merged))

    def join(self, later: Source | Bars, *, overlap: bool = False) -> Bars:
        """Append later bars, and clean the two parts as one series.

        Parameters
        ----------
        later : Bars, DataFrame or path
            Anything that `read_bars` takes. It is read as these bars were, and needs the same `inputs`. Its
            rows may all lack prices, as on a holiday. Much shorter bars than these are refused.
        overlap : bool
            Whether the later bars may repeat dates of these, as a fresh download does, provided that the
            prices agree. An unfinished last bar is then replaced by one with the same open and at least its
            range.

        Returns
        -------
        Bars
            The whole series.
        """
        options = Options(**self._raw.reading)
        rows = later._raw if isinstance(later, Bars) else later_rows(later, options)
        return from_raw(joining.join(self._raw, rows, overlap))

    def _to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Everything, as arrays that need no pickle and values that JSON can hold."""
        arrays, values = packing.pack(self._raw, self._cleaned)
        return arrays, values | {"close_only": self.close_only}

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, np.ndarray], values: Mapping[str, Any]) -> Bars:
        """The inverse of ``_to_arrays``. Nothing is cleaned again."""
        try:
            return cls(*packing.unpack(arrays, values), values["close_only"])
        except (LookupError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"the saved bars are damaged, or from a newer version ({error})") from error

    def _overnight_gaps(self) -> Floats:
        """``gaps``, with 0 where the open repeats the last close: that bar's own move spans the night."""
        opens, _, _, closes = self._cleaned.prices
        return np.where(opens == earlier(closes), 0.0, self.gaps)

    def _positions(self, rows: slice | ArrayLike) -> Integers:
        rows = self._by_position(rows) if isinstance(rows, slice) else rows
        if not isinstance(rows, slice) and np.ndim(rows) != 1:
            raise TypeError("bars take a slice or a mask; use to_frame() for single rows and columns")
        positions = np.arange(len(self))[rows if isinstance(rows, slice) else np.asarray(rows)]
        if (np.diff(positions) <= 0).any():
            raise InputError("bars must stay in order, oldest first")
        return positions

    def _by_position(self, rows: slice) -> slice:
        if all(end is None or isinstance(end, int | np.integer) for end in (rows.start, rows.stop)):
            return rows
        if not self._raw.dated:
            raise InputError("these bars have no dates; slice them by position")
        try:
            return self.index.slice_indexer(rows.start, rows.stop, rows.step)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"cannot slice the bars from {rows.start!r} to {rows.stop!r}") from error

    def _found(self, repairs_only: bool = False) -> Findings:
        raw, flags = self._raw, self._cleaned.flags
        found, present = raw.findings, int(np.bitwise_or.reduce(flags))
        for code, rule in enumerate(RULES):
            if present >> code & 1 and (rule.repairs or not repairs_only):
                bars = np.flatnonzero(flags & (1 << code))
                found += Findings.of(rule.name, bars, raw.rows[bars], raw.prices[:, bars])
        return found

    def _absences(self) -> list[str]:
        if self.close_only:
            return ["closes only: each open is the previous close, and there are no highs or lows"]
        absent = [np.isnan(column).all() for column in self._raw.prices]
        effects = ("each is the previous close, and the range holds it", "left missing", "left missing")
        return [f"no {PRICES[i]}s: {effects[i]}" for i in range(3) if absent[i] and not absent[3]]


def from_raw(raw: RawBars) -> Bars:
    """Clean bars that are already in order."""
    return Bars(raw, *clean(raw))
