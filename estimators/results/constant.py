"""A fitted constant volatility."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from estimators.core.arrays import Params, Seed
from estimators.core.checks import checked_window, whole_number
from estimators.forecasting.forecast import forecast_table, interval_ends
from estimators.forecasting.gap import fit_gap
from estimators.inference.constant.rolling import rolling_estimates
from estimators.models.constant_volatility import ConstantVolatility
from estimators.models.observations import return_logpdf
from estimators.models.stochastic_volatility import StochasticVolatility
from estimators.results.one_asset import OneAssetFit
from estimators.results.paths import INTERVAL, VOLATILITY_COLUMNS, Paths
from estimators.results.summary import basis_text, volatility_text
from estimators.results.volatility import VolatilityFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_SHOCK = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ConstantFit(OneAssetFit[ConstantVolatility]):
    """The result of `ConstantVolatility.fit`. The bands in `volatility` are sigma's confidence interval."""

    _KIND: ClassVar[str] = "constant-fit"

    def rolling(self, window: int, *, annualise: bool | float = False) -> pd.DataFrame:
        """The maximum-likelihood ``sigma`` of the ``window`` bars up to each date, and its ``sigma_error``.

        A free drift adds ``mu`` and ``mu_error``. delta is held at this fit's value, since a window says
        little about it. A window in which nothing moved is NaN.
        ``annualise`` is as for `classical_volatility`.
        """
        bars = self.model.bars
        table = rolling_estimates(self.model, self._params_for(self.model), checked_window(window, bars, 1))
        count = self.model._bars_in_unit(annualise)
        table *= [math.sqrt(count) if name.startswith("sigma") else count for name in table]
        return table.add_suffix("_annualised") if annualise else table

    def forecast(
        self, horizon: int = 1, *, coverage: float = 0.9, annualise: bool | float = False, seed: Seed = 0
    ) -> pd.DataFrame:
        """As `VolatilityFit.forecast`. All rows are alike, with sigma's confidence interval and no draws."""
        bars, sigma = self.model.bars, self.params["sigma"]
        horizon = whole_number("horizon", horizon)
        inside = sigma * np.exp(ndtri([0.5, *interval_ends(coverage)]) * self._error() / sigma)
        daytime = inside * math.sqrt(self.model._active_share())
        overnight = fit_gap(bars, np.full(len(bars), sigma)).close_to_close(daytime, inside)
        return forecast_table([np.concatenate([daytime, overnight])] * horizon, bars, annualise)

    def risk(
        self, levels: float | Sequence[float] = (0.01, 0.05), *, horizon: int = 1, seed: Seed = 0
    ) -> pd.DataFrame:
        """As `VolatilityFit.risk`. The open-to-close returns are normal, with sigma taken as known."""
        return self._as_stochastic().risk(levels, horizon=horizon, seed=seed)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw sigma against each bar's own rough volatility, which shows whether it is constant."""
        from estimators.plots.volatility import plot_constant

        return plot_constant(self, ax)

    def _held(self, model: ConstantVolatility) -> Self:
        paths = constant_paths(model, self._params_for(model), self._error())
        return replace(self, model=model, **vars(paths))

    def _as_stochastic(self) -> VolatilityFit:
        """The same law as a stochastic volatility whose shocks vanish."""
        values = self._params_for(self.model)
        still = {"alpha": math.log(values["sigma"]), "phi": 0.0, "tau": _NO_SHOCK, "mu": values["mu"]}
        observe, discrete = self.model.options["observe"], self.model.options["discrete"]
        model = StochasticVolatility(self.model.bars, observe, 1, False, discrete, fixed=still)
        params = model._as_series(model._starting_values())
        paths = constant_paths(self.model, values, 0.0)
        return VolatilityFit(
            model=model, method=self.method, params=params, covariance=pd.DataFrame(), **vars(paths)
        )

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
