"""Two volatilities and their correlation, fitted by Markov chain Monte Carlo."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.results.bivariate import BivariateFit
from estimators.results.posterior import Posterior
from fokkerplanck.compiled import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateSampledFit(BivariateFit, Posterior):
    """The result of ``method="mcmc"`` for two assets. ``params`` are posterior means.

    The ``smoothed`` and ``persistent`` columns average over the posterior of the parameters. All else is at
    ``params``, from the particle filter. After `apply` or `update` all is at ``params``, and the draws stay.
    """

    _KIND: ClassVar[str] = "bivariate-sampled-fit"

    def _held(self, model: BivariateVolatility) -> Self:
        from estimators.inference.var_mcmc.method import paths_at

        params = self._params_for(model)
        with one_blas_thread():
            return replace(self, model=model, remarks=(), **vars(paths_at(model, params)))

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._chain_facts()
