"""From bars as they are observed to the walls and legs that give their likelihood."""

from typing import NamedTuple

import numpy as np

from fokkerplanck.diffusions.inversion import invert
from fokkerplanck.diffusions.legs import BODY, build_mesh
from fokkerplanck.diffusions.process import Indices, Mask, Process, UndefinedError
from fokkerplanck.one_asset.arguments import Array

_CHUNK = 1024  # bars: enough to hide NumPy's overhead, and few enough that their samples stay in the cache
_LOOSEST, _TIGHTEST = 1e-3, 1e-13  # the estimates of error hold between these tolerances
_SHIFT_SHARE = 0.02  # of the tolerance, for placing each censored wall
_SECOND_TRY = 0.01  # of the tolerance, for a bar whose elements each met it but together did not


class Bars(NamedTuple):
    """One row for each bar. The columns of ``extremes`` are the low and the high."""

    open: Array
    close: Array
    extremes: Array
    """Infinite where the path is free on that side."""
    touched: Mask
    """Whether the extreme contributes a density. If not, the path need only stay inside it."""
    delta: Array
    t: Array

    def take(self, rows: Indices) -> "Bars":
        return Bars(*(column[rows] for column in self))  # type: ignore[arg-type]


def log_likelihood(
    process: Process, bars: Bars, tolerance: float, steps: int | None = None
) -> tuple[Array, Array]:
    """The log-likelihoods of bars whose levels are in order, and their absolute errors.

    Raises `UndefinedError` for a bar on which the model does not hold.
    """
    values, errors = np.empty((2, len(bars.t)))
    rows, working = np.arange(len(bars.t)), min(max(tolerance, _TIGHTEST), _LOOSEST)
    for aim in (working, max(working * _SECOND_TRY, _TIGHTEST)):
        for start in range(0, len(rows), _CHUNK):
            chunk = rows[start : start + _CHUNK]
            try:
                with np.errstate(all="ignore"):  # the user's functions are tried beyond the state space
                    values[chunk], errors[chunk] = _chunk(process, bars.take(chunk), aim, steps)
            except UndefinedError as fault:
                raise UndefinedError(int(chunk[fault.row]), fault.level) from None
        near_miss = misses(values, errors, tolerance) & ~misses(values, errors * _SECOND_TRY, tolerance)
        rows = np.flatnonzero(near_miss & (steps is None))
    return values, errors


def misses(values: Array, errors: Array, tolerance: float) -> Mask:
    return errors > tolerance * np.maximum(1, np.abs(values))


def _chunk(process: Process, bars: Bars, tolerance: float, steps: int | None) -> tuple[Array, Array]:
    ends = np.minimum(bars.open, bars.close), np.maximum(bars.open, bars.close)
    levels = np.column_stack([bars.extremes[:, 0], *ends, bars.extremes[:, 1]])
    seen = np.where(np.isinf(levels), bars.close[:, None], levels)
    if not (holds := process.holds_at(seen)).all():
        row = int(holds.all(axis=1).argmin())
        raise UndefinedError(row, float(seen[row, holds[row].argmin()]))
    variances = process.diffusion_at(np.column_stack([bars.close, seen[:, 0], seen[:, 3]]))
    halves = 0.5 * np.log(variances * bars.t[:, None])
    jacobian = halves[:, 0] + bars.touched[:, 0] * halves[:, 1] + bars.touched[:, 1] * halves[:, 2]
    shift_errors = np.zeros(len(levels))
    for column, outwards in ((0, -1), (3, 1)):
        if len(rows := np.flatnonzero((bars.delta > 0) & np.isfinite(levels[:, column]))):
            distance = outwards * bars.delta[rows] * np.sqrt(bars.t[rows])
            walls, error = process.shifted(levels[rows, column], distance, _SHIFT_SHARE * tolerance)
            shift_errors[rows] += error
            levels[rows, column] = np.where(np.isnan(walls), outwards * np.inf, walls)

    # A path cannot avoid a wall that it starts or ends on, do both on one wall, or touch one beyond an edge.
    walls, touched = levels[:, [0, 3]], bars.touched
    on_wall = walls == levels[:, [1, 2]]
    impossible = (on_wall & (~touched | (bars.open == bars.close)[:, None])) | (touched & np.isinf(walls))
    rows = np.flatnonzero(~(impossible[:, 0] | impossible[:, 1]))
    try:
        mesh = build_mesh(process, levels[rows], bars.t[rows], touched[rows], tolerance, steps)
    except UndefinedError as fault:
        raise UndefinedError(int(rows[fault.row]), fault.level) from None
    values, errors = np.full(len(levels), -np.inf), np.zeros(len(levels))
    values[rows], errors[rows] = invert(*mesh, touched[rows], tolerance)
    errors[rows] += shift_errors[rows] * (1 + np.abs(values[rows]))  # a log density goes as a width squared
    values[rows] += np.sign(bars.close - bars.open)[rows] * mesh.legs["rise"][BODY::3] - jacobian[rows]
    return values, errors
