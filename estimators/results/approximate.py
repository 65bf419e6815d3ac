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
    """The fit of `auto_model`, or of any model with a slow factor, jumps, gaps or adaptive returns.

    Its filter keeps the factors jointly normal, so the likelihood, the paths and the intervals are
    approximate. Each parameter is drawn towards what is usual across markets by a mild penalty. The scores,
    residuals, forecasts and values at risk all come from the same laws of the returns.

    Attributes
    ----------
    return_params : pandas.DataFrame
        The parameters of the adaptive laws of returns, with a column for each law: ``open_to_close``,
        ``close_to_close`` and ``after_open``. It is empty for a model without them. The rows ``scale``,
        ``fast`` and ``slow`` shift the log standard deviation by a constant and by multiples of the factors.
        ``quick_gain`` and ``slow_gain`` set how it follows recent returns. ``drift`` is the mean in standard
        deviations, and ``skew`` and ``tail`` give the shape of Johnson's SU law.
    return_errors : pandas.DataFrame
        Their standard errors, which take the other parameters as known.

    Examples
    --------
    >>> fit = est.auto_model(est.example_bars("nasdaq")["2017":]).fit()
    >>> print(f"{fit.forecast(5)['close_to_close'].iloc[-1]:.2f}")
    0.02
    >>> fit.return_params.columns.tolist()
    ['open_to_close', 'close_to_close', 'after_open']
    """

    _KIND: ClassVar[str] = "approximate-fit"

    @cached_property
    def close_to_close_logpdf(self) -> pd.Series:
        """A Series of the log density of ln(close / previous close) given earlier bars only, by date.

        It is NaN where that return is unknown.
        """
        return self._scores("close_to_close", self.model._space.overnight)

    @cached_property
    def after_open_logpdf(self) -> pd.Series:
        """A Series of the log density of ln(close / open) given earlier bars and the bar's own open."""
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
        """Forecast the volatility of each of the next bars, in closed form.

        Parameters
        ----------
        horizon : int
            The number of bars ahead, at most 100,000. A model that reads dates stops at the year 2200.
        coverage : float
            The probability that each central interval holds.
        annualise : bool or float
            True multiplies by the square root of the number of bars in a year, as the dates show it. A number
            such as 252 gives that count. The names of the columns then end in ``_annualised``.
        seed : int or numpy.random.Generator
            It has no effect, since nothing is simulated.
        future : sequence of dates or pandas.DataFrame, optional
            The dates of the coming bars, or a table of their inputs by date. By default the dates continue
            the hours of the last ten weeks, which ignores holidays, and the inputs are the model's own.
        open : float, optional
            The next bar's opening price, if it is known. That bar's two returns then have the same standard
            deviation.

        Returns
        -------
        pandas.DataFrame
            A row for each bar, indexed by ``bars_ahead``. ``open_to_close`` and ``close_to_close`` are the
            predicted standard deviations of those two log returns, so their squares add up over the rows.
            Each has a ``_lower`` and an ``_upper`` column, between which that bar's own standard deviation
            lies with probability ``coverage``.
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
        """The value at risk and the expected shortfall of a long position, taking the parameters as known.

        Parameters
        ----------
        levels : float or sequence of float
            Tail probabilities, from 0.001 to 0.5. So 0.01 gives the 99% value at risk.
        horizon : int
            The number of bars over which the loss is summed.
        seed : int or numpy.random.Generator
            The seed of the 32,768 scenarios. Change it to see the error of the simulation.
        future : sequence of dates or pandas.DataFrame, optional
            The dates or the inputs of the coming bars, as for `forecast`.
        open : float, optional
            The next bar's opening price, if it is known. The close-to-close loss includes the gap to it.

        Returns
        -------
        pandas.DataFrame
            The columns ``value_at_risk`` and ``expected_shortfall``, as log returns with a loss positive.
            The rows are indexed by ``span`` (``open_to_close`` or ``close_to_close``) and ``level``.
        """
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
        """Draw the latest filtered volatility and its `forecast`, annualised where the bars have dates.

        Parameters
        ----------
        horizon : int
            The number of bars ahead.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        coverage, future, open
            As for `forecast`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_forecast

        ahead = self.forecast(horizon, coverage=coverage, future=future, open=open)
        return plot_forecast(self._filtered_sds(), ahead, coverage, self.model.bars.bars_per_year, ax)

    def to_frame(self) -> pd.DataFrame:
        """The volatility path and the scores of the returns, as ``ochl fit --output`` writes them.

        Returns
        -------
        pandas.DataFrame
            By date, the columns of ``volatility``, with ``predictive_logpdf``, ``residual`` and
            ``close_to_close_logpdf``.
        """
        return super().to_frame().assign(close_to_close_logpdf=self.close_to_close_logpdf)

    @cached_property
    def _guesses(self) -> dict[str, Guess]:
        return GaussianFilter(self.model._space).guesses(self._params_for(self.model))

    def _law(self, span: str) -> JohnsonSU | MixedReturns:
        params = self._params_for(self.model)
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
        space, params = model._space.followed_by(index, bars, gap), self._params_for(model)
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
