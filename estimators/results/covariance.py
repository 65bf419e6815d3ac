"""A fitted constant covariance."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.core.checks import checked_window
from estimators.core.errors import InputError
from estimators.inference.covariance.rolling import rolling_estimates
from estimators.inference.covariance.surface import SCALES, Surface
from estimators.models.constant_covariance import ConstantCovariance
from estimators.models.pair_observation import returns_logpdf
from estimators.models.two_assets import FEWEST_PAIRS
from estimators.results.fit import Fit
from estimators.results.paths import INTERVAL
from estimators.results.summary import volatility_text
from fokkerplanck.compiled import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CovarianceFit(Fit[ConstantCovariance]):
    """The result of `ConstantCovariance.fit`. Its ``covariance`` is the estimates'; see `matrix`."""

    _KIND: ClassVar[str] = "covariance-fit"

    @property
    def matrix(self) -> pd.DataFrame:
        """The covariance matrix of the open-to-close log returns, per bar."""
        sigma1, sigma2, rho = self.params[list(SCALES)]
        values = np.outer([sigma1, sigma2], [sigma1, sigma2]) * [[1, rho], [rho, 1]]
        return pd.DataFrame(values, self.model.names, self.model.names)

    @property
    def predictive_logpdf(self) -> pd.Series:
        """By date: the joint log density of the returns that are there; NaN if neither is."""
        returns, values = self.model._returns, self._params_for(self.model)
        scores = returns_logpdf(returns, *(values[name] for name in (*SCALES, "mu1", "mu2")))
        scores[np.isnan(returns.first.close) & np.isnan(returns.second.close)] = np.nan
        return pd.Series(scores, self.model.index, name="predictive_logpdf")

    def apply(self, bars1: Any, bars2: Any) -> Self:
        """The same kind of result for other bars, with the parameters held fixed."""
        return self._held(self.model.with_bars(bars1, bars2))

    def update(self, bars1: Any, bars2: Any) -> Self:
        """The result for the fitted bars followed by later ones, with the parameters held fixed."""
        return self._held(self.model._joined(bars1, bars2))

    def rolling(self, window: int, *, annualise: bool | float = False) -> pd.DataFrame:
        """The estimates from the ``window`` dates up to each date, and their errors, such as ``rho_error``.

        A free drift is the window's mean return. The deltas are held at this fit's values, since a window
        says little about them. A window with fewer than three pairs of bars, or without a maximum, is NaN.
        ``annualise`` is as for `classical_volatility`.
        """
        model, values = self.model, self._params_for(self.model)
        window = checked_window(window, model.index, FEWEST_PAIRS)
        year = model._bars_in_unit(annualise)
        if not (axes := [parameter for parameter in model.free if parameter.name in SCALES]):
            raise InputError("sigma1, sigma2 and rho are all fixed, so there is nothing to roll")
        start = np.array([axis.to_real(values[axis.name]) for axis in axes])
        drifts = [parameter.name for parameter in model.free if parameter.name.startswith("mu")]
        with one_blas_thread():
            table = rolling_estimates(
                Surface(model.observation, model.moves, axes, values), start, window, drifts
            )
        table = table.set_axis(model.index[window - 1 :]).reindex(model.index)
        table *= [{"s": math.sqrt(year), "r": 1.0, "m": year}[name[0]] for name in table]
        return table.rename(columns=lambda name: name + "_annualised" * bool(annualise and name[0] != "r"))

    def plot(self, ax: Any = None, *, window: int = 60) -> Any:
        """Draw the `rolling` correlation with its 90% interval, beside the constant one."""
        from estimators.plots.pairs import plot_rolling

        return plot_rolling(self, min(window, len(self.model.index)), ax)

    def _held(self, model: ConstantCovariance) -> Self:
        return replace(self, model=model, loglik=model.loglik(self._params_for(model)))

    def _facts(self) -> dict[str, str]:
        facts = {
            f"Volatility {number}": volatility_text(self.params[f"sigma{number}"], one.active_per_year)
            for number, one in enumerate(self.model._alone, 1)
        }
        rho, error = self.params["rho"], self.standard_errors["rho"]
        lower, upper = np.tanh(np.arctanh(rho) + ndtri(INTERVAL) * error / (1 - rho**2))
        interval = f" (90% interval {lower:.3f} to {upper:.3f})" if math.isfinite(error) else ""
        return facts | {"Correlation": f"{rho:.3f}{interval}", "Basis": self.model._basis()}
