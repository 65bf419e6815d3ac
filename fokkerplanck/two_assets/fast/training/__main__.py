"""``python -m fokkerplanck.two_assets.fast.training``: rebuild the table from the exact solver."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fokkerplanck.two_assets.fast.copula import TABLE_FILE, copula_at
from fokkerplanck.two_assets.fast.network import Table
from fokkerplanck.two_assets.fast.training.far_rows import far_rows
from fokkerplanck.two_assets.fast.training.fit import fit
from fokkerplanck.two_assets.fast.training.rows import Kind, Rows, box_rows, hard_box_rows, joined, rarity

BOXES, STEPS = 1100, 200_000
_HARD_BOXES, _POLISH_STEPS = 0.3, 0.75  # as shares of those
_HELD_OUT = 11  # one box in this many is not fitted


def rebuild(seed: int, boxes: int, steps: int, cache: Path | None) -> Table:
    """Fit a table to all kinds of rows, then polish it for the worst errors on likely bars."""
    fitted, held_out = _solve(box_rows, seed, boxes, cache)
    fitted.insert(0, far_rows(seed, 6 * boxes))
    rough = _rounded(fit(joined(fitted), steps, seed, _show_progress))
    hard, hard_held_out = _solve(hard_box_rows, seed, round(_HARD_BOXES * boxes), cache)
    rows = _tightened(joined(fitted + hard))
    table = _rounded(fit(rows, math.ceil(_POLISH_STEPS * steps), seed, _show_progress, start=rough))
    if held_out:
        _show_errors(joined(held_out + hard_held_out), table)
    return table


def _solve(
    family: Callable[[int, int], Rows], seed: int, boxes: int, cache: Path | None
) -> tuple[list[Rows], list[Rows]]:
    """The boxes to fit, and those held out."""
    fitted: list[Rows] = []
    held_out: list[Rows] = []
    for number in range(boxes):
        (held_out if number % _HELD_OUT == 7 else fitted).append(_cached(family, seed, number, cache))
        if (number + 1) % 100 == 0:
            print(f"solved {number + 1} of {boxes} boxes", flush=True)
    return fitted, held_out


def _cached(family: Callable[[int, int], Rows], seed: int, number: int, cache: Path | None) -> Rows:
    if cache is None:
        return family(seed, number)
    file = cache / f"{family.__name__}-{seed}-{number}.npz"
    if not file.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savez(unfinished := cache / "unfinished.npz", **family(seed, number)._asdict())
        unfinished.replace(file)
    with np.load(file) as arrays:
        return Rows(**arrays)


def _tightened(rows: Rows) -> Rows:
    """Ask more of rows that are merely uncommon, and less of the deep tails and of rho beyond 0.99."""
    depth, shear = rarity(rows.logpdf, rows.rho), np.sqrt(1 - rows.rho**2)
    tolerance = (0.006 + 0.0006 * depth + 0.003 * np.logaddexp(0, depth - 14)) * np.maximum(0.12 / shear, 1)
    return rows._replace(tolerance=np.where(rows.kind == Kind.FAR, 1.3 * rows.tolerance, tolerance))


def _rounded(table: Table) -> Table:
    return Table(*(array.astype(np.float32).astype(np.float64) for array in table))


def _show_progress(step: int, loss: float) -> None:
    print(f"step {step}: loss {loss:.4f}", flush=True)


def _show_errors(rows: Rows, table: Table) -> None:
    errors = np.abs(copula_at(rows.gaps, rows.rho, table) - rows.log_copula)
    groups = {
        "typical": errors[rows.kind == Kind.TYPICAL],
        "on a wall": errors[rows.kind == Kind.ON_WALL],
        "all, over 0.1 + 0.03 |v|": errors / (0.1 + 0.03 * np.abs(rows.logpdf)),
    }
    print(f"{'errors in held-out boxes':26}{'rows':>8}{'median':>9}{'99%':>9}{'worst':>9}")
    for name, group in groups.items():
        if group.size:
            print(
                f"{name:26}{group.size:8}" + "".join(f"{x:9.4f}" for x in np.percentile(group, [50, 99, 100]))
            )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__.partition(": ")[2])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--boxes", type=int, default=BOXES, help="how many boxes to solve exactly")
    parser.add_argument("--steps", type=int, default=STEPS, help="how many steps the optimiser takes")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the solved boxes for the next run")
    parser.add_argument("--output", type=Path, default=TABLE_FILE, help="by default, the shipped table")
    options = parser.parse_args(arguments)
    if min(options.boxes, options.steps) < 1 or options.seed < 0:
        parser.error("--boxes and --steps must be positive, and --seed must not be negative")
    if not options.output.parent.is_dir():
        parser.error(f"the folder of --output does not exist: {options.output.parent}")
    table = rebuild(options.seed, options.boxes, options.steps, options.cache)
    with options.output.open("wb") as file:
        np.savez(file, **{name: array.astype(np.float32) for name, array in table._asdict().items()})
    print(f"wrote {options.output}")


if __name__ == "__main__":
    main()
