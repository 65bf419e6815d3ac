"""The result of the two-asset particle filter."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import pandas as pd

from estimators.errors import ConvergenceWarning
from estimators.inference.particle.health import bar_name
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.results.bivariate import BivariateFit
from fokkerplanck.compiled import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BivariateParticleFit(BivariateFit):
    """The result of ``method="liu-west"`` for two assets. Its extra fields are those of `ParticleFit`.

    The filtered and predicted columns and the predictions of returns come from the particles, and rest on no
    later bar. The smoothed columns and ``loglik`` are those at ``params``, by a filter that keeps the
    persistent state normal.
    """

    effective_size: pd.Series
    log_evidence: pd.Series
    corrections: pd.Series
    parameter_paths: pd.DataFrame
    priors: dict[str, str]
    checkpoint: dict[str, Any]

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the bars under the prior. NaN after `apply`, which learns nothing."""
        return float(self.log_evidence.sum()) if self.checkpoint else math.nan

    def update(self, bars1: Any, bars2: Any) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would."""
        if not self.checkpoint:
            return super().update(bars1, bars2)
        from estimators.inference.pair_filter.method import resume

        with one_blas_thread():
            fit = resume(self, self.model.joined(bars1, bars2))
        if news := [problem for problem in fit.problems if problem not in self.problems]:
            warnings.warn("; ".join(news), ConvergenceWarning, stacklevel=2)
        return cast(Self, fit)

    def plot_learning(self, axes: Any = None) -> Any:
        """Draw each parameter's mean and 90% interval, given the bars so far."""
        from estimators.plots.parameters import plot_learning

        return plot_learning(self.parameter_paths, axes)

    def _held(self, model: BivariateVolatility) -> Self:
        from estimators.inference.pair_filter.held import held_paths

        params = model.complete(self.params.filter([parameter.name for parameter in model.parameters]))
        learnt = ("effective_size", "log_evidence", "corrections", "parameter_paths")
        emptied: dict[str, Any] = {name: getattr(self, name).iloc[:0] for name in learnt} | {
            "checkpoint": {},
            "diagnostics": {},
        }
        return replace(self, model=model, remarks=(), **emptied, **vars(held_paths(model, params)))

    def _facts(self) -> dict[str, str]:
        if not self.checkpoint:
            return super()._facts()
        sizes = self.effective_size
        least = f"least {sizes.min():,.0f}, at {bar_name(sizes.index, int(sizes.argmin()))}"
        return super()._facts() | {
            "Particles": f"{self.diagnostics['particles']:,}",
            "Effective size": f"median {sizes.median():,.0f}; {least}",
            "Marginal likelihood": f"{self.log_marginal_likelihood:,.2f} (log)",
        }
