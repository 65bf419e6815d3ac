"""Run chains of any model until they have mixed, and say what they found."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.checks import whole_number
from estimators.core.progress import track
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.diagnostics import draws_frame, mixing_problems, posterior_table
from estimators.inference.mcmc.smoothing import Smoothed


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How many sweeps to make."""

    warmup: int
    draws: int
    rounds: int
    """How often ``draws`` may be repeated while the chains have not mixed."""

    def overridden(self, draws: int | None, warmup: int | None) -> Self:
        """With the user's options. A number of draws is not exceeded."""
        plan = self if draws is None else replace(self, draws=whole_number("draws", draws, 8), rounds=1)
        return plan if warmup is None else replace(plan, warmup=whole_number("warmup", warmup, 0))

    @property
    def total(self) -> int | None:
        """All the sweeps, if that is known beforehand."""
        return self.warmup + self.draws if self.rounds == 1 else None


@dataclass(frozen=True)
class Run:
    """The draws so far."""

    draws: pd.DataFrame
    table: pd.DataFrame
    """Their `posterior_table`."""
    warmup: int
    problems: tuple[str, ...]
    """Empty once the chains have mixed."""

    def fields(self, smoothed: Smoothed, diagnostics: dict[str, Any]) -> dict[str, Any]:
        """Those that every sampled fit has, with the sampler's own ``diagnostics``."""
        chains = len(self.draws.index.unique("chain"))
        health = {
            "chains": chains,
            "draws": len(self.draws) // chains,
            "warmup": self.warmup,
            "largest_r_hat": float(self.table["r_hat"].max()),
            "least_effective_size": float(self.table["ess_bulk"].min()),
        }
        return {
            "method": "mcmc",
            "covariance": self.draws.cov(),
            "problems": self.problems + smoothed.problems,
            "diagnostics": health | smoothed.diagnostics | diagnostics,
            "draws": self.draws,
            "posterior": self.table,
        }


def run_chains(chains: Chains, plan: Plan, progress: bool) -> Run:
    history: list[Floats] = []
    with track("Sampling, sweeps", plan.total, show=progress) as advance:
        chains.warm_up(plan.warmup, advance)
        for _ in range(plan.rounds):
            chains.learn(history)  # a posterior that needs another round is one that the proposal fits badly
            for _ in range(plan.draws):
                history.append(chains.sweep())
                chains.sampler.record(chains.space.values(chains.points))
                advance(1)
            points = np.stack(history, axis=1)
            draws = draws_frame(chains.space.free_values(points), points.shape[:2])
            table = posterior_table(draws)
            if not (problems := mixing_problems(table)):
                break
    return Run(draws, table, plan.warmup, problems)
