"""Maximum likelihood for the stochastic-volatility model, with an exact filter where one can carry it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from estimators.components.dynamics import Autoregression, SecondAutoregression, WhiteNoise
from estimators.components.moments import leverage_by_moments, moved, noise_by_moments, range_share
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import by_name, checked_values
from estimators.core.progress import Advance, track
from estimators.filters import exact, gaussian
from estimators.filters.exact import ExactFilter, exact_filter, refine, tolerance, unresolved
from estimators.filters.grid.filter import GridFilter
from estimators.methods.estimates import Estimates
from estimators.methods.one_asset.penalised import fit_penalised
from estimators.numerics.differences import Objective
from estimators.numerics.maximise import Maximum, maximise, newton_gain
from estimators.numerics.quadrature import OutOfReach

_LONG = 20_000  # bars, from which a pilot search saves more than it costs
# Bars, from which a tenth of them can give the curvature; and how well it must then fit the whole series.
_VERY_LONG, _PILOT_ERROR = 500_000, 0.05
_FEWEST_FOR_MOMENTS = 1000  # bars, from which moments give a better start than a typical value
_FIRST_STEP = 15.0  # standard errors, over which a pilot's curvature or the scores' scatter holds
_DISTINCT = 0.1  # two searches that end nearer than this in log-likelihood found the same maximum


def refusal(space: StateSpace) -> str | None:
    return gaussian.refusal(space) if space.is_approximate else exact.refusal(space)


@dataclass(frozen=True)
class Optimum:
    """A maximum, with the filter and the level at which its likelihood is known to within ``error``."""

    maximum: Maximum
    likelihood: ExactFilter
    level: int
    error: float


Search: TypeAlias = Callable[[StateSpace, Mapping[str, float]], Optimum]


def fit(
    space: StateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    start: Mapping[str, float] | None = None,
    max_iterations: int = 200,
) -> Estimates:
    """Maximise the likelihood. It draws no random numbers, so ``seed`` has no effect.

    `StochasticVolatility.fit` describes the options.
    """
    max_iterations = whole_number("max_iterations", max_iterations, 0)
    given = checked_values(by_name("start", start), space.parameters)
    with track("Maximum likelihood, passes over the bars", show=progress) as advance:
        if space.is_approximate:
            return fit_penalised(space, given, max_iterations, advance)
        search = partial(find_optimum, max_iterations=max_iterations, advance=advance)
        has_twins = isinstance(space.second, SecondAutoregression)
        found = _best_optimum(space, given, search) if has_twins else search(space, given)
    params = space.complete(found.maximum.values)
    problems = found.maximum.problems
    if found.error > tolerance(len(space)):
        problems += (unresolved(found.error),)
    paths = found.likelihood.paths(params, found.level)
    return Estimates(
        loglik=paths.loglik,
        params=space.as_series(params),
        covariance=found.maximum.covariance,
        problems=problems,
        remarks=found.maximum.remarks,
        diagnostics={"quadrature_error": found.error},
        records=(paths,),
    )


def find_optimum(
    space: StateSpace, start: Mapping[str, float], max_iterations: int, advance: Advance
) -> Optimum:
    """Search on the coarsest grid that works, and again on a finer one if that grid proves too coarse."""
    likelihood, within = exact_filter(space), tolerance(len(space))
    values, information = _first_guess(space, start), None
    if len(space) > _LONG and space.free:
        values, information = _pilot(space, values, max_iterations, advance)
    keep_within = _PILOT_ERROR if information is not None and len(space) >= _VERY_LONG else 0.0
    level = _first_working_level(likelihood, space.complete(values))
    scatter = None
    if information is None and isinstance(likelihood, GridFilter):
        scatter = likelihood.scatter(space.complete(values), level)
    while True:
        objective = _objective(space, likelihood, level, advance)
        maximum = maximise(
            objective,
            space.free,
            start=values,
            information=information,
            scatter=scatter,
            first_step=1.0 if information is None and scatter is None else _FIRST_STEP,
            keep_within=keep_within,
            max_iterations=max_iterations,
        )
        values, information, keep_within = maximum.values, maximum.information, 0.0
        # The coarsest grid may be rough, where its ends cut off some mass.
        may_be_rough = maximum.stalled and level == 0 and isinstance(likelihood, GridFilter)
        if may_be_rough and _works(likelihood, space.complete(values), 1):
            level, information, scatter = 1, None, None
            continue
        finer, error = refine(likelihood, space.complete(values), within, level)
        if (
            finer <= level + 1
            or newton_gain(_objective(space, likelihood, finer, advance), space.free, maximum) < within
        ):
            return Optimum(maximum, likelihood, finer, error)
        level = finer - 1


def _first_guess(space: StateSpace, start: Mapping[str, float]) -> dict[str, float]:
    """The free parameters: from ``start``, or else from the moments of a long series, or else their own."""
    values = {parameter.name: start.get(parameter.name, parameter.start) for parameter in space.free}
    if type(space.dynamics) is not Autoregression:
        return values
    params, wanted = space.complete(values), values.keys() - start.keys()
    moves, delta = space.adjusted(space.moves, params)[0], params.get("delta", 0.0)
    if "rho" in wanted and np.count_nonzero(np.abs(moves.close) > 0) >= _FEWEST_FOR_MOMENTS:
        values["rho"] = leverage_by_moments(moves, params["tau"])
    if np.count_nonzero(moves.high > moves.low) >= _FEWEST_FOR_MOMENTS:
        if "omega" in wanted and isinstance(space.owners["omega"], WhiteNoise):
            values["omega"] = noise_by_moments(moves, delta)
        if "alpha" in wanted:
            values["alpha"] -= math.log(range_share(delta))
    return values


def _pilot(
    space: StateSpace, values: dict[str, float], max_iterations: int, advance: Advance
) -> tuple[dict[str, float], Floats | None]:
    """A start and a curvature for a long series, from a tenth of it in stretches."""
    stretch = len(space) // 80
    sample = space[np.arange(len(space)) // stretch % 10 == 0]
    if not moved(sample.moves).any():
        return values, None
    try:
        found = find_optimum(sample, values, max_iterations, advance).maximum
    except InputError:  # these stretches cannot be fitted, which says nothing about the whole
        return values, None
    if found.problems or found.remarks:
        return values, None
    return found.values, found.information * len(space) / len(sample)


def _first_working_level(likelihood: ExactFilter, params: dict[str, float]) -> int:
    return 0 if _works(likelihood, params, 0) else refine(likelihood, params, math.inf, 1)[0]


def _works(likelihood: ExactFilter, params: dict[str, float], level: int) -> bool:
    try:
        likelihood.loglik(params, level)
    except OutOfReach:
        return False
    return True


def _objective(space: StateSpace, likelihood: ExactFilter, level: int, advance: Advance) -> Objective:
    def objective(values: dict[str, float]) -> tuple[float, Floats]:
        advance(1)
        params = space.complete(values)
        try:
            return likelihood.loglik(params, level), likelihood.gradient(params, level)
        except OutOfReach:  # a trial step went too far, and the search will step back
            return -math.inf, np.zeros(len(values))

    return objective


def _best_optimum(space: StateSpace, given: Mapping[str, float], search: Search) -> Optimum:
    """For two AR(1) factors: the best of the searches from `_starts`, or from ``given`` if it places both."""
    starts = [given] if "phi2" in given else [start | dict(given) for start in _starts(space, search)]
    found, failure = [], None
    for start in starts:
        try:
            found.append(search(space, start))
        except InputError as error:  # this start is out of the grid's reach; another may not be
            failure = error
    if not found:
        raise InputError(str(failure))
    twins = SecondAutoregression.TWINS
    best = max(found, key=lambda optimum: optimum.maximum.loglik)
    values = space.complete(best.maximum.values)
    remarks = [
        f"another start found a local maximum, {best.maximum.loglik - other.maximum.loglik:.1f} lower"
        for other in found
        if other.maximum.loglik < best.maximum.loglik - _DISTINCT and not other.maximum.problems
    ]
    if isinstance(space.dynamics, Autoregression) and values["phi2"] > values["phi"]:
        if values["rho"] == 0 and not space.fixed.keys() & twins:
            best = search(
                space, {twins.get(name, name): value for name, value in best.maximum.values.items()}
            )
        else:
            remarks.append("the second factor is the more persistent one; leverage acts on the first")
    return replace(best, maximum=replace(best.maximum, remarks=(*best.maximum.remarks, *remarks)))


def _starts(space: StateSpace, search: Search) -> list[dict[str, float]]:
    """The maximum of the white-noise model, which this one contains; and its factor split in two."""
    white = space.with_law(replace(space, factors=space.factors[:1], noise=WhiteNoise()))
    values = white.complete(search(white, {}).maximum.values)
    noise = max(values.pop("omega"), 0.1)
    starts = [values | {"phi2": 0.0, "tau2": noise}]
    if isinstance(space.dynamics, Autoregression) and "phi2" not in space.fixed:
        variance = values["tau"] ** 2 / (1 - values["phi"] ** 2)
        slow, fast = 1 - (1 - max(values["phi"], 0.9)) / 2, 0.8
        split = {"phi": slow, "tau": math.sqrt(max(0.8 * variance, 0.01) * (1 - slow**2))}
        starts.append(
            values | split | {"phi2": fast, "tau2": math.sqrt((0.2 * variance + noise**2) * (1 - fast**2))}
        )
    return starts
