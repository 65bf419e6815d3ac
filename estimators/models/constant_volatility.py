"""One volatility for all bars."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from estimators.core.arrays import Floats, Params, Seed
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.models.observations import Observation
from estimators.models.one_asset import OneAssetModel
from estimators.models.rough import rough_log_sigma

if TYPE_CHECKING:
    from estimators.results.constant import ConstantFit


class ConstantVolatility(OneAssetModel):
    """Within every bar the log price is a Brownian motion with the same drift mu and volatility sigma.

    Both are per bar and in log units, and sigma spans open to close.

    Args:
        bars: a `Bars`, a DataFrame or a path.
        observe: ``"close"``, ``"range"``, ``"range-close"``, ``"ochl"``, or your own `Observation`.
        discrete: take the extremes as falling short of the true ones by delta sigma, with ties censored.
            False takes them as those of a continuous path.
        drift: estimate mu, which is otherwise 0.
        trades: set delta to 0.5826 / sqrt(trades per bar), rather than estimate it.
        fixed: values at which to hold parameters.
    """

    _KIND: ClassVar[str] = "constant-volatility"

    _METHODS: ClassVar[Mapping[str, str]] = {"mle": "estimators.inference.constant.method"}
    _SWITCHED_OFF: ClassVar[Mapping[str, float]] = {"mu": 0.0, "delta": 0.0}

    def __init__(
        self,
        bars: Any,
        observe: str | Observation = "ochl",
        discrete: bool = True,
        *,
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(bars, observe, discrete)
        if drift and self.observation.name == "range":
            raise InputError("the range alone says nothing of the drift; observe 'range-close' or 'ochl'")
        start = math.sqrt(np.mean(np.exp(2 * rough_log_sigma(self.moves))))
        sigma = Parameter("sigma", start, lower=0, scale=start, meaning="volatility")
        self.options = {
            "observe": observe,
            "discrete": discrete,
            "drift": drift,
            "trades": trades,
            "fixed": self._declare((sigma,), drift, trades, fixed),
        }

    def describe(self) -> str:
        censored = any(parameter.name == "delta" for parameter in self.parameters)
        return f"Constant volatility: observing {self.observation.name}" + ", censored extremes" * censored

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units."""
        return float(self._logliks(self.complete(params)).sum())

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> ConstantFit:
        """Estimate the free parameters by maximum likelihood.

        Args:
            options: ``robust=True`` gives standard errors that allow for a volatility that moves.
                A free delta comes from the shapes of the bars; ``delta_from="likelihood"`` maximises over it
                too, which overstates sigma when trades are few or the volatility moves.
        """
        return self._fit(method, seed, progress, options)

    def _logliks(self, params: Params) -> Floats:
        """The log density of each bar, at a full set of ``params``."""
        return self.observation.logpdf(self.moves[:, None], np.full((1, 1), params["sigma"]), params)[:, 0]
