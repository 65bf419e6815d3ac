"""The likelihood without Monte Carlo error: choose a filter, and refine it until two levels agree."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

from estimators.core.arrays import Floats, Params
from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.inference.driven.likelihood import DrivenLikelihood, is_driven
from estimators.inference.grid.likelihood import GridLikelihood
from estimators.inference.quadrature import OutOfReach
from estimators.results.paths import Paths

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility


class Likelihood(Protocol):
    """A deterministic filter at rising levels of accuracy. A level that fails raises `OutOfReach`."""

    levels: int

    def loglik(self, params: Params, level: int) -> float: ...

    def gradient(self, params: Params, level: int) -> Floats:
        """In the model's free parameters."""

    def paths(self, params: Params, level: int) -> Paths: ...


def likelihood_of(model: StochasticVolatility) -> Likelihood:
    if model.timing == "same-day":
        from estimators.inference.same_day.likelihood import SameDayLikelihood

        return SameDayLikelihood(model)
    if is_driven(model):
        return DrivenLikelihood(model)
    if model.second_factor == "ar1":
        from estimators.inference.two_factor.likelihood import TwoFactorLikelihood

        return TwoFactorLikelihood(model)
    return GridLikelihood(model)


def tolerance(bars: int) -> float:
    """The quadrature error accepted in a log-likelihood. Errors of like sign add up over a long series."""
    return max(0.005, 1e-6 * bars)


def refine(likelihood: Likelihood, params: Params, within: float, level: int = 0) -> tuple[int, float]:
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


def exact_loglik(model: StochasticVolatility, params: Params) -> float:
    likelihood, level = _settled(model, params)
    return likelihood.loglik(params, level)


def exact_paths(model: StochasticVolatility, params: Params) -> Paths:
    likelihood, level = _settled(model, params)
    return likelihood.paths(params, level)


def _settled(model: StochasticVolatility, params: Params) -> tuple[Likelihood, int]:
    likelihood, within = likelihood_of(model), tolerance(len(model.bars))
    level, error = refine(likelihood, params, within)
    if error > within:
        warn(unresolved(error), ConvergenceWarning, stacklevel=4)
    return likelihood, level
