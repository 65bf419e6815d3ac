"""Penalised maximum likelihood with the Gaussian filter, and then for the laws of the returns.

A model with all its parts has 17 parameters, some of which a few years of bars hardly show. So each is drawn
towards what is usual across markets, by a normal penalty on its unconstrained value. The bars outweigh that
wherever they have something to say.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.components.adaptive import return_parameters, track_returns
from estimators.components.offsets import Covariate
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.core.progress import Advance
from estimators.filters.gaussian import GaussianFilter, Guess, return_law
from estimators.filters.paths import Paths
from estimators.methods.estimates import Estimates
from estimators.numerics.newton import Quadratic, newton
from estimators.numerics.quadrature import OutOfReach

_STEP = 1e-5  # for one-sided differences, in the penalties' sds
_GAIN = 0.05  # the search ends a third of a standard error from the top, and then takes its last step
_EDGE = 3.0  # of a penalty's sds, where a start on a limit is moved to
_SUFFICIENT = 0.2  # of a step's promise, since outer products can misjudge the curvature

# The centre of each penalty, where it is not the parameter's start, and its sd on the real line.
_CENTRES = {"phi": 0.82, "tau": 0.1, "rho": -0.2, "omega": 0.15}
_SDS = {
    **{"alpha": 2.0, "phi": 0.75, "tau": 0.7, "rho": 0.8, "omega": 0.5, "delta": 1.0},
    **{"phi_slow": 0.8, "tau_slow": 0.5, "rho_slow": 0.8},
    **{"jump_rate": 0.8, "jump_mean": 0.5, "jump_sd": 0.6, "jump_carry": 0.2},
    **{"gap_today": 0.2, "gap_fast": 0.7, "gap_slow": 0.03, "gap_rho": 0.04, "gap_rho_slow": 0.015},
}
_LONE_PHI, _LONE_PHI_SD = 0.97, 1.5  # without a slow factor, the first must carry the persistence
_REMARK = (
    "the likelihood is approximate, from a filter that keeps the factors normal, and weak penalties draw "
    "the estimates towards values that are usual across markets"
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ReturnEstimates:
    """The adaptive laws of the returns. Both tables are empty for a model without them."""

    return_params: pd.DataFrame
    """A column for each span of return: ``open_to_close``, ``close_to_close`` and ``after_open``."""
    return_errors: pd.DataFrame
    """Their standard errors, which take the other parameters as known."""


class Mode(NamedTuple):
    values: dict[str, float]
    covariance: pd.DataFrame
    converged: bool


def fit_penalised(space: StateSpace, start: Params, max_iterations: int, advance: Advance) -> Estimates:
    engine, constants = GaussianFilter(space), space.starting_values()
    # The penalty on alpha is meant for the mean of ln(sigma), so the search sees the covariates centred.
    means = {p.name: np.mean(part.value(space.moves, {p.name: 1.0})) for p, part in _covariates(space)}
    names = space.free_names
    centring = np.eye(len(names)) - np.outer(
        [n == "alpha" for n in names], [means.get(n, 0.0) for n in names]
    )

    def uncentred(values: Params) -> dict[str, float]:
        return constants | dict(zip(values, centring @ list(values.values()), strict=True))

    def logliks(values: Params) -> Floats:
        advance(1)
        return engine.logliks(uncentred(values))

    start = dict(start)
    if "alpha" in start:
        start["alpha"] += sum(mean * start.get(name, 0.0) for name, mean in means.items())
    mode = penalised_mode(logliks, _penalties(space), start, max_iterations)
    params, problems = (
        uncentred(mode.values),
        [] if mode.converged else ["the search for the factors' parameters"],
    )
    laws = {
        span: _fit_returns(guess, space.index)
        for span, guess in engine.guesses(params).items()
        if space.adaptive_returns
    }
    problems += [f"the search for the {span} returns' law" for span, law in laws.items() if not law.converged]
    returns = ReturnEstimates(
        return_params=pd.DataFrame({span: law.values for span, law in laws.items()}, dtype=float),
        return_errors=pd.DataFrame(
            {span: pd.Series(np.diag(law.covariance) ** 0.5, list(law.values)) for span, law in laws.items()},
            dtype=float,
        ),
    )
    paths = approximate_paths(engine, params, returns.return_params)
    return Estimates(
        params=space.as_series(params),
        covariance=pd.DataFrame(centring @ mode.covariance.to_numpy() @ centring.T, names, names),
        loglik=paths.loglik,
        problems=tuple(f"{search} stopped with the likelihood still rising" for search in problems),
        remarks=(_REMARK,),
        records=(paths, returns),
    )


def approximate_paths(engine: GaussianFilter, params: Params, return_params: pd.DataFrame) -> Paths:
    guess = engine.guesses(params)["open_to_close"]
    return engine.paths(
        params, return_law(engine.space, params, guess, return_params.get("open_to_close"))[0]
    )


def penalised_mode(
    logliks: Callable[[Params], Floats], penalties: Mapping[Parameter, float], start: Params, iterations: int
) -> Mode:
    """Each penalty is centred on its parameter's start, with the given sd on the real line.

    The steps are those of Berndt, Hall, Hall and Hausman. One BFGS update makes up for the difference between
    outer products and curvature that a misspecified model has.
    """
    parameters, sds, unit = list(penalties), np.array(list(penalties.values())), np.eye(len(penalties))
    centres, names = np.array([p.to_real(p.start) for p in parameters]), [p.name for p in parameters]
    visited: list[Quadratic] = []

    def values(point: Floats) -> dict[str, float]:
        return {p.name: float(p.from_real(x)) for p, x in zip(parameters, centres + sds * point, strict=True)}

    def expand(point: Floats, least: float) -> Quadratic | None:
        try:
            here = logliks(values(point))
            if not (value := here.sum() - point @ point / 2) > least:
                return None
            scores = np.array([logliks(values(point + _STEP * axis)) - here for axis in unit]) / _STEP
        except OutOfReach as error:
            if visited:  # a trial step went too far, and the search will step back
                return None
            raise InputError(f"at the starting values {error}; check any fixed parameters") from None
        visited.append(
            Quadratic(point, value, scores.sum(axis=1) - point, scores @ scores.T + unit, scores.T)
        )
        return _updated(*visited[-2:]) if len(visited) > 1 else visited[0]

    if not parameters:
        return Mode({}, pd.DataFrame(dtype=float), True)
    with np.errstate(divide="ignore"):  # an exact fit may leave omega or delta on its limit
        first = (np.array([p.to_real(start.get(p.name, p.start)) for p in parameters]) - centres) / sds
    first = np.nan_to_num(first, neginf=-_EDGE, posinf=_EDGE)
    if (origin := expand(first, -math.inf)) is None:
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")
    end, gain = newton(origin, expand, _GAIN, iterations, _SUFFICIENT)
    slopes = sds * [
        np.exp(p.log_slope(x)) for p, x in zip(parameters, centres + sds * end.point, strict=True)
    ]
    covariance = np.linalg.inv(visited[-1].information) * np.outer(slopes, slopes)
    return Mode(values(end.point), pd.DataFrame(covariance, names, names), gain < 10 * _GAIN)


def _updated(before: Quadratic, after: Quadratic) -> Quadratic:
    step, fall = after.point - before.point, before.gradient - after.gradient
    if not step @ fall > 0:
        return after
    along = after.information @ step
    change = np.outer(fall, fall) / (step @ fall) - np.outer(along, along) / (step @ along)
    return replace(after, information=after.information + change)


def _covariates(space: StateSpace) -> list[tuple[Parameter, Covariate]]:
    return [(p, part) for p in space.free if type(part := space.owners.get(p.name)) is Covariate]


def _penalties(space: StateSpace) -> dict[Parameter, float]:
    centres, sds = dict(_CENTRES), dict(_SDS)
    if len(space.factors) == 1:
        centres["phi"], sds["phi"] = _LONE_PHI, _LONE_PHI_SD
    for parameter, part in _covariates(space):  # one sd of a covariate seldom moves ln(sigma) by 1
        sds[parameter.name] = 1 / np.std(space.moves.inputs[part.column]) / parameter.scale
    known = [p for p in space.free if p.name not in space.plug_in_names]
    found = {p.name: (replace(p, start=centres.get(p.name, p.start)), sds.get(p.name, 1.0)) for p in known}
    return dict(found.get(p.name, (p, 3.0)) for p in space.free)  # of a plug-in's parameter nothing is known


def _fit_returns(guess: Guess, index: pd.Index) -> Mode:
    def logliks(values: Params) -> Floats:
        return track_returns(guess.returns, guess.log_sd, guess.factors, values).logliks

    return penalised_mode(logliks, return_parameters(index), {}, 100)
