"""The likelihood without Monte Carlo error: choose a filter, and refine it until two levels agree."""

import math
from typing import Protocol

from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.filters.grid.filter import GridFilter
from estimators.filters.observation_driven import ObservationDrivenFilter, is_observation_driven
from estimators.filters.paths import Paths
from estimators.filters.same_day import SameDayFilter
from estimators.numerics.quadrature import OutOfReach


class ExactFilter(Protocol):
    """A deterministic filter at rising levels of accuracy. A level that fails raises `OutOfReach`."""

    levels: int

    def loglik(self, params: Params, level: int) -> float: ...

    def gradient(self, params: Params, level: int) -> Floats:
        """In the free parameters."""

    def paths(self, params: Params, level: int) -> Paths: ...


def refusal(space: StateSpace) -> str | None:
    """Why no exact filter takes this model; None if one does."""
    if space.is_approximate:
        return "a slow factor, jumps, gaps and adaptive returns need the Gaussian filter, and so method='mle'"
    if space.same_day and space.observation.name == "range":
        return "same-day timing needs the close, so observe must be 'close', 'range-close' or 'ochl'"
    if is_observation_driven(space):
        if space.dynamics.initial(space.starting_values())[1] != 0:
            return "dynamics whose steps have a standard deviation of 0 must start with one of 0 too"
        if len(space.factors) > 1:
            return "observation-driven dynamics take factors=1 or second_factor='white', not 'ar1'"
    return None


def exact_filter(space: StateSpace) -> ExactFilter:
    if reason := refusal(space):
        raise InputError(reason)
    if space.same_day:
        return SameDayFilter(space)
    return ObservationDrivenFilter(space) if is_observation_driven(space) else GridFilter(space)


def tolerance(bars: int) -> float:
    """The quadrature error accepted in a log-likelihood. Errors of like sign add up over a long series."""
    return max(0.005, 1e-6 * bars)


def refine(likelihood: ExactFilter, params: Params, within: float, level: int = 0) -> tuple[int, float]:
    """The first level past ``level`` that the one before it matches to ``within``, and their distance.

    Failing that, the finest level that works, and a distance that is too large.
    """
    previous, best, failure = math.nan, None, ""
    for trial in range(level, likelihood.levels):
        try:
            value = likelihood.loglik(params, trial)
        except OutOfReach as error:
            failure = str(error)
            continue
        best = trial, math.inf if math.isnan(previous) else abs(value - previous)
        if best[1] <= within:
            break
        previous = value
    if best is None:
        raise InputError(f"the likelihood cannot be evaluated at these parameter values: {failure}")
    return best


def unresolved(error: float) -> str:
    return (
        f"the finest grids differ by {error:.2g} in the log-likelihood; some bars are extreme for this model"
    )


def exact_loglik(space: StateSpace, params: Params) -> float:
    likelihood, level = _settled(space, params)
    return likelihood.loglik(params, level)


def exact_paths(space: StateSpace, params: Params) -> Paths:
    likelihood, level = _settled(space, params)
    return likelihood.paths(params, level)


def _settled(space: StateSpace, params: Params) -> tuple[ExactFilter, int]:
    likelihood, within = exact_filter(space), tolerance(len(space))
    level, error = refine(likelihood, params, within)
    if error > within:
        warn(unresolved(error), ConvergenceWarning, stacklevel=4)
    return likelihood, level
