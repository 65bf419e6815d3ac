"""What the Bayesian fits of every model share, and those of one asset."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.core.tables import bar_name
from estimators.data.moves import same_moves
from estimators.methods.estimates import Draws, Estimates, Learning
from estimators.results.fit import Fit
from estimators.results.one_asset import OneAsset, VolatilityFit
from estimators.specifications.model import BarSource, Model
from fokkerplanck.compiled import one_blas_thread

if TYPE_CHECKING:  # matplotlib is slow to import, so the pictures are loaded when they are drawn
    from matplotlib.axes import Axes


_BY_DATE = ("effective_size", "log_evidence", "corrections", "parameter_paths")

Resumed = TypeVar("Resumed", bound=Fit[Any])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FromParticles(Learning):
    """The part of a fit that comes from a particle filter."""

    def plot_learning(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw `parameter_paths`: each parameter's mean and 90% interval as the bars came in."""
        from estimators.plots.diagnostics import plot_learning

        return plot_learning(self.parameter_paths, axes)

    def _forgotten(self) -> dict[str, Any]:
        """The fields of a result whose parameters are held."""
        emptied = {name: getattr(self, name).iloc[:0] for name in _BY_DATE}
        return emptied | {"_checkpoint": {}, "diagnostics": {}}

    def _particle_facts(self, diagnostics: dict[str, Any]) -> dict[str, str]:
        """Lines for a summary."""
        if not self._checkpoint:
            return {}
        sizes = self.effective_size
        least = f"least {sizes.min():,.0f}, at {bar_name(sizes.index, int(sizes.argmin()))}"
        facts = {
            "Particles": f"{diagnostics['particles']:,}",
            "Effective size": f"median {sizes.median():,.0f}; {least}",
        }
        if not self.parameter_paths.columns.empty:
            facts["Log evidence"] = (
                f"{self.log_evidence.sum():,.2f} (the particles' estimate, which is rough)"
            )
        return facts


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FromChains(Draws):
    """The part of a fit that comes from Markov chains."""

    def to_arviz(self) -> Any:
        """The draws as an ``InferenceData`` of ArviZ 0.23, or a ``DataTree`` of ArviZ 1."""
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs the arviz package: pip install arviz") from None
        if self.draws.columns.empty:
            raise InputError("there are no draws to export: every parameter is fixed")
        chains = len(self.draws.index.unique("chain"))
        arrays = {name: self.draws[name].to_numpy().reshape(chains, -1).copy() for name in self.draws}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=arrays)
        return arviz.from_dict({"posterior": arrays})

    def plot_chains(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw each parameter's chains."""
        from estimators.plots.diagnostics import plot_chains

        return plot_chains(self.draws, self.posterior, axes)

    def _chain_facts(self) -> dict[str, str]:
        """Lines for a summary."""
        chains = len(self.draws.index.unique("chain"))
        facts = {"Chains": f"{chains} of {len(self.draws) // chains:,} draws"}
        sizes, r_hats = self.posterior[["ess_bulk", "ess_tail"]].min(axis=1).dropna(), self.posterior["r_hat"]
        if len(sizes):
            least = f"at least {sizes.min():,.0f} effective draws ({sizes.idxmin()})"
            facts["Mixing"] = f"R-hat at most {r_hats.max():.3f}; {least}"
        return facts


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ParticleFit(VolatilityFit[OneAsset], FromParticles):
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
        from estimators.methods.one_asset.exact_posterior import log_marginal_likelihood  # loads scipy.stats

        if not self._checkpoint:
            return math.nan
        return (
            log_marginal_likelihood(self.model._space, self._checkpoint) if self.model.free else self.loglik
        )

    def update(self, bars: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would."""
        if not self._checkpoint:
            return super().update(bars, inputs=inputs)
        from estimators.methods.one_asset import liu_west, particle  # they load scipy.stats

        model = self.model._held_for(self.model.bars.join(bars, overlap=True), inputs)
        if self.method == "particle":
            again = self.diagnostics["particles"], self._checkpoint["random_state"]
            return carried_on(self, model, partial(particle.filter_from, model._space, *again))
        if len(model.bars) == len(self.model.bars) and same_moves(model.moves, self.model.moves):
            return self
        return carried_on(self, model, partial(liu_west.resume, model._space, self.model._space, self, self))

    def _applied_to(self, model: OneAsset) -> Self:
        """By the exact filter, to which the remarks on the particles do not apply."""
        applied, of_the_run = super()._applied_to(model), self.remarks if self._checkpoint else ()
        remarks = tuple(remark for remark in applied.remarks if remark not in of_the_run)
        return replace(applied, remarks=remarks, **self._forgotten())

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._particle_facts(self.diagnostics)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SampledFit(VolatilityFit[OneAsset], FromChains):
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

    def _applied_to(self, model: OneAsset) -> Self:
        kept = {name: value for name, value in self.diagnostics.items() if "marginal_likelihood" not in name}
        return replace(super()._applied_to(model), diagnostics=kept)

    def _facts(self) -> dict[str, str]:
        facts = self._chain_facts()
        facts["Chains"] += f", by the {self.diagnostics['sampler']!r} sampler"
        if self.model.free and math.isfinite(self.log_marginal_likelihood):
            error = self.diagnostics["log_marginal_likelihood_error"]
            facts["Marginal likelihood"] = (
                f"{self.log_marginal_likelihood:,.2f} (log; Monte Carlo error {error:.2f})"
            )
        return super()._facts() | facts


def carried_on(earlier: Resumed, model: Model, resume: Callable[[], Estimates]) -> Resumed:
    """The result of ``resume``, with a warning of the problems that ``earlier`` did not have."""
    with one_blas_thread():
        found = resume()
    if news := [problem for problem in found.problems if problem not in earlier.problems]:
        warn("; ".join(news), ConvergenceWarning, stacklevel=3)
    fields = found.fields()
    fields["remarks"] = (*found.remarks, *model._doubts(fields))
    return replace(earlier, model=model, **fields)
