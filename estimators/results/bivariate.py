"""Fitted paths of two volatilities and their correlation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from estimators.core.arrays import Seed
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.results.fit import Fit
from estimators.results.pair_paths import PairPaths
from estimators.results.summary import volatility_text


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateFit(Fit[BivariateVolatility], PairPaths, ABC):
    """The result of `BivariateVolatility.fit`, whatever the method."""

    def apply(self, bars1: Any, bars2: Any) -> Self:
        """The same kind of result for other bars, with the parameters held fixed.

        The state starts afresh from its long-run law. To carry it on from the fitted bars, use `update`.
        """
        return self._held(self.model.with_bars(bars1, bars2))

    def update(self, bars1: Any, bars2: Any) -> Self:
        """The result for the fitted bars followed by later ones, as one unbroken run would give it."""
        return self._held(self.model._joined(bars1, bars2))

    def forecast(
        self, horizon: int = 1, *, coverage: float = 0.9, annualise: bool | float = False, seed: Seed = 0
    ) -> pd.DataFrame:
        """``sigma1``, ``sigma2``, ``correlation`` and ``covariance`` for each of the next ``horizon`` bars.

        Together they are the predicted covariance matrix of the open-to-close log returns, per bar unless
        ``annualise`` is set. ``_lower`` and ``_upper`` hold that bar's value with probability ``coverage``.
        """
        from estimators.forecasting.pairs import forecast

        return forecast(self, horizon, coverage, annualise, seed)

    def to_frame(self) -> pd.DataFrame:
        """All the paths and the predictions of returns, by date, in columns such as ``sigma1_filtered``."""
        tables = {name: self.volatility[name] for name in ("sigma1", "sigma2")}
        tables |= {"correlation": self.correlation, "covariance": self.return_covariance}
        flat = pd.concat([table.add_prefix(f"{name}_") for name, table in tables.items()], axis=1)
        return flat.assign(predictive_logpdf=self.predictive_logpdf)

    def plot(self, axes: Any = None) -> Any:
        """Draw both volatilities and the correlation, with 90% intervals, on three axes."""
        from estimators.plots.pairs import plot_paths

        return plot_paths(self, axes)

    def plot_forecast(self, horizon: int = 20, axes: Any = None, *, coverage: float = 0.9) -> Any:
        """Draw the latest filtered values and their `forecast`, on three axes."""
        from estimators.plots.pairs import plot_forecast

        return plot_forecast(self, horizon, coverage, axes)

    @abstractmethod
    def _held(self, model: BivariateVolatility) -> Self:
        """This result for the bars of ``model``, at these parameters."""

    def _facts(self) -> dict[str, str]:
        facts = {}
        for number, one in enumerate(self.model._alone, 1):
            path = self.volatility[f"sigma{number}"]
            median = volatility_text(path["smoothed"].median(), one.active_per_year)
            facts[f"Volatility {number}"] = (
                f"median {median}; last bar {100 * path['filtered'].iloc[-1]:#.3g}%"
            )
        last = self.correlation.iloc[-1]
        facts["Correlation"] = (
            f"median {self.correlation['smoothed'].median():.3f}; last bar {last['filtered']:.3f} "
            f"(90% interval {last['filtered_lower']:.3f} to {last['filtered_upper']:.3f})"
        )
        return facts | {"Basis": self.model._basis()}
