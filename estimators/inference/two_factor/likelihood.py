"""The two-factor filter as a `Likelihood`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Floats, Params
from estimators.inference.grid.lattice import suggested_span
from estimators.inference.maximise import nudged
from estimators.inference.two_factor.lattice import LADDER, lay_plane
from estimators.inference.two_factor.summaries import plane_paths
from estimators.inference.two_factor.sweep import Block, PlaneSweep
from estimators.results.paths import Paths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


class TwoFactorLikelihood:
    """For a random state h, and a second AR(1) factor on top."""

    levels = len(LADDER)

    def __init__(self, model: StochasticVolatility) -> None:
        self._model, self._span = model, suggested_span(model.moves)
        self._observation_names = {parameter.name for parameter in model.observation.parameters(model.moves)}
        self._key: tuple[dict[str, float], int] | None = None

    def loglik(self, params: Params, level: int) -> float:
        return self._sweep(params, level).loglik

    def gradient(self, params: Params, level: int) -> Floats:
        """The adjoint of each term, times that term's difference quotient in each parameter."""
        sweep, free = self._sweep(params, level), self._model.free
        nearby = [{**params, parameter.name: nudged(parameter, params[parameter.name])} for parameter in free]
        changes = np.zeros(len(free))
        for block in sweep.backwards():
            changes += [
                self._change(sweep, block, p.name, near) for p, near in zip(free, nearby, strict=True)
            ]
        return changes / [near[p.name] - params[p.name] for p, near in zip(free, nearby, strict=True)]

    def paths(self, params: Params, level: int) -> Paths:
        return plane_paths(self._sweep(params, level))

    def _sweep(self, params: Params, level: int) -> PlaneSweep:
        if self._key != (params, level):
            plane = lay_plane(self._model.dynamics, self._model.moves, self._span, params, LADDER[level])
            self._latest = PlaneSweep(self._model, params, plane, LADDER[level].reach)
            self._key = (dict(params), level)
        return self._latest

    def _change(self, sweep: PlaneSweep, block: Block, name: str, nearby: Params) -> float:
        terms, adjoint, change = block.terms, block.adjoint, 0.0
        if name in self._observation_names or name == "mu":
            held = adjoint.log_density > 0
            rise = sweep.log_density(block.rows, nearby)[held] - terms.log_density[held]
            change += np.vdot(adjoint.log_density[held], rise)
        if name not in self._observation_names:
            mean, sd, transitions = sweep.motion(block.rows, nearby)
            change += np.vdot(adjoint.mean, mean - terms.mean) + np.vdot(adjoint.sd, sd - terms.sd)
            change += np.vdot(adjoint.transitions, transitions - terms.transitions)
            if block.rows.start == 0:
                start = sweep.plane.initial_masses(self._model.dynamics, nearby)
                change += np.vdot(block.by_start, start - block.predicted[0])
        return float(change)
