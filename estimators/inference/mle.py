"""Maximum likelihood for the stochastic-volatility model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import by_name, checked_values
from estimators.core.progress import Advance, track
from estimators.inference.exact import Likelihood, likelihood_of, refine, tolerance, unresolved
from estimators.inference.maximise import Maximum, Objective, maximise, newton_gain
from estimators.inference.quadrature import OutOfReach
from estimators.results.volatility import VolatilityFit

if TYPE_CHECKING:
    from estimators.models.stochastic_volatility import StochasticVolatility

_LONG = 20_000


@dataclass(frozen=True)
class Optimum:
    """A maximum, with the filter and the level at which its likelihood is known to within ``error``."""

    maximum: Maximum
    likelihood: Likelihood
    level: int
    error: float


def fit(
    model: StochasticVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    start: Mapping[str, float] | None = None,
    max_iterations: int = 200,
) -> VolatilityFit:
    """Maximise the exact likelihood. It draws no random numbers, so ``seed`` has no effect.

    Args:
        start: values to start from, in place of those guessed from the bars.
        max_iterations: where the search gives up.
    """
    max_iterations = whole_number("max_iterations", max_iterations, 0)
    given = checked_values(by_name("start", start), model.parameters)
    with track("Maximum likelihood, passes over the bars", show=progress) as advance:
        search = partial(find_optimum, max_iterations=max_iterations, advance=advance)
        if model.second_factor == "ar1":
            from estimators.inference.two_factor.search import best_optimum

            found = best_optimum(model, given, search)
        else:
            found = search(model, given)
    params = model.complete(found.maximum.values)
    problems = found.maximum.problems
    if found.error > tolerance(len(model.bars)):
        problems += (unresolved(found.error),)
    return VolatilityFit(
        model=model,
        method="mle",
        params=model._as_series(params),
        covariance=found.maximum.covariance,
        problems=problems,
        remarks=found.maximum.remarks,
        diagnostics={"quadrature_error": found.error},
        **vars(found.likelihood.paths(params, found.level)),
    )


def find_optimum(
    model: StochasticVolatility, start: Mapping[str, float], max_iterations: int, advance: Advance
) -> Optimum:
    """Search on the coarsest grid that works, and again on a finer one if that grid proves too coarse."""
    likelihood, within = likelihood_of(model), tolerance(len(model.bars))
    values = {parameter.name: start.get(parameter.name, parameter.start) for parameter in model.free}
    information = None
    if len(model.bars) > _LONG and model.free:
        values, information = _pilot(model, values, max_iterations, advance)
    level = _first_working_level(likelihood, model.complete(values))
    while True:
        objective = _objective(model, likelihood, level, advance)
        maximum = maximise(
            objective, model.free, start=values, information=information, max_iterations=max_iterations
        )
        values, information = maximum.values, maximum.information
        finer, error = refine(likelihood, model.complete(values), within, level)
        if (
            finer <= level + 1
            or newton_gain(_objective(model, likelihood, finer, advance), model.free, maximum) < within
        ):
            return Optimum(maximum, likelihood, finer, error)
        level = finer - 1


def _pilot(
    model: StochasticVolatility, values: dict[str, float], max_iterations: int, advance: Advance
) -> tuple[dict[str, float], Floats | None]:
    """A start and a curvature for a long series, from a tenth of it in stretches."""
    stretch = len(model.bars) // 80
    try:
        sample = model.with_bars(model.bars[np.arange(len(model.bars)) // stretch % 10 == 0])
        found = find_optimum(sample, values, max_iterations, advance).maximum
    except InputError:  # these stretches cannot be fitted, which says nothing about the whole
        return values, None
    if found.problems or found.remarks or found.values.keys() != values.keys():
        return values, None
    return found.values, found.information * len(model.bars) / len(sample.bars)


def _first_working_level(likelihood: Likelihood, params: dict[str, float]) -> int:
    try:
        likelihood.loglik(params, 0)
    except OutOfReach:
        return max(refine(likelihood, params, math.inf, 1)[0], 1)
    return 0


def _objective(
    model: StochasticVolatility, likelihood: Likelihood, level: int, advance: Advance
) -> Objective:
    def objective(values: dict[str, float]) -> tuple[float, Floats]:
        advance(1)
        params = model.complete(values)
        try:
            return likelihood.loglik(params, level), likelihood.gradient(params, level)
        except OutOfReach:  # a trial step went too far, and the search will step back
            return -math.inf, np.zeros(len(values))

    return objective
