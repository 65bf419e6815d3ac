"""Maximum likelihood for a constant sigma in every window, at a cost that does not grow with the window.

Each bar's log density is tabulated once along ln(sigma). A window's is then a moving sum.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.data import Moves
from estimators.models.observations import BrownianBar, count_ties
from estimators.models.rough import rough_log_sigma

if TYPE_CHECKING:
    from estimators.models.constant_volatility import ConstantVolatility

_SPACING = 0.05
_MARGIN = 2.0  # around the bars' own rough ln(sigma)
_WINDOWS_AT_ONCE = 4096
_OFFSETS = np.arange(-2, 3)
_TO_QUARTIC = np.linalg.inv(np.vander(_OFFSETS, increasing=True))


def rolling_estimates(model: ConstantVolatility, params: Params, window: int) -> pd.DataFrame:
    """sigma, and mu if it is free, with standard errors. The other parameters are held at ``params``."""
    drift = any(parameter.name == "mu" for parameter in model.free)
    if drift and type(model.observation) is not BrownianBar:
        raise InputError("a rolling drift needs a built-in observation; fix mu or leave out drift")
    if model.observation == BrownianBar("ochl") and params["delta"] == 0 and count_ties(model.moves):
        raise InputError(
            "some opens or closes equal an extreme, which a delta of 0 rules out; fit these bars"
        )
    params = {**params, "mu": 0.0} if drift else params
    size = max(_WINDOWS_AT_ONCE, window)
    blocks = [
        _block(model, model.moves[first : first + size + window - 1], params, window, drift)
        for first in range(0, len(model.bars) - window + 1, size)
    ]
    table = pd.concat(blocks).set_axis(model.bars.index[window - 1 :]).reindex(model.bars.index)
    return table if drift else table[["sigma", "sigma_error"]]


def _block(model: ConstantVolatility, moves: Moves, params: Params, window: int, drift: bool) -> pd.DataFrame:
    def sums(values: Floats) -> Floats:
        return pd.DataFrame(values).rolling(window).sum().to_numpy()[window - 1 :]

    rough = np.append(rough_log_sigma(moves), np.log(params["sigma"]))
    grid = np.arange(rough.min() - _MARGIN, rough.max() + _MARGIN, _SPACING)
    logliks = sums(model.observation.logpdf(moves[:, None], np.exp(grid)[None], params))
    seen = np.isfinite(moves.close)
    move, time = sums(np.where(seen, moves.close, 0.0)), sums(seen * moves.length)
    time = np.where(time > 0, time, np.nan)
    if drift:  # Girsanov's factor at its maximum, mu = move / time
        logliks = logliks + np.nan_to_num(move**2 / (2 * time)) * np.exp(-2 * grid)
    place, curvature = _peaks(np.nan_to_num(logliks, nan=-np.inf, neginf=-np.inf))
    sigma = np.exp(grid[0] + _SPACING * place)
    columns = {"sigma": sigma, "sigma_error": sigma * _SPACING / np.sqrt(curvature)}
    return pd.DataFrame(columns | {"mu": (move / time)[:, 0], "mu_error": sigma / np.sqrt(time[:, 0])})


def _peaks(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's maximum, in columns, and minus its second derivative there; NaN without an inner maximum."""
    best = rows.argmax(axis=1)
    inner = (best >= 2) & (best < rows.shape[1] - 2)
    near = np.take_along_axis(rows, np.where(inner, best, 2)[:, None] + _OFFSETS, axis=1)
    near[~(inner & np.isfinite(near).all(axis=1))] = np.nan
    _, c1, c2, c3, c4 = _TO_QUARTIC @ near.T
    x = np.zeros(len(rows))
    for _ in range(4):  # Newton's method on the quartic through the five nearest points
        curvature = -(2 * c2 + x * (6 * c3 + 12 * c4 * x))
        curvature[~(curvature > 0)] = np.nan
        x = x + (c1 + x * (2 * c2 + x * (3 * c3 + 4 * c4 * x))) / curvature
    return best + x, curvature
