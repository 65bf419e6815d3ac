"""Stored two-asset log densities from an independent solver: plain finite elements of degree 10.

``typical`` bars are drawn from the model, ``on_wall`` ones have an open or a close on an extreme, and
``tail`` ones are scored under the wrong parameters. ``error`` is that solver's distance from its own degree 8.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Reference(NamedTuple):
    arguments: dict[str, Any]
    """The keywords of `fokkerplanck.ochl2_logpdf`."""
    kind: NDArray[np.str_]
    log_density: NDArray[np.float64]
    error: NDArray[np.float64]


def load(rows: slice | list[int] = slice(None)) -> Reference:
    table = pd.read_csv(Path(__file__).parents[1] / "data" / "two_assets.csv").iloc[rows]
    pairs = {
        name: table[[f"{name}1", f"{name}2"]].to_numpy() for name in ("close", "low", "high", "sigma", "mu")
    }
    columns = (table[name].to_numpy() for name in ("kind", "log_density", "error"))
    return Reference(pairs | {"rho": table["rho"].to_numpy()}, *columns)
