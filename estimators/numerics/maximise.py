"""Maximise a log-likelihood, check that the end is a maximum, and measure its curvature.

The search runs in coordinates without bounds, in which a maximum on a boundary is an ordinary smooth one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from estimators.core.arrays import Floats
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.numerics.differences import Objective

_ROUNDS = 6  # of BFGS, each restarted from the measured curvature; two are usual
_DIFFERENCE_STEP = 1e-4  # for the Hessian, well above the noise of a gradient that is itself differenced
# Curvature below this leaves a direction undetermined: its standard error exceeds 10 in the search space.
_FLAT = 0.01


class Axis:
    """One parameter's coordinate: its unconstrained form, folded by a sine into its search range."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter = parameter
        self.folded = parameter.search is not None
        # A logarithm could never reach a closed end.
        self._linear = parameter.closed and self.folded
        if parameter.search is not None:
            low, high = (self._to_real(end) for end in parameter.search)
            self._centre, self._radius = (low + high) / 2, (high - low) / 2

    def coordinate(self, value: float) -> float:
        unfolded = self._to_real(value)
        if not self.folded:
            return unfolded
        # A start exactly on a fold has no gradient to follow.
        return self._radius * math.asin(np.clip((unfolded - self._centre) / self._radius, -0.9999, 0.9999))

    def value_and_derivative(self, coordinate: float) -> tuple[float, float]:
        unfolded, derivative = coordinate, 1.0
        if self.folded:
            angle = coordinate / self._radius
            unfolded, derivative = self._centre + self._radius * math.sin(angle), math.cos(angle)
        if self._linear:
            return unfolded, derivative
        with np.errstate(over="ignore"):
            value, stretch = self.parameter.from_real(unfolded), np.exp(self.parameter.log_slope(unfolded))
        return float(value), derivative * float(stretch)

    def nearest_limit(self, coordinate: float) -> tuple[float, float]:
        """The nearer end of the search range, and the distance to it in this coordinate."""
        if self.parameter.search is None:
            return math.nan, math.inf
        sine = math.sin(coordinate / self._radius)
        return self.parameter.search[sine > 0], self._radius * math.acos(abs(sine))

    def _to_real(self, value: float) -> float:
        return value if self._linear else float(self.parameter.to_real(value))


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
    stalled: bool = False
    """Whether it ended short with iterations to spare, as it does where the objective is rough."""


def maximise(
    objective: Objective,
    parameters: Sequence[Parameter],
    *,
    start: Mapping[str, float] | None = None,
    information: Floats | None = None,
    scatter: Floats | None = None,
    first_step: float = 1.0,
    keep_within: float = 0.0,
    tolerance: float = 1e-3,
    max_iterations: int = 200,
) -> Maximum:
    """Ascend by BFGS, whitened by the curvature, until a Newton step would gain less than ``tolerance``.

    The first curvature is ``information`` in the search space, or ``scatter`` in the parameters, or measured.
    The first step is Newton's, but at most ``first_step`` standard errors long.
    The last curvature is measured, unless the first foretold the change in the gradient over the search to
    the relative error ``keep_within``.
    """
    loss = _Loss(objective, parameters)
    starts = {parameter.name: parameter.start for parameter in parameters} | dict(start or {})
    point = np.array([axis.coordinate(starts[axis.parameter.name]) for axis in loss.axes])
    if not math.isfinite(loss(point)[0]):
        raise InputError("the data have zero likelihood at the starting values; check any fixed parameters")
    if information is None:
        jacobian = loss.values_and_jacobian(point)[1]
        information = loss.information(point) if scatter is None else scatter * np.outer(jacobian, jacobian)
    gain, iterations = 0.0, 0
    for _ in range(_ROUNDS if parameters else 0):
        origin, before = point, loss(point)[0]
        point, used = _bfgs(loss, point, information, tolerance, max_iterations - iterations, first_step)
        if not (keep_within and _foretells(information, loss, origin, point, keep_within)):
            information = loss.information(point)
        iterations, first_step, keep_within = iterations + used, 1.0, 0.0
        gain = _gain(loss(point)[1], information)
        stuck = before - loss(point)[0] < tolerance / 10
        if iterations >= max_iterations:
            break
        if (downhill := _off_saddle(loss, point, information, tolerance)) is not None:
            point, gain = downhill, math.inf
        elif gain < tolerance or stuck:
            break
    problems = []
    if not gain < 10 * tolerance:
        problems.append(f"the search stopped after {iterations} iterations with the likelihood still rising")
    stalled = bool(problems) and iterations < max_iterations
    return replace(_report(loss, point, information, problems), stalled=stalled)


class _Loss:
    """Minus the log-likelihood over the search space, with its gradient. It remembers its evaluations."""

    def __init__(self, objective: Objective, parameters: Sequence[Parameter]) -> None:
        self._objective, self.axes = objective, [Axis(parameter) for parameter in parameters]
        self._seen: dict[bytes, tuple[float, Floats]] = {}

    def values_and_jacobian(self, point: Floats) -> tuple[dict[str, float], Floats]:
        """The parameters at ``point``, and the derivative of each in its own coordinate."""
        pairs = {a.parameter.name: a.value_and_derivative(x) for a, x in zip(self.axes, point, strict=True)}
        return {name: pair[0] for name, pair in pairs.items()}, np.array([pair[1] for pair in pairs.values()])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        key = point.tobytes()
        if key not in self._seen:
            self._seen[key] = self._evaluate(point)
        return self._seen[key]

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        values, jacobian = self.values_and_jacobian(point)
        if all(axis.parameter.admits(values[axis.parameter.name]) for axis in self.axes):
            loglik, gradient = self._objective(values)
            if math.isfinite(loglik) and np.isfinite(gradient).all():
                return -loglik, -gradient * jacobian
        return math.inf, np.zeros(len(point))

    def information(self, point: Floats) -> Floats:
        gradient = self(point)[1]
        rows = [self(point + step)[1] - gradient for step in _DIFFERENCE_STEP * np.eye(len(point))]
        hessian = np.reshape(rows, (len(point), len(point))) / _DIFFERENCE_STEP
        return (hessian + hessian.T) / 2


def _whitener(information: Floats, least: float) -> Floats:
    """A matrix whose columns are steps of one standard error, with curvatures made at least ``least``."""
    curvatures, directions = np.linalg.eigh(information)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), least))


def _bfgs(
    loss: _Loss, origin: Floats, information: Floats, tolerance: float, iterations: int, first_step: float
) -> tuple[Floats, int]:
    steps = _whitener(information, 1.0)
    # SciPy's first step is one unit long, so the unit is made the length of that step.
    unit = float(np.clip(np.linalg.norm(steps.T @ loss(origin)[1]), 1.0, first_step))
    steps *= unit

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, gradient = loss(origin + steps @ z)
        return value, steps.T @ gradient

    options: dict[str, object] = {
        "gtol": unit * math.sqrt(tolerance) / 2,
        "maxiter": iterations,
        "xrtol": 1e-8,
    }
    options["hess_inv0"] = np.eye(len(origin)) / unit**2
    with np.errstate(invalid="ignore"):  # the line search interpolates through infinite values
        found = minimize(whitened, np.zeros(len(origin)), jac=True, method="BFGS", options=options)
    return origin + steps @ found.x, found.nit


def _foretells(information: Floats, loss: _Loss, origin: Floats, point: Floats, within: float) -> bool:
    """A move of less than a standard error is too short to tell."""
    whitener, change = _whitener(information, _FLAT), loss(point)[1] - loss(origin)[1]
    size, miss = np.linalg.norm([change, change - information @ (point - origin)] @ whitener, axis=1)
    return bool(size > 1 and miss < within * size)


def _off_saddle(loss: _Loss, point: Floats, information: Floats, tolerance: float) -> Floats | None:
    """A better point along a direction of the wrong curvature, if there is one."""
    curvatures, directions = np.linalg.eigh(information)
    if curvatures[0] > -_FLAT:
        return None
    step = directions[:, 0] * min(1.0, 0.5 / math.sqrt(-curvatures[0]))
    best = min((point + step, point - step), key=lambda trial: loss(trial)[0])
    return best if loss(best)[0] < loss(point)[0] - tolerance else None


def _report(loss: _Loss, point: Floats, information: Floats, problems: list[str]) -> Maximum:
    values, jacobian = loss.values_and_jacobian(point)
    names, remarks = list(values), []
    inside = np.ones(len(point), dtype=bool)
    for i, axis in enumerate(loss.axes):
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
    frame = pd.DataFrame(covariance * np.outer(jacobian, jacobian), names, names)
    return Maximum(values, -loss(point)[0], frame, tuple(problems), tuple(remarks), information, point)


def newton_gain(objective: Objective, parameters: Sequence[Parameter], maximum: Maximum) -> float:
    """How much higher ``objective`` peaks than at ``maximum``, which came from an approximation of it."""
    loss = _Loss(objective, parameters)
    value, gradient = loss(maximum.point)
    return _gain(gradient, maximum.information) if math.isfinite(value) else math.inf


def _gain(gradient: Floats, information: Floats) -> float:
    return 0.5 * float(np.sum((_whitener(information, _FLAT).T @ gradient) ** 2))
