"""The stochastic-volatility model of one asset."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from estimators.core.arrays import Seed
from estimators.core.checks import choice, switch
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.models.dynamics import PERSISTENCE_SEARCH, Autoregression, Dynamics
from estimators.models.observations import BrownianBar, Observation
from estimators.models.one_asset import OneAssetModel

if TYPE_CHECKING:
    from estimators.results.volatility import VolatilityFit

_FEWEST_BARS = 30
_MOST_ZERO_RETURNS = 0.2
_SECOND_FACTORS = {
    "white": (
        Parameter(
            "omega", 0.25, lower=0, closed=True, search=(0, 3), meaning="sd of one-bar noise in ln(sigma)"
        ),
    ),
    "ar1": (
        Parameter(
            "phi2", 0.2, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence of factor 2"
        ),
        Parameter("tau2", 0.2, lower=0, search=(1e-4, 5), meaning="sd of a shock to factor 2"),
    ),
}


class StochasticVolatility(OneAssetModel):
    """Within bar t the log price is a Brownian motion with drift mu and volatility sigma(t), where

        ln sigma(t) = h(t) + g(t)
        h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t))
        e(t) = (close(t) - mu) exp(-h(t)),    h(1) ~ N(alpha, tau^2 / (1 - phi^2))

    The second factor g is N(0, omega^2) afresh in each bar, or an AR(1) with persistence phi2 and innovation
    sd tau2. All parameters are per bar and in log units.

    Args:
        bars: a `Bars`, a DataFrame or a path.
        observe: ``"close"``, ``"range"``, ``"range-close"``, ``"ochl"``, or your own `Observation`.
        factors: 1 leaves g out.
        leverage: False sets rho to 0.
        discrete: take the extremes as falling short of the true ones by delta sigma, with ties censored.
            False takes them as those of a continuous path.
        second_factor: ``"white"`` or ``"ar1"``.
        timing: ``"same-day"`` ties a return to its own bar's shock, as Byun, Hyun and Sung do, and
            approximates the law of the extremes as they do. ``"mle"`` and ``"mcmc"`` fit it.
        drift: estimate mu, which is otherwise 0.
        trades: set delta to 0.5826 / sqrt(trades per bar), rather than estimate it.
        fixed: values at which to hold parameters.
        dynamics: your own `Dynamics` for h. It replaces the equation above, and ``leverage`` with it.
    """

    _KIND: ClassVar[str] = "stochastic-volatility"

    dynamics: Dynamics
    second_factor: str | None
    """``"white"`` or ``"ar1"``; None with one factor."""
    timing: str

    _METHODS: ClassVar[Mapping[str, str]] = {
        "mle": "estimators.inference.mle",
        "qmle": "estimators.inference.qmle",
        "liu-west": "estimators.inference.liu_west",
        "particle": "estimators.inference.liu_west.plain",
        "mcmc": "estimators.inference.mcmc",
    }
    _SWITCHED_OFF: ClassVar[Mapping[str, float]] = {"mu": 0.0, "rho": 0.0, "omega": 0.0, "delta": 0.0}

    def __init__(
        self,
        bars: Any,
        observe: str | Observation = "ochl",
        factors: int = 2,
        leverage: bool = True,
        discrete: bool = True,
        *,
        second_factor: str = "white",
        timing: str = "next-day",
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
        dynamics: Dynamics | None = None,
    ) -> None:
        choice("factors", factors, (1, 2))
        choice("second_factor", second_factor, _SECOND_FACTORS)
        choice("timing", timing, ("next-day", "same-day"))
        switch("leverage", leverage)
        if dynamics is not None and not isinstance(dynamics, Dynamics):
            raise InputError(f"dynamics must be an instance of your own Dynamics subclass, not {dynamics!r}")
        if factors == 1 and second_factor != "white":
            raise InputError(f"second_factor={second_factor!r} needs factors=2")
        super().__init__(bars, observe, discrete)
        self.dynamics = dynamics or Autoregression(leverage)
        self.second_factor = second_factor if factors == 2 else None
        self.timing = timing if leverage and dynamics is None else "next-day"
        second = _SECOND_FACTORS[second_factor] if factors == 2 else ()
        own = self.dynamics.parameters(self.moves)
        for parameter in own + self.observation.parameters(self.moves):
            if parameter.name in ("mu", "omega", "phi2", "tau2"):
                raise InputError(
                    f"the model keeps the name {parameter.name!r} for itself; rename that parameter"
                )
        self.options = {
            "observe": observe,
            "factors": factors,
            "leverage": leverage,
            "discrete": discrete,
            "second_factor": second_factor,
            "timing": timing,
            "drift": drift,
            "trades": trades,
            "fixed": self._declare(own + second, drift, trades, fixed),
            "dynamics": dynamics,
        }

    def describe(self) -> str:
        names = {parameter.name for parameter in self.parameters}
        second = {
            None: "one factor",
            "white": "persistent and white-noise factors",
            "ar1": "two AR(1) factors",
        }
        parts = [f"observing {self.observation.name}", second[self.second_factor]]
        if not isinstance(self.dynamics, Autoregression):
            parts.append(f"{type(self.dynamics).__name__} dynamics")
        elif self.dynamics.leverage:
            parts.append("leverage" if self.timing == "next-day" else "same-day leverage")
        if "delta" in names:
            parts.append("censored extremes")
        return f"Stochastic volatility: {', '.join(parts)}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units, with the volatility integrated out."""
        from estimators.inference.exact import exact_loglik

        return exact_loglik(self, self.complete(params))

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> VolatilityFit:
        """Estimate the free parameters and the volatility path.

        Args:
            method: ``"mle"``, ``"qmle"``, ``"liu-west"`` or ``"mcmc"``; or ``"particle"``, the plain
                particle filter at given ``params``.
            seed: for the methods that draw random numbers.
            progress: report long work on standard error.
            options: the method's own, such as ``particles`` or ``priors``.
        """
        if self.free and method != "particle":
            self._require_bars(_FEWEST_BARS)
            if method != "qmle":
                self._require_bounded_likelihood()
        return self._fit(method, seed, progress, options)

    def _plug_in_names(self) -> set[str]:
        own = () if isinstance(self.dynamics, Autoregression) else self.dynamics.parameters(self.moves)
        return super()._plug_in_names() | {parameter.name for parameter in own}

    def _require_bounded_likelihood(self) -> None:
        """A continuous return of exactly zero grows ever more likely as sigma falls. A few do no harm."""
        returns = self.moves.close[np.isfinite(self.moves.close)]
        if self.observation == BrownianBar("close", False) and np.mean(returns == 0) > _MOST_ZERO_RETURNS:
            raise InputError(
                f"{np.mean(returns == 0):.0%} of the returns are exactly zero, so the likelihood of "
                "continuous prices has no maximum; use discrete=True (--discrete)"
            )
