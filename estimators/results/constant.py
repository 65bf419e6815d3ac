"""A fitted constant volatility."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from estimators.arrays import Params
from estimators.checks import bars_in_unit, checked_window, whole_number
from estimators.forecasting.forecast import forecast_table, interval_ends
from estimators.forecasting.gap import fit_gap
from estimators.inference.rolling import rolling_estimates
from estimators.models.constant_volatility import ConstantVolatility
from estimators.models.observations import return_logpdf
from estimators.results.fit import Fit
from estimators.results.paths import INTERVAL, VOLATILITY_COLUMNS, Paths
from estimators.results.summary import basis_text, volatility_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ConstantFit(Fit[ConstantVolatility], Paths):
    """The result of `ConstantVolatility.fit`. The bands in `volatility` are sigma's confidence interval."""

    def apply(self, bars: Any) -> Self:
        """The same kind of result for other bars, with the parameters held fixed."""
        model = self.model.with_bars(bars)
        return replace(self, model=model, **vars(constant_paths(model, self._values(), self._error())))

    def update(self, bars: Any) -> Self:
        """The result for the fitted bars followed by later ones, with the parameters held fixed."""
        return self.apply(self.model.bars.join(bars, overlap=True))

    def rolling(self, window: int, *, annualise: bool | float = False) -> pd.DataFrame:
        """The maximum-likelihood ``sigma`` of the ``window`` bars up to each date, and its ``sigma_error``.

        A free drift adds ``mu`` and ``mu_error``. delta is held at this fit's value, since a window says
        little about it. A window in which nothing moved is NaN.
        ``annualise`` is as for `classical_volatility`.
        """
        bars = self.model.bars
        table = rolling_estimates(self.model, self._values(), checked_window(window, bars, 1))
        count = bars_in_unit(bars.bars_per_year, annualise) * (self.model._active_share() if annualise else 1)
        table *= [math.sqrt(count) if name.startswith("sigma") else count for name in table]
        return table.add_suffix("_annualised") if annualise else table

    def forecast(self, horizon: int = 1, *, coverage: float = 0.9, annualise: bool = False) -> pd.DataFrame:
        """As `VolatilityFit.forecast`. Every row is the same, with sigma's confidence interval."""
        bars, sigma = self.model.bars, self.params["sigma"]
        horizon = whole_number("horizon", horizon)
        inside = sigma * np.exp(ndtri([0.5, *interval_ends(coverage)]) * self._error() / sigma)
        daytime = inside * math.sqrt(self.model._active_share())
        overnight = fit_gap(bars, np.full(len(bars), sigma)).close_to_close(daytime, inside)
        return forecast_table([np.concatenate([daytime, overnight])] * horizon, bars, annualise)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw sigma against each bar's own rough volatility, which shows whether it is constant."""
        from estimators.plots.volatility import plot_constant

        return plot_constant(self, ax)

    def _values(self) -> dict[str, float]:
        return {"mu": 0.0, "delta": 0.0} | self.params.to_dict()

    def _error(self) -> float:
        return 0.0 if "sigma" in self.model.fixed else float(self.standard_errors["sigma"])

    def _facts(self) -> dict[str, str]:
        per_year, first = self.model.active_per_year, 100 * self.volatility.iloc[0]
        interval = f"90% interval {first['smoothed_lower']:#.3g}% to {first['smoothed_upper']:#.3g}% per bar"
        return {
            "Volatility": f"{volatility_text(self.params['sigma'], per_year)} ({interval})",
            "Basis": basis_text(self.model),
        }


def constant_paths(model: ConstantVolatility, params: Params, error: float) -> Paths:
    """The paths at ``params``, whose sigma has the standard error ``error``."""
    sigma, mu, moves, index = params["sigma"], params["mu"], model.moves, model.bars.index
    lower, upper = sigma * np.exp(ndtri(INTERVAL) * error / sigma)
    levels = {
        name: {"lower": lower, "upper": upper}.get(name.split("_")[-1], sigma) for name in VOLATILITY_COLUMNS
    }
    scores = (moves.close - mu * moves.length) / (sigma * np.sqrt(moves.length))
    return Paths(
        loglik=float(model._logliks(params).sum()),
        volatility=pd.DataFrame(levels, index),
        predictive_logpdf=pd.Series(return_logpdf(moves, sigma, mu), index, name="predictive_logpdf"),
        predictive_cdf=pd.Series(ndtr(scores), index, name="predictive_cdf"),
        next_state=pd.DataFrame({"h": [math.log(sigma)], "weight": [1.0]}),
    )
