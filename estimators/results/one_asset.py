"""What the fits to one series of bars share, whether their volatility moves or not."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd

from estimators.core.arrays import Seed
from estimators.data import Bars
from estimators.models.one_asset import OneAssetModel
from estimators.results.fit import Fit
from estimators.results.paths import Paths
from estimators.results.residuals import normal_scores, residual_tests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OneAsset = TypeVar("OneAsset", bound=OneAssetModel)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OneAssetFit(Fit[OneAsset], Paths, ABC):
    """Estimates, with the volatility of each bar and the prediction of each return."""

    _fitted_returns: pd.Series | None = None
    """After `apply`, the returns from which the parameters came."""

    def apply(self, bars: Any) -> Self:
        """The same kind of result for other bars, with the parameters held fixed.

        The state starts afresh from its long-run law. To carry it on from the fitted bars, use `update`.
        """
        fitted = returns_of(self.model.bars) if self._fitted_returns is None else self._fitted_returns
        return replace(self._held(self.model.with_bars(bars)), _fitted_returns=fitted)

    def update(self, bars: Any) -> Self:
        """The result for the fitted bars followed by later ones, as one unbroken run would give it."""
        return self.apply(self.model.bars.join(bars, overlap=True))

    @abstractmethod
    def forecast(
        self, horizon: int = 1, *, coverage: float = 0.9, annualise: bool | float = False, seed: Seed = 0
    ) -> pd.DataFrame:
        """The volatility of each of the next ``horizon`` bars."""

    @abstractmethod
    def risk(
        self, levels: float | Sequence[float] = (0.01, 0.05), *, horizon: int = 1, seed: Seed = 0
    ) -> pd.DataFrame:
        """Value at risk and expected shortfall."""

    @property
    def residuals(self) -> pd.Series:
        """Each return's normal score under its predictive law: independent N(0, 1) if the model is right.

        It is NaN for a bar that is missing, or set aside as flat.
        """
        return normal_scores(self.predictive_cdf.mask(self.model.idle))

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Tests of the `residuals`, each with its statistic and p-value."""
        return residual_tests(self.residuals, lags)

    def plot_forecast(self, horizon: int = 20, ax: Axes | None = None, *, coverage: float = 0.9) -> Axes:
        """Draw the latest filtered volatility and its `forecast`."""
        from estimators.plots.volatility import plot_forecast

        return plot_forecast(self, horizon, coverage, ax)

    def plot_residuals(self, axes: Any = None) -> Any:
        """Draw the `residuals` on three axes: over time, against the normal law, and their clustering."""
        from estimators.plots.residuals import plot_residuals

        return plot_residuals(self.residuals, axes)

    @abstractmethod
    def _held(self, model: OneAsset) -> Self:
        """This result for the bars of ``model``, at these parameters."""

    def _return_scale(self) -> float:
        """What forecasts multiply sigma by, for thin trading."""
        return 1.0

    def _is_held_out(self) -> bool:
        """Whether the parameters came from other bars alone. Undated bars are known by their returns."""
        own, fitted = returns_of(self.model.bars), self._fitted_returns
        if fitted is None or (own := own[own.abs() > 0]).empty:
            return False
        if isinstance(own.index, pd.DatetimeIndex) and isinstance(fitted.index, pd.DatetimeIndex):
            own, fitted = (series.set_axis(series.index.as_unit("ns").asi8) for series in (own, fitted))
            return not np.isclose(own, fitted.reindex(own.index), rtol=0, atol=1e-9).any()
        return not own.isin(fitted).any()


def returns_of(bars: Bars) -> pd.Series:
    """ln(close / open) by date."""
    return pd.Series(bars.moves.close, bars.index)
