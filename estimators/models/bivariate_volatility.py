"""The stochastic-volatility model of two assets, with a moving correlation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from estimators.core.arrays import Seed
from estimators.core.checks import choice, switch
from estimators.core.parameters import Parameter
from estimators.models.pair_dynamics import Autoregressions, PairDynamics
from estimators.models.pair_observation import OBSERVATION_NAMES
from estimators.models.two_assets import TwoAssetModel
from estimators.models.vector_dynamics import (
    CROSS_TERMS,
    CholeskyAutoregression,
    ConstantCorrelation,
    Spillover,
    VectorAutoregression,
)

if TYPE_CHECKING:
    from estimators.results.bivariate import BivariateFit

DYNAMICS: Mapping[str, Callable[..., PairDynamics]] = {
    "ar1": Autoregressions,
    "var": VectorAutoregression,
    "cholesky": CholeskyAutoregression,
    "constant-correlation": ConstantCorrelation,
    "spillover": Spillover,
}
"""By name; each takes the keywords ``leverage``, ``white_noise`` and ``linked``."""

_FEWEST_PAIRS = 30
EPPS = Parameter("epps", 0.0, scale=0.2, meaning="how much weaker the correlation is within a bar")
_OPTIONAL = (
    *OBSERVATION_NAMES,
    "leverage1",
    "leverage2",
    "omega1",
    "omega2",
    "omega_rho",
)
SWITCHED_OFF = dict.fromkeys(
    (*_OPTIONAL, "shock_12", "shock_link", "noise_12", "noise_link", *CROSS_TERMS), 0.0
)


class BivariateVolatility(TwoAssetModel):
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
    """

    _KIND: ClassVar[str] = "bivariate-volatility"

    _METHODS: ClassVar[Mapping[str, str]] = {
        "liu-west": "estimators.inference.pair_filter.method",
        "mcmc": "estimators.inference.var_mcmc",
    }
    _SWITCHED_OFF: ClassVar[Mapping[str, float]] = SWITCHED_OFF

    def __init__(
        self,
        bars1: Any,
        bars2: Any,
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
    ) -> None:
        choice("factors", factors, (1, 2))
        kind = DYNAMICS[choice("dynamics", dynamics, DYNAMICS)]
        super().__init__(bars1, bars2, observe, discrete, drift, trades)
        self.dynamics = kind(
            leverage=switch("leverage", leverage), white_noise=factors == 2, linked=switch("linked", linked)
        )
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
            "fixed": self._declare(own, fixed),
        }

    def describe(self) -> str:
        return f"Bivariate volatility: {self._observed()}, {self.dynamics.describe()}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units, with the states integrated out.

        Unlike that of one asset it is approximate. Under ``dynamics="ar1"`` it comes from a filter that keeps
        the state normal, and otherwise from 2,000 particles that always draw the same numbers.
        """
        from estimators.inference.pair_filter.held import held_paths

        return held_paths(self, self.complete(params)).loglik

    def fit(
        self, method: str | None = None, seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> BivariateFit:
        """Estimate the free parameters, and the paths of both volatilities and of the correlation.

        Args:
            method: ``"liu-west"``, the default for ``dynamics="ar1"``, or ``"mcmc"``, which fits any.
            progress: report long work on standard error.
            options: the method's own, such as ``particles`` or ``priors``.
        """
        if self.free:
            self._require_pairs(_FEWEST_PAIRS)
        if method is None:
            method = "liu-west" if isinstance(self.dynamics, Autoregressions) else "mcmc"
        return self._fit(method, seed, progress, options)
