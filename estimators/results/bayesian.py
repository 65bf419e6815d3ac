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
    """The part of a fit that comes from a particle filter.

    Attributes
    ----------
    parameter_paths : pandas.DataFrame
        By date, each free parameter's posterior mean given the bars so far, and its 90% interval, as in
        ``phi``, ``phi_lower`` and ``phi_upper``. This and the next three are empty after ``apply``.
    effective_size : pandas.Series
        By date, the number of equally weighted particles that the cloud was worth.
    log_evidence : pandas.Series
        By date, the particles' estimate of the log density of the whole bar given those before it.
    corrections : pandas.Series
        By date, the number of posterior standard deviations by which the parameters had drifted when they
        were put back on the exact posterior. It is 0 at other bars, and NaN where no mode was found.
    priors : dict
        Each free parameter's prior, as text.
    diagnostics : dict
        The number of ``particles``, the ``least_effective_size``, and the summed ``log_evidence``.
    """

    def plot_learning(self, axes: Sequence[Axes] | None = None) -> np.ndarray:
        """Draw ``parameter_paths``: each parameter's mean and 90% interval as the bars came in.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            One for each free parameter. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes drawn on.
        """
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
    """The part of a fit that comes from Markov chains.

    Attributes
    ----------
    draws : pandas.DataFrame
        A column for each free parameter, indexed by ``chain`` and ``draw``.
    posterior : pandas.DataFrame
        A row for each free parameter. The columns are its ``mean``, ``sd`` and ``median``; a 90% interval,
        ``lower`` to ``upper``; the Monte Carlo error of the mean, ``mcse``; the effective numbers of draws,
        ``ess_bulk`` and ``ess_tail``; and the split ``r_hat``, which is near 1 if the chains agree.
    priors : dict
        Each free parameter's prior, as text.
    diagnostics : dict
        Among others, the ``largest_r_hat`` and the ``least_effective_size`` (in the bulk) of a parameter, and
        the ``largest_path_r_hat`` of a bar's volatility.
    """

    def to_arviz(self) -> Any:
        """Export the draws of the parameters to ArviZ, which the ``arviz`` extra installs.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0.23, and the second from ArviZ 1 on.
        """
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
        """Draw the chains of each free parameter, with its R-hat and its effective number of draws.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            One for each free parameter. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes drawn on.
        """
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
    """The result of ``StochasticVolatility.fit("liu-west")`` or ``fit("particle")``.

    ``params`` and ``covariance`` are those of the posterior after the last bar. The filtered and predicted
    volatility and the predictions of returns come from the particles, and use no later bar. The smoothed
    volatility, ``next_state`` and the forecasts come from the exact smoother at ``params``. So does
    ``loglik``, except at fixed parameters, where it is the particles' estimate.

    References
    ----------
    Liu and West (2001). Combined parameter and state estimation in simulation-based filtering. In Sequential
    Monte Carlo Methods in Practice, 197-223. Springer.

    Examples
    --------
    >>> bars = est.example_bars("nasdaq")["2018":]
    >>> model = est.StochasticVolatility(bars[:100], factors=1, trades=1000)
    >>> fit = model.fit("liu-west", seed=1, particles=2000).update(bars[100:120])
    >>> fit.parameter_paths[["phi", "phi_lower", "phi_upper"]].shape
    (120, 3)
    """

    _KIND: ClassVar[str] = "particle-fit"

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the bars under the prior, by which `compare` ranks Bayesian fits.

        It is worked out on first use by importance sampling from the exact likelihood, since the sum of
        ``log_evidence`` is far rougher. It is NaN after `apply`, which learns nothing.
        """
        from estimators.methods.one_asset.exact_posterior import log_marginal_likelihood  # loads scipy.stats

        if not self._checkpoint:
            return math.nan
        return (
            log_marginal_likelihood(self.model._space, self._checkpoint) if self.model.free else self.loglik
        )

    def update(self, bars: BarSource, *, inputs: pd.DataFrame | None = None) -> Self:
        """Go on learning from later bars, exactly as one unbroken run with the same seed would.

        This also works after `save` and `load`. A result of `apply` has no particles left, so its parameters
        stay fixed.

        Parameters
        ----------
        bars : Bars, DataFrame or path
            The later bars. They may repeat old ones if the prices agree.
        inputs : pandas.DataFrame, optional
            More rows, by date, for the model's table of inputs and covariates.

        Returns
        -------
        ParticleFit
            A new result for the old and the new bars together.
        """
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
    """The result of ``StochasticVolatility.fit("mcmc")``: draws from the exact posterior.

    ``params`` are posterior means. The ``smoothed`` and ``persistent`` volatility average over the posterior
    of the parameters. ``loglik``, the filtered and predicted volatility, the predictions of returns and the
    forecasts are at the posterior mean. After `apply` or `update` everything is, and the draws stay.

    The fit has not converged if a parameter's R-hat exceeds 1.01, if its bulk or tail effective size is under
    400, or if the R-hat of a bar's volatility exceeds 1.2.

    Attributes
    ----------
    diagnostics : dict
        Among others, the ``largest_r_hat`` and the ``least_effective_size`` (in the bulk) of a parameter, the
        ``largest_path_r_hat`` of a bar's volatility, and the ``log_marginal_likelihood_error``.

    Examples
    --------
    >>> bars = est.example_bars("nasdaq")[-60:]
    >>> model = est.StochasticVolatility(bars, factors=1, trades=1000, fixed={"phi": 0.9, "rho": -0.5})
    >>> fit = model.fit("mcmc", seed=1, warmup=100)
    >>> fit.posterior.index.tolist(), fit.converged
    (['alpha', 'tau'], True)
    >>> bool((fit.draws["tau"] > 0.05).mean() > 0.95)  # a posterior probability
    True
    """

    _KIND: ClassVar[str] = "sampled-fit"

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of all the bars under the prior, by which `compare` ranks Bayesian fits.

        Its Monte Carlo error is ``diagnostics["log_marginal_likelihood_error"]``. It is NaN for the sampler
        ``"single-site"``, and after `apply` or `update`.
        """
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
