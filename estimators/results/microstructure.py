"""The volatility behind noisy high-frequency prices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from estimators.components.ticks import TickSpace
from estimators.methods.ticks.mcmc import TickPaths
from estimators.results.bayesian import FromChains
from estimators.results.fit import Fit, volatility_text
from estimators.specifications.model import Model

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

_PERIODS_SHOWN = 5  # a week of days

Ticks = TypeVar("Ticks", bound=Model)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MicrostructureFit(Fit[Ticks], TickPaths, FromChains):
    """The result of `MicrostructureVolatility.fit`: the posterior of the volatility behind noisy trades.

    ``params`` are posterior means. There is no filtered path, no forecast and no ``update``.

    Attributes
    ----------
    loglik : float
        NaN, since the sampler does not compute the likelihood.
    integrated_variance : pandas.DataFrame
        The posterior of the sum of sigma^2 times length over each period, in squared log units. It has a row
        for each period, and the columns of ``posterior``.
    integrated_variance_draws : pandas.DataFrame
        A column for each period, indexed as ``draws`` is.
    volatility : pandas.DataFrame
        Sigma per ordinary bar, by the time at which each bar ends: its posterior mean, ``smoothed``, and a
        90% interval from ``smoothed_lower`` to ``smoothed_upper``.
    efficient_price : pandas.Series
        The price without its noise, at the same times.

    Examples
    --------
    This run is too short to converge. In real work, leave out ``warmup`` and ``draws``, and heed any warning.

    >>> import warnings
    >>> trades = est.simulate_ticks({"alpha": -9, "phi": 0.97, "tau": 0.1}, 200, spread=0.03, seed=1)
    >>> model = est.MicrostructureVolatility(trades["price"], spread=0.03)
    >>> with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
    ...     fit = model.fit(seed=1, warmup=30, draws=30)
    >>> fit.integrated_variance[["mean", "lower", "upper"]].shape  # one day
    (1, 3)
    """

    _KIND: ClassVar[str] = "microstructure-fit"

    def to_frame(self) -> pd.DataFrame:
        """The volatility and the prices in one table.

        Returns
        -------
        pandas.DataFrame
            By time, the columns of ``volatility``, with the sampled ``price`` and the ``efficient_price``.
        """
        prices, efficient = cast(TickSpace, self.model._space).bars.prices, self.efficient_price
        return self.volatility.assign(price=prices.to_numpy(), efficient_price=efficient.to_numpy())

    def plot(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the traded and the efficient price above the volatility.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Two axes to draw on. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The two axes.
        """
        from estimators.plots.paths import plot_prices

        return plot_prices(self.to_frame(), axes)

    def _facts(self) -> dict[str, str]:
        median, xi = self.volatility["smoothed"].median(), self.params["xi"]
        facts = {
            "Volatility": f"median {volatility_text(median, None)}",
            "Noise": f"{2 * xi**2 / (2 * xi**2 + median**2):.0%} of the variance of a typical bar's return",
        }
        shown = self.integrated_variance.tail(_PERIODS_SHOWN)
        for label, (_, row) in zip(shown.index.astype(str), shown.iterrows(), strict=True):
            facts[label if len(self.integrated_variance) > 1 else "Whole series"] = (
                f"integrated variance {row['mean']:.3e} (90% interval {row['lower']:.3e} to "
                f"{row['upper']:.3e}), or {100 * math.sqrt(row['mean']):#.3g}%"
            )
        return facts | self._chain_facts()
