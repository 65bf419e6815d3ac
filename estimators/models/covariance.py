"""Two volatilities and one correlation for all bars."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from estimators.components.pair_observation import sample_correlation
from estimators.core.arrays import Seed
from estimators.core.parameters import Parameter
from estimators.methods.two_assets.constant import loglik
from estimators.results.covariance import CovarianceFit
from estimators.specifications.model import BarSource
from estimators.specifications.two_assets import TwoAssetModel


class ConstantCovariance(TwoAssetModel):
    """Within every bar two log prices are Brownian motions with the same sigma1, sigma2 and correlation rho.

    The sigmas and the drifts mu1 and mu2 are per bar and in log units, and span open to close.

    Args:
        bars1, bars2: each a `Bars`, a DataFrame or a path. A bar that only one has still informs that one.
        observe: ``"ochl"`` or ``"close"``.
        discrete: take the extremes as falling short of the true ones by delta sigma, with ties censored.
            False takes them as those of continuous paths.
        drift: estimate mu1 and mu2, which are otherwise 0.
        trades: set both deltas to 0.5826 / sqrt(trades per bar), rather than estimate them.
        fixed: values at which to hold parameters.
    """

    _KIND: ClassVar[str] = "constant-covariance"

    _METHODS: ClassVar[Mapping[str, str]] = {"mle": "estimators.methods.two_assets.constant"}

    def __init__(
        self,
        bars1: BarSource,
        bars2: BarSource,
        observe: str = "ochl",
        discrete: bool = True,
        *,
        drift: bool = False,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(bars1, bars2, observe, discrete, drift, trades)
        sigmas = (replace(one.parameters[0], name=f"sigma{i}") for i, one in enumerate(self._alone, 1))
        rho = Parameter("rho", sample_correlation(self.moves), lower=-1, upper=1, meaning="correlation")
        self.options = {"observe": observe, "discrete": discrete, "drift": drift, "trades": trades}
        self._declare((*sigmas, rho), fixed, dict.fromkeys(("mu1", "mu2", "delta1", "delta2"), 0.0))

    def describe(self) -> str:
        return f"Constant covariance: {self._observed()}"

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log density of all the bars, in log-price units."""
        return loglik(self._space, self.complete(params))

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> CovarianceFit[Self]:
        """Estimate the free parameters by maximum likelihood. Free deltas come from the shapes of the bars.

        Args:
            options: ``robust=True`` gives standard errors that allow for a covariance that moves.
                ``shrink=k`` multiplies the likelihood by (1 - rho^2)^k, which draws rho towards 0.
        """
        if "rho" not in self.fixed:
            self._require_pairs()
        return CovarianceFit(model=self, **self._estimate(method, seed, progress, options))
