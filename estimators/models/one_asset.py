"""The models of one series of bars."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from estimators.components.brownian import BrownianBar
from estimators.components.dynamics import (
    Autoregression,
    Constant,
    Dynamics,
    SecondAutoregression,
    WhiteNoise,
)
from estimators.components.observations import Observation
from estimators.components.offsets import Offset, checked_offsets
from estimators.components.space import is_built_in
from estimators.core.arrays import Seed
from estimators.core.checks import choice, switch
from estimators.core.errors import InputError, warn
from estimators.core.parameters import by_name, checked_values
from estimators.filters.exact import exact_loglik
from estimators.methods.one_asset.constant import bar_logliks
from estimators.methods.one_asset.qmle import left_out
from estimators.results.bayesian import ParticleFit, SampledFit
from estimators.results.one_asset import ConstantFit, QuasiFit, VolatilityFit
from estimators.specifications.model import BarSource, Model, method_of
from estimators.specifications.one_asset import OneAssetModel

_FEWEST_BARS = 30  # with fewer, the bars hardly tell a persistence from noise
_MOST_ZERO_RETURNS = 0.2  # beyond this share the unbounded likelihood of such returns takes over a fit
_RESULTS = {"mle": VolatilityFit, "liu-west": ParticleFit, "particle": ParticleFit, "mcmc": SampledFit}


class StochasticVolatility(OneAssetModel):
    """Within bar t the log price is a Brownian motion with drift mu and volatility sigma(t), where

        ln sigma(t) = offsets(t) + h(t) + g(t)
        h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t))
        e(t) = (close(t) - mu) exp(-offsets(t) - h(t)),    h(1) ~ N(alpha, tau^2 / (1 - phi^2))

    The second factor g is N(0, omega^2) afresh in each bar, or an AR(1) with persistence phi2 and innovation
    sd tau2. All parameters are per bar and in log units.

    Args:
        bars: a `Bars`, a DataFrame or a path.
        observe: ``"close"``, ``"range"``, ``"range-close"``, ``"ochl"``, or your own `Observation`.
        factors: 1 leaves g out.
        leverage: False sets rho to 0.
        discrete: take the extremes as falling short of the true ones by delta sigma, with ties censored.
            False takes them as those of a continuous path.
        second_factor: ``"white"``, ``"ar1"``, or your own `Dynamics` for g.
        timing: ``"same-day"`` ties a return to its own bar's shock, as Byun, Hyun and Sung do, and
            approximates the law of the extremes as they do. ``"mle"`` and ``"mcmc"`` fit it.
        drift: estimate mu, which is otherwise 0.
        trades: set delta to 0.5826 / sqrt(trades per bar), rather than estimate it.
        fixed: values at which to hold parameters.
        dynamics: your own `Dynamics` for h. It replaces the equation above, and ``leverage`` with it.
        offsets: your own `Offset` objects: terms of ln(sigma) that follow from dates and inputs.
        inputs: a DataFrame by date, whose columns your components find in ``moves.inputs``.
    """

    _KIND: ClassVar[str] = "stochastic-volatility"

    _METHODS: ClassVar[Mapping[str, str]] = {
        name: f"estimators.methods.one_asset.{name.replace('-', '_')}"
        for name in ("mle", "qmle", "liu-west", "particle", "mcmc")
    }

    def __init__(
        self,
        bars: BarSource,
        observe: str | Observation = "ochl",
        factors: int = 2,
        leverage: bool = True,
        discrete: bool = True,
        *,
        second_factor: str | Dynamics = "white",
        timing: str = "next-day",
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
        dynamics: Dynamics | None = None,
        offsets: Offset | Iterable[Offset] = (),
        inputs: pd.DataFrame | None = None,
    ) -> None:
        choice("factors", factors, (1, 2))
        if not isinstance(second_factor, Dynamics):
            choice("second_factor", second_factor, ("white", "ar1"))
        choice("timing", timing, ("next-day", "same-day"))
        switch("leverage", leverage)
        if dynamics is not None and not isinstance(dynamics, Dynamics):
            raise InputError(f"dynamics must be an instance of your own Dynamics subclass, not {dynamics!r}")
        if factors == 1 and second_factor != "white":
            raise InputError(f"second_factor={second_factor!r} needs factors=2")
        if timing == "same-day" and isinstance(second_factor, Dynamics):
            raise InputError("timing='same-day' needs a built-in second factor, 'white' or 'ar1'")
        second = (
            []
            if second_factor == "white"
            else [SecondAutoregression() if second_factor == "ar1" else second_factor]
        )
        shared = self._specify(
            *(bars, observe, discrete, drift, trades, fixed, inputs),
            factors=(dynamics or Autoregression(leverage), *second),
            noise=WhiteNoise() if factors == 2 and not second else None,
            offsets=checked_offsets(offsets),
            same_day=timing == "same-day" and leverage and dynamics is None,  # without leverage they agree
        )
        if timing == "same-day" and dynamics is not None:
            note = "timing='same-day' belongs to the built-in dynamics, so your own are taken as next-day"
            self._notes += (note,)
            warn(note, UserWarning, stacklevel=2)
        self.options = {"observe": observe, "factors": factors, "leverage": leverage, "discrete": discrete}
        self.options |= {"second_factor": second_factor, "timing": timing, **shared, "dynamics": dynamics}
        if self._space.offsets:
            self.options["offsets"] = self._space.offsets
        if inputs is not None:
            self.options["inputs"] = self._inputs

    @property
    def dynamics(self) -> Dynamics:
        return self._space.dynamics

    @property
    def second_factor(self) -> str | Dynamics | None:
        """As it was given; None with one factor."""
        return self.options["second_factor"] if self._space.second else None

    @property
    def timing(self) -> str:
        return "same-day" if self._space.same_day else "next-day"

    def describe(self) -> str:
        space = self._space
        parts = [f"observing {self.observation.name}"]
        if space.second is None:
            parts.append("one factor")
        elif not is_built_in(space.second):
            parts.append(f"a second factor {type(space.second).__name__}")
        else:
            parts.append("persistent and white-noise factors" if space.noise else "two AR(1) factors")
        if not isinstance(space.dynamics, Autoregression):
            parts.append(f"{type(space.dynamics).__name__} dynamics")
        elif space.dynamics.leverage:
            parts.append("same-day leverage" if space.same_day else "leverage")
        parts += [f"offset {type(offset).__name__}" for offset in space.offsets]
        if "delta" in space.names:
            parts.append("censored extremes")
        return f"Stochastic volatility: {', '.join(parts)}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units, with the volatility integrated out."""
        return exact_loglik(self._space, self.complete(params))

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> VolatilityFit[Self]:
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
        if method == "qmle":
            method_of(self, method, options)
            model, observe = self._for_kalman_filter(), self.observation.name
            space = replace(model._space, observation=BrownianBar(observe))
            found = model._estimate(method, seed, progress, self._without_left_out(options, model), space)
            found["remarks"] = left_out(self._space) + found["remarks"]
            return QuasiFit(model=model, _observe=observe, **found)
        found = self._estimate(method, seed, progress, options)
        model = (
            self._with_options(fixed=found["params"].to_dict(), trades=None) if method == "particle" else self
        )
        return _RESULTS[method](model=model, **found)

    def _for_kalman_filter(self) -> Self:
        """This model without a free rho or delta, observing only the source of the proxy."""
        observe = self.options["observe"] if self.observation.name == "close" else "range"
        leverage, discrete = "rho" in self.fixed, "delta" in self.fixed
        return self._with_options(observe=observe, leverage=leverage, discrete=discrete, dynamics=None)

    def _without_left_out(self, options: dict[str, Any], reduced: Model) -> dict[str, Any]:
        """A start may be a whole set of this model's parameters."""
        start = checked_values(by_name("start", options.get("start")), self.parameters)
        return options | {"start": {name: start[name] for name in reduced._space.names if name in start}}

    def _require_bounded_likelihood(self) -> None:
        """A continuous return of exactly zero grows ever more likely as sigma falls. A few do no harm."""
        returns = self.moves.close[np.isfinite(self.moves.close)]
        if self.observation == BrownianBar("close", False) and np.mean(returns == 0) > _MOST_ZERO_RETURNS:
            raise InputError(
                f"{np.mean(returns == 0):.0%} of the returns are exactly zero, so the likelihood of "
                "continuous prices has no maximum; use discrete=True (--discrete)"
            )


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

    _METHODS: ClassVar[Mapping[str, str]] = {"mle": "estimators.methods.one_asset.constant"}

    def __init__(
        self,
        bars: BarSource,
        observe: str | Observation = "ochl",
        discrete: bool = True,
        *,
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.options = self._specify(bars, observe, discrete, drift, trades, fixed, factors=(Constant(),))
        if drift and self.observation.name == "range":
            raise InputError("the range alone says nothing of the drift; observe 'range-close' or 'ochl'")

    def describe(self) -> str:
        censored = ", censored extremes" if "delta" in self._space.names else ""
        return f"Constant volatility: observing {self.observation.name}{censored}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units."""
        return float(bar_logliks(self._space, self.complete(params)).sum())

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> ConstantFit[Self]:
        """Estimate the free parameters by maximum likelihood.

        Args:
            options: ``robust=True`` gives standard errors that allow for a volatility that moves.
                A free delta comes from the shapes of the bars; ``delta_from="likelihood"`` maximises over it
                too, which overstates sigma when trades are few or the volatility moves.
        """
        return ConstantFit(model=self, **self._estimate(method, seed, progress, options))
