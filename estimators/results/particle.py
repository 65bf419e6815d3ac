"""The result of a particle filter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from estimators.models.stochastic_volatility import StochasticVolatility
from estimators.results.learning import Learning, carried_on
from estimators.results.volatility import VolatilityFit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ParticleFit(VolatilityFit, Learning):
    """The result of ``method="liu-west"`` or ``"particle"``.

    The filtered and predicted volatility and the predictions of returns come from the particles, and rest on
    no later bar. The smoothed volatility and ``next_state`` come from the exact smoother at ``params``, the
    final posterior mean. So does ``loglik``, except at fixed parameters, where it is the particles' estimate.
    """

    _KIND: ClassVar[str] = "particle-fit"

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the bars under the prior. NaN after `apply`, which learns nothing.

        It is worked out on first use, from the exact likelihood: the sum of `log_evidence` is far rougher.
        """
        from estimators.inference.liu_west.evidence import log_marginal_likelihood

        if not self._checkpoint:
            return math.nan
        return log_marginal_likelihood(self) if self.model.free else self.loglik

    def update(self, bars: Any) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would."""
        if not self._checkpoint:
            return super().update(bars)
        from estimators.inference.liu_west import method, plain

        resume = plain.resume if self.method == "particle" else method.resume
        model = self.model.with_bars(self.model.bars.join(bars, overlap=True))
        return carried_on(self, lambda: resume(self, model))

    def _held(self, model: StochasticVolatility) -> Self:
        """By the exact filter, to which the remarks on the particles do not apply."""
        held, of_the_run = super()._held(model), self.remarks if self._checkpoint else ()
        remarks = tuple(remark for remark in held.remarks if remark not in of_the_run)
        return replace(held, remarks=remarks, **self._forgotten())

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._particle_facts(self.diagnostics)
