"""What Markov chains say about the parameters of any model."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from estimators.core.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Posterior:
    """Draws of the free parameters, and how far they can be trusted."""

    draws: pd.DataFrame
    """A column for each free parameter, indexed by chain and draw."""
    posterior: pd.DataFrame
    """A row for each: ``mean``, ``sd``, a 90% interval (``lower``, ``upper``), ``median``, the mean's
    Monte Carlo error (``mcse``), effective sizes (``ess_bulk``, ``ess_tail``) and the split ``r_hat``."""
    priors: dict[str, str]
    """Each one's prior, as scipy would spell it."""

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

    def plot_chains(self, axes: Any = None) -> Any:
        """Draw each parameter's chains."""
        from estimators.plots.parameters import plot_chains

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
