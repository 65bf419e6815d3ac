"""What the two-asset densities are measured against."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fokkerplanck as fp
from fokkerplanck.solvers.wall_chain.box import Box, gaps_between
from fokkerplanck.solvers.wall_chain.refinement import refined_logpdf
from validation.studies._pair_bars import Array


class Reference(NamedTuple):
    arguments: dict[str, Any]
    """The keywords of `fokkerplanck.ochl2_logpdf`."""
    kind: NDArray[np.str_]
    log_density: Array
    error: Array


def load(rows: slice | list[int] = slice(None)) -> Reference:
    """Stored values from a separate implementation of the wall chain, with plain elements of degree 10.

    ``typical`` bars are drawn from the model, ``on_wall`` ones have an open or a close on an extreme, and
    ``tail`` ones are scored under the wrong parameters. ``error`` is the distance from degree 8.
    """
    table = pd.read_csv(Path(__file__).parents[1] / "data" / "two_assets.csv").iloc[rows]
    pairs = {
        name: table[[f"{name}1", f"{name}2"]].to_numpy() for name in ("close", "low", "high", "sigma", "mu")
    }
    columns = (table[name].to_numpy() for name in ("kind", "log_density", "error"))
    return Reference(pairs | {"rho": table["rho"].to_numpy()}, *columns)


def finer_logpdf(close: Array, low: Array, high: Array, rho: float, degree: int) -> tuple[float, float]:
    """One pair at unit sigmas, and its error: the product at rho = 0, else elements of ``degree``."""
    if rho == 0:
        return float(np.sum(fp.ochl_logpdf(close, low, high, 1.0))), 0.0
    # Not through `fokkerplanck.solve`, whose density underflows on a narrow bar.
    start, end = (gaps_between(point, low, high) for point in (np.zeros(2), close))
    (value,), (error,) = refined_logpdf(Box(tuple(high - low), rho), start, end[None], math.inf, degree)
    return float(value), float(error)
