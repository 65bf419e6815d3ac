"""Each bar's log density at the particles: from a table while it depends on sigma alone, or else directly."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.inference.liu_west.kernels import cubics_through, interpolate
from estimators.inference.particle.health import bar_name

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_STEP = 0.04
_OFFSETS = _STEP * np.arange(-110, 151)
"""Where a bar is tabulated, in ln(sigma / its own size). Cubics then err by about 1e-5 near its peak."""
_BARS_PER_TABLE = 64


class BarDensities:
    """The observation of a model, as a function of the bar's position and of ln(sigma)."""

    def __init__(self, model: StochasticVolatility) -> None:
        self._model, self._moves = model, model.moves[:, None]
        self.learnt = [parameter.name for parameter in model._observed_by()]
        """The free parameters that the density depends on."""
        size = np.fmax(model.moves.high - model.moves.low, np.abs(model.moves.close))
        self._centres = np.log(np.where(size > 0, size, 1.0) / np.sqrt(model.moves.length))
        self.seen: Any = np.cumsum(size > 0) - (size > 0)
        """For each bar, how many of those before it showed a move."""
        self._first, self._table = 0, np.empty((0, 0))

    def at(self, bar: int, log_sigmas: Floats, params: Params) -> Floats:
        """Log densities at (k,) values of ln(sigma). Those of ``params`` are floats or have shape (k,)."""
        if self.learnt:
            return self._direct(bar, log_sigmas, params)
        if not 0 <= bar - self._first < len(self._table):
            self._tabulate(bar, params)
        origin = self._centres[bar] + _OFFSETS[0]
        values = interpolate(
            cubics_through(self._table[bar - self._first], np.nan), origin, _STEP, log_sigmas
        )
        if np.isnan(values.min()):
            beyond = np.isnan(values)
            values[beyond] = self._direct(bar, log_sigmas[beyond], shared_by_all(params))
        return values

    def _direct(self, bar: int, log_sigmas: Floats, params: Params) -> Floats:
        values = self._model.observation.logpdf(self._moves[bar : bar + 1], np.exp(log_sigmas)[None], params)
        if np.isnan(values.min()):
            raise InputError(f"the likelihood of {bar_name(self._model.bars.index, bar)} is NaN")
        return np.ascontiguousarray(values[0], dtype=float)

    def _tabulate(self, first: int, params: Params) -> None:
        """NaN marks where the density is zero, next to which a cubic cannot stand for it."""
        rows = slice(first, first + _BARS_PER_TABLE)
        sigmas = np.exp(self._centres[rows, None] + _OFFSETS)
        table = self._model.observation.logpdf(self._moves[rows], sigmas, shared_by_all(params))
        self._first, self._table = first, np.where(np.isfinite(table), table, np.nan)


def shared_by_all(params: Params) -> dict[str, float]:
    """The parameters that are not learnt."""
    return {name: value for name, value in params.items() if not isinstance(value, np.ndarray)}
