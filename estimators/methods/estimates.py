"""The plain records that methods return."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.core.parameters import ParameterSet
from estimators.core.tables import with_ends


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """What every method finds. The fields are described at `Fit`."""

    params: pd.Series
    covariance: pd.DataFrame
    loglik: float
    problems: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    records: tuple[object, ...] = ()
    """What else this method finds, such as `Paths` and `Draws`."""

    def fields(self) -> dict[str, Any]:
        """Those of the records and its own, as a result takes them."""
        found = {name: value for record in (*self.records, self) for name, value in vars(record).items()}
        del found["records"]
        return found


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Draws:
    """Draws of the free parameters by Markov chains, and how far they can be trusted."""

    draws: pd.DataFrame
    """A column for each free parameter, indexed by chain and draw."""
    posterior: pd.DataFrame
    """A row for each: ``mean``, ``sd``, a 90% interval (``lower``, ``upper``), ``median``, the mean's
    Monte Carlo error (``mcse``), effective sizes (``ess_bulk``, ``ess_tail``) and the split ``r_hat``."""
    priors: dict[str, str]
    """Each one's prior, as scipy would spell it."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Learning:
    """The record of a cloud of particles. It is empty after ``apply``, which learns nothing."""

    effective_size: pd.Series
    """By date: how many equally weighted particles the cloud was worth."""
    log_evidence: pd.Series
    """By date: the log density of the whole bar given those before it, the parameters integrated out."""
    corrections: pd.Series
    """By date: how many posterior sds the parameters had drifted when the cloud was anchored. It is 0 at
    the other bars, and NaN where the posterior had no mode to anchor to."""
    parameter_paths: pd.DataFrame
    """By date: each free parameter's mean given the bars so far, and a 90% interval."""
    priors: dict[str, str]
    """Each free parameter's prior, as scipy would spell it."""
    _checkpoint: dict[str, Any]
    """The cloud and the random state from which ``update`` goes on."""

    def _health(self, particles: int) -> dict[str, float]:
        """For the diagnostics."""
        least, evidence = float(self.effective_size.min()), float(self.log_evidence.sum())
        return {"particles": particles, "least_effective_size": least, "log_evidence": evidence}


@dataclass(frozen=True)
class Smoothed:
    """Columns for ``fit.volatility``, and what to know about them."""

    columns: dict[str, Floats]
    diagnostics: dict[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, means: Floats, lower: Floats, upper: Floats) -> Self:
        """``means`` has those with and without what is added to the persistent factor."""
        names = (*with_ends("smoothed"), "persistent")
        return cls(dict(zip(names, (means[0], lower, upper, means[1]), strict=True)))

    def judged(self, r_hat: float, where: str, largest: float) -> Self:
        """With the largest R-hat along the path."""
        problems = () if r_hat <= largest else (f"R-hat is {r_hat:.2f} for {where}, above {largest}",)
        return replace(self, diagnostics={"largest_path_r_hat": r_hat}, problems=problems)

    def with_refusals(self, count: int, why: str) -> Self:
        return replace(self, remarks=(f"proposals refused because {why}: {count:,}",)) if count else self


def sampled_estimates(
    params: pd.Series,
    loglik: float,
    sample: Draws,
    warmup: int,
    unmixed: tuple[str, ...],
    smoothed: Smoothed,
    diagnostics: dict[str, Any],
    paths: object,
) -> Estimates:
    """The estimates of any sampler, with its own ``diagnostics``."""
    chains = len(sample.draws.index.unique("chain"))
    health = {
        "chains": chains,
        "draws": len(sample.draws) // chains,
        "warmup": warmup,
        "largest_r_hat": float(sample.posterior["r_hat"].max()),
        "least_effective_size": float(sample.posterior["ess_bulk"].min()),
    }
    return Estimates(
        params=params,
        covariance=sample.draws.cov(),
        loglik=loglik,
        problems=unmixed + smoothed.problems,
        remarks=smoothed.remarks,
        diagnostics=health | smoothed.diagnostics | diagnostics,
        records=(paths, sample),
    )


def require_same_parameters(space: ParameterSet, earlier: ParameterSet) -> None:
    """For a filter that goes on learning."""
    if space.free_names != earlier.free_names:
        raise InputError("the new bars change which parameters the model has; fit the whole series afresh")
