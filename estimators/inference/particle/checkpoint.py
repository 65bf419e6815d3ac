"""All that a filter needs to go on from where it stopped."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.parameters import Parameter
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.draws import resumed, state_of
from estimators.inference.particle.weights import Weights


def axes_of(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    """With scales of 1: their own may depend on the data, and a checkpoint does not keep them."""
    return tuple(replace(parameter, scale=1.0) for parameter in parameters)


@dataclass(frozen=True)
class Checkpoint:
    """A cloud, with the meaning of its parameter rows, its discount and its random stream."""

    cloud: Cloud
    axes: tuple[Parameter, ...]
    """One for each row of ``cloud.reals``, from `axes_of`."""
    discount: float
    rng: np.random.Generator

    def values(self, cloud: Cloud) -> dict[str, Floats]:
        """The parameters of each particle of ``cloud``, by name."""
        return {axis.name: axis.from_real(row) for axis, row in zip(self.axes, cloud.reals, strict=True)}

    def covariance(self) -> pd.DataFrame:
        """Of the cloud's parameters, in their own units."""
        values, weights = self.values(self.cloud), self.cloud.weights.values
        rows = np.reshape(list(values.values()), self.cloud.reals.shape)
        centred = rows - (rows @ weights)[:, None]
        return pd.DataFrame((centred * weights) @ centred.T, list(values), list(values))

    def to_data(self) -> dict[str, Any]:
        """Numbers, text and arrays, from which `from_data` rebuilds it exactly."""
        cloud = self.cloud
        return {
            "states": cloud.states,
            "reals": cloud.reals,
            "weights": cloud.weights.values,
            "log_weights": cloud.weights.logs,
            "bars_unmoved": cloud.bars_unmoved,
            "has_copies": cloud.has_copies,
            "names": tuple(axis.name for axis in self.axes),
            "supports": np.array([(axis.lower, axis.upper) for axis in self.axes], dtype=float),
            "discount": self.discount,
            "random_state": state_of(self.rng),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Checkpoint":
        weights = Weights(data["weights"], data["log_weights"])
        cloud = Cloud(data["states"], data["reals"], weights, data["bars_unmoved"], data["has_copies"])
        axes = tuple(
            Parameter(name, np.nan, lower=float(lower), upper=float(upper))
            for name, (lower, upper) in zip(data["names"], data["supports"], strict=True)
        )
        return cls(cloud, axes, data["discount"], resumed(data["random_state"]))
