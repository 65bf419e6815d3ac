"""The stochastic-volatility model of two assets, with a moving correlation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from estimators.components.pair_dynamics import DYNAMICS
from estimators.components.pair_space import EPPS, SWITCHED_OFF, PairStateSpace
from estimators.components.seasons import SEASONS, Profile
from estimators.core.arrays import Seed
from estimators.core.checks import choice, switch
from estimators.core.errors import InputError
from estimators.methods.two_assets import liu_west, mle
from estimators.results.two_assets import (
    BivariateApproximateFit,
    BivariateFit,
    BivariateParticleFit,
    BivariateSampledFit,
)
from estimators.specifications.model import BarSource, refusal_of
from estimators.specifications.regressors import Covariates, Regressors
from estimators.specifications.two_assets import MovingPairModel

_FEWEST_PAIRS = 30  # as for one asset
_RESULTS = {"liu-west": BivariateParticleFit, "mcmc": BivariateSampledFit, "mle": BivariateApproximateFit}


class BivariateVolatility(MovingPairModel):
    """Two assets whose volatilities and correlation all move.

    Within bar t the two log prices are Brownian motions with the volatilities sigma1(t) and sigma2(t) and the
    correlation rho(t)::

        (ln sigma1, ln sigma2, logit((rho + 1) / 2)) = (h1, h2, z) + white noise
        h1(t+1) = alpha1 + phi1 (h1(t) - alpha1) + tau1 (leverage1 e1(t) + sqrt(1 - leverage1^2) u1(t))
        z(t+1) = alpha_rho + phi_rho (z(t) - alpha_rho) + tau_rho u3(t)

    Here e1 is the bar's standardised return, and h2 is like h1, so each asset alone follows
    `StochasticVolatility`. The white noise has the standard deviations ``omega1``, ``omega2`` and
    ``omega_rho``. The standard normals u1 and u2 have the correlation ``shock_12``, and their sum has
    ``shock_link`` with u3. ``noise_12`` and ``noise_link`` are the same for the white noise. All parameters
    are per bar and in log units.

    Parameters
    ----------
    bars1, bars2 : Bars, DataFrame or path
        The two assets' bars, which are lined up by date. A bar that only one has still informs that one.
    observe : {"ochl", "close"}
        Whether the likelihood reads all four prices of a bar, or only its return.
    factors : {1, 2}
        1 leaves out the white noise.
    leverage : bool
        False sets ``leverage1`` and ``leverage2`` to 0.
    discrete : bool
        Whether the high and the low fall short of the path's own by ``delta1`` or ``delta2`` sigmas, as they
        do when prices are seen only at trades. It also allows for ties and for coarse ticks.
    linked : bool
        False makes the three shocks independent, and the three noises.
    epps : bool
        Whether the paths between open and close have a weaker correlation than the returns, with the logit
        ``z * exp(-epps)``. Real prices move together less over minutes than over a day.
    dynamics : str
        ``"ar1"`` is the equations above. ``"var"`` adds ``psi12``, the effect of h2 on the next h1, and five
        more like it. ``"cholesky"`` is the same for the Cholesky factor of the covariance.
        ``"constant-correlation"`` holds z at ``alpha_rho``, and ``"spillover"`` adds ``psi21`` to that. All
        but the first need the method ``"mcmc"``.
    drift : bool
        Whether to estimate the drifts ``mu1`` and ``mu2``, which are otherwise 0.
    trades : float, optional
        The number of trades in a bar. It sets both deltas to ``0.5826 / sqrt(trades)``.
    fixed : mapping, optional
        Values at which to hold parameters, by name.
    season : {"weekday", "time-of-day", "auto"}, optional
        Learn how each asset's volatility varies over the week or the day. It needs the method ``"mle"``.
    covariates : DataFrame, Series or column names, optional
        Values that are known before each bar. Each adds ``beta_<column>1`` times itself to ln(sigma1), and
        likewise for the second asset. A table serves both assets, while a name is a column of each asset's
        own bars. They need the method ``"mle"``.

    Raises
    ------
    InputError
        If the series have no dates in common, have bars of different lengths, or are the same series.

    References
    ----------
    Dinolov (2014), section 4.3, has the vector autoregressions.

    Examples
    --------
    >>> pair = [est.example_bars(name)[-100:] for name in ("sp500", "nasdaq")]
    >>> fit = est.BivariateVolatility(*pair, factors=1).fit("mle")
    >>> fit.forecast(2)["correlation"].round(1).tolist()
    [0.9, 0.9]
    """

    _KIND: ClassVar[str] = "bivariate-volatility"

    _METHODS: ClassVar[Mapping[str, str]] = {
        "liu-west": "estimators.methods.two_assets.liu_west",
        "mcmc": "estimators.methods.two_assets.mcmc",
        "mle": "estimators.methods.two_assets.mle",
    }

    def __init__(
        self,
        bars1: BarSource,
        bars2: BarSource,
        observe: str = "ochl",
        factors: int = 2,
        leverage: bool = True,
        discrete: bool = True,
        *,
        linked: bool = True,
        epps: bool = True,
        dynamics: str = "ar1",
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
        season: str | Sequence[Mapping[str, Any]] | None = None,
        covariates: Covariates = None,
    ) -> None:
        choice("factors", factors, (1, 2))
        kind = DYNAMICS[choice("dynamics", dynamics, DYNAMICS)]
        if dynamics != "ar1" and (season is not None or covariates is not None):
            raise InputError(f"a season or covariates need dynamics='ar1', not {dynamics!r}")
        regressors = Regressors.of(None, covariates, None)
        super().__init__(bars1, bars2, observe, discrete, drift, trades, regressors, _seasons(season))
        law = kind(switch("leverage", leverage), factors == 2, switch("linked", linked))
        self._space = PairStateSpace(**vars(self._space), dynamics=law)
        own = self.dynamics.parameters(self.moves)
        if switch("epps", epps) and all(one.observation.name == "ochl" for one in self._alone):
            own += (EPPS,)
        self.options = {
            "observe": observe,
            "factors": factors,
            "leverage": leverage,
            "discrete": discrete,
            "linked": linked,
            "epps": epps,
            "dynamics": dynamics,
            "drift": drift,
            "trades": trades,
        }
        if season is not None:  # defaults stay out
            self.options["season"] = tuple(dict(vars(one._regressors.profile)) for one in self._alone)
        if regressors.covariates:
            self.options["covariates"] = (
                regressors.covariates if regressors.inputs is None else regressors.inputs
            )
        self._declare(own, fixed, SWITCHED_OFF)

    def describe(self) -> str:
        parts, own = [self._observed(), self.dynamics.describe()], [one._regressors for one in self._alone]
        parts += dict.fromkeys(f"{each.profile.name} season" for each in own if each.profile)
        if own[0].covariates:
            parts.append(f"covariates {' and '.join(own[0].covariates)}")
        return f"Bivariate volatility: {', '.join(parts)}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """Evaluate the log-likelihood, with the states integrated out.

        Unlike that of one asset it is approximate. Under ``dynamics="ar1"`` it comes from a filter that keeps
        the state normal, and otherwise from 2,000 particles that always draw the same numbers.

        Parameters
        ----------
        params : mapping
            A value for each free parameter, by name.

        Returns
        -------
        float
            The log density of all the bars, in log-price units.
        """
        method = mle if self._space.has_offsets else liu_west
        return method.paths_at(self._space, self.complete(params)).loglik

    def fit(
        self, method: str | None = None, seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> BivariateFit[Self]:
        """Estimate the free parameters, and the paths of both volatilities and of the correlation.

        Parameters
        ----------
        method : {"liu-west", "mcmc", "mle"}, optional
            ``"liu-west"`` is a particle filter that learns as the bars arrive. ``"mcmc"`` draws from the
            posterior, and fits any dynamics. ``"mle"`` is penalised maximum likelihood, which is the quickest
            and draws no random numbers. The default is the first of these that can fit the model.
        seed : int or numpy.random.Generator, optional
            The seed of a method that draws random numbers.
        progress : bool
            Whether to report long work on standard error.
        **options
            For ``"liu-west"``:

            - ``particles=5000``: the Monte Carlo error falls as its square root.
            - ``discount=0.99``: nearer 1, a particle's parameters are moved less at each bar.
            - ``priors=None``: frozen SciPy distributions by parameter name, which override the defaults.
            - ``anchor=True``: put the particles' parameters back on their posterior now and then.

            For ``"mcmc"``:

            - ``priors=None``: as above.
            - ``chains=4``: the number of Markov chains.
            - ``draws=None``: for each chain. By default it draws 500 at a time until the chains have mixed,
              up to 8,000.
            - ``warmup=None``: the sweeps that tune the sampler and are dropped. By default there are 150.

            For ``"mle"``:

            - ``start=None``: values to search from, for any of the parameters.
            - ``max_iterations=200``: the limit of the search.

        Returns
        -------
        BivariateFit
            A `BivariateParticleFit`, a `BivariateSampledFit` or a `BivariateApproximateFit`.

        Raises
        ------
        InputError
            If the series share fewer than 30 returns, or the method cannot fit this model.

        Warns
        -----
        ConvergenceWarning
            If the fit has not converged. Its ``problems`` say why.
        """
        if self.free:
            self._require_pairs(_FEWEST_PAIRS)
            self._require_informative()
        if method is None:
            method = next(name for name in self._METHODS if not refusal_of(self, name))
        found = self._estimate(method, seed, progress, options)
        return _RESULTS[method](model=self, **found)


def _seasons(season: str | Sequence[Mapping[str, Any]] | None) -> tuple[str | Profile | None, ...]:
    """For each asset: what to learn, or the profile that a model's ``options`` hold."""
    if isinstance(season, tuple | list) and [isinstance(fields, Mapping) for fields in season] == [
        True,
        True,
    ]:
        return tuple(Profile(**fields) for fields in season)
    return (None if season is None else str(choice("season", season, SEASONS)),) * 2
