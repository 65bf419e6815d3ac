"""Which boxes are solved, which of them are held out, and their cache."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fokkerplanck.two_assets.fast.training.rows import Rows, box_rows, hard_box_rows

_HARD_SHARE = 0.3
_HELD_OUT = 11  # one box in this many is not fitted

Family = Callable[[int, int], Rows]


@dataclass(frozen=True)
class Boxes:
    """``count`` boxes of all kinds, and a share more of hard ones."""

    seed: int
    count: int
    cache: Path | None

    def ordinary(self, *, held_out: bool = False) -> list[Rows]:
        return self._solve(box_rows, self.count, held_out)

    def hard(self, *, held_out: bool = False) -> list[Rows]:
        return self._solve(hard_box_rows, round(_HARD_SHARE * self.count), held_out)

    def _solve(self, family: Family, count: int, held_out: bool) -> list[Rows]:
        numbers = [number for number in range(count) if (number % _HELD_OUT == 7) == held_out]
        solved = []
        for number in numbers:
            solved.append(_cached(family, self.seed, number, self.cache))
            if len(solved) % 50 == 0:
                print(f"solved {len(solved)} of {len(numbers)} boxes", flush=True)
        return solved


def _cached(family: Family, seed: int, number: int, cache: Path | None) -> Rows:
    if cache is None:
        return family(seed, number)
    file = cache / f"{family.__name__}-{seed}-{number}.npz"
    if not file.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(unfinished := cache / "unfinished.npz", **family(seed, number)._asdict())
        unfinished.replace(file)
    with np.load(file) as arrays:
        return Rows(**arrays)
