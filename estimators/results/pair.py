"""What every fit of two assets can say of a position: its risk, its hedge, and the residuals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
import pandas as pd

from estimators.components.inputs import Future
from estimators.core.arrays import Seed
from estimators.forecasting.evaluation import residual_tests
from estimators.forecasting.one_asset import checked_levels, risk_table
from estimators.forecasting.pair_returns import PairOutlook
from estimators.forecasting.position import EQUAL_WEIGHTS, Position, checked_weights
from estimators.methods.two_assets.position_law import learn_law
from estimators.results.fit import Fit
from estimators.specifications.model import BarSource
from estimators.specifications.two_assets import TwoAssetModel

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

TwoAssets = TypeVar("TwoAssets", bound=TwoAssetModel)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairFit(Fit[TwoAssets], ABC):
    """A fit of two assets, whose covariance is constant or moves."""

    _fitted_returns: pd.DataFrame | None = None
    """After `apply`, the returns from which the parameters came."""

    def apply(self, bars1: BarSource, bars2: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """The same kind of result for other bars, with the parameters held fixed.

        A state starts afresh from its long-run law. To carry it on from the fitted bars, use `update`.
        ``inputs`` adds to the model's table of covariates, by date.
        """
        return self._held_on(self.model._held_for(bars1, bars2, inputs))

    def update(self, bars1: BarSource, bars2: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """The result for the fitted bars followed by later ones, as one unbroken run would give it."""
        return self._held_on(self.model._joined(bars1, bars2, inputs))

    def risk(
        self,
        levels: float | Sequence[float] = (0.01, 0.05),
        *,
        weights: Sequence[float] = EQUAL_WEIGHTS,
        horizon: int = 1,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        """Value at risk and expected shortfall of a position, by span and tail probability.

        Both are losses of ``weights[0] r1 + weights[1] r2``, where r is a log return summed over the next
        ``horizon`` bars. A negative weight is a short sale. One bar ahead, ``seed`` has no effect.
        ``future`` is as for one asset.
        """
        tails, position = checked_levels(levels), self._position(weights, len(self.model.index))
        return risk_table(position.totals(*self.model._future(horizon, future, dated=True), seed), tails)

    @cached_property
    def hedge_ratio(self) -> pd.DataFrame:
        """By date: the value of the second asset to sell for each unit of value held in the first.

        ``predicted`` leaves the least variance in that bar's open-to-close return, given earlier bars only.
        ``predicted_lower`` and ``predicted_upper`` hold the bar's own rho sigma1 / sigma2 nine times in ten.
        """
        return self._outlook.hedge_ratios()

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The normal scores of the open-to-close returns: each column is N(0, 1) if the model is right.

        ``asset1`` and ``asset2`` are given earlier bars. ``hedged`` is the first return given the second
        too, so it tests the correlation. They are NaN for a bar that is missing, or set aside as flat.
        """
        return self._outlook.residuals()

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Tests of each column of the `residuals`, each with its statistic and p-value."""
        tests = {name: residual_tests(column, lags) for name, column in self.residuals.items()}
        return pd.concat(tests, names=["residual"])

    def plot_hedge(self, ax: Axes | None = None) -> Axes:
        """Draw the `hedge_ratio` with its 90% interval."""
        from estimators.plots.paths import plot_hedge

        return plot_hedge(self.hedge_ratio, self.model.names, ax)

    def plot_residuals(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the `residuals` on nine axes, with a row for each column as for one asset."""
        from estimators.plots.diagnostics import plot_pair_residuals

        return plot_pair_residuals(self.residuals, self.model.names, axes)

    @property
    @abstractmethod
    def _outlook(self) -> PairOutlook:
        """What this fit predicts."""

    @abstractmethod
    def _applied_to(self, model: TwoAssets) -> Self:
        """This result for the bars of ``model``, at these parameters."""

    def _held_on(self, model: TwoAssets) -> Self:
        fitted = self._returns() if self._fitted_returns is None else self._fitted_returns
        return replace(self._applied_to(model), _fitted_returns=fitted)

    def _position(self, weights: Sequence[float], known: int) -> Position:
        return Position(self._outlook, checked_weights(weights), known, learn_law)

    def _returns(self) -> pd.DataFrame:
        """Both ln(close / open) by date."""
        recorded = self.model._space.recorded
        return pd.DataFrame(
            {"asset1": recorded.first.close, "asset2": recorded.second.close}, self.model.index
        )

    def _is_held_out(self) -> bool:
        """Whether the parameters came from other bars alone. A date is known by its two returns."""
        own = self._returns()
        own = own[(own.abs() > 0).all(axis=1)]
        return self._fitted_returns is not None and not own.empty and own.merge(self._fitted_returns).empty
