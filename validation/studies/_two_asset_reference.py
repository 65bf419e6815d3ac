"""What the two-asset densities are measured against."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fokkerplanck as fp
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
    problem = fp.Problem(np.column_stack([low, high]), start=(0, 0), diffusion=[[1, rho], [rho, 1]])
    found = fp.solve(problem, "exact", terms=degree, tolerance=math.inf).joint_density(close, 1.0).log()
    return float(found.value), float(found.error)
