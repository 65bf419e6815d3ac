"""The three stages of a sweep, each with its own Metropolis chains."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.progress import Advance
from estimators.inference.mcmc.chains import Chains
from estimators.inference.mcmc.proposal import Proposal
from estimators.inference.mcmc.space import Space
from estimators.inference.microstructure.carrying import DynamicsStage, LeverageStage
from estimators.inference.microstructure.hamiltonian import PathStage
from estimators.inference.microstructure.latent import Latent, Stage
from estimators.inference.priors import Prior
from estimators.models.microstructure import MicrostructureVolatility

_WINDOW_ENDS = (0.1, 0.25, 0.5, 1.0)


class Gibbs:
    """k chains."""

    def __init__(
        self, model: MicrostructureVolatility, prior: Prior, count: int, rng: np.random.Generator
    ) -> None:
        starts = model.complete({p.name: p.start for p in prior.parameters})
        self.latent = Latent(model._bars, starts, count)
        self.path_stage = PathStage(self.latent)
        self._stages: list[tuple[Stage, Chains]] = []
        for stage in (DynamicsStage(self.latent), self.path_stage, LeverageStage(self.latent)):
            variance = 4 / len(model._bars) if stage is self.path_stage else 0.1
            space = Space(model, prior.only(stage.names))
            proposal = Proposal.around(space.start, variance * np.eye(len(space.start)))
            chains = Chains(space, stage, proposal, count, rng)
            self.latent.params |= space.free_values(chains.points)
            self._stages.append((stage, chains))
        self._history: list[list[Floats]] = []
        self._path_sum, self._paths = np.zeros(len(model._bars)), 0

    def sweep(self, tuning: bool = False) -> None:
        for _, chains in self._stages:
            self.latent.params |= chains.space.free_values(chains.sweep(tuning))
        self._history.append([chains.points for _, chains in self._stages])
        self._path_sum += self.latent.path.mean(axis=0)
        self._paths += 1

    def warm_up(self, sweeps: int, advance: Advance) -> None:
        for end in _WINDOW_ENDS:
            while len(self._history) < round(end * sweeps):
                self.sweep(tuning=True)
                advance(1)
            self.learn()
        self.path_stage.rates.clear()

    def learn(self) -> None:
        """Fit the proposals to the sweeps so far."""
        if self._paths:
            for number, (_, chains) in enumerate(self._stages):
                chains.learn([points[number] for points in self._history[len(self._history) // 4 :]])
            self.latent.recentre(self._path_sum / self._paths)
            self._path_sum, self._paths = np.zeros_like(self._path_sum), 0

    def acceptance(self) -> dict[str, float]:
        """Of the path's moves, and of those of the volatility's parameters."""
        return {"path_acceptance": float(np.mean(self.path_stage.rates)), **self._stages[0][1].acceptance()}
