"""The result of the two-asset particle filter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.results.bivariate import BivariateFit
from estimators.results.learning import Learning, carried_on


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateParticleFit(BivariateFit, Learning):
    """The result of ``method="liu-west"`` for two assets.

    The filtered and predicted columns and the predictions of returns come from the particles, and rest on no
    later bar. The smoothed columns and ``loglik`` are those at ``params``, by a filter that keeps the
    persistent state normal.
    """

    _KIND: ClassVar[str] = "bivariate-particle-fit"

    @property
    def log_marginal_likelihood(self) -> float:
        """The sum of `log_evidence`: the particles' estimate, which is rough. NaN after `apply`."""
        return float(self.log_evidence.sum()) if self._checkpoint else math.nan

    def update(self, bars1: Any, bars2: Any) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would."""
        if not self._checkpoint:
            return super().update(bars1, bars2)
        from estimators.inference.pair_filter.method import resume

        return carried_on(self, lambda: resume(self, self.model._joined(bars1, bars2)))

    def _held(self, model: BivariateVolatility) -> Self:
        from estimators.inference.pair_filter.held import held_paths

        paths = held_paths(model, self._params_for(model))
        return replace(self, model=model, remarks=(), **self._forgotten(), **vars(paths))

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._particle_facts(self.diagnostics)
