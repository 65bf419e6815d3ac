"""The fits to one series of bars, by the deterministic methods."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.components.adaptive import return_parameters
from estimators.components.brownian import BrownianBar, count_ties
from estimators.components.inputs import Future
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import checked_window
from estimators.core.errors import InputError
from estimators.data import Bars
from estimators.filters.exact import exact_paths
from estimators.filters.gaussian import guesses, return_law
from estimators.filters.kalman import KalmanPaths, kalman_paths
from estimators.filters.paths import Paths
from estimators.forecasting.evaluation import normal_scores, residual_tests
from estimators.forecasting.one_asset import (
    checked_levels,
    forecast_table,
    interval_ends,
    risk_table,
    total_returns,
    values_at_risk,
)
from estimators.forecasting.outlook import RECENT_BARS, Outlook, fit_gap, return_scale
from estimators.methods.one_asset.constant import constant_paths, rolling_estimates
from estimators.results.fit import Fit, volatility_text
from estimators.simulation.bars import simulate_space
from estimators.specifications.model import BarSource
from estimators.specifications.one_asset import OneAssetModel

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

from estimators.forecasting import one_asset as forecasting

OneAsset = TypeVar("OneAsset", bound=OneAssetModel)
_NO_SHORTFALL = 1e-4  # a delta below this was estimated from bars without a tie
_UNFORESEEN_TIES = (
    "some opens or closes equal an extreme, which a delta of 0 rules out: the path holds, but the "
    "log-likelihood means nothing until you fit again"
)
_FIRST_BARS = 30  # they set the usual drift, so that no later bar can change it
_LAGS = (1, 2, 5, 10, 20)  # those of Alizadeh, Brandt and Diebold's tables


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OneAssetFit(Fit[OneAsset], Paths, ABC):
    """Estimates, with the volatility of each bar and the prediction of each return.

    Attributes
    ----------
    volatility : pandas.DataFrame
        By date, the open-to-close sigma per bar, in log units. Multiply it by the square root of
        ``model.active_per_year`` to annualise it. Each column is a mean of sigma:

        - ``smoothed`` is given all the bars.
        - ``filtered`` is given the bars up to and including this one.
        - ``predicted`` is given the bars before this one.
        - ``persistent`` is the smoothed exp(offsets + h), without the second factor.
          With a slow factor it includes that too, and leaves out the noise and the jumps.

        The first three have central 90% intervals, in ``smoothed_lower``, ``smoothed_upper``,
        ``filtered_lower``, ``filtered_upper``, ``predicted_lower`` and ``predicted_upper``.
    predictive_logpdf : pandas.Series
        By date, the log density of ln(close / open) given earlier bars only. It is NaN for a missing return.
    predictive_cdf : pandas.Series
        By date, the same law's distribution function at the return. It is uniform if the model is right.
    next_state : pandas.DataFrame
        The law of the state at the bar after the last, from which forecasts start. Each row is a point ``h``
        (and ``g``, if the second factor has a memory) with its ``weight``.
    """

    _fitted_returns: pd.Series | None = None
    """After `apply`, the returns from which the parameters came."""

    def apply(self, bars: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Run the model over other bars, with the parameters and any season held fixed.

        The volatility starts afresh from its long-run law. To carry it on from the fitted bars, use `update`.
        A fit to closes reads only the closes of the other bars.

        Parameters
        ----------
        bars : Bars, DataFrame or path
            The other bars.
        inputs : pandas.DataFrame, optional
            More rows, by date, for the model's table of inputs and covariates.

        Returns
        -------
        fit
            A new result of the same class, whose paths, scores and ``loglik`` are those of these bars.
        """
        fitted = returns_of(self.model.bars) if self._fitted_returns is None else self._fitted_returns
        return replace(self._applied_to(self.model._held_for(bars, inputs)), _fitted_returns=fitted)

    def update(self, bars: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Carry the fit on over later bars, with the parameters held fixed.

        Parameters
        ----------
        bars : Bars, DataFrame or path
            The later bars. They may repeat old ones if the prices agree, may finish an unfinished last bar,
            and may be a single row without prices, as on a holiday.
        inputs : pandas.DataFrame, optional
            More rows, by date, for the model's table of inputs and covariates.

        Returns
        -------
        fit
            A new result for the old and the new bars together, as one unbroken run would give it.

        Examples
        --------
        Score a year that the parameters have not seen:

        >>> bars = est.example_bars("nasdaq")
        >>> later = est.StochasticVolatility(bars["2017":"2017"], factors=1).fit().update(bars["2018":])
        >>> print(f"{later.predictive_logpdf['2018':].mean():.1f}")
        2.9
        """
        return self.apply(self.model.bars.join(bars, overlap=True), inputs=inputs)

    @abstractmethod
    def forecast(
        self,
        horizon: int = 1,
        *,
        coverage: float = 0.9,
        annualise: bool | float = False,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        """Forecast the volatility of each of the next bars.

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
            The seed of the scenarios from which a moving volatility is forecast. Its default is fixed, so
            that a forecast repeats exactly.
        future : sequence of dates or pandas.DataFrame, optional
            The dates of the coming bars, or a table of their inputs by date, for a model with a season, gaps,
            covariates or your own components. By default the dates continue the hours of the last ten weeks,
            which ignores holidays, and the inputs come from the model's own table.

        Returns
        -------
        pandas.DataFrame
            A row for each bar, indexed by ``bars_ahead``. ``open_to_close`` and ``close_to_close`` are the
            predicted standard deviations of those two log returns, so their squares add up over the rows.
            Each has a ``_lower`` and an ``_upper`` column, between which that bar's own standard deviation
            lies with probability ``coverage``. For a constant volatility, they come from sigma's confidence
            interval. ``attrs["notes"]`` lists any adjustments.

        Examples
        --------
        >>> fit = est.StochasticVolatility(est.example_bars("nasdaq")["2018":], factors=1).fit()
        >>> fit.forecast(3, annualise=252)["close_to_close_annualised"].round(2).tolist()
        [0.24, 0.24, 0.23]
        """

    def risk(
        self,
        levels: float | Sequence[float] = (0.01, 0.05),
        *,
        horizon: int = 1,
        seed: Seed = 0,
        future: Future = None,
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

        Returns
        -------
        pandas.DataFrame
            The columns ``value_at_risk`` and ``expected_shortfall``, as log returns with a loss positive.
            The rows are indexed by ``span`` (``open_to_close`` or ``close_to_close``) and ``level``.

        Examples
        --------
        >>> fit = est.ConstantVolatility(est.example_bars("nasdaq")["2018":]).fit()
        >>> print(f"{fit.risk(0.01).loc[('open_to_close', 0.01), 'value_at_risk']:.3f}")
        0.020
        """
        outlook, tails = self._outlook(), checked_levels(levels)
        table = risk_table(total_returns(outlook, self.model._future(horizon, future)[1], seed), tails)
        table.attrs["notes"] = outlook.notes
        return table

    @property
    def residuals(self) -> pd.Series:
        """A Series of each return's normal score under its predictive law, by date.

        The scores are independent standard normals if the model is right. They are NaN for a bar that is
        missing, or in which the price stood still.
        """
        return normal_scores(self.predictive_cdf.mask(self.model.idle))

    def diagnose(self, lags: int = 20) -> pd.DataFrame:
        """Test whether the `residuals` are independent standard normals.

        Parameters
        ----------
        lags : int
            The number of autocorrelations in the Ljung-Box tests.

        Returns
        -------
        pandas.DataFrame
            The ``statistic``, its ``expected`` value and a ``p_value`` for six tests: of the mean, standard
            deviation, skewness and kurtosis, and Ljung-Box tests of the residuals and of their squares. A
            small p-value speaks against the model.
        """
        return residual_tests(self.residuals, lags)

    def plot_forecast(
        self, horizon: int = 20, ax: Axes | None = None, *, coverage: float = 0.9, future: Future = None
    ) -> Axes:
        """Draw the latest filtered volatility and its `forecast`, annualised where the bars have dates.

        Parameters
        ----------
        horizon : int
            The number of bars ahead.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        coverage : float
            The probability that the shaded interval holds.
        future : sequence of dates or pandas.DataFrame, optional
            The dates or the inputs of the coming bars, as for `forecast`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_forecast

        ahead = self.forecast(horizon, coverage=coverage, future=future)
        return plot_forecast(self._filtered_sds(), ahead, coverage, self.model.bars.bars_per_year, ax)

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

    @abstractmethod
    def _applied_to(self, model: OneAsset) -> Self:
        """This result for the bars of ``model``, at these parameters."""

    def _outlook(self) -> Outlook:
        model, params = self.model, self._params_for(self.model)
        gap = fit_gap(model.bars, self.volatility["persistent"].to_numpy())
        scale = return_scale(model._space, params, self.volatility["predicted"].to_numpy())
        return Outlook(model._space, params, self.next_state, gap, model._active_share(RECENT_BARS), scale)

    def _filtered_sds(self) -> pd.Series:
        """What `forecast` carries on: the sd of each bar's return, at its filtered sigma."""
        outlook, sigma = self._outlook(), self.volatility["filtered"].to_numpy()
        bars = replace(self.model.moves, length=np.ones(len(sigma)))
        sds = self.model.observation.return_law(bars, sigma, outlook.params).std()
        return pd.Series(math.sqrt(self.model._active_share()) * outlook.scale * sds)

    def _is_held_out(self) -> bool:
        """Whether the parameters came from other bars alone. Undated bars are known by their returns."""
        own, fitted = returns_of(self.model.bars), self._fitted_returns
        if fitted is None or (own := own[own.abs() > 0]).empty:
            return False
        if isinstance(own.index, pd.DatetimeIndex) and isinstance(fitted.index, pd.DatetimeIndex):
            own, fitted = (series.set_axis(series.index.as_unit("ns").asi8) for series in (own, fitted))
            return not np.isclose(own, fitted.reindex(own.index), rtol=0, atol=1e-9).any()
        return not own.isin(fitted).any()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class VolatilityFit(OneAssetFit[OneAsset]):
    """The result of `StochasticVolatility.fit`: estimates, a volatility path, and forecasts from it.

    Print it for a summary. The methods other than exact maximum likelihood return subclasses that add to it.
    Under maximum likelihood the intervals take the parameters as known, and
    ``diagnostics["quadrature_error"]`` is the change in ``loglik`` on a finer and wider grid.

    Examples
    --------
    >>> fit = est.StochasticVolatility(est.example_bars("nasdaq")["2018":], factors=1).fit()
    >>> fit.volatility[["filtered_lower", "filtered", "filtered_upper"]].iloc[-1].round(3).tolist()
    [0.01, 0.013, 0.017]
    >>> fit.plot().figure.savefig("volatility.png")
    """

    _KIND: ClassVar[str] = "volatility-fit"

    def forecast(
        self,
        horizon: int = 1,
        *,
        coverage: float = 0.9,
        annualise: bool | float = False,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        outlook = self._outlook()
        rows = forecasting.forecast(outlook, self.model._future(horizon, future)[1], coverage, seed)
        table = forecast_table(rows, self.model.bars, annualise)
        table.attrs["notes"] = outlook.notes
        return table

    @cached_property
    def close_to_close_logpdf(self) -> pd.Series:
        """A Series of the log density of ln(close / previous close) given earlier bars only, by date.

        It is NaN where that return is unknown. The model has no law of the overnight gaps, so this takes the
        law of ``returns="adaptive"`` at its usual parameters.
        """
        space, params = self.model._space, self._params_for(self.model)
        level = np.log(self.volatility["predicted"].to_numpy()) - space.offset(space.moves, params)
        found = guesses(space, params, level, np.zeros((len(space), 2)), np.zeros(len(space)))
        usual = {p.name: p.start for p in return_parameters(space.index[:_FIRST_BARS])}
        law = return_law(space, params, found["close_to_close"], usual)[0]
        return pd.Series(
            law.logpdf(space.recorded.close + space.overnight), space.index, name="close_to_close_logpdf"
        )

    @property
    def season(self) -> pd.DataFrame:
        """A DataFrame of the ``effect`` on ln(sigma) of each weekday or time of day. Empty without a season.

        Its ``standard_error`` is that of the slot's own mean, before shrinkage. A row such as ``Fri 14h``
        adds to the times in that hour of the week.
        """
        if not (profile := self.model._regressors.profile):
            return pd.DataFrame(columns=["effect", "standard_error"], dtype=float)
        return profile.table() * [self.params["season"], abs(self.params["season"])]

    def simulate(self, seed: Seed = None) -> pd.DataFrame:
        """Draw new bars from the fitted model, on the dates and with the inputs of the fitted ones.

        The bars are Brownian, with the fitted bars' own gaps. An adaptive law of returns is not used.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The seed of the draws.

        Returns
        -------
        pandas.DataFrame
            Prices that start from 100, and the true volatility, in the columns of `simulate_bars`.
        """
        return simulate_space(self.model._space, self._params_for(self.model), seed)

    def plot_season(self, ax: Axes | None = None) -> Axes:
        """Draw the factor by which the `season` multiplies the volatility. A model without one is refused.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_season

        if not (profile := self.model._regressors.profile):
            raise InputError("this model has no season to draw; give season='auto' (--season auto)")
        return plot_season(self.season, profile.clock, ax)

    def to_frame(self) -> pd.DataFrame:
        """The volatility path and the scores of the returns, as ``ochl fit --output`` writes them.

        Returns
        -------
        pandas.DataFrame
            By date, the columns of ``volatility``, with ``predictive_logpdf`` and ``residual``.
        """
        return self.volatility.assign(predictive_logpdf=self.predictive_logpdf, residual=self.residuals)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the smoothed volatility with its 90% interval, annualised where the bars have dates.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_volatility

        model = self.model
        span = "close-to-close volatility" if model.bars.close_only else "open-to-close volatility"
        title = f"{model.bars.symbol}: {span}" if model.bars.symbol else span.capitalize()
        season = np.exp(self.params.get("season", 0.0) * model.moves.inputs.get("season", 0.0))
        path = self.volatility.assign(persistent=self.volatility["persistent"] / season)
        return plot_volatility(path, title, model.active_per_year, model._space.second is not None, ax)

    def _applied_to(self, model: OneAsset) -> Self:
        remarks = tuple(remark for remark in self.remarks if remark != _UNFORESEEN_TIES)
        if self._rules_out_ties(model):
            remarks += (_UNFORESEEN_TIES,)
        return replace(self, model=model, remarks=remarks, **vars(self._paths(model)))

    def _paths(self, model: OneAsset) -> Paths:
        """Filter and smooth the bars of ``model`` at these parameters."""
        params = self._params_for(model)
        if self._rules_out_ties(model):  # the path has a limit as delta falls to 0, and this reaches it
            params["delta"] = max(params["delta"], 1e-12)
        return exact_paths(model._space, params)

    def _values_at_risk(self, onward: Self, tails: Floats) -> Floats:
        """(spans, tails, bars), one bar ahead, for the bars of ``onward`` that follow those of this fit."""
        cut = len(self.model.bars)
        lower, upper = onward.volatility[["predicted_lower", "predicted_upper"]].to_numpy()[cut:].T
        return values_at_risk(self._outlook(), onward.model.moves[cut:], lower, upper, tails)

    def _rules_out_ties(self, model: OneAsset) -> bool:
        """Whether these bars have ties, although the fitted ones had none and so put delta at 0."""
        estimated = "delta" in self.params and "delta" not in self.model.fixed
        return bool(estimated and self.params["delta"] < _NO_SHORTFALL and count_ties(model.moves))

    def _facts(self) -> dict[str, str]:
        per_year, last = self.model.active_per_year, self.volatility.iloc[-1]
        interval = f"{100 * last['filtered_lower']:#.3g}% to {100 * last['filtered_upper']:#.3g}%"
        facts = {
            "Median volatility": volatility_text(self.volatility["smoothed"].median(), per_year),
            "Last bar": f"{volatility_text(last['filtered'], per_year)} (90% interval {interval} per bar)",
        }
        persistences = [self.params[name] for name in ("phi", "phi_slow") if 0 < self.params.get(name, 0) < 1]
        if persistences:
            facts["Half-life"] = " and ".join(f"{math.log(0.5, phi):,.1f}" for phi in persistences) + " bars"
        if len(factors := np.exp(self.season["effect"].filter(regex="^[^ ]*$"))):
            facts["Season"] = (
                f"from {factors.min():.2f} times the usual volatility ({factors.idxmin()}) "
                f"to {factors.max():.2f} times ({factors.idxmax()})"
            )
        return facts | {"Basis": self.model._basis()}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ConstantFit(OneAssetFit[OneAsset]):
    """The result of `ConstantVolatility.fit`. Print it for a summary.

    It has the tables of a moving volatility, so that the two can be compared. Every row of ``volatility`` is
    the same, and its intervals are the confidence interval of sigma.

    Examples
    --------
    >>> fit = est.ConstantVolatility(est.example_bars("nasdaq")["2018":]).fit()
    >>> print(f"{fit.rolling(60, annualise=252)['sigma_annualised'].iloc[-1]:.2f}")
    0.22
    """

    _KIND: ClassVar[str] = "constant-fit"

    def rolling(self, window: int, *, annualise: bool | float = False) -> pd.DataFrame:
        """Maximise the likelihood of a moving window of bars.

        ``delta`` is held at this fit's value, since a window says little about it. To keep later bars out of
        an early window, fit on earlier bars and `apply`, or give the model ``trades``.

        Parameters
        ----------
        window : int
            The number of bars in each window, which ends at its row's date.
        annualise : bool or float
            True takes the number of bars in a year from the dates, and a number such as 252 gives it. The
            names of the columns then end in ``_annualised``.

        Returns
        -------
        pandas.DataFrame
            By date, ``sigma`` and its standard error ``sigma_error``. A free drift adds ``mu`` and
            ``mu_error``. A window in which nothing moved is NaN.
        """
        bars = self.model.bars
        table = rolling_estimates(
            self.model._space, self._params_for(self.model), checked_window(window, bars, 1)
        )
        count = self.model._bars_in_unit(annualise)
        table *= [math.sqrt(count) if name.startswith("sigma") else count for name in table]
        return table.add_suffix("_annualised") if annualise else table

    def forecast(
        self,
        horizon: int = 1,
        *,
        coverage: float = 0.9,
        annualise: bool | float = False,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        outlook, sigma = self._outlook(), self.params["sigma"]
        inside = sigma * np.exp(ndtri([0.5, *interval_ends(coverage)]) * self._error() / sigma)
        law = self.model.observation.return_law(
            self.model._future(horizon, future)[1][:, None], inside[None], outlook.params
        )
        daytime = law.std() * math.sqrt(self.model._active_share())
        rows = np.hstack([daytime, outlook.gap.close_to_close(daytime, inside)])
        table = forecast_table(list(rows), self.model.bars, annualise)
        table.attrs["notes"] = outlook.notes
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw sigma beside each bar's own rough volatility, which shows whether it is constant.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_constant

        return plot_constant(self.volatility, self.model.moves, self.model.active_per_year, ax)

    def _applied_to(self, model: OneAsset) -> Self:
        paths = constant_paths(model._space, self._params_for(model), self._error())
        return replace(self, model=model, **vars(paths))

    def _error(self) -> float:
        return 0.0 if "sigma" in self.model.fixed else float(self.standard_errors["sigma"])

    def _facts(self) -> dict[str, str]:
        per_year, first = self.model.active_per_year, 100 * self.volatility.iloc[0]
        interval = f"90% interval {first['smoothed_lower']:#.3g}% to {first['smoothed_upper']:#.3g}% per bar"
        return {
            "Volatility": f"{volatility_text(self.params['sigma'], per_year)} ({interval})",
            "Basis": self.model._basis(),
        }


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class QuasiFit(VolatilityFit[OneAsset], KalmanPaths):
    """The result of ``StochasticVolatility.fit("qmle")``, which runs a Kalman filter on a proxy of ln(sigma).

    The proxy is the log range, or the log absolute return. The standard errors are robust to its noise not
    being normal. With two AR(1) factors, the first is the more persistent.

    Attributes
    ----------
    model : StochasticVolatility
        The model with only the parts that the method could fit, so without a free ``rho`` or ``delta``.
    loglik : float
        The log-likelihood of the proxy. It compares only with other such fits of the same proxy.
    diagnostics : dict
        The ``measurement_variance`` of the proxy, its ``measurement_variance_error`` if it was estimated, and
        the ``optima``, which are the heights of the peaks that the search reached.
    proxy_residuals : pandas.DataFrame
        By date, the ``proxy``, centred on ln(sigma); its standardised prediction error, ``innovation``; and
        its distance from the smoothed ln(sigma), ``measurement``. Only the innovations should be white noise.

    References
    ----------
    Alizadeh, Brandt and Diebold (2002). Range-Based Estimation of Stochastic Volatility Models. Journal of
    Finance 57, 1047-1091.

    Examples
    --------
    >>> fit = est.StochasticVolatility(est.example_bars("nasdaq")["2017":]).fit("qmle")
    >>> fit.proxy_diagnostics()["lag 1"].round(1).tolist()
    [0.6, 0.0, -0.2]
    """

    _KIND: ClassVar[str] = "quasi-fit"

    _observe: str
    """What the original model observed, which decides whether a return may stand in for a missing range."""

    def proxy_diagnostics(self) -> pd.DataFrame:
        """The moments and the autocorrelations of ``proxy_residuals``, as in the tables of the paper.

        Returns
        -------
        pandas.DataFrame
            A row for each of the three series. The columns are ``mean``, ``sd``, ``skewness``, ``kurtosis``
            (3 for a normal law), ``lag 1``, ``lag 2``, ``lag 5``, ``lag 10`` and ``lag 20``.
        """
        return pd.DataFrame({name: _moments(series) for name, series in self.proxy_residuals.items()}).T

    def _paths(self, model: OneAsset) -> KalmanPaths:
        space = replace(model._space, observation=BrownianBar(self._observe))
        return kalman_paths(space, self.params.to_dict(), self.diagnostics["measurement_variance"])

    def _facts(self) -> dict[str, str]:
        error = self.diagnostics.get("measurement_variance_error")
        status = "fixed" if error is None else f"std error {error:#.2g}"
        noise = f"noise variance {self.diagnostics['measurement_variance']:#.4g} ({status})"
        shape = _moments(self.proxy_residuals["innovation"])
        lags = ", ".join(f"{shape[f'lag {lag}']:.2f}" for lag in _LAGS)
        return super()._facts() | {
            "Proxy": f"{self.diagnostics['proxy']}, {noise}. The log-likelihood is the proxy's, and does not "
            "compare with other methods'. Standard errors are robust.",
            "Innovations": f"skewness {shape['skewness']:.2f}, kurtosis {shape['kurtosis']:.2f}; "
            f"autocorrelations at lags {', '.join(map(str, _LAGS))}: {lags}",
        }


def _moments(series: pd.Series) -> pd.Series:
    """The figures of Alizadeh, Brandt and Diebold's diagnostic tables. Missing values are passed over."""
    centred = series - series.mean()
    scaled = centred / (centred**2).mean() ** 0.5
    shape = {"mean": series.mean(), "sd": series.std(), "skewness": (scaled**3).mean()}
    lags = {f"lag {lag}": (scaled * scaled.shift(lag)).mean() for lag in _LAGS}
    return pd.Series(shape | {"kurtosis": (scaled**4).mean()} | lags, dtype=float)


def returns_of(bars: Bars) -> pd.Series:
    """ln(close / open) by date."""
    return pd.Series(bars.moves.close, bars.index)
