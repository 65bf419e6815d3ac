"""What a particle filter says about the parameters of any model, and about its own health."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from estimators.core.errors import ConvergenceWarning, warn
from estimators.inference.particle.health import bar_name
from estimators.results.fit import Fit
from fokkerplanck.compiled import one_blas_thread

_BY_DATE = ("effective_size", "log_evidence", "corrections", "parameter_paths")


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

    def plot_learning(self, axes: Any = None) -> Any:
        """Draw `parameter_paths`: each parameter's mean and 90% interval as the bars came in."""
        from estimators.plots.parameters import plot_learning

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


def carried_on(earlier: Fit[Any], resume: Callable[[], Fit[Any]]) -> Any:
    """The result of ``resume``, with a warning of the problems that ``earlier`` did not have."""
    with one_blas_thread():
        fit = resume()
    if news := [problem for problem in fit.problems if problem not in earlier.problems]:
        warn("; ".join(news), ConvergenceWarning, stacklevel=3)
    return fit
