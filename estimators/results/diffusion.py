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
    """The result of `Diffusion.fit`. ``params`` are per bar, in the units of the levels.

    Forecasts, chances and simulations take the parameters as known, and begin at ``start``: by default the
    last close.
    """

    _KIND: ClassVar[str] = "diffusion-fit"
    _UNITS: ClassVar[str] = "the data's units"

    _fitted_returns: pd.Series | None = None
    """After `apply`, the moves from open to close from which the parameters came."""

    @cached_property
    def predictive_logpdf(self) -> pd.Series:
        """By date: the log density of the close given the open; NaN for a bar that is not scored."""
        return self._by_date(self._motion().logpdf(*self._closes())[0], "predictive_logpdf")

    @cached_property
    def residuals(self) -> pd.Series:
        """Each close's normal score given its open: independent N(0, 1) if the model is right."""
        return self._by_date(forecasting.normal_scores(self._motion(), *self._closes()), "residual")

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Tests of the `residuals`, each with its statistic and p-value."""
        return residual_tests(self.residuals, lags)

    def forecast(
        self, horizon: int = 1, *, coverage: float = 0.9, start: float | None = None
    ) -> pd.DataFrame:
        """For each of the next ``horizon`` closes: its ``mean``, its ``median``, and ``lower`` and ``upper``,
        between which it lies with probability ``coverage``."""
        chances, horizon = [0.5, *interval_ends(coverage)], whole_number("horizon", horizon)
        rows = forecasting.forecast(self._motion(), self._start(start), horizon, chances)
        return by_bars_ahead(list(rows), ["mean", "median", "lower", "upper"])

    def touch_probability(self, level: float, horizon: float = 1, *, start: float | None = None) -> float:
        """The chance that the continuous path reaches ``level``, above or below, within ``horizon`` bars."""
        if not (isinstance(horizon, Real) and 0 < float(horizon) < math.inf):
            raise InputError(f"horizon must be a positive number of bars, not {horizon!r}")
        motion = self._motion()
        level = checked_level("level", level, motion)
        return forecasting.touch_probability(motion, self._start(start), level, float(horizon))

    def simulate(
        self, count: int, *, start: float | None = None, trades: int | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """The next ``count`` bars, as `simulate_diffusion` draws them. ``trades`` follows from delta."""
        params = self.params.to_dict()
        delta = params.pop("delta", 0.0)
        if trades is None and delta > SHORTFALL_PER_STEP / math.sqrt(_MOST_TRADES):
            trades = max(round((SHORTFALL_PER_STEP / delta) ** 2), 1)
        process = self.model.process
        return simulate_diffusion(process, params, count, start=self._start(start), trades=trades, seed=seed)

    def apply(self, bars: BarSource) -> Self:
        """The same kind of result for other bars, with the parameters held fixed."""
        model = self.model.with_bars(bars)
        fitted = self._returns() if self._fitted_returns is None else self._fitted_returns
        return replace(
            self, model=model, loglik=model.loglik(self._params_for(model)), _fitted_returns=fitted
        )

    def update(self, bars: BarSource) -> Self:
        """The result for the fitted bars followed by later ones, with the parameters held fixed."""
        return self.apply(self.model.bars.join(bars, overlap=True))

    def to_frame(self) -> pd.DataFrame:
        """By date: the ``close``, the ``drift`` and the ``sd`` per bar at that level, and its predictions."""
        table, motion = self.model.bars.to_frame()[["close"]], self._motion()
        closes = table["close"].to_numpy()
        closes = np.where(motion.holds(closes), closes, np.nan)
        table = table.assign(drift=motion.drift(closes), sd=np.sqrt(motion.variance(closes)))
        table.loc[np.isnan(closes), ["drift", "sd"]] = np.nan
        return table.assign(predictive_logpdf=self.predictive_logpdf, residual=self.residuals)

    def plot(
        self, axes: Sequence[Axes] | None = None, *, horizon: int = 20, coverage: float = 0.9
    ) -> np.ndarray:
        """Draw on three axes: the level, its `forecast`, and the fitted sd against each bar's own."""
        from estimators.plots.diffusion import plot_diffusion

        space, motion = self.model._space, self._motion()
        opens = space.opens[moved(space.moves)]
        spreads = {"alone": np.exp(log_sigma_proxy(space.moves)), "fitted": np.sqrt(motion.variance(opens))}
        bars, ahead = self.model.bars, self.forecast(horizon, coverage=coverage)
        closes = bars.to_frame()["close"].rename(bars.symbol)
        return plot_diffusion(closes, ahead, coverage, pd.DataFrame(spreads, opens), axes)

    def plot_residuals(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the `residuals` on three axes: over time, against the normal law, and their clustering."""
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
