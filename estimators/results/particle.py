"""The result of a particle filter."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import pandas as pd

from estimators.errors import ConvergenceWarning, InputError
from estimators.inference.particle.health import bar_name
from estimators.results.volatility import VolatilityFit
from fokkerplanck.compiled import one_blas_thread


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ParticleFit(VolatilityFit):
    """The result of ``method="liu-west"`` or ``"particle"``.

    The filtered and predicted volatility and the predictions of returns come from the particles, and rest on
    no later bar. The smoothed volatility and ``next_state`` come from the exact smoother at ``params``, the
    final posterior mean. So does ``loglik``, except at fixed parameters, where it is the particles' estimate.
    """

    effective_size: pd.Series
    """By date: how many equally weighted particles the cloud was worth."""
    log_evidence: pd.Series
    """By date: the log density of the whole bar given those before it, the parameters integrated out."""
    corrections: pd.Series
    """By date: how many posterior sds the parameters had drifted when the cloud was anchored. It is 0 at
    the other bars, and NaN where the exact posterior had no mode to anchor to."""
    parameter_paths: pd.DataFrame
    """By date: each free parameter's mean given the bars so far, and a 90% interval as in `volatility`."""
    priors: dict[str, str]
    checkpoint: dict[str, Any]
    """The cloud and the random state from which `update` goes on. Its layout is not public."""

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the bars under the prior. NaN after `apply`, which runs no particles."""
        return float(self.log_evidence.sum()) if self.checkpoint else math.nan

    def apply(self, bars: Any) -> Self:
        """The exact filter and smoother for other bars, with the parameters held at ``params``."""
        applied, of_the_run = super().apply(bars), self.remarks if self.checkpoint else ()
        return replace(
            applied,
            remarks=tuple(remark for remark in applied.remarks if remark not in of_the_run),
            effective_size=self.effective_size.iloc[:0],
            log_evidence=self.log_evidence.iloc[:0],
            corrections=self.corrections.iloc[:0],
            parameter_paths=self.parameter_paths.iloc[:0],
            checkpoint={},
            diagnostics={},
        )

    def update(self, bars: Any) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would."""
        if not self.checkpoint:
            return super().update(bars)
        from estimators.inference.liu_west.method import resume
        from estimators.inference.liu_west.plain import filter_from

        model = self.model.with_bars(self.model.bars.join(bars, overlap=True))
        with one_blas_thread():
            if self.method == "particle":
                fit = filter_from(
                    model, self.diagnostics["particles"], self.checkpoint["random_state"], False
                )
            else:
                fit = resume(self, model)
        if news := [problem for problem in fit.problems if problem not in self.problems]:
            warnings.warn("; ".join(news), ConvergenceWarning, stacklevel=2)
        return cast(Self, fit)

    def plot_learning(self, axes: Any = None) -> Any:
        """Draw `parameter_paths`: each parameter's mean and 90% interval as the bars came in."""
        from estimators.plots.parameters import plot_learning

        if self.parameter_paths.empty:
            raise InputError("this fit holds its parameters fixed, so there is no learning to draw")
        return plot_learning(self.parameter_paths, axes)

    def _facts(self) -> dict[str, str]:
        if not self.checkpoint:
            return super()._facts()
        sizes = self.effective_size
        facts = {
            "Particles": f"{self.diagnostics['particles']:,}",
            "Effective size": f"median {sizes.median():,.0f}; least {sizes.min():,.0f}, "
            f"at {bar_name(sizes.index, int(sizes.argmin()))}",
        }
        if self.model.free:
            facts["Marginal likelihood"] = f"{self.log_marginal_likelihood:,.2f} (log)"
        return super()._facts() | facts
