"""Fitted paths of two volatilities and their correlation."""

from __future__ import annotations

import math
from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from estimators.filters.pair_paths import PairPaths
from estimators.filters.pair_surrogates import Laws
from estimators.forecasting.pair_returns import PairOutlook
from estimators.methods.two_assets import liu_west, mcmc, mle
from estimators.results.bayesian import FromChains, FromParticles, carried_on
from estimators.results.fit import volatility_text
from estimators.results.pair import PairFit
from estimators.specifications.model import BarSource
from estimators.specifications.two_assets import MovingPairModel

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

Pair = TypeVar("Pair", bound=MovingPairModel)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateFit(PairFit[Pair], PairPaths, ABC):
    """The result of `BivariateVolatility.fit`, whatever the method.

    Beside the tables below it has `hedge_ratio` and `residuals`, which are worked out when first read.
    ``hedge_ratio`` has the columns of ``correlation``, and ``residuals`` has ``asset1``, ``asset2`` and
    ``hedged``.

    Examples
    --------
    >>> pair = [est.example_bars(name)[-100:] for name in ("sp500", "nasdaq")]
    >>> fit = est.BivariateVolatility(*pair, factors=1).fit("mle")
    >>> print(f"{fit.correlation['smoothed'].median():.1f}, {fit.hedge_ratio['predicted'].median():.1f}")
    0.9, 0.7
    """

    def to_frame(self) -> pd.DataFrame:
        """Gather all the paths in the one table that ``ochl fit --output`` writes.

        Returns
        -------
        pandas.DataFrame
            By date, ``predictive_logpdf`` and columns such as ``sigma1_filtered``, ``correlation_smoothed``,
            ``covariance_predicted`` and ``hedge_ratio_predicted``.
        """
        paths = [table.add_prefix(f"{name}_") for name, table in self._tables().items()]
        return pd.concat(
            [*paths, self.predictive_logpdf, self.hedge_ratio.add_prefix("hedge_ratio_")], axis=1
        )

    def plot(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw both smoothed volatilities and the correlation, with 90% intervals.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes drawn on.
        """
        from estimators.plots.paths import plot_pair

        return plot_pair(self._panels(), self.model.options["factors"] == 2, axes)

    _tables = PairPaths._tables

    @cached_property
    def _outlook(self) -> PairOutlook:
        model, laws = self.model, self._predicted_laws
        params = self._params_for(model)
        if laws is None:  # a file of an earlier release
            laws = np.asarray(liu_west.paths_at(model._space, params)._predicted_laws)
        return PairOutlook(
            model._space, model.dynamics, params, Laws(laws[:, 0], laws[:, 1:]), self.next_state
        )

    def _hedges_in_hindsight(self, predicted: pd.DataFrame) -> pd.DataFrame:
        kept = predicted if self._hedge_ratios is None else self._hedge_ratios
        if "filtered" in kept and kept["filtered"].notna().all():
            return kept
        # The bars that an earlier release filtered have none, so theirs are found at the final parameters.
        return kept.combine_first(pd.DataFrame(self._applied_to(self.model)._hedge_ratios))

    def _facts(self) -> dict[str, str]:
        facts = {}
        for number, one in enumerate(self.model._alone, 1):
            path = self.volatility[f"sigma{number}"]
            median = volatility_text(path["smoothed"].median(), one.active_per_year)
            last_bar = f"{100 * path['filtered'].iloc[-1]:#.3g}%"
            facts[f"Volatility {number}"] = f"median {median}; last bar {last_bar}"
        last = self.correlation.iloc[-1]
        facts["Correlation"] = (
            f"median {self.correlation['smoothed'].median():.3f}; last bar {last['filtered']:.3f} "
            f"(90% interval {last['filtered_lower']:.3f} to {last['filtered_upper']:.3f})"
        )
        return facts | {"Basis": self.model._basis()}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateApproximateFit(BivariateFit[Pair]):
    """The result of ``BivariateVolatility.fit("mle")``.

    It comes from a filter at ``params`` that keeps the state normal. So the likelihood and the paths are
    approximate. The filtered and smoothed columns, means as well as intervals, allow for the parameters'
    standard errors. The predicted ones and forecasts take the parameters as known, so they can be narrower.

    Attributes
    ----------
    diagnostics : dict
        The number of ``rounds`` in which the bars' surrogates were made afresh.

    Examples
    --------
    >>> pair = [est.example_bars(name)[-100:] for name in ("sp500", "nasdaq")]
    >>> fit = est.BivariateVolatility(*pair, factors=1).fit("mle")
    >>> fit.converged, bool(fit.standard_errors["epps"] < 0.2)
    (True, True)
    """

    _KIND: ClassVar[str] = "bivariate-approximate-fit"

    def _applied_to(self, model: Pair) -> Self:
        paths = mle.paths_at(model._space, self._params_for(model), self.covariance)
        return replace(self, model=model, **vars(paths))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateParticleFit(BivariateFit[Pair], FromParticles):
    """The result of ``BivariateVolatility.fit("liu-west")``.

    The filtered and predicted columns and the predictions of returns come from the particles, and rest on no
    later bar. The smoothed columns and ``loglik`` are those at ``params``, by a filter that keeps the
    persistent state normal.

    Attributes
    ----------
    diagnostics : dict
        The number of ``particles``, the ``least_effective_size`` and the summed ``log_evidence``. The
        ``staged_bars`` were so surprising that they were crossed in several steps, and at the
        ``bars_without_surrogate`` the density itself was evaluated for every particle.

    Examples
    --------
    >>> pair = [est.example_bars(name)[-40:] for name in ("sp500", "nasdaq")]
    >>> fit = est.BivariateVolatility(*pair, factors=1).fit(seed=0, particles=500)
    >>> fit.parameter_paths["alpha_rho"].shape
    (40,)
    """

    _KIND: ClassVar[str] = "bivariate-particle-fit"

    @property
    def log_marginal_likelihood(self) -> float:
        """The sum of ``log_evidence``, which can be off by several units. It is NaN after `apply`."""
        return float(self.log_evidence.sum()) if self._checkpoint else math.nan

    def update(self, bars1: BarSource, bars2: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would.

        After `apply`, the parameters stay as they are.

        Parameters
        ----------
        bars1, bars2 : Bars, DataFrame or path
            The later bars of each asset. They may repeat bars that the fit already has.
        inputs : None
            This method has no covariates, so it takes no table of them.

        Returns
        -------
        BivariateParticleFit
            A new result, for the fitted bars and the later ones together.
        """
        if not self._checkpoint:
            return super().update(bars1, bars2, inputs=inputs)
        model = self.model._joined(bars1, bars2, inputs)
        return carried_on(self, model, partial(liu_west.resume, model._space, self.model._space, self))

    def _applied_to(self, model: Pair) -> Self:
        paths = liu_west.paths_at(model._space, self._params_for(model))
        return replace(self, model=model, remarks=(), **self._forgotten(), **vars(paths))

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._particle_facts(self.diagnostics)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateSampledFit(BivariateFit[Pair], FromChains):
    """The result of ``BivariateVolatility.fit("mcmc")``, whose ``params`` are posterior means.

    The ``smoothed`` and ``persistent`` columns average over the posterior of the parameters. All else is at
    ``params``, from the particle filter. After `apply` or `update` all is at ``params``, and the draws stay.
    It has no marginal likelihood.

    Examples
    --------
    A fit takes about a minute, so these lines are not run by the tests.

    >>> pair = [est.example_bars(name)[-500:] for name in ("sp500", "nasdaq")]
    >>> model = est.BivariateVolatility(*pair, dynamics="spillover")
    >>> fit = model.fit("mcmc", seed=1)  # doctest: +SKIP
    >>> (fit.draws["psi21"] > 0).mean()  # doctest: +SKIP
    """

    _KIND: ClassVar[str] = "bivariate-sampled-fit"

    def _applied_to(self, model: Pair) -> Self:
        paths = mcmc.paths_at(model._space, self._params_for(model))
        return replace(self, model=model, remarks=(), **vars(paths))

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._chain_facts()
