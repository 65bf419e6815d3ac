"""Bars as the likelihoods see them: log prices relative to each open."""

from __future__ import annotations

from dataclasses import dataclass, fields

from estimators.arrays import Floats


@dataclass(frozen=True, eq=False)
class Moves:
    """Log prices minus the log open, one entry per bar. NaN marks what was not observed.

    A tie is exact: ``high == max(0, close)`` or ``low == min(0, close)``.
    """

    close: Floats
    low: Floats
    high: Floats
    length: Floats
    """Each bar's duration, in ordinary bars."""
    tick: Floats
    """The price step divided by the open; 0 where prices are not visibly rounded."""

    def __len__(self) -> int:
        return len(self.close)

    def __getitem__(self, rows: object) -> Moves:
        """Index every field as NumPy would: ``moves[:, None]`` broadcasts against a row of sigmas."""
        return Moves(*(getattr(self, field.name)[rows] for field in fields(self)))
