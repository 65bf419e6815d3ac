"""What a study or a benchmark is given, and what it gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import pandas as pd

Size = TypeVar("Size")


@dataclass(frozen=True)
class Settings:
    """How to run. For a benchmark, ``full`` means ten times the usual size."""

    full: bool = False
    seed: int = 0
    workers: int = 1
    data: Path | None = None
    """The user's folder of price files, for studies on real data."""
    output: Path = Path("output")
    """Where figures go."""
    count: int | None = None
    """Replications to run, in place of the size's own number."""

    def size(self, quick: Size, full: Size) -> Size:
        return full if self.full else quick

    def replications(self, quick: int, full: int) -> int:
        return self.count or self.size(quick, full)


@dataclass(frozen=True)
class Check:
    """A measured figure and the range that it must fall in. NaN fails."""

    name: str
    value: float
    at_least: float = float("-inf")
    at_most: float = float("inf")

    @property
    def passed(self) -> bool:
        return bool(self.at_least <= self.value <= self.at_most)


@dataclass
class Report:
    """Tables by title, checks, and remarks on method or on what differs from the paper."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
