"""A volatility path fitted by Markov chain Monte Carlo."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from estimators.models.stochastic_volatility import StochasticVolatility
from estimators.results.posterior import Posterior
from estimators.results.volatility import VolatilityFit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SampledFit(VolatilityFit, Posterior):
    """The result of ``method="mcmc"``. ``params`` are posterior means.

    The ``smoothed`` and ``persistent`` columns average over the posterior of the parameters. ``loglik``, the
    filtered and predicted columns, the predictions of returns and the forecasts are at the posterior mean.
    After `apply` or `update` all is at the posterior mean, and the draws stay.
    """

    _KIND: ClassVar[str] = "sampled-fit"

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the bars under the prior. NaN for ``"single-site"`` and after `apply`."""
        return self.diagnostics.get("log_marginal_likelihood", math.nan)

    def _held(self, model: StochasticVolatility) -> Self:
        kept = {name: value for name, value in self.diagnostics.items() if "marginal_likelihood" not in name}
        return replace(super()._held(model), diagnostics=kept)

    def _facts(self) -> dict[str, str]:
        facts = self._chain_facts()
        facts["Chains"] += f", by the {self.diagnostics['sampler']!r} sampler"
        if self.model.free and math.isfinite(self.log_marginal_likelihood):
            error = self.diagnostics["log_marginal_likelihood_error"]
            facts["Marginal likelihood"] = (
                f"{self.log_marginal_likelihood:,.2f} (log; Monte Carlo error {error:.2f})"
            )
        return super()._facts() | facts
