"""What every fit of two assets gives: forecasts, the risk of a position, its hedge, and residuals."""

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
from estimators.core.errors import DataWarning, warn
from estimators.filters.paths import VOLATILITY_COLUMNS
from estimators.forecasting.evaluation import residual_tests
from estimators.forecasting.one_asset import checked_levels, risk_table
from estimators.forecasting.pair_returns import PairOutlook
from estimators.forecasting.position import EQUAL_WEIGHTS, Position, checked_weights
from estimators.forecasting.two_assets import pair_forecast
from estimators.methods.two_assets.position_law import learn_law
from estimators.results.fit import Fit
from estimators.specifications.model import BarSource
from estimators.specifications.two_assets import TwoAssetModel

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

    from estimators.plots.paths import Panel

TwoAssets = TypeVar("TwoAssets", bound=TwoAssetModel)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PairFit(Fit[TwoAssets], ABC):
    """A fit of two assets, whose covariance is constant or moves."""

    _fitted_returns: pd.DataFrame | None = None
    """After `apply`, the returns from which the parameters came."""

    def apply(self, bars1: BarSource, bars2: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Run the model over other bars, with the parameters and any seasons held fixed.

        A state starts afresh from its long-run law. To carry it on from the fitted bars, use `update`.

        Parameters
        ----------
        bars1, bars2 : Bars, DataFrame or path
            The other bars of each asset, in the order of the fit.
        inputs : pandas.DataFrame, optional
            More rows, by date, for the model's table of covariates.

        Returns
        -------
        fit
            A new result of the same class, whose paths, scores and ``loglik`` are those of these bars.

        Examples
        --------
        >>> first, second = est.example_bars("sp500"), est.example_bars("nasdaq")
        >>> fit = est.ConstantCovariance(first["2017":"2017"], second["2017":"2017"]).fit()
        >>> len(fit.apply(first["2018":], second["2018":]).predictive_logpdf)
        251
        """
        return self._held_on(self.model._held_for(bars1, bars2, inputs))

    def update(self, bars1: BarSource, bars2: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Carry the fit on over later bars, as one unbroken run would.

        The parameters stay as they are, except in a Liu-West fit, which goes on learning.

        Parameters
        ----------
        bars1, bars2 : Bars, DataFrame or path
            The later bars of each asset. They may repeat bars that the fit already has.
        inputs : pandas.DataFrame, optional
            More rows, by date, for the model's table of covariates.

        Returns
        -------
        fit
            A new result of the same class, for the fitted bars and the later ones together.
        """
        return self._held_on(self.model._joined(bars1, bars2, inputs))

    def forecast(
        self,
        horizon: int = 1,
        *,
        coverage: float = 0.9,
        annualise: bool | float = False,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        """Forecast the covariance matrix of each later bar's open-to-close log returns.

        Parameters
        ----------
        horizon : int
            The number of bars ahead, at most 100,000.
        coverage : float
            The probability that each central interval holds.
        annualise : bool or float
            True scales to a year, by the number of bars in one, and a number such as 252 gives that count.
            The names of the scaled columns then end in ``_annualised``.
        seed : int or numpy.random.Generator
            The seed of the scenarios. Its default is fixed, so that a forecast repeats exactly.
        future : sequence of dates or pandas.DataFrame, optional
            The dates of the coming bars, or a table of their covariates by date. By default the dates
            continue the hours of the last ten weeks, and the covariates come from the model's own table.

        Returns
        -------
        pandas.DataFrame
            A row for each bar, indexed by ``bars_ahead``, with ``sigma1``, ``sigma2``, ``correlation`` and
            ``covariance``. They leave out the overnight gaps. Each has a ``_lower`` and an ``_upper`` column,
            between which that bar's own value lies with probability ``coverage``. For a constant covariance
            those are confidence intervals.

        Warns
        -----
        DataWarning
            If one series ended long before the other. ``attrs["notes"]`` then says so too.

        Examples
        --------
        >>> pair = [est.example_bars(name)["2018":] for name in ("sp500", "nasdaq")]
        >>> est.ConstantCovariance(*pair).fit().forecast(2)["correlation"].round(1).tolist()
        [0.9, 0.9]
        """
        model, outlook = self.model, self._outlook
        year = model._bars_in_unit(annualise) if annualise is not False else None
        offsets = model._space.offsets(outlook.params, model._future(horizon, future)[1])
        return _noted(pair_forecast(outlook, offsets, coverage, year, seed), model._ended_early())

    def risk(
        self,
        levels: float | Sequence[float] = (0.01, 0.05),
        *,
        weights: Sequence[float] = EQUAL_WEIGHTS,
        horizon: int = 1,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        """The value at risk and the expected shortfall of a position, taking the parameters as known.

        Parameters
        ----------
        levels : float or sequence of float
            Tail probabilities, from 0.001 to 0.5. So 0.01 gives the 99% value at risk.
        weights : pair of floats
            The position's return is ``weights[0] * r1 + weights[1] * r2``, for log returns r1 and r2. A
            negative weight is a short sale, and the two need not add up to 1. A Series that is labelled with
            the model's ``names`` is matched by name.
        horizon : int
            The number of bars over which the loss is summed. Only those count on which all that the position
            holds trades, so for a share and a cryptocurrency the bar after Friday is Monday.
        seed : int or numpy.random.Generator
            The seed of the 32,768 scenarios. One bar ahead it has no effect.
        future : sequence of dates or pandas.DataFrame, optional
            The dates or the covariates of the coming bars, as for `forecast`.

        Returns
        -------
        pandas.DataFrame
            The columns ``value_at_risk`` and ``expected_shortfall``, with a loss positive. The rows are
            indexed by ``span`` (``open_to_close`` or ``close_to_close``) and ``level``.

        Warns
        -----
        DataWarning
            As `forecast` does, if the position holds the series that ended early.

        Examples
        --------
        >>> pair = [est.example_bars(name)["2018":] for name in ("sp500", "nasdaq")]
        >>> table = est.ConstantCovariance(*pair).fit().risk(0.01, weights=(0.6, -0.4))
        >>> print(f"{table.loc[('close_to_close', 0.01), 'value_at_risk']:.2f}")
        0.01
        """
        tails, position = checked_levels(levels), self._position(weights, len(self.model.index))
        totals = position.totals(*self.model._future(horizon, future, position.rows), seed)
        return _noted(risk_table(totals, tails), self.model._ended_early(list(position.weights != 0)))

    @cached_property
    def hedge_ratio(self) -> pd.DataFrame:
        """A table, by date, of the value of the second asset to sell for each unit held in the first.

        ``predicted`` could have been traded: it leaves the least variance in the bar's open-to-close return,
        given earlier bars only. ``filtered`` and ``smoothed`` are means of the bar's own rho sigma1 / sigma2,
        given the bars up to it and given all of them. Each has a 90% interval for that value, in columns
        that end in ``_lower`` and ``_upper``. ``persistent`` is ``smoothed`` without the white noise.
        """
        predicted = self._outlook.hedge_ratios()
        return self._hedges_in_hindsight(predicted).assign(**predicted)[list(VOLATILITY_COLUMNS)]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A table of the normal scores of the open-to-close returns, each N(0, 1) if the model is right.

        ``asset1`` and ``asset2`` are given earlier bars. ``hedged`` is the first return given the second
        too, so it tests the correlation. They are NaN for a bar that is missing, or set aside as flat.
        """
        return self._outlook.residuals()

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Test whether each column of the `residuals` holds independent standard normals.

        Parameters
        ----------
        lags : int
            The number of autocorrelations in the Ljung-Box tests.

        Returns
        -------
        pandas.DataFrame
            For each column, the six tests of a one-asset fit: the ``statistic``, its ``expected`` value and a
            ``p_value``. A small p-value speaks against the model.
        """
        tests = {name: residual_tests(column, lags) for name, column in self.residuals.items()}
        return pd.concat(tests, names=["residual"])

    def plot_forecast(
        self,
        horizon: int = 20,
        axes: Sequence[Axes] | None = None,
        *,
        coverage: float = 0.9,
        future: Future = None,
    ) -> np.ndarray:
        """Draw the latest volatilities and correlation, and their `forecast`.

        Parameters
        ----------
        horizon : int
            The number of bars ahead.
        axes : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on. By default a new figure is made.
        coverage : float
            The probability that the shaded interval holds.
        future : sequence of dates or pandas.DataFrame, optional
            The dates or the covariates of the coming bars, as for `forecast`.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_pair_forecast

        ahead = self.forecast(horizon, coverage=coverage, future=future)
        return plot_pair_forecast(self._panels(), ahead, coverage, axes)

    def plot_hedge(self, ax: Axes | None = None) -> Axes:
        """Draw the predicted `hedge_ratio` with its 90% interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_hedge

        return plot_hedge(self.hedge_ratio, self.model.names, ax)

    def plot_residuals(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the `residuals`, with a row of three pictures for each column.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Nine axes to draw on. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.diagnostics import plot_pair_residuals

        return plot_pair_residuals(self.residuals, self.model.names, axes)

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The paths of ``sigma1``, ``sigma2`` and the ``correlation``, and perhaps others."""

    @abstractmethod
    def _hedges_in_hindsight(self, predicted: pd.DataFrame) -> pd.DataFrame:
        """The other columns of `hedge_ratio`."""

    def _panels(self) -> list[Panel]:
        from estimators.plots.paths import Panel

        paths = self._tables()
        sigmas = (
            Panel(f"sigma{i}", f"Volatility of {label}", paths[f"sigma{i}"], one.active_per_year)
            for i, label, one in zip((1, 2), self.model.names, self.model._alone, strict=True)
        )
        return [*sigmas, Panel("correlation", "Correlation", paths["correlation"], None)]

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
        return Position(self._outlook, checked_weights(weights, self.model.names), known, learn_law)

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


def _noted(table: pd.DataFrame, notes: tuple[str, ...]) -> pd.DataFrame:
    table.attrs["notes"] = notes
    for note in notes:
        warn(note, DataWarning, stacklevel=3)
    return table
