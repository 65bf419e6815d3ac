"""What a study or a benchmark is given, and what it gives back."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

import pandas as pd

Size = TypeVar("Size")
Verdict = Literal["passed", "differing", "failed"]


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
class Difference:
    """Why a figure may disagree with a paper or a market, and the range in which ours is known to lie.

    The range is finite, so that a fault of ours cannot hide behind the reason. Where chance or the size of
    a run may bring agreement, let it overlap the check's own range.
    """

    reason: str
    at_least: float
    at_most: float

    def __post_init__(self) -> None:
        if not (self.reason and -math.inf < self.at_least <= self.at_most < math.inf):
            raise ValueError("a documented difference needs a reason and a finite range")


@dataclass(frozen=True)
class Check:
    """A measured figure and the range that it should fall in. NaN fails.

    With a ``difference``, the figure fails outside that range instead. Inside it, the figure passes if it is
    in the check's own range too, and otherwise differs.
    """

    name: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf
    difference: Difference | None = None

    @property
    def verdict(self) -> Verdict:
        allowed = self.difference or self
        if not allowed.at_least <= self.value <= allowed.at_most:
            return "failed"
        return "passed" if self.at_least <= self.value <= self.at_most else "differing"

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"


@dataclass
class Report:
    """Tables by title, checks, and remarks on method or on what differs from the paper."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        """That of the worst check. A report that checks nothing has failed."""
        verdicts = {check.verdict for check in self.checks}
        if not verdicts or "failed" in verdicts:
            return "failed"
        return "differing" if "differing" in verdicts else "passed"
