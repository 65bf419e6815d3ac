"""A fitted diffusion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from estimators.components.diffusion import Motion, PowerLaw
from estimators.components.moments import log_sigma_proxy, moved
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.forecasting import diffusion as forecasting
from estimators.forecasting.evaluation import residual_tests
from estimators.forecasting.one_asset import by_bars_ahead, interval_ends
from estimators.results.fit import Fit
from estimators.simulation.diffusion import checked_level, simulate_diffusion
from estimators.specifications.diffusion import DiffusionModel
from estimators.specifications.model import BarSource
from estimators.specifications.observed import SHORTFALL_PER_STEP

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

Levels = TypeVar("Levels", bound=DiffusionModel)
_MOST_TRADES = 10_000  # a delta that implies more is simulated as none


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DiffusionFit(Fit[Levels]):
    """The result of `Diffusion.fit`. Print it for a summary.

    Its forecasts, probabilities and simulations take the parameters as known.

    Attributes
    ----------
    params : pandas.Series
        The estimates and the fixed values, by name. They are per bar and in the units of the levels.

    Examples
    --------
    >>> bars = est.simulate_diffusion("ou", {"kappa": 0.05, "theta": 1, "sigma": 0.2}, 200, seed=1)
    >>> fit = est.Diffusion(bars, discrete=False, fixed={"kappa": 0.05, "theta": 1}).fit()
    >>> print(f"{fit.forecast(5, start=2.0)['mean'].iloc[-1]:.3f}")  # 1 + exp(-5 kappa)
    1.779
    >>> print(f"{fit.touch_probability(1.5, horizon=5, start=2.0):.1f}")
    0.4
    """

    _KIND: ClassVar[str] = "diffusion-fit"
    _UNITS: ClassVar[str] = "the data's units"

    _fitted_returns: pd.Series | None = None
    """After `apply`, the moves from open to close from which the parameters came."""

    @cached_property
    def predictive_logpdf(self) -> pd.Series:
        """A Series of the log density of each close given its open, with NaN where none is scored."""
        return self._by_date(self._motion().logpdf(*self._closes())[0], "predictive_logpdf")

    @cached_property
    def residuals(self) -> pd.Series:
        """A Series of each close's normal score given its open: independent N(0, 1) if the model is right."""
        return self._by_date(forecasting.normal_scores(self._motion(), *self._closes()), "residual")

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Test whether the `residuals` are independent standard normals.

        Parameters
        ----------
        lags : int
            The number of autocorrelations in the Ljung-Box tests.

        Returns
        -------
        pandas.DataFrame
            The ``statistic``, its ``expected`` value and a ``p_value``, for the first four moments and for
            Ljung-Box tests of the residuals and of their squares. A small p-value speaks against the model.
        """
        return residual_tests(self.residuals, lags)

    def forecast(
        self, horizon: int = 1, *, coverage: float = 0.9, start: float | None = None
    ) -> pd.DataFrame:
        """Forecast the level at each of the next closes, from the exact transition density.

        Parameters
        ----------
        horizon : int
            The number of bars ahead.
        coverage : float
            The probability that each central interval holds.
        start : float, optional
            The level to start from. By default it is the last close.

        Returns
        -------
        pandas.DataFrame
            A row for each close, indexed by ``bars_ahead``, with its ``mean``, its ``median``, and the
            ``lower`` and ``upper`` ends of its interval, in the units of the levels.
        """
        chances, horizon = [0.5, *interval_ends(coverage)], whole_number("horizon", horizon)
        rows = forecasting.forecast(self._motion(), self._start(start), horizon, chances)
        return by_bars_ahead(list(rows), ["mean", "median", "lower", "upper"])

    def touch_probability(self, level: float, horizon: float = 1, *, start: float | None = None) -> float:
        """The probability that the continuous path reaches a level within a given time.

        Parameters
        ----------
        level : float
            The level, which may lie above or below the start.
        horizon : float
            The time in bars, which need not be a whole number.
        start : float, optional
            The level to start from. By default it is the last close.

        Returns
        -------
        float
            The probability. Its error is absolute, so a value under 1e-6 means only that it is negligible.
        """
        if not (isinstance(horizon, Real) and 0 < float(horizon) < math.inf):
            raise InputError(f"horizon must be a positive number of bars, not {horizon!r}")
        motion = self._motion()
        level = checked_level("level", level, motion)
        return forecasting.touch_probability(motion, self._start(start), level, float(horizon))

    def simulate(
        self, count: int, *, start: float | None = None, trades: int | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """Draw the next bars from the fitted process.

        Parameters
        ----------
        count : int
            The number of bars.
        start : float, optional
            The first open. By default it is the last close.
        trades : int, optional
            The number of trades in a bar. By default it is the number that ``delta`` implies, and the path is
            continuous if that is over 10,000.
        seed : int or numpy.random.Generator, optional
            The seed of the draws.

        Returns
        -------
        pandas.DataFrame
            The columns ``open``, ``high``, ``low`` and ``close``.
        """
        params = self.params.to_dict()
        delta = params.pop("delta", 0.0)
        if trades is None and delta > SHORTFALL_PER_STEP / math.sqrt(_MOST_TRADES):
            trades = max(round((SHORTFALL_PER_STEP / delta) ** 2), 1)
        process = self.model.process
        return simulate_diffusion(process, params, count, start=self._start(start), trades=trades, seed=seed)

    def apply(self, bars: BarSource) -> Self:
        """Score other bars, with the parameters held fixed.

        Parameters
        ----------
        bars : Bars, DataFrame, Series or path
            The other bars, which are read as levels.

        Returns
        -------
        DiffusionFit
            A new result, whose ``loglik``, residuals and last close are those of these bars.
        """
        model = self.model.with_bars(bars)
        fitted = self._returns() if self._fitted_returns is None else self._fitted_returns
        return replace(
            self, model=model, loglik=model.loglik(self._params_for(model)), _fitted_returns=fitted
        )

    def update(self, bars: BarSource) -> Self:
        """Carry the fit on over later bars, with the parameters held fixed.

        Parameters
        ----------
        bars : Bars, DataFrame, Series or path
            The later bars. They may repeat old ones if the levels agree.

        Returns
        -------
        DiffusionFit
            A new result for the old and the new bars together.
        """
        return self.apply(self.model.bars.join(bars, overlap=True))

    def to_frame(self) -> pd.DataFrame:
        """The closes and what the model says of each, as ``ochl diffusion --output`` writes them.

        Returns
        -------
        pandas.DataFrame
            By date, the ``close``, the ``drift`` and the standard deviation ``sd`` per bar at that level,
            and its ``predictive_logpdf`` and ``residual``.
        """
        table, motion = self.model.bars.to_frame()[["close"]], self._motion()
        closes = table["close"].to_numpy()
        closes = np.where(motion.holds(closes), closes, np.nan)
        table = table.assign(drift=motion.drift(closes), sd=np.sqrt(motion.variance(closes)))
        table.loc[np.isnan(closes), ["drift", "sd"]] = np.nan
        return table.assign(predictive_logpdf=self.predictive_logpdf, residual=self.residuals)

    def plot(
        self, axes: Sequence[Axes] | None = None, *, horizon: int = 20, coverage: float = 0.9
    ) -> np.ndarray:
        """Draw the level, its `forecast`, and the fitted standard deviation beside each bar's own.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on. By default a new figure is made.
        horizon : int
            The number of bars to forecast.
        coverage : float
            The probability that the forecast's interval holds.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The three axes.
        """
        from estimators.plots.diffusion import plot_diffusion

        space, motion = self.model._space, self._motion()
        opens = space.opens[moved(space.moves)]
        spreads = {"alone": np.exp(log_sigma_proxy(space.moves)), "fitted": np.sqrt(motion.variance(opens))}
        bars, ahead = self.model.bars, self.forecast(horizon, coverage=coverage)
        closes = bars.to_frame()["close"].rename(bars.symbol)
        return plot_diffusion(closes, ahead, coverage, pd.DataFrame(spreads, opens), axes)

    def plot_residuals(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the `residuals` over time, against the normal law, and with the clustering of their squares.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The three axes.
        """
        from estimators.plots.diagnostics import plot_residuals

        return plot_residuals(self.residuals, axes)

    def _motion(self) -> Motion:
        return Motion(self.model.process, self._params_for(self.model))

    def _start(self, start: float | None) -> float:
        last = self.model.bars.to_frame()["close"].dropna().iloc[-1]
        return checked_level("start", last if start is None else start, self._motion())

    def _closes(self) -> tuple[Floats, Floats, Floats]:
        """The opens, closes and lengths of the bars that are scored."""
        space = self.model._space
        opens, closes = space.levels[:2, space.scored]
        return opens, closes, space.moves.length[space.scored]

    def _by_date(self, values: Floats, name: str) -> pd.Series:
        series = pd.Series(np.nan, self.model.bars.index, name=name)
        series[self.model._space.scored] = values
        return series

    def _returns(self) -> pd.Series:
        return pd.Series(self.model.moves.close, self.model.bars.index)

    def _is_held_out(self) -> bool:
        """Whether the parameters came from other bars alone. Undated bars are known by their moves."""
        own, fitted = self._returns().dropna(), self._fitted_returns
        if fitted is None:
            return False
        if isinstance(own.index, pd.DatetimeIndex) and isinstance(fitted.index, pd.DatetimeIndex):
            return set(own.items()).isdisjoint(fitted.items())
        return not own[own != 0].isin(fitted).any()

    def _facts(self) -> dict[str, str]:
        last = self.model.bars.to_frame()["close"].dropna().to_numpy()[-1:]
        sd = math.sqrt(self._motion().variance(last)[0])
        facts = {"Last close": f"{last[0]:.6g}, where the sd is {sd:#.3g} per bar"}
        if isinstance(self.model.process, PowerLaw):
            half_life = math.log(2) / self.params["kappa"]
            facts["Half-life"] = f"{half_life:,.1f} bars"
            if self._fitted_returns is None and half_life > self.model.bars.lengths.sum():
                facts["Half-life"] += ", longer than the series, which so shows a drift but no long-run level"
        return facts | {"Basis": "close to close" if self.model.bars.close_only else "open to close"}
