"""Long times, at which resolutions can agree with each other and all be wrong.

The rate of escape from a deep well is exponentially small, and too few terms overstate it by orders of
magnitude. At a late time every resolution has then lost its mass, or spread it over the wells, and they
agree. They disagree on when that happened, so their histories are compared.
"""

import math
from collections.abc import Callable

import numpy as np

from fokkerplanck.solvers.accuracy.tolerance import typical_diffusion
from fokkerplanck.solvers.interface.estimate import Array, Mask
from fokkerplanck.solvers.problem.statement import Problem

History = Callable[[Array], Array]
"""From increasing times to the mass and its first moments on the unit domain: shape (moments, times)."""

_TIME_RATIO = 4.0
_EARLIEST = 1 / 64  # of the time that diffusion takes to cross the domain
_DISCORD = 0.02  # of the mass at the start


def has_slow_times(problem: Problem, times: Array) -> bool:
    """Whether a well is possible, and any of the times is late enough to be misjudged by it."""
    if problem.has_constant_coefficients and (problem.all_walls_absorb or not problem.drift.any()):
        return False
    return bool(times.max() > _crossing_time(problem))


@np.errstate(over="ignore", invalid="ignore")
def after_discord(problem: Problem, times: Array, fine: History, coarse: History) -> Mask:
    """The late times that follow a disagreement between two resolutions on where the mass is."""
    crossing = _crossing_time(problem)
    count = math.ceil(math.log(times.max(), _TIME_RATIO) - math.log(_EARLIEST * crossing, _TIME_RATIO))
    probes = np.append(0, times.max() * _TIME_RATIO ** np.arange(-count, 1.0))
    history = fine(probes)
    agree = np.abs(history - coarse(probes)).max(axis=0) <= _DISCORD * np.abs(history[0]).max()
    return times > max(crossing, probes[1:][~agree[1:]].min(initial=np.inf))


def _crossing_time(problem: Problem) -> float:
    return float((problem.widths**2 / typical_diffusion(problem)).min())
