"""The fit of a model that has a slow factor, jumps, overnight gaps or adaptive returns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from estimators.components.adaptive import JohnsonSU
from estimators.components.inputs import Future
from estimators.components.returns import MixedReturns
from estimators.core.arrays import Floats, Seed, Values
from estimators.core.checks import checked_rng
from estimators.core.errors import InputError
from estimators.filters.gaussian import GaussianFilter, Guess, return_law
from estimators.filters.paths import Paths
from estimators.forecasting.bootstrap import ComingReturns, coming_returns
from estimators.forecasting.one_asset import SPANS, checked_levels, forecast_table, interval_ends, risk_table
from estimators.forecasting.outlook import RECENT_BARS
from estimators.methods.one_asset.penalised import ReturnEstimates, approximate_paths
from estimators.results.one_asset import OneAsset, VolatilityFit

if TYPE_CHECKING:  # matplotlib is slow to import
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ApproximateFit(VolatilityFit[OneAsset], ReturnEstimates):
    """The result of the Gaussian filter, whose likelihood, paths and intervals are approximate.

    Its scores, residuals, forecasts and values at risk all come from the same laws of the returns.
    """

    _KIND: ClassVar[str] = "approximate-fit"

    @cached_property
    def close_to_close_logpdf(self) -> pd.Series:
        """The log density of ln(close / previous close) given earlier bars only; NaN where it is unknown."""
        return self._scores("close_to_close", self.model._space.overnight)

    @cached_property
    def after_open_logpdf(self) -> pd.Series:
        """The log density of ln(close / open) given earlier bars and the bar's own open."""
        return self._scores("after_open", 0.0)

    def forecast(
        self,
        horizon: int = 1,
        *,
        coverage: float = 0.9,
        annualise: bool | float = False,
        seed: Seed = 0,
        future: Future = None,
        open: float | None = None,
    ) -> pd.DataFrame:
        """As `VolatilityFit.forecast`, but in closed form, so that ``seed`` has no effect.

        ``open`` is the next bar's opening price, if it is known. That bar's two spans then have the same sd.
        """
        spans = self._coming(horizon, future, open)
        rows = np.hstack([span.summary(interval_ends(coverage)) for span in spans])
        if open is not None:
            rows[0, 3:] = rows[0, :3]
        return self._noted(forecast_table(list(rows), self.model.bars, annualise))

    def risk(
        self,
        levels: float | Sequence[float] = (0.01, 0.05),
        *,
        horizon: int = 1,
        seed: Seed = 0,
        future: Future = None,
        open: float | None = None,
    ) -> pd.DataFrame:
        """As `VolatilityFit.risk`. With ``open``, the close-to-close loss includes the gap to that price."""
        tails, rng = checked_levels(levels), checked_rng(seed)
        totals = np.array([span.totals(rng) for span in self._coming(horizon, future, open)])
        return self._noted(risk_table(totals, tails))

    def plot_forecast(
        self,
        horizon: int = 20,
        ax: Axes | None = None,
        *,
        coverage: float = 0.9,
        future: Future = None,
        open: float | None = None,
    ) -> Axes:
        """Draw the latest filtered volatility and its `forecast`."""
        from estimators.plots.paths import plot_forecast

        ahead = self.forecast(horizon, coverage=coverage, future=future, open=open)
        return plot_forecast(self._filtered_sds(), ahead, coverage, self.model.bars.bars_per_year, ax)

    def to_frame(self) -> pd.DataFrame:
        """The volatility columns and the predictions of returns, by date."""
        return super().to_frame().assign(close_to_close_logpdf=self.close_to_close_logpdf)

    @cached_property
    def _guesses(self) -> dict[str, Guess]:
        return GaussianFilter(self.model._space).guesses(self.model.complete(self.params))

    def _law(self, span: str) -> JohnsonSU | MixedReturns:
        params = self.model.complete(self.params)
        return return_law(self.model._space, params, self._guesses[span], self.return_params.get(span))[0]

    def _scores(self, span: str, gaps: Values) -> pd.Series:
        space = self.model._space
        return pd.Series(
            self._law(span).logpdf(space.recorded.close + gaps), space.index, name=f"{span}_logpdf"
        )

    def _shares(self) -> tuple[float, float]:
        """Of the recent bars, those that move from open to close, and from close to close."""
        space, share = self.model._space, self.model._active_share(RECENT_BARS)
        gaps = space.overnight[self.model.idle][-RECENT_BARS:]
        return share, 1 - (1 - share) * float(np.mean(gaps == 0)) if len(gaps) else share

    def _coming(self, horizon: int, future: Future, open: float | None) -> list[ComingReturns]:
        model, gap = self.model, math.nan
        if open is not None:
            last = model.bars.to_frame()["close"].iloc[-1]
            if not (isinstance(open, Real) and 0 < open < math.inf):
                raise InputError(f"open must be a positive price, not {open!r}")
            if math.isnan(last):
                raise InputError("the last bar has no close, so an open says nothing of the gap")
            if model.bars.close_only:
                raise InputError("these bars have no opens, so their returns cannot be split at one")
            gap = math.log(open / last)
        index, bars = model._future(horizon, future)
        space, params = model._space.followed_by(index, bars, gap), model.complete(self.params)
        return coming_returns(space, len(index), params, self.return_params, self._shares())

    def _noted(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["notes"] = self.model._space.notes
        return table

    def _paths(self, model: OneAsset) -> Paths:
        return approximate_paths(GaussianFilter(model._space), self._params_for(model), self.return_params)

    def _filtered_sds(self) -> pd.Series:
        ratios = (
            self._law("open_to_close").std() / np.sqrt(self.model.moves.length) / self.volatility["predicted"]
        )
        return math.sqrt(self._shares()[0]) * ratios * self.volatility["filtered"]

    def _values_at_risk(self, onward: Self, tails: Floats) -> Floats:
        later, losses = slice(len(self.model.bars), None), []
        for span, share in zip(SPANS, self._shares(), strict=True):
            law = onward._law(span).at(later)
            # Bars that stand still lose nothing, so the others must fill the whole tail.
            losses.append([-law.ppf(np.minimum([tail / share], 0.5)) for tail in tails])
        return np.array(losses)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self.model._space.adaptive_returns:
            law = self._law("close_to_close").at(slice(-1, None))
            sds = np.abs(law.ppf(np.array([0.01, 0.99]))) / law.std()
            tails = f"the 1% tails lie {sds[0]:.2f} sds below and {sds[1]:.2f} above"
            facts["Returns"] = f"close to close, {tails} (normal: 2.33)"
        return facts
