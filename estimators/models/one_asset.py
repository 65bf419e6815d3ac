"""The models of one series of bars."""

from __future__ import annotations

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
    """A model of one asset's bars in which the volatility moves at random from bar to bar.

    Within bar t the log price is a Brownian motion with drift mu and volatility sigma(t). With
    y(t) = ln(close / open) and independent standard normals z(t)::

        ln sigma(t) = offsets(t) + h(t) + g(t)
        h(t+1) = alpha + phi (h(t) - alpha) + tau (rho e(t) + sqrt(1 - rho^2) z(t))
        e(t) = (y(t) - mu) exp(-offsets(t) - h(t)),    h(1) ~ N(alpha, tau^2 / (1 - phi^2))

    So ``alpha`` is the long-run mean of ln(sigma), ``phi`` its persistence, ``tau`` the size of its shocks,
    and ``rho`` the leverage, by which a return moves the next bar's volatility. The offsets are 0 unless you
    add a season, covariates or your own. All parameters are per bar and in log units, so a sigma of 0.01 is
    1% from open to close. Call `fit` to estimate them. For forecasts, `auto_model` chooses the options.

    Parameters
    ----------
    bars : Bars, DataFrame or path
        The prices, which need no rescaling. Anything but `Bars` goes through `read_bars`.
    observe : {"ochl", "range-close", "range", "close"} or Observation
        What the likelihood reads in each bar: the close, low and high; the close and the range; the range
        alone; or the close alone. A bar that lacks an extreme is scored on what it has.
    factors : {2, 1}
        1 leaves out the second factor, g.
    leverage : bool
        Whether to estimate ``rho``, which is otherwise 0.
    discrete : bool
        Whether to allow for discrete trades. The observed extremes then fall short of the path's by ``delta``
        times sigma, and one that equals the open or the close has a probability. False takes them as those
        of a continuous path.
    second_factor : {"white", "ar1"} or Dynamics
        ``"white"`` draws g from N(0, omega^2) afresh in each bar. ``"ar1"`` makes it an AR(1) process with
        the persistence ``phi2`` and shocks of size ``tau2``.
    timing : {"next-day", "same-day"}
        ``"same-day"`` ties a return to the shock of its own bar, and approximates the law of the extremes, as
        Byun, Hyun and Sung do. It needs the close and the built-in dynamics. The particle filters refuse it.
    drift : bool
        Whether to estimate ``mu``, which is otherwise 0.
    trades : float, optional
        The number of trades in a bar. It fixes ``delta`` at ``0.5826 / sqrt(trades)``.
    fixed : mapping, optional
        Values at which to hold parameters, such as ``{"phi": 0.95}``.
    dynamics : Dynamics, optional
        Your own law for h. It replaces the equation above, and ``leverage`` with it.
    offsets : Offset or iterable of Offset
        Your own terms of ln(sigma), which follow from dates and inputs.
    inputs : pandas.DataFrame, optional
        Columns for your own components to read in ``moves.inputs``. Rows are matched to bars by time stamp,
        or by local date if there is one row a day. Every bar needs a value.
    season : {"weekday", "time-of-day", "auto"}, optional
        Add a profile over the week or the day to ln(sigma), times the parameter ``season``. The profile is
        learnt from the ranges, and ``"auto"`` takes the kind that suits the bars. If none can be learnt, it
        is left out with a note.
    covariates : pandas.DataFrame or sequence of str, optional
        A table by date, or names of the bars' own columns. Each adds ``beta_<column>`` times its value to
        ln(sigma). The value must be known before its bar begins, so shift a closing value by one row. A table
        may run past the bars, and forecasts then read it.
    volume : str, optional
        The name of the bars' column of volumes. The previous bar's log volume, less its running mean, becomes
        the covariate ``lagged_<column>``.
    slow_factor : bool
        Whether to add a slow AR(1) factor to ln(sigma), with ``phi_slow``, ``tau_slow`` and ``rho_slow``.
    jumps : bool
        Whether ln(sigma) may jump in a bar, with the chance ``jump_rate`` and a normal size of ``jump_mean``
        and ``jump_sd``. Later bars keep the share ``jump_carry``. The price within a bar stays Brownian.
    gaps : bool or "auto"
        Whether each overnight gap moves the volatility, through the parameters whose names begin ``gap_``.
        ``"auto"`` does so if at least 30 gaps exceed a tenth of the recent sigma.
    returns : {"observed", "adaptive"}
        ``"observed"`` predicts returns by the law of the bars. ``"adaptive"`` gives them a law of their own,
        whose scale, drift, skew and tails follow the returns seen so far.

    Attributes
    ----------
    bars : Bars
        The bars as they were read.
    options : dict
        The keyword arguments that make the same model for other bars.

    Notes
    -----
    With ``slow_factor``, ``jumps``, ``gaps`` or ``returns="adaptive"``, the likelihood is approximate, and
    only the method ``"mle"`` can fit the model.

    References
    ----------
    ter Horst, Rodriguez, Gzyl and Molina (2012). Stochastic volatility models including open, close, high
    and low prices. Quantitative Finance 12, 199-212.

    Byun, Hyun and Sung (2014). Estimation of Stochastic Volatility with High and Low Prices.

    Examples
    --------
    >>> model = est.StochasticVolatility(est.example_bars("nasdaq")["2017":])
    >>> [parameter.name for parameter in model.free]
    ['alpha', 'phi', 'tau', 'rho', 'omega', 'delta']
    >>> model.fit().params[["phi", "rho"]].round(2).tolist()
    [0.93, -0.48]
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
            has_gaps = gaps
            if gaps == "auto":
                clear = np.abs(bars._overnight_gaps()) > _CLEAR_GAP * recent_sigma(bars.moves)
                has_gaps = clear.sum() >= _FEWEST_GAPS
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
        """The `Dynamics` of the first factor, h: your own, or the built-in AR(1) process."""
        return self._space.dynamics

    @property
    def second_factor(self) -> str | Dynamics | None:
        """The second factor as it was given: ``"white"``, ``"ar1"`` or a `Dynamics`. None with one factor."""
        return self.options["second_factor"] if self.options["factors"] == 2 else None

    @property
    def timing(self) -> str:
        """``"same-day"`` or ``"next-day"``. It is the latter without leverage or with your own dynamics."""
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
        """The log-likelihood at given parameters, with the volatility integrated out.

        It draws no random numbers. With a slow factor, jumps, gaps or adaptive returns it is approximate.

        Parameters
        ----------
        params : mapping or pandas.Series
            A value for each free parameter, such as a fit's ``params``.

        Returns
        -------
        float
            The log density of all the bars, in log prices. It compares only with that of a model which
            observes the same data in the same way.

        Examples
        --------
        >>> model = est.StochasticVolatility(est.example_bars("nasdaq")["2018":], factors=1, trades=1000)
        >>> print(f"{model.loglik({'alpha': -4.8, 'phi': 0.9, 'tau': 0.2, 'rho': -0.5}):.0f}")
        3093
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
        """Estimate the free parameters and the volatility of every bar.

        Parameters
        ----------
        method : {"mle", "qmle", "mcmc", "liu-west", "particle"}
            How to fit. The notes below describe each method.
        seed : int or numpy.random.Generator, optional
            The seed of the last three methods. It gives the same result on any number of threads.
        progress : bool
            Whether to report long work on standard error.
        **options
            The method's own options, which the notes below list with their defaults.

        Returns
        -------
        VolatilityFit
            The estimates, the volatility path and the predictions of returns. Print it for a summary.

        Raises
        ------
        InputError
            If fewer than 30 bars move, if an option is unknown, or if the method cannot fit this model. The
            message then names the methods that can.

        Warns
        -----
        ConvergenceWarning
            If the fit should not be trusted. Its ``problems`` say why.

        Notes
        -----
        ``"mle"`` maximises the exact likelihood, and draws no random numbers. With a slow factor, jumps, gaps
        or adaptive returns it maximises an approximate, penalised one, and returns an `ApproximateFit`.

        - ``start=None``: values by name to start from, in place of those guessed from the bars.
        - ``max_iterations=200``: the number of steps after which the search gives up.

        ``"qmle"`` is the quickest. It runs a Kalman filter on the log range, or on the log absolute return if
        only closes are observed, and returns a `QuasiFit`. It leaves out leverage and does not estimate
        ``delta``. It takes no season, covariates or components of your own.

        - ``measurement_variance=None``: the variance of that proxy around ln(sigma), or ``"free"`` to
          estimate it. By default it is 0.29^2 for the log range and pi^2 / 8 for the log absolute return.
        - ``start=None``: values by name for a single search, in place of a scan for several peaks.

        ``"mcmc"`` draws from the exact posterior, and returns a `SampledFit`. It suits short series.

        - ``priors=None``: a preset (``"default"``, ``"stochvol"``, ``"ter-horst"`` or ``"byun"``), or a
          mapping from names to frozen scipy distributions, which override the default's vague ones. A law
          that reaches outside a parameter's support is cut to it.
        - ``sampler=None``: ``"blocks"`` moves the path in blocks, and is the default. ``"marginal"``
          integrates the path out, which is slower but surer for your own components; it is the default where
          past bars fix the volatility. ``"single-site"`` moves one bar at a time, and mixes slowly.
        - ``chains=4``: the number of chains, at most 1,000.
        - ``draws=None``: the draws in each chain, at most 1,000,000, and 10,000,000 over all chains. By
          default the three samplers take 500 to 4,000, 250 to 1,500, and 2,000, stopping once they have
          mixed.
        - ``warmup=None``: the sweeps that tune the sampler and are dropped, at most 1,000,000. By default the
          three samplers take 300, 120 and 1,000.

        ``"liu-west"`` is a particle filter that learns the parameters bar by bar. It returns a `ParticleFit`,
        whose ``update`` goes on learning.

        - ``particles=20000``: at most 2,000,000. The Monte Carlo error falls as the square root.
        - ``discount=0.99``: above 0.5 and at most 1. Nearer 1, each particle's parameters are moved less.
        - ``priors=None``: as for ``"mcmc"``.
        - ``anchor=True``: from bar 200 on, put the particles' parameters back on the exact posterior now and
          then. Without that, as in the paper, they drift away as the bars add up.

        ``"particle"`` is a plain particle filter at given parameters, and returns a `ParticleFit`. The
        exponential of its ``loglik`` is an unbiased estimate of the likelihood.

        - ``params=None``: a value for every free parameter.
        - ``particles=10000``: at most 2,000,000.

        References
        ----------
        For ``"qmle"``: Alizadeh, Brandt and Diebold (2002). Range-Based Estimation of Stochastic Volatility
        Models. Journal of Finance 57, 1047-1091.

        For ``"single-site"``: Byun, Hyun and Sung (2014). Estimation of Stochastic Volatility with High and
        Low Prices.

        For ``"liu-west"``: ter Horst, Rodriguez, Gzyl and Molina (2012). Stochastic volatility models
        including open, close, high and low prices. Quantitative Finance 12, 199-212.

        Examples
        --------
        >>> model = est.StochasticVolatility(est.example_bars("nasdaq")["2017":], factors=1)
        >>> fit = model.fit("qmle", measurement_variance="free")
        >>> fit.converged, round(float(fit.params["phi"]), 2)
        (True, 0.94)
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
    """Make the `StochasticVolatility` model with the parts that these bars call for, to forecast with.

    It always has a slow factor, jumps and adaptive returns. It also has overnight gaps if the opens show any,
    a season if one stands out, and lagged volume if daily bars were read with ``inputs=["volume"]``. The
    model's ``describe()`` names the parts, and its ``notes`` say why any was left out. A `backtest` chooses
    them afresh at each refit.

    Parameters
    ----------
    bars : Bars, DataFrame or path
        The prices. Anything but `Bars` goes through `read_bars`.
    **options
        Any options of `StochasticVolatility`, such as ``covariates``. They override the choices, as
        ``jumps=False`` does.

    Returns
    -------
    StochasticVolatility
        The model, not yet fitted. Its ``fit()`` returns an `ApproximateFit`.

    Examples
    --------
    >>> model = est.auto_model(est.example_bars("nasdaq")["2017":])
    >>> print(model.describe())
    Stochastic volatility: observing ochl, fast, slow and white-noise factors, leverage, jumps, ...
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
    """A model of one asset's bars in which the log price is a Brownian motion with constant parameters.

    The volatility ``sigma`` and the drift ``mu`` are per bar and in log units, and span open to close. If the
    volatility in fact moves, this sigma is a typical level, below the root mean square that
    `classical_volatility` measures.

    Parameters
    ----------
    bars : Bars, DataFrame or path
        The prices. Anything but `Bars` goes through `read_bars`.
    observe : {"ochl", "range-close", "range", "close"} or Observation
        What the likelihood reads in each bar: the close, low and high; the close and the range; the range
        alone; or the close alone.
    discrete : bool
        Whether to allow for discrete trades. The observed extremes then fall short of the path's by ``delta``
        times sigma, and one that equals the open or the close has a probability. False takes them as those
        of a continuous path.
    drift : bool
        Whether to estimate ``mu``, which is otherwise 0. The range alone says nothing of it.
    trades : float, optional
        The number of trades in a bar. It fixes ``delta`` at ``0.5826 / sqrt(trades)``.
    fixed : mapping, optional
        Values at which to hold parameters, such as ``{"delta": 0.05}``.

    Attributes
    ----------
    bars : Bars
        The bars as they were read.
    options : dict
        The keyword arguments that make the same model for other bars.

    Examples
    --------
    >>> bars = est.simulate_bars({"sigma": 0.02}, 2000, trades=50, seed=1)
    >>> print(f"{est.ConstantVolatility(bars).fit().params['sigma']:.3f}")
    0.020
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
        """The log-likelihood at given parameters.

        Parameters
        ----------
        params : mapping or pandas.Series
            A value for each free parameter, such as a fit's ``params``.

        Returns
        -------
        float
            The log density of all the bars, in log prices.
        """
        return float(bar_logliks(self._space, self.complete(params)).sum())

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> ConstantFit[Self]:
        """Estimate the free parameters by maximum likelihood.

        Parameters
        ----------
        method : {"mle"}
            The only method of this model.
        seed : int, optional
            It has no effect, since the fit draws no random numbers.
        progress : bool
            It has no effect, since the fit is quick.
        **options
            The method ``"mle"`` has these:

            - ``robust=False``: whether the standard errors allow for a volatility that moves.
            - ``delta_from="shapes"``: a free ``delta`` is estimated first, from the share of each range that
              lies beyond the open and the close. ``"likelihood"`` maximises over it too, which overstates
              sigma when trades are few or the volatility moves.

        Returns
        -------
        ConstantFit
            The estimates and their standard errors. Print it for a summary.
        """
        return ConstantFit(model=self, **self._estimate(method, seed, progress, options))
