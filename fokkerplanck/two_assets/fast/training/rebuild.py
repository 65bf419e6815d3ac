"""The two stages that make a table."""

import math

import numpy as np

from fokkerplanck.two_assets.fast.network import Table
from fokkerplanck.two_assets.fast.training.boxes import Boxes
from fokkerplanck.two_assets.fast.training.far_rows import far_rows
from fokkerplanck.two_assets.fast.training.fit import fit
from fokkerplanck.two_assets.fast.training.rows import Kind, Rows, joined, rarity

_POLISH_SHARE = 0.75  # of the first stage's steps


def rebuild(boxes: Boxes, steps: int) -> Table:
    """Fit a table to all kinds of rows, then polish it for the worst errors on likely bars."""
    parts = [far_rows(boxes.seed, 6 * boxes.count), *boxes.ordinary()]
    rough = _rounded(fit(joined(parts), steps, boxes.seed, _show_progress))
    rows = _tightened(joined(parts + boxes.hard()))
    return _rounded(fit(rows, math.ceil(_POLISH_SHARE * steps), boxes.seed, _show_progress, start=rough))


def _tightened(rows: Rows) -> Rows:
    """Ask more of rows that are merely uncommon, and less of the deep tails and of rho beyond 0.99."""
    depth, shear = rarity(rows.logpdf, rows.rho), np.sqrt(1 - rows.rho**2)
    tolerance = (0.006 + 0.0006 * depth + 0.003 * np.logaddexp(0, depth - 14)) * np.maximum(0.12 / shear, 1)
    return rows._replace(tolerance=np.where(rows.kind == Kind.FAR, 1.3 * rows.tolerance, tolerance))


def _rounded(table: Table) -> Table:
    return Table(*(array.astype(np.float32).astype(np.float64) for array in table))


def _show_progress(step: int, loss: float) -> None:
    print(f"step {step}: loss {loss:.4f}", flush=True)
