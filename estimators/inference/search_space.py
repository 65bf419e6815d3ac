"""Coordinates without bounds, in which a maximum on a boundary is an ordinary smooth maximum."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.parameters import Parameter


class Axis:
    """One parameter's coordinate: its real-line form, folded by a sine into its search range."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter = parameter
        self.folded = parameter.search is not None
        # A logarithm could never reach a closed end.
        self._linear = parameter.closed and self.folded
        if parameter.search is not None:
            low, high = (self._to_real(end) for end in parameter.search)
            self._centre, self._radius = (low + high) / 2, (high - low) / 2

    def coordinate(self, value: float) -> float:
        real = self._to_real(value)
        if not self.folded:
            return real
        # A start exactly on a fold has no slope to follow.
        return self._radius * math.asin(np.clip((real - self._centre) / self._radius, -0.9999, 0.9999))

    def value_and_slope(self, coordinate: float) -> tuple[float, float]:
        real, slope = coordinate, 1.0
        if self.folded:
            angle = coordinate / self._radius
            real, slope = self._centre + self._radius * math.sin(angle), math.cos(angle)
        if self._linear:
            return real, slope
        with np.errstate(over="ignore"):
            return float(self.parameter.from_real(real)), slope * float(
                np.exp(self.parameter.log_slope(real))
            )

    def nearest_limit(self, coordinate: float) -> tuple[float, float]:
        """The nearer end of the search range, and the distance to it in this coordinate."""
        if self.parameter.search is None:
            return math.nan, math.inf
        height = math.sin(coordinate / self._radius)
        return self.parameter.search[height > 0], self._radius * math.acos(abs(height))

    def _to_real(self, value: float) -> float:
        return value if self._linear else float(self.parameter.to_real(value))


class SearchSpace:
    """The coordinates of several parameters."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.axes = [Axis(parameter) for parameter in parameters]
        self.names = [parameter.name for parameter in parameters]

    def point(self, values: Mapping[str, float]) -> Floats:
        """The coordinates of ``values``; a parameter that is not among them takes its own start."""
        return np.array([a.coordinate(values.get(a.parameter.name, a.parameter.start)) for a in self.axes])

    def values_and_slopes(self, point: Floats) -> tuple[dict[str, float], Floats]:
        pairs = [axis.value_and_slope(x) for axis, x in zip(self.axes, point, strict=True)]
        values = {name: value for name, (value, _) in zip(self.names, pairs, strict=True)}
        return values, np.array([slope for _, slope in pairs])
