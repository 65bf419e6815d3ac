"""Whether a problem's coefficients degenerate at a wall, and how many layers that wall needs."""

import math

import numpy as np

from fokkerplanck.solvers.bases.graded import RATIO, Graded
from fokkerplanck.solvers.problem.statement import Problem

_DEEPEST = 32
_NEGLIGIBLE = 1e-15
_RESOLVABLE = 1e-11  # of a wall's coordinate: closer than this, rounding moves the quadrature nodes


def graded_for(problem: Problem) -> Graded | None:
    """The grading that the problem needs, if any."""
    if problem.dimension > 1 or problem.has_constant_coefficients:
        return None
    (low, endless_low), (high, endless_high) = _depth(problem, 0), _depth(problem, 1)
    if not (low or high):
        return None
    return Graded(
        (low, high), (endless_low, endless_high), (_start_level(problem, 0), _start_level(problem, 1))
    )


def _start_level(problem: Problem, side: int) -> int:
    if not problem.has_point_start:
        return 1
    distance = abs(problem.start[0] - problem.domain[0, side]) / problem.widths[0]
    return int(math.log(distance, RATIO) + 0.5) if distance > RATIO**5 else 4


def _depth(problem: Problem, side: int) -> tuple[int, bool]:
    """The layers down to where the coefficients stop changing, and whether they never do."""
    wall, width = problem.domain[0, side], problem.widths[0]
    distance = width * RATIO ** np.arange(1, _DEEPEST + 2)
    distance = distance[distance > _RESOLVABLE * max(abs(wall), side * width)]
    positions = [wall - (2 * side - 1) * distance]
    drift, diffusion = problem.drift_on(positions)[0], problem.diffusion_on(positions)[0, 0]
    least = np.minimum(diffusion[1:], diffusion[:-1])
    drift_change = np.abs(np.diff(drift))
    steep_drift = (drift_change > np.minimum(np.abs(drift[1:]), np.abs(drift[:-1]))) & (
        drift_change * distance[:-1] > 0.05 * least
    )
    changing = np.flatnonzero((np.abs(np.diff(diffusion)) > 0.2 * least) | steep_drift)
    if not len(changing) or changing[-1] == 0:
        return 0, False
    depth = int(changing[-1]) + 1
    if depth < len(least):
        return depth, False
    # The wall is the singular point. Stopping at a distance e from it costs e^power.
    power = 2 - math.log(diffusion[-1] / diffusion[-2], RATIO)
    if problem.absorbing[0][side]:
        power = min(power, abs(1 + (2 * side - 1) * 2 * drift[-1] * distance[-1] / diffusion[-1]))
    return min(depth, math.ceil(math.log(_NEGLIGIBLE, RATIO) / np.clip(power, 0.1, 1))), True
