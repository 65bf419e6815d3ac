"""The two-factor filter as a `Likelihood`."""

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.inference.differences import nudged
from estimators.inference.grid.likelihood import SweptLikelihood
from estimators.inference.two_factor.paths import paths_of
from estimators.inference.two_factor.plane import LADDER, lay_plane
from estimators.inference.two_factor.sweep import Block, PlaneSweep
from estimators.results.paths import Paths


class TwoFactorLikelihood(SweptLikelihood[PlaneSweep]):
    """For a random state h, and a second AR(1) factor on top."""

    levels = len(LADDER)

    def loglik(self, params: Params, level: int) -> float:
        return self.sweep(params, level).loglik

    def gradient(self, params: Params, level: int) -> Floats:
        """The adjoint of each term, times that term's difference quotient in each parameter."""
        sweep, free = self.sweep(params, level), self._model.free
        nearby = [{**params, parameter.name: nudged(parameter, params[parameter.name])} for parameter in free]
        changes = np.zeros(len(free))
        for block in sweep.backwards():
            changes += [
                self._change(sweep, block, p.name, near) for p, near in zip(free, nearby, strict=True)
            ]
        return changes / [near[p.name] - params[p.name] for p, near in zip(free, nearby, strict=True)]

    def paths(self, params: Params, level: int) -> Paths:
        return paths_of(self.sweep(params, level))

    def _new_sweep(self, params: Params, level: int) -> PlaneSweep:
        plane = lay_plane(self._model.dynamics, self._model.moves, self._span, params, LADDER[level])
        return PlaneSweep(self._model, params, plane, LADDER[level].reach)

    def _change(self, sweep: PlaneSweep, block: Block, name: str, nearby: Params) -> float:
        terms, adjoint, change = block.terms, block.adjoint, 0.0
        if name in self._model._observation_names or name == "mu":
            held = adjoint.log_density > 0
            rise = sweep.log_density(block.rows, nearby)[held] - terms.log_density[held]
            change += np.vdot(adjoint.log_density[held], rise)
        if name not in self._model._observation_names:
            mean, sd, transitions = sweep.motion(block.rows, nearby)
            change += np.vdot(adjoint.mean, mean - terms.mean) + np.vdot(adjoint.sd, sd - terms.sd)
            change += np.vdot(adjoint.transitions, transitions - terms.transitions)
            if block.rows.start == 0:
                start = sweep.plane.initial_masses(self._model.dynamics, nearby)
                change += np.vdot(block.by_start, start - block.predicted[0])
        return float(change)
