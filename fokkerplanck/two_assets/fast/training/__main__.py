"""``python -m fokkerplanck.two_assets.fast.training``: rebuild the table from the exact solver."""

import argparse
from pathlib import Path

import numpy as np

from fokkerplanck.two_assets.fast.copula import TABLE_FILE, shipped_table
from fokkerplanck.two_assets.fast.training.boxes import Boxes
from fokkerplanck.two_assets.fast.training.check import held_out_errors
from fokkerplanck.two_assets.fast.training.rebuild import rebuild


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__.partition(": ")[2])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--boxes", type=int, default=1100, help="how many boxes to solve exactly")
    parser.add_argument("--steps", type=int, default=200_000, help="how many steps the optimiser takes")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the solved boxes for the next run")
    parser.add_argument("--output", type=Path, default=TABLE_FILE, help="by default, the shipped table")
    parser.add_argument(
        "--check", action="store_true", help="only measure the shipped table's held-out errors"
    )
    options = parser.parse_args(arguments)
    if min(options.boxes, options.steps) < 1 or options.seed < 0:
        parser.error("--boxes and --steps must be positive, and --seed must not be negative")
    if not options.output.parent.is_dir():
        parser.error(f"the folder of --output does not exist: {options.output.parent}")
    boxes = Boxes(options.seed, options.boxes, options.cache)
    if options.check:
        print(held_out_errors(boxes, shipped_table()))
        return
    table = rebuild(boxes, options.steps)
    with options.output.open("wb") as file:
        np.savez(file, **{name: array.astype(np.float32) for name, array in table._asdict().items()})
    print(f"wrote {options.output}")
    print(held_out_errors(boxes, table))


if __name__ == "__main__":
    main()
