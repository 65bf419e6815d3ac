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

from estimators.components.inputs import Future
from estimators.core.arrays import Seed
from estimators.filters.pair_paths import PairPaths
from estimators.filters.pair_surrogates import Laws
from estimators.forecasting.pair_returns import PairOutlook
from estimators.forecasting.two_assets import pair_forecast
from estimators.methods.two_assets import liu_west, mcmc, mle
from estimators.results.bayesian import FromChains, FromParticles, carried_on
from estimators.results.fit import volatility_text
from estimators.results.pair import PairFit
from estimators.specifications.model import BarSource
from estimators.specifications.two_assets import MovingPairModel

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes

    from estimators.plots.paths import Panel

Pair = TypeVar("Pair", bound=MovingPairModel)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateFit(PairFit[Pair], PairPaths, ABC):
    """The result of `BivariateVolatility.fit`, whatever the method."""

    def forecast(
        self,
        horizon: int = 1,
        *,
        coverage: float = 0.9,
        annualise: bool | float = False,
        seed: Seed = 0,
        future: Future = None,
    ) -> pd.DataFrame:
        """``sigma1``, ``sigma2``, ``correlation`` and ``covariance`` for each of the next ``horizon`` bars.

        Together they are the predicted covariance matrix of the open-to-close log returns, per bar unless
        ``annualise`` is set. ``_lower`` and ``_upper`` hold that bar's value with probability ``coverage``.
        ``future`` is as for one asset.
        """
        model, params = self.model, self.model.complete(self.params)
        year = model._bars_in_unit(annualise) if annualise is not False else None
        offsets = model._space.offsets(params, model._future(horizon, future)[1])
        return pair_forecast(model.dynamics, params, self.next_state, offsets, coverage, year, seed)

    def to_frame(self) -> pd.DataFrame:
        """All the paths and the predictions of returns, by date, in columns such as ``sigma1_filtered``."""
        paths = [table.add_prefix(f"{name}_") for name, table in self._tables().items()]
        return pd.concat(
            [*paths, self.predictive_logpdf, self.hedge_ratio.add_prefix("hedge_ratio_")], axis=1
        )

    def plot(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw both volatilities and the correlation, with 90% intervals, on three axes."""
        from estimators.plots.paths import plot_pair

        return plot_pair(self._panels(), self.model.options["factors"] == 2, axes)

    def plot_forecast(
        self,
        horizon: int = 20,
        axes: Sequence[Axes] | None = None,
        *,
        coverage: float = 0.9,
        future: Future = None,
    ) -> np.ndarray:
        """Draw the latest filtered values and their `forecast`, on three axes."""
        from estimators.plots.paths import plot_pair_forecast

        ahead = self.forecast(horizon, coverage=coverage, future=future)
        return plot_pair_forecast(self._panels(), ahead, coverage, axes)

    @cached_property
    def _outlook(self) -> PairOutlook:
        model, laws = self.model, self._predicted_laws
        params = model.complete(self.params)
        if laws is None:  # a file of an earlier release
            laws = np.asarray(liu_west.paths_at(model._space, params)._predicted_laws)
        return PairOutlook(
            model._space, model.dynamics, params, Laws(laws[:, 0], laws[:, 1:]), self.next_state
        )

    def _panels(self) -> list[Panel]:
        from estimators.plots.paths import Panel

        sigmas = (
            Panel(f"sigma{i}", f"Volatility of {label}", self.volatility[f"sigma{i}"], one.active_per_year)
            for i, label, one in zip((1, 2), self.model.names, self.model._alone, strict=True)
        )
        return [*sigmas, Panel("correlation", "Correlation", self.correlation, None)]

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
    """The result of ``method="mle"`` for two assets. All of it is at ``params``, by the Gaussian filter."""

    _KIND: ClassVar[str] = "bivariate-approximate-fit"

    def _applied_to(self, model: Pair) -> Self:
        return replace(self, model=model, **vars(mle.paths_at(model._space, self._params_for(model))))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateParticleFit(BivariateFit[Pair], FromParticles):
    """The result of ``method="liu-west"`` for two assets.

    The filtered and predicted columns and the predictions of returns come from the particles, and rest on no
    later bar. The smoothed columns and ``loglik`` are those at ``params``, by a filter that keeps the
    persistent state normal.
    """

    _KIND: ClassVar[str] = "bivariate-particle-fit"

    @property
    def log_marginal_likelihood(self) -> float:
        """The sum of `log_evidence`: the particles' estimate, which is noisy. NaN after `apply`."""
        return float(self.log_evidence.sum()) if self._checkpoint else math.nan

    def update(self, bars1: BarSource, bars2: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would."""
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
    """The result of ``method="mcmc"`` for two assets. ``params`` are posterior means.

    The ``smoothed`` and ``persistent`` columns average over the posterior of the parameters. All else is at
    ``params``, from the particle filter. After `apply` or `update` all is at ``params``, and the draws stay.
    """

    _KIND: ClassVar[str] = "bivariate-sampled-fit"

    def _applied_to(self, model: Pair) -> Self:
        paths = mcmc.paths_at(model._space, self._params_for(model))
        return replace(self, model=model, remarks=(), **vars(paths))

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._chain_facts()
