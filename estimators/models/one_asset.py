"""The models of one series of bars."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from estimators.components.brownian import BrownianBar
from estimators.components.dynamics import (
    Autoregression,
    Dynamics,
    Jumps,
    SecondAutoregression,
    SlowAutoregression,
    WhiteNoise,
)
from estimators.components.gaps import OvernightGaps, recent_sigma
from estimators.components.observations import Observation
from estimators.components.offsets import Offset, checked_offsets
from estimators.components.seasons import SEASONS, Profile
from estimators.components.space import Law, is_built_in
from estimators.core.arrays import Seed
from estimators.core.checks import choice, switch
from estimators.core.errors import InputError, warn
from estimators.core.parameters import by_name, checked_values
from estimators.data import Bars
from estimators.data.frequency import is_intraday
from estimators.filters.exact import exact_loglik
from estimators.filters.gaussian import GaussianFilter
from estimators.methods.one_asset.constant import bar_logliks
from estimators.methods.one_asset.qmle import left_out
from estimators.numerics.quadrature import OutOfReach
from estimators.results.approximate import ApproximateFit
from estimators.results.bayesian import ParticleFit, SampledFit
from estimators.results.one_asset import ConstantFit, QuasiFit, VolatilityFit
from estimators.specifications.model import BarSource, Model, method_of
from estimators.specifications.one_asset import OneAssetModel
from estimators.specifications.regressors import Covariates, Regressors, require_informative

_FEWEST_BARS = 30  # with fewer, the bars hardly tell a persistence from noise
_FEWEST_GAPS, _CLEAR_GAP = 30, 0.1  # in sigmas; with fewer, the opens are little more than the last closes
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
        season: ``"weekday"``, ``"time-of-day"``, or ``"auto"`` for whichever suits the bars. Its profile is
            learnt from their ranges, and the parameter ``season`` multiplies it.
        covariates: a DataFrame by date, or names of the bars' own columns. Each adds beta_<column> times its
            value to ln(sigma), so that value must be known before the bar begins.
        volume: the name of the bars' column of volumes. How unusual the last one was becomes a covariate.
        slow_factor: add an AR(1) with phi_slow, tau_slow and rho_slow to ln(sigma).
        jumps: give the noise in ln(sigma) a heavy tail, for the bars with jumps.
        gaps: let each overnight gap move the volatility. ``"auto"`` does so if the bars have gaps.
        returns: ``"adaptive"`` gives the returns a law of their own, with a scale, drift, skew and tails.

    No grid carries the last four, so they are fitted by ``"mle"`` alone, with an approximate filter.
    `auto_model` switches on all that the bars call for.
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
        season: str | Mapping[str, Any] | None = None,
        covariates: Covariates = None,
        volume: str | None = None,
        slow_factor: bool = False,
        jumps: bool = False,
        gaps: bool | str = False,
        returns: str = "observed",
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
        if switch("slow_factor", slow_factor) and second_factor != "white":
            raise InputError("slow_factor=True is a second factor, so it needs second_factor='white'")
        choice("gaps", gaps, (True, False, "auto"))
        states = [dynamics or Autoregression(leverage)]
        if second_factor != "white":
            states.append(second_factor if isinstance(second_factor, Dynamics) else SecondAutoregression())
        own_offsets = checked_offsets(offsets)
        same_day = timing == "same-day" and leverage and dynamics is None  # without leverage they agree

        def law(observation: Observation, bars: Bars) -> Law:
            clear = np.abs(bars._overnight_gaps()) > _CLEAR_GAP * recent_sigma(bars.moves)
            has_gaps = clear.sum() >= _FEWEST_GAPS if gaps == "auto" else gaps
            return Law(
                observation=observation,
                factors=(*states, SlowAutoregression(leverage)) if slow_factor else tuple(states),
                noise=WhiteNoise() if factors == 2 and len(states) == 1 else None,
                offsets=own_offsets,
                same_day=same_day,
                jumps=Jumps() if switch("jumps", jumps) else None,
                gaps=OvernightGaps(slow_factor) if has_gaps else None,
                adaptive_returns=choice("returns", returns, ("observed", "adaptive")) == "adaptive",
            )

        regressors = Regressors.of(inputs, covariates, volume)
        profile = (
            Profile(**season)
            if isinstance(season, Mapping)
            else choice("season", season or None, (*SEASONS, None))
        )
        shared = self._specify(bars, observe, discrete, drift, trades, fixed, regressors, profile, law)
        if gaps == "auto" and not self._space.gaps:
            self._notes += (
                f"no overnight gaps: fewer than {_FEWEST_GAPS} opens differ clearly from the close before",
            )
        if timing == "same-day" and dynamics is not None:
            note = "timing='same-day' belongs to the built-in dynamics, so your own are taken as next-day"
            self._notes += (note,)
            warn(note, UserWarning, stacklevel=2)
        self.options = {"observe": observe, "factors": factors, "leverage": leverage, "discrete": discrete}
        self.options |= {"second_factor": second_factor, "timing": timing, **shared, "dynamics": dynamics}
        learnt = self._regressors.profile
        added = {
            "offsets": own_offsets,
            "covariates": regressors.covariates,
            "season": None if learnt is None else dict(vars(learnt)),
            "volume": volume,
            "slow_factor": slow_factor,
            "jumps": jumps,
            "gaps": gaps,
            "returns": returns if self._space.adaptive_returns else None,
        }
        self.options |= {name: value for name, value in added.items() if value}  # defaults stay out
        if regressors.inputs is not None:
            self.options["inputs"] = regressors.inputs

    @property
    def dynamics(self) -> Dynamics:
        return self._space.dynamics

    @property
    def second_factor(self) -> str | Dynamics | None:
        """As it was given; None with one factor."""
        return self.options["second_factor"] if self.options["factors"] == 2 else None

    @property
    def timing(self) -> str:
        return "same-day" if self._space.same_day else "next-day"

    def describe(self) -> str:
        space = self._space
        parts = [f"observing {self.observation.name}"]
        if isinstance(space.second, SlowAutoregression):
            parts.append("fast, slow and white-noise factors" if space.noise else "fast and slow factors")
        elif space.second is None:
            parts.append("one factor")
        elif not is_built_in(space.second):
            parts.append(f"a second factor {type(space.second).__name__}")
        else:
            parts.append("persistent and white-noise factors" if space.noise else "two AR(1) factors")
        if not isinstance(space.dynamics, Autoregression):
            parts.append(f"{type(space.dynamics).__name__} dynamics")
        elif space.dynamics.leverage:
            parts.append("same-day leverage" if space.same_day else "leverage")
        profile, volume = self._regressors.profile, self._regressors.volume
        optional = {
            "jumps": space.jumps,
            "overnight gaps": space.gaps,
            f"{profile.name if profile else ''} season": profile,
            f"covariates {' and '.join(self._regressors.covariates)}": self._regressors.covariates,
            "lagged volume": volume,
            "adaptive returns": space.adaptive_returns,
        }
        parts += [words for words, part in optional.items() if part]
        parts += [f"offset {type(offset).__name__}" for offset in self.options.get("offsets", ())]
        if "delta" in space.names:
            parts.append("censored extremes")
        return f"Stochastic volatility: {', '.join(parts)}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units, with the volatility integrated out.

        With a slow factor, jumps, gaps or adaptive returns it is approximate.
        """
        if not self._space.is_approximate:
            return exact_loglik(self._space, self.complete(params))
        try:
            return float(GaussianFilter(self._space).logliks(self.complete(params)).sum())
        except OutOfReach as error:
            raise InputError(
                f"the likelihood cannot be evaluated at these parameter values: {error}"
            ) from None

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
            require_informative(self._space)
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
        return (ApproximateFit if self._space.is_approximate else _RESULTS[method])(model=model, **found)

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


def auto_model(bars: BarSource, **options: Any) -> StochasticVolatility:
    """The model with the parts that these bars call for. It forecasts best.

    It has a slow factor, jumps and adaptive returns. It also has overnight gaps if the opens show any, a
    season if one stands out, and lagged volume if daily bars were read with that column. ``describe()`` names
    the parts, and ``notes`` says why any was left out. A backtest chooses them afresh at each refit.

    Args:
        bars: a `Bars`, a DataFrame or a path.
        options: any of `StochasticVolatility`, such as ``covariates``. They override the choices.
    """
    chosen: dict[str, Any] = {"season": "auto", "gaps": "auto", "returns": "adaptive"}
    chosen |= {"slow_factor": True, "jumps": True}
    if isinstance(bars, Bars) and not is_intraday(bars.index):  # within a day, volume has a season of its own
        traded = (
            name for name, column in bars.inputs.items() if name.lower() == "volume" and column.nunique() > 1
        )
        chosen["volume"] = next(traded, None)
    return StochasticVolatility(bars, **chosen | options)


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
        self.options = self._specify(bars, observe, discrete, drift, trades, fixed)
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
