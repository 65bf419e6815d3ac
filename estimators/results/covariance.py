"""A fitted constant covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from estimators.components.pair_observation import returns_logpdf
from estimators.components.pair_space import FEWEST_PAIRS
from estimators.core.checks import checked_window
from estimators.core.tables import INTERVAL, with_ends
from estimators.forecasting.pair_returns import PairOutlook
from estimators.methods.two_assets.constant import SCALES, loglik
from estimators.methods.two_assets.rolling import rolling_covariances
from estimators.results.fit import volatility_text
from estimators.results.pair import PairFit, TwoAssets
from fokkerplanck.compiled import one_blas_thread

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CovarianceFit(PairFit[TwoAssets]):
    """The result of `ConstantCovariance.fit`.

    Its ``covariance`` is that of the estimates; the returns' is `matrix`. By date it has `predictive_logpdf`,
    `residuals` (``asset1``, ``asset2`` and ``hedged``) and `hedge_ratio`, whose ``predicted``, ``filtered``,
    ``smoothed`` and ``persistent`` columns are all the same, with confidence intervals.

    Examples
    --------
    >>> pair = [est.example_bars(name)["2018":] for name in ("sp500", "nasdaq")]
    >>> fit = est.ConstantCovariance(*pair).fit()
    >>> print(f"{fit.params['rho']:.2f}")
    0.87
    """

    _KIND: ClassVar[str] = "covariance-fit"

    @property
    def matrix(self) -> pd.DataFrame:
        """The covariance matrix of the open-to-close log returns, per bar."""
        sigma1, sigma2, rho = self.params[list(SCALES)]
        values = np.outer([sigma1, sigma2], [sigma1, sigma2]) * [[1, rho], [rho, 1]]
        return pd.DataFrame(values, self.model.names, self.model.names)

    @property
    def predictive_logpdf(self) -> pd.Series:
        """A Series of the joint log density of each date's returns. It is NaN on a date with neither."""
        returns, values = self.model._space.recorded, self._params_for(self.model)
        scores = returns_logpdf(returns, *(values[name] for name in (*SCALES, "mu1", "mu2")))
        scores[np.isnan(returns.first.close) & np.isnan(returns.second.close)] = np.nan
        return pd.Series(scores, self.model.index, name="predictive_logpdf")

    def rolling(self, window: int, *, annualise: bool | float = False) -> pd.DataFrame:
        """Estimate the model again in a window that ends at each date.

        A free drift is the window's mean return. The deltas keep this fit's values, since a window says
        little about them.

        Parameters
        ----------
        window : int
            The number of dates in each window.
        annualise : bool or float
            True scales to a year, by the number of bars in one, and a number such as 252 gives that count.

        Returns
        -------
        pandas.DataFrame
            By date, the estimates and their standard errors, such as ``rho`` and ``rho_error``. A window
            with fewer than three pairs of bars, or without a maximum, is NaN.

        Examples
        --------
        >>> pair = [est.example_bars(name)[-100:] for name in ("sp500", "nasdaq")]
        >>> print(f"{est.ConstantCovariance(*pair).fit().rolling(60)['rho'].iloc[-1]:.1f}")
        0.9
        """
        model, values = self.model, self._params_for(self.model)
        window = checked_window(window, model.index, FEWEST_PAIRS)
        year = model._bars_in_unit(annualise)
        with one_blas_thread():
            table = rolling_covariances(model._space, values, window)
        table *= [{"s": math.sqrt(year), "r": 1.0, "m": year}[name[0]] for name in table]
        scaled = [name for name in table if annualise and name[0] != "r"]
        return table.rename(columns={name: f"{name}_annualised" for name in scaled})

    def plot(self, ax: Axes | None = None, *, window: int = 60) -> Axes:
        """Draw the `rolling` correlation with its 90% interval, beside the constant one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        window : int
            The number of dates in each window.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_rolling

        window = min(window, len(self.model.index))
        rolling = pd.DataFrame(index=self.model.index) if "rho" in self.model.fixed else self.rolling(window)
        return plot_rolling(rolling, window, self.params["rho"], ax)

    @property
    def _outlook(self) -> PairOutlook:
        errors = self.covariance.reindex(index=SCALES, columns=SCALES).fillna(0.0).to_numpy()
        return PairOutlook.constant(self.model._space, self._params_for(self.model), errors)

    def _tables(self) -> dict[str, pd.DataFrame]:
        values = zip(("sigma1", "sigma2", "correlation"), self.params[list(SCALES)], strict=True)
        return {name: pd.DataFrame({"filtered": value}, self.model.index) for name, value in values}

    def _hedges_in_hindsight(self, predicted: pd.DataFrame) -> pd.DataFrame:
        copies = [predicted.set_axis(with_ends(kind), axis=1) for kind in ("smoothed", "filtered")]
        return pd.concat(copies, axis=1).assign(persistent=predicted["predicted"])

    def _applied_to(self, model: TwoAssets) -> Self:
        return replace(self, model=model, loglik=loglik(model._space, self._params_for(model)))

    def _facts(self) -> dict[str, str]:
        facts = {
            f"Volatility {number}": volatility_text(self.params[f"sigma{number}"], one.active_per_year)
            for number, one in enumerate(self.model._alone, 1)
        }
        rho, error = self.params["rho"], self.standard_errors["rho"]
        lower, upper = np.tanh(np.arctanh(rho) + ndtri(INTERVAL) * error / (1 - rho**2))
        interval = f" (90% interval {lower:.3f} to {upper:.3f})" if math.isfinite(error) else ""
        return facts | {"Correlation": f"{rho:.3f}{interval}", "Basis": self.model._basis()}
