"""The gradient of the log-likelihood, from one backward pass.

The adjoint says how the log-likelihood responds to each bar's density and to each transition. Only those
are differenced in the parameters, so an observation or dynamics needs no derivatives of its own.
"""

from collections.abc import Collection, Sequence

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.inference.differences import nudged
from estimators.inference.grid.sweep import Adjoint, Block, Sweep


def score(sweep: Sweep, parameters: Sequence[Parameter], observation_names: Collection[str]) -> Floats:
    """The gradient in ``parameters``. Those named in ``observation_names`` belong to the observation."""
    gradient = np.zeros(len(parameters))
    for block, adjoint in sweep.backwards():
        posterior = block.density * sweep.lattice.spread(adjoint.likelihood)
        for i, parameter in enumerate(parameters):
            name, value = parameter.name, sweep.params[parameter.name]
            if name == "omega" and sweep.lattice.noise_slope is not None:
                gradient[i] += np.vdot(adjoint.likelihood, block.density @ sweep.lattice.noise_slope)
                continue
            nearby = {**sweep.params, name: nudged(parameter, value)}
            change = 0.0
            if name in observation_names or name == "mu":
                change += _density_change(sweep, block, posterior, nearby)
            if name not in observation_names:
                change += _transition_change(sweep, block, adjoint, nearby)
            gradient[i] += change / (nearby[name] - value)
    return gradient


def _density_change(sweep: Sweep, block: Block, posterior: Floats, nearby: Params) -> float:
    change = np.zeros_like(posterior)
    np.subtract(sweep.log_density(block.rows, nearby), block.log_density, out=change, where=posterior > 0)
    return float(np.vdot(posterior, change))


def _transition_change(sweep: Sweep, block: Block, adjoint: Adjoint, nearby: Params) -> float:
    mean, sd = sweep.transition(block.rows, nearby)
    change = np.vdot(adjoint.mean, mean - block.mean) + np.vdot(adjoint.sd, sd - block.sd)
    if block.rows.start == 0:
        change += _start_change(sweep, adjoint.likelihood[0] * block.likelihood[0], nearby)
    return float(change)


def _start_change(sweep: Sweep, smoothed: Floats, nearby: Params) -> float:
    """To first order, since a nudge to the mean is not small beside a narrow law."""
    (mean, sd), (new_mean, new_sd) = (sweep.dynamics.initial(params) for params in (sweep.params, nearby))
    z = (sweep.lattice.states - mean) / sd
    return float(smoothed @ (z * (new_mean - mean) + (z**2 - 1) * (new_sd - sd)) / sd)
