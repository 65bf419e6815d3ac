"""One ticker's bars as the source gave them, and the catalogue of what may be found in them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.core.arrays import Floats
from estimators.core.errors import InputError, printable
from estimators.data.options import listing


@dataclass(frozen=True)
class Rule:
    name: str
    finding: str
    action: str
    repairs: bool = True
    """It changes or drops something, so strict reading refuses it."""
    judgement: bool = False
    """Real prices could look like this, so the user may switch it off."""


RULES = (
    Rule("no-date", "no readable date", "row dropped"),
    Rule("duplicate", "the same date and prices as another row", "row dropped"),
    Rule("conflict", "the same date as another row, with other prices", "the fullest, then latest, is kept"),
    Rule("filled", "the last prices repeated while the market is shut", "row dropped", judgement=True),
    Rule("unfinished", "a live quote in place of a bar", "merged into its bar, or dropped", judgement=True),
    Rule("stub", "a few hours beside the weekend", "merged into the adjoining day", judgement=True),
    Rule("unreadable", "a price that is not a number", "taken as missing"),
    Rule("non-positive", "a zero or negative price", "taken as missing"),
    Rule("no-trade", "a bid-ask midpoint in place of trades", "only the midpoint is kept"),
    Rule("missing-bar", "no prices", "kept as an empty bar"),
    Rule("missing-close", "no close", "left missing"),
    Rule("missing-extreme", "no high or no low", "left missing"),
    Rule("missing-open", "no open", "the previous close stands in, if known, and the range holds it"),
    Rule("copied-close", "a long run of one price copied into all four", "closes only", judgement=True),
    Rule("adjusted-close", "a close on another scale than the range", "closes only", judgement=True),
    Rule("swapped", "the high and the low in each other's place", "swapped back"),
    Rule("crossed", "a high below the low", "both set aside"),
    Rule("rounding", "rounding noise around a tie", "made an exact tie"),
    Rule("reversed", "the open and the close in each other's place", "swapped back", judgement=True),
    Rule("copied-open", "a run of opens that echo the close", "the previous close stands in", judgement=True),
    Rule("stale-close", "a run of closes that echo the open", "the next open stands in", judgement=True),
    Rule("partial-range", "a stretch of ranges far too narrow for the closes", "closes only", judgement=True),
    Rule("padded-range", "a stretch of ranges far too wide for the closes", "closes only", judgement=True),
    Rule("far-outside", "an open or close far outside the range", "that price set aside", judgement=True),
    Rule("spike", "a lone price far from all around it", "that price set aside", judgement=True),
    Rule("outside", "an open or close outside the range", "range widened to hold it"),
    Rule("split", "a jump like a split or a change of units", "the jump is left out", judgement=True),
    Rule("displaced", "a jump that the next bar takes back", "both jumps are left out", judgement=True),
    Rule("stale-open", "an open equal to the previous close", "kept, with no overnight gap", repairs=False),
    Rule("short-session", "far fewer hours than is usual", "kept, with its length", repairs=False),
    Rule("repeated", "the same prices as the bar before", "kept", repairs=False),
    Rule("flat", "a high equal to the low", "kept", repairs=False),
    Rule("coarse-tick", "a range of at most three price steps", "kept", repairs=False),
)
CODES = {rule.name: code for code, rule in enumerate(RULES)}


def trusted_rules(names: Collection[str]) -> tuple[str, ...]:
    """Check the ``trust`` option."""
    chosen = (names,) if isinstance(names, str) else tuple(names)
    allowed = [rule.name for rule in RULES if rule.judgement]
    for name in chosen:
        if name not in allowed:
            raise InputError(f"trust cannot switch off {name!r}; choose from {listing(allowed)}")
    return chosen


Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def has_prices(prices: Floats) -> Mask:
    """The bars that have any of their four prices."""
    closed = ~np.isnan(prices[3])
    return closed if closed.all() else ~np.logical_and.reduce(np.isnan(prices))


@dataclass(frozen=True, eq=False)
class Findings:
    """Source rows that met a rule. Each belongs to a bar, so that it follows the bar into slices."""

    bars: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rules: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    prices: Floats = field(default_factory=lambda: np.empty((4, 0)))

    @classmethod
    def of(cls, rule: str, bars: Integers, rows: Integers, prices: Floats) -> Findings:
        return cls(bars, np.full(len(bars), CODES[rule], np.int64), rows, prices)

    def __add__(self, other: Findings) -> Findings:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Findings(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def moved(self, destination: Integers) -> Findings:
        """The findings after bar i has become bar ``destination[i]``, or has gone if that is -1."""
        bars = destination[self.bars]
        kept = bars >= 0
        return Findings(bars[kept], self.rules[kept], self.rows[kept], self.prices[:, kept])


@dataclass(frozen=True, eq=False)
class RawBars:
    index: pd.Index
    prices: Floats
    """Open, high, low and close, of shape (4, bars)."""
    rows: Integers
    """Each bar's line in the file, or position in the DataFrame."""
    lengths: Floats
    symbol: str | None = None
    signed: bool = False
    """A negative close is CRSP's mark for a bid-ask midpoint."""
    adjusted: bool = False
    """The column names mix adjusted and unadjusted prices."""
    levels: bool = False
    """The values may be zero or negative, as spreads and yields are."""
    inputs: Mapping[str, Floats] = field(default_factory=dict)
    """Further columns, by name."""
    close_before: float = np.nan
    """The close that came before the first bar, where these are part of a longer series."""
    bars_per_year: float | None = None
    """The user's figure, in place of that from the dates."""
    trust: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    findings: Findings = field(default_factory=Findings)
    """What was found before the price rules ran."""

    def __post_init__(self) -> None:
        if self.symbol is not None:
            object.__setattr__(self, "symbol", printable(self.symbol))

    def __len__(self) -> int:
        return len(self.index)

    @property
    def dated(self) -> bool:
        return isinstance(self.index, pd.DatetimeIndex)

    @property
    def single_prices(self) -> bool:
        """Each row has one price, a close or a trade."""
        return bool(np.isnan(self.prices[:3, :1]).all() and np.isnan(self.prices[:3]).all())

    @property
    def reading(self) -> dict[str, Any]:
        """The options that hold for later rows too."""
        return {"levels": self.levels, "inputs": tuple(self.inputs), "trust": self.trust}

    def take(self, positions: Integers | slice) -> RawBars:
        index, findings = self.index[positions], self.findings
        if len(findings.bars):
            destination = np.full(len(self), -1, np.int64)
            destination[positions] = np.arange(len(index))
            findings = findings.moved(destination)
        prices = self.prices[:, positions] if isinstance(positions, slice) else self.prices.take(positions, 1)
        return replace(
            self,
            index=index,
            prices=prices,
            rows=self.rows[positions],
            lengths=self.lengths[positions],
            inputs={name: values[positions] for name, values in self.inputs.items()},
            findings=findings,
        )

    def without(self, dropped: Mask, rule: str, onto_previous: bool = False) -> RawBars:
        """Drop rows, leaving a finding for each on the next bar that stays, or on the previous one."""
        if not dropped.any():
            return self
        kept = np.flatnonzero(~dropped)
        heir = np.cumsum(~dropped) - (1 if onto_previous else ~dropped)
        heir = np.minimum(np.maximum(heir, 0), len(kept) - 1)
        found = Findings.of(rule, np.flatnonzero(dropped), self.rows[dropped], self.prices[:, dropped])
        return replace(self.take(kept), findings=(self.findings + found).moved(heir))

    def met(self, *rules: str) -> Mask:
        """The bars that hold a finding of any of these rules."""
        found = np.isin(self.findings.rules, [CODES[rule] for rule in rules])
        return np.bincount(self.findings.bars[found], minlength=len(self)) > 0

    def inputs_named(self, names: Collection[str]) -> dict[str, Floats]:
        for name in names:
            if name not in self.inputs:
                raise InputError(
                    f"the bars were read without {name!r}; give inputs=[{name!r}] (--input {name})"
                )
        return {name: self.inputs[name] for name in names}

    def remarking(self, remark: str) -> RawBars:
        return replace(self, remarks=(*self.remarks, remark))
