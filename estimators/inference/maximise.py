"""Maximise a log-likelihood, check that the end is a maximum, and measure its curvature."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.inference.search_space import SearchSpace

Objective: TypeAlias = Callable[[dict[str, float]], tuple[float, Floats]]
"""From the free parameters to the log-likelihood (-inf where it is out of reach) and its gradient in them."""

_ROUNDS = 6
_DIFFERENCE_STEP = 1e-4
# Curvature below this leaves a direction undetermined: its standard error exceeds 10 in the search space.
_FLAT = 0.01


@dataclass(frozen=True)
class Maximum:
    """Where a search ended."""

    values: dict[str, float]
    loglik: float
    covariance: pd.DataFrame
    """The inverse observed information; NaN for a parameter at a limit or not determined."""
    problems: tuple[str, ...]
    """Why this is not a maximum. Empty if it is one."""
    remarks: tuple[str, ...]
    information: Floats
    """Minus the Hessian in the search space, with which a nearby search can start."""
    point: Floats
    """Its place in that space."""


def maximise(
    objective: Objective,
    parameters: Sequence[Parameter],
    *,
    start: Mapping[str, float] | None = None,
    information: Floats | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 200,
) -> Maximum:
    """Climb by BFGS, whitened by the curvature, until a Newton step would gain less than ``tolerance``."""
    surface = _Surface(objective, SearchSpace(parameters))
    point = surface.space.point(start or {})
    if not math.isfinite(surface(point)[0]):
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")
    information = surface.information(point) if information is None else information
    gain, iterations = 0.0, 0
    for _ in range(_ROUNDS if parameters else 0):
        before = surface(point)[0]
        point, used = _climb(surface, point, information, tolerance, max_iterations - iterations)
        iterations += used
        information = surface.information(point)
        gain = _gain(surface(point)[1], information)
        stuck = before - surface(point)[0] < tolerance / 10
        if iterations >= max_iterations:
            break
        if (downhill := _off_saddle(surface, point, information, tolerance)) is not None:
            point, gain = downhill, math.inf
        elif gain < tolerance or stuck:
            break
    problems = []
    if not gain < 10 * tolerance:
        problems.append(f"the search stopped after {iterations} iterations with the likelihood still rising")
    return _report(surface, point, information, problems)


class _Surface:
    """Minus the log-likelihood over the search space, with its gradient. It remembers its evaluations."""

    def __init__(self, objective: Objective, space: SearchSpace) -> None:
        self.space = space
        self._objective = objective
        self._seen: dict[bytes, tuple[float, Floats]] = {}

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        key = point.tobytes()
        if key not in self._seen:
            self._seen[key] = self._evaluate(point)
        return self._seen[key]

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        values, slopes = self.space.values_and_slopes(point)
        if all(axis.parameter.admits(values[axis.parameter.name]) for axis in self.space.axes):
            loglik, gradient = self._objective(values)
            if math.isfinite(loglik) and np.isfinite(gradient).all():
                return -loglik, -gradient * slopes
        return math.inf, np.zeros(len(point))

    def information(self, point: Floats) -> Floats:
        slope = self(point)[1]
        rows = [self(point + step)[1] - slope for step in _DIFFERENCE_STEP * np.eye(len(point))]
        hessian = np.reshape(rows, (len(point), len(point))) / _DIFFERENCE_STEP
        return (hessian + hessian.T) / 2


def _whitener(information: Floats, least: float) -> Floats:
    """A matrix whose columns are steps of one standard error, with curvatures made at least ``least``."""
    curvatures, directions = np.linalg.eigh(information)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), least))


def _climb(
    surface: _Surface, origin: Floats, information: Floats, tolerance: float, iterations: int
) -> tuple[Floats, int]:
    steps = _whitener(information, 1.0)

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, slope = surface(origin + steps @ z)
        return value, steps.T @ slope

    options = {"gtol": math.sqrt(tolerance) / 2, "maxiter": iterations, "xrtol": 1e-8}
    with np.errstate(invalid="ignore"):  # the line search interpolates through infinite values
        found = minimize(whitened, np.zeros(len(origin)), jac=True, method="BFGS", options=options)
    return origin + steps @ found.x, found.nit


def _off_saddle(surface: _Surface, point: Floats, information: Floats, tolerance: float) -> Floats | None:
    """A better point along a direction of the wrong curvature, if there is one."""
    curvatures, directions = np.linalg.eigh(information)
    if curvatures[0] > -_FLAT:
        return None
    step = directions[:, 0] * min(1.0, 0.5 / math.sqrt(-curvatures[0]))
    best = min((point + step, point - step), key=lambda trial: surface(trial)[0])
    return best if surface(best)[0] < surface(point)[0] - tolerance else None


def _report(surface: _Surface, point: Floats, information: Floats, problems: list[str]) -> Maximum:
    values, slopes = surface.space.values_and_slopes(point)
    names, remarks = surface.space.names, []
    inside = np.ones(len(point), dtype=bool)
    for i, axis in enumerate(surface.space.axes):
        limit, distance = axis.nearest_limit(point[i])
        if information[i, i] > _FLAT and distance * math.sqrt(information[i, i]) < 0.3:
            inside[i] = False
            if limit > axis.parameter.start and axis.parameter.upper == math.inf:
                problems.append(f"{names[i]} ran up to its limit of {limit:g}")
            else:
                remarks.append(f"{names[i]} is at its limit of {limit:g}, so it has no standard error")
    covariance = np.full(information.shape, np.nan)
    block = np.ix_(inside, inside)
    curvatures, directions = np.linalg.eigh(information[block])
    firm = curvatures > _FLAT
    covariance[block] = (directions[:, firm] / curvatures[firm]) @ directions[:, firm].T
    loose = np.flatnonzero(inside)[(directions[:, ~firm] ** 2).sum(axis=1) > 0.05]
    covariance[loose, :] = covariance[:, loose] = np.nan
    if len(loose):
        remarks.append(f"these data do not determine {', '.join(names[i] for i in loose)}")
    frame = pd.DataFrame(covariance * np.outer(slopes, slopes), names, names)
    return Maximum(values, -surface(point)[0], frame, tuple(problems), tuple(remarks), information, point)


def newton_gain(objective: Objective, parameters: Sequence[Parameter], maximum: Maximum) -> float:
    """How much higher ``objective`` peaks than at ``maximum``, which came from an approximation of it."""
    surface = _Surface(objective, SearchSpace(parameters))
    value, slope = surface(maximum.point)
    return _gain(slope, maximum.information) if math.isfinite(value) else math.inf


def _gain(slope: Floats, information: Floats) -> float:
    return 0.5 * float(np.sum((_whitener(information, _FLAT).T @ slope) ** 2))
