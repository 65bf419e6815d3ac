"""A fitted volatility path."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import pandas as pd

from estimators.core.arrays import Seed
from estimators.models.observations import count_ties
from estimators.models.stochastic_volatility import StochasticVolatility
from estimators.results.one_asset import OneAssetFit
from estimators.results.paths import Paths
from estimators.results.summary import basis_text, volatility_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_SHORTFALL = 1e-4
_UNFORESEEN_TIES = (
    "some opens or closes equal an extreme, which a delta of 0 rules out: the path holds, but the "
    "log-likelihood means nothing until you fit again"
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class VolatilityFit(OneAssetFit[StochasticVolatility]):
    """The result of `StochasticVolatility.fit`, whatever the method."""

    _KIND: ClassVar[str] = "volatility-fit"

    def forecast(
        self, horizon: int = 1, *, coverage: float = 0.9, annualise: bool | float = False, seed: Seed = 0
    ) -> pd.DataFrame:
        """The volatility of each of the next ``horizon`` bars, per bar unless ``annualise`` is set.

        ``open_to_close`` and ``close_to_close`` are the predicted standard deviations of those log returns,
        sqrt(E sigma^2). ``_lower`` and ``_upper`` hold that bar's sigma with probability ``coverage``.
        """
        from estimators.forecasting.forecast import forecast

        return forecast(self, horizon, coverage, annualise, seed)

    def risk(
        self, levels: float | Sequence[float] = (0.01, 0.05), *, horizon: int = 1, seed: Seed = 0
    ) -> pd.DataFrame:
        """Value at risk and expected shortfall of a long position, by span and tail probability.

        Both are losses in log units, summed over the next ``horizon`` bars.
        """
        from estimators.forecasting.forecast import risk

        return risk(self, levels, horizon, seed)

    def to_frame(self) -> pd.DataFrame:
        """The volatility columns and the predictions of returns, by date."""
        return self.volatility.assign(predictive_logpdf=self.predictive_logpdf, residual=self.residuals)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the volatility path with its 90% interval, annualised where the bars have dates."""
        from estimators.plots.volatility import plot_volatility

        return plot_volatility(self, ax)

    def _held(self, model: StochasticVolatility) -> Self:
        remarks = tuple(remark for remark in self.remarks if remark != _UNFORESEEN_TIES)
        remarks += (_UNFORESEEN_TIES,) * self._rules_out_ties(model)
        return replace(self, model=model, remarks=remarks, **vars(self._paths(model)))

    def _paths(self, model: StochasticVolatility) -> Paths:
        """Filter and smooth the bars of ``model`` at these parameters."""
        from estimators.inference.exact import exact_paths

        params = self._params_for(model)
        if self._rules_out_ties(model):  # the path has a limit as delta falls to 0, and this reaches it
            params["delta"] = max(params["delta"], 1e-12)
        return exact_paths(model, params)

    def _return_scale(self) -> float:
        from estimators.forecasting.thin import return_scale

        return return_scale(self)

    def _rules_out_ties(self, model: StochasticVolatility) -> bool:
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
        if 0 < self.params.get("phi", 0) < 1:
            facts["Half-life"] = f"{math.log(0.5) / math.log(self.params['phi']):,.1f} bars"
        return facts | {"Basis": basis_text(self.model)}
