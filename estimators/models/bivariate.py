"""The stochastic-volatility model of two assets, with a moving correlation."""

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
    """Within bar t two log prices are Brownian motions with volatilities sigma1(t), sigma2(t) and rho(t).

        (ln sigma1, ln sigma2, logit((rho + 1) / 2)) = (h1, h2, z) + white noise
        h1(t+1) = alpha1 + phi1 (h1(t) - alpha1) + tau1 (leverage1 e1(t) + sqrt(1 - leverage1^2) u1(t))
        z(t+1) = alpha_rho + phi_rho (z(t) - alpha_rho) + tau_rho u3(t)

    and h2 like h1, so that each asset alone follows `StochasticVolatility`. The white noise has the sds
    omega1, omega2 and omega_rho. u1 and u2 have the correlation shock_12, and u1 + u2 has shock_link with u3;
    noise_12 and noise_link are the same for the white noise. All parameters are per bar and in log units.

    Args:
        bars1, bars2: each a `Bars`, a DataFrame or a path. A bar that only one has still informs that one.
        observe: ``"ochl"`` or ``"close"``.
        factors: 1 leaves the white noise out.
        leverage: False sets leverage1 and leverage2 to 0.
        discrete: take the extremes as falling short of the true ones by delta sigma, with ties censored.
        linked: False makes the three shocks independent, and the three noises.
        epps: give the paths between open and close a correlation whose logit is exp(-epps) times rho's.
            Prices move together less over minutes than over a day. False takes both as rho.
        dynamics: ``"ar1"``, the equations above. ``"var"`` adds psi12, the effect of h2 on the next h1, and
            five more like it. ``"cholesky"`` is the same on the Cholesky factor of the covariance.
            ``"constant-correlation"`` holds z at alpha_rho, and ``"spillover"`` adds psi21 to that.
        drift: estimate mu1 and mu2, which are otherwise 0.
        trades: set both deltas to 0.5826 / sqrt(trades per bar), rather than estimate them.
        fixed: values at which to hold parameters.
        season, covariates: as for `StochasticVolatility`. Each asset has a profile and coefficients of its
            own, such as season1 and beta_<column>2. Only ``"mle"`` fits them.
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
        """The log density of all the bars, in log-price units, with the states integrated out.

        Unlike that of one asset it is approximate. Under ``dynamics="ar1"`` it comes from a filter that keeps
        the state normal, and otherwise from 2,000 particles that always draw the same numbers.
        """
        method = mle if self._space.has_offsets else liu_west
        return method.paths_at(self._space, self.complete(params)).loglik

    def fit(
        self, method: str | None = None, seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> BivariateFit[Self]:
        """Estimate the free parameters, and the paths of both volatilities and of the correlation.

        Args:
            method: ``"liu-west"``; ``"mcmc"``, which fits any dynamics; or ``"mle"``, which is quickest and
                draws no random numbers. The default is the first of these that can fit the model.
            progress: report long work on standard error.
            options: the method's own, such as ``particles`` or ``priors``.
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
